#include "dht/repair/messages.h"

#include "dht/wire.h"

/* An obstacle travels as its position here. Any other is an I/O error. */
static const enum status obstacles[] = {
    STATUS_IO, STATUS_OK, STATUS_NO_QUORUM, STATUS_NO_SPACE, STATUS_DAMAGED, STATUS_CONFLICT,
};

void header_write(struct buffer *out, const struct header *header)
{
    put_u8(out, header->kind);
    put_u64(out, header->roster_number);
    put_fixed(out, header->index);
}

void header_read(struct reader *in, struct header *header)
{
    header->kind = get_u8(in);
    header->roster_number = get_u64(in);
    get_fixed(in, header->index);
}

uint8_t message_kind(struct bytes message)
{
    return message.size ? message.data[0] : 0;
}

enum status reply_failure(struct bytes reply)
{
    if (message_kind(reply) != REPLY_FAILED)
        return STATUS_OK;
    struct reply decoded CLEANUP(reply_free);
    TRY(reply_decode(&decoded, reply, NULL));
    return decoded.cause;
}

static struct reader body_of(struct bytes reply, uint8_t kind)
{
    struct reader in = reader_of(reply);
    reader_require(&in, get_u8(&in) == kind);
    return in;
}

void offer_write(struct buffer *out, const struct invite *invite, bool with_access)
{
    out->secret |= with_access;
    put_bytes(out, blob_bytes(invite->signed_roster));
    put_u8(out, with_access);
    if (with_access)
        put_fixed(out, invite->access.seed);
}

enum status offer_read(struct reader *in, struct invite *next, const struct invite *present)
{
    *next = (struct invite){0};
    struct secret seed CLEANUP(secret_wipe) = {0};
    struct bytes signed_roster = get_bytes(in, ROSTER_SIZE_MAX);
    bool with_access = get_bool(in);
    if (with_access)
        get_fixed(in, seed);
    TRY(reader_finish(in));
    return invite_succeed(next, present, signed_roster, with_access ? &seed : NULL);
}

enum status offer_of_reply(struct bytes reply, struct invite *next, const struct invite *present)
{
    struct reader in = body_of(reply, REPLY_ROSTER);
    return offer_read(&in, next, present);
}

struct blob *roster_request(const struct invite *invite, enum offer offer)
{
    struct buffer out = {0};
    header_write(&out,
                 &(struct header){.kind = REQUEST_ROSTER, .roster_number = invite->roster.number});
    if (offer != OFFER_NOTHING)
        offer_write(&out, invite, offer == OFFER_INVITE);
    return blob_take(&out);
}

struct blob *standing_request(void)
{
    struct buffer out = {0};
    header_write(&out, &(struct header){.kind = REQUEST_ROSTER, .roster_number = ANY_ROSTER});
    return blob_take(&out);
}

const char *obstacle_text(enum status obstacle)
{
    switch (obstacle) {
    case STATUS_OK:
        return "nothing is in its way";
    case STATUS_NO_QUORUM:
        return "too few of the peers that hold its entries answer";
    case STATUS_NO_SPACE:
        return "it is out of space";
    case STATUS_DAMAGED:
        return "no peer has a sound copy of some file; 'krac fsck' names it";
    case STATUS_CONFLICT:
        return "too few peers agree on a named entry";
    default:
        return "its store fails";
    }
}

void standing_encode(struct buffer *out, const struct standing *standing)
{
    put_u8(out, REPLY_STANDING);
    put_u64(out, standing->roster_number);
    put_u8(out, standing->caught_up);
    put_u8(out, standing->compared);
    put_u8(out, standing->scrubbing);
    put_u8(out, standing->damaged);
    put_u16(out, standing->permille);
    put_u32(out, standing->sources_done);
    put_u32(out, standing->source_count);
    put_u64(out, standing->entries_pulled);
    put_u64(out, standing->bytes_pulled);
    put_u64(out, standing->entries_dropped);
    put_u64(out, standing->damage_found);
    put_u64(out, standing->damage_mended);
    put_u64(out, standing->lies_heard);
    put_u64(out, standing->used_bytes);
    put_u64(out, standing->free_bytes);
    uint8_t code = COUNT(obstacles) - 1;
    while (code && obstacles[code] != standing->obstacle)
        code--;
    put_u8(out, code);
}

enum status standing_decode(struct standing *standing, struct bytes reply)
{
    struct reader in = body_of(reply, REPLY_STANDING);
    standing->roster_number = get_u64(&in);
    standing->caught_up = get_bool(&in);
    standing->compared = get_bool(&in);
    standing->scrubbing = get_bool(&in);
    standing->damaged = get_bool(&in);
    standing->permille = get_u16(&in);
    standing->sources_done = get_u32(&in);
    standing->source_count = get_u32(&in);
    standing->entries_pulled = get_u64(&in);
    standing->bytes_pulled = get_u64(&in);
    standing->entries_dropped = get_u64(&in);
    standing->damage_found = get_u64(&in);
    standing->damage_mended = get_u64(&in);
    standing->lies_heard = get_u64(&in);
    standing->used_bytes = get_u64(&in);
    standing->free_bytes = get_u64(&in);
    uint8_t code = get_u8(&in);
    standing->obstacle = obstacles[code < COUNT(obstacles) ? code : 0];
    reader_require(&in, standing->permille <= 1000);
    return reader_finish(&in);
}

unsigned list_stride_of(const struct hash *index)
{
    struct reader in = reader_of(BYTES_OF(*index));
    return (unsigned)get_u16(&in) >> (16 - LIST_STRIDE_BITS);
}

void page_encode(struct buffer *out, const struct page *page)
{
    put_u8(out, REPLY_LIST);
    put_bytes(out, page->items);
    put_u8(out, page->has_next);
    if (page->has_next)
        put_fixed(out, page->next);
}

enum status page_decode(struct page *page, struct bytes reply)
{
    struct reader in = body_of(reply, REPLY_LIST);
    *page = (struct page){.items = get_bytes(&in, LIST_ITEMS_MAX * sizeof(struct item))};
    reader_require(&in, page->items.size % sizeof(struct item) == 0);
    page->has_next = get_bool(&in);
    if (page->has_next)
        get_fixed(&in, page->next);
    return reader_finish(&in);
}

void rows_encode(struct buffer *out, const struct rows *rows)
{
    put_u8(out, REPLY_ROWS);
    put_u8(out, rows->vouches_previous);
    put_u8(out, rows->vouches_present);
    for (unsigned row = 0; row < SHARED_ROWS; row++)
        put_bytes(out, rows->rows[row]);
}

enum status rows_decode(struct rows *rows, struct bytes reply)
{
    struct reader in = body_of(reply, REPLY_ROWS);
    rows->vouches_previous = get_bool(&in);
    rows->vouches_present = get_bool(&in);
    for (unsigned row = 0; row < SHARED_ROWS; row++)
        rows->rows[row] = get_bytes(&in, MESSAGE_SIZE_MAX);
    return reader_finish(&in);
}
