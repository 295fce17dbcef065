#include "dht/wire.h"

#include <string.h>

#define FREES_SPACE 128U /* beside the count of a block list */

enum presence {
    RECORD_ABSENT,
    RECORD_FOLLOWS,
    RECORD_KNOWN,
};

/* A cause travels as its position here, so new ones go at the end. */
static const enum status wire_causes[] = {
    STATUS_IO,       STATUS_MALFORMED, STATUS_NEWER_FORMAT, STATUS_FORGED,
    STATUS_NO_SPACE, STATUS_BUSY,      STATUS_DAMAGED,      STATUS_CATCHING_UP,
};

static struct record *staged_record_read(struct reader *in, enum tier tier, enum stage stage)
{
    struct record *record = record_read(in);
    if (record && !reader_require(in, (tier == TIER_COUNT || record->proof.tier == tier) &&
                                          record->proof.stamps[record->proof.tier].stage == stage))
        record_drop(&record);
    return record;
}

void optional_record_write(struct buffer *out, const struct record *record)
{
    put_u8(out, record ? RECORD_FOLLOWS : RECORD_ABSENT);
    if (record)
        record_write(out, record);
}

struct record *optional_record_read(struct reader *in, enum tier tier, enum stage stage)
{
    return get_bool(in) ? staged_record_read(in, tier, stage) : NULL;
}

static void prepare_read(struct reader *in, struct proof *proof)
{
    proof_read(in, proof);
    reader_require(in, proof->stamps[proof->tier].stage == STAGE_PREPARE);
}

void request_attach(struct request *request, const struct batch *batch)
{
    request->blocks.count = batch ? batch->count : 0;
    for (unsigned i = 0; i < request->blocks.count; i++)
        request->blocks.blocks[i] = blob_bytes(batch->blocks[i]);
    request->frees_space = batch && batch->frees_space;
}

static void block_list_write(struct buffer *out, const struct block_list *list, bool frees_space)
{
    /* Room for all of it at once, so that a megabyte is not moved again and again. */
    size_t size = 1;
    for (unsigned i = 0; i < list->count; i++)
        size += sizeof(uint32_t) + list->blocks[i].size;
    if (buffer_extend(out, size))
        out->size -= size;
    put_u8(out, (uint8_t)(list->count | (frees_space ? FREES_SPACE : 0)));
    for (unsigned i = 0; i < list->count; i++)
        put_bytes(out, list->blocks[i]);
}

static unsigned checked_count(struct reader *in, unsigned count)
{
    return reader_require(in, count <= BATCH_BLOCKS_MAX) ? count : 0;
}

/* Returns whether the blocks free space. */
static bool block_list_read(struct reader *in, struct block_list *list)
{
    size_t size = 0;
    unsigned first = get_u8(in);
    list->count = checked_count(in, first & ~FREES_SPACE);
    for (unsigned i = 0; i < list->count; i++) {
        list->blocks[i] = get_bytes(in, BLOCK_SIZE_MAX);
        size += list->blocks[i].size;
    }
    reader_require(in, size <= BATCH_SIZE_MAX);
    return first & FREES_SPACE;
}

static void hash_list_write(struct buffer *out, const struct hash_list *list)
{
    put_u8(out, (uint8_t)list->count);
    put_raw(out, list->hashes, list->count * sizeof(struct hash));
}

static void hash_list_read(struct reader *in, struct hash_list *list)
{
    list->count = checked_count(in, get_u8(in));
    reader_require(in, list->count > 0);
    get_raw(in, list->hashes, list->count * sizeof(struct hash));
}

void request_encode(struct buffer *out, const struct request *request)
{
    put_u8(out, (uint8_t)request->kind);
    put_u64(out, request->roster_number);
    put_fixed(out, request->index);
    switch (request->kind) {
    case REQUEST_GET:
        put_fixed(out, request->known);
        break;
    case REQUEST_PREPARE:
        put_fixed(out, request->known);
        proof_write(out, &request->prepare);
        break;
    case REQUEST_ACCEPT:
        put_fixed(out, request->known);
        record_write(out, request->proposal);
        block_list_write(out, &request->blocks, request->frees_space);
        break;
    case REQUEST_COMMIT:
        put_u8(out, (uint8_t)request->tier);
        put_fixed(out, request->id);
        put_fixed(out, request->unlock);
        break;
    case REQUEST_LEARN:
        for (unsigned tier = 0; tier < TIER_COUNT; tier++)
            optional_record_write(out, request->committed[tier]);
        block_list_write(out, &request->blocks, request->frees_space);
        break;
    case REQUEST_PUT_BLOCKS:
        block_list_write(out, &request->blocks, request->frees_space);
        break;
    case REQUEST_GET_BLOCKS:
        hash_list_write(out, &request->wanted);
        break;
    case REQUEST_NAMED:
        put_bytes(out, request->body);
        break;
    case REQUEST_SPACE:
        break;
    }
}

static enum tier tier_read(struct reader *in)
{
    uint8_t tier = get_u8(in);
    return reader_require(in, tier < TIER_COUNT) ? tier : TIER_CHARTER;
}

enum status request_decode(struct request *request, struct bytes message)
{
    memset(request, 0, sizeof(*request));
    struct reader in = reader_of(message);
    uint8_t kind = get_u8(&in);
    request->roster_number = get_u64(&in);
    get_fixed(&in, request->index);
    if (!reader_require(&in, kind >= REQUEST_GET && kind <= REQUEST_NAMED))
        return in.status;
    request->kind = kind;
    switch (request->kind) {
    case REQUEST_GET:
        get_fixed(&in, request->known);
        break;
    case REQUEST_PREPARE:
        get_fixed(&in, request->known);
        prepare_read(&in, &request->prepare);
        break;
    case REQUEST_ACCEPT:
        get_fixed(&in, request->known);
        request->proposal = staged_record_read(&in, TIER_COUNT, STAGE_ACCEPT);
        request->frees_space = block_list_read(&in, &request->blocks);
        break;
    case REQUEST_COMMIT:
        request->tier = tier_read(&in);
        get_fixed(&in, request->id);
        get_fixed(&in, request->unlock);
        break;
    case REQUEST_LEARN:
        for (unsigned tier = 0; tier < TIER_COUNT; tier++)
            request->committed[tier] = optional_record_read(&in, tier, STAGE_COMMIT);
        request->frees_space = block_list_read(&in, &request->blocks);
        break;
    case REQUEST_PUT_BLOCKS:
        request->frees_space = block_list_read(&in, &request->blocks);
        break;
    case REQUEST_GET_BLOCKS:
        hash_list_read(&in, &request->wanted);
        break;
    case REQUEST_NAMED:
        request->body = get_bytes(&in, MESSAGE_SIZE_MAX);
        break;
    case REQUEST_SPACE:
        break;
    }
    return reader_finish(&in);
}

void request_free(struct request *request)
{
    record_drop(&request->proposal);
    records_drop(request->committed);
}

static void state_write(struct buffer *out, const struct reply *reply, const struct hash *known)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        const struct record *record = reply->committed[tier];
        if (record && hash_equal(&record->id, &known[tier]))
            put_u8(out, RECORD_KNOWN);
        else
            optional_record_write(out, record);
    }
    optional_record_write(out, reply->accepted);
    put_u8(out, reply->has_prepare);
    if (reply->has_prepare)
        proof_write(out, &reply->prepare);
}

static void state_read(struct reader *in, struct reply *reply, struct record *const *known)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        uint8_t presence = get_u8(in);
        if (presence == RECORD_FOLLOWS)
            reply->committed[tier] = staged_record_read(in, tier, STAGE_COMMIT);
        else if (presence == RECORD_KNOWN && known && known[tier])
            reply->committed[tier] = record_ref(known[tier]);
        else
            reader_require(in, presence == RECORD_ABSENT);
    }
    reply->accepted = optional_record_read(in, TIER_COUNT, STAGE_ACCEPT);
    reply->has_prepare = get_bool(in);
    if (reply->has_prepare)
        prepare_read(in, &reply->prepare);
}

static uint8_t cause_code(enum status cause)
{
    for (unsigned code = 0; code < COUNT(wire_causes); code++)
        if (wire_causes[code] == cause)
            return (uint8_t)code;
    return 0;
}

void reply_encode(struct buffer *out, const struct reply *reply, const struct hash *known)
{
    put_u8(out, (uint8_t)reply->kind);
    switch (reply->kind) {
    case REPLY_STATE:
        state_write(out, reply, known);
        break;
    case REPLY_MISSING:
        hash_list_write(out, &reply->missing);
        break;
    case REPLY_BLOCKS:
        block_list_write(out, &reply->blocks, false);
        break;
    case REPLY_SPACE:
        put_u64(out, reply->used_bytes);
        put_u64(out, reply->free_bytes);
        break;
    case REPLY_FAILED:
        put_u8(out, cause_code(reply->cause));
        break;
    case REPLY_NAMED:
        put_bytes(out, reply->body);
        break;
    case REPLY_DONE:
    case REPLY_BEHIND:
        break;
    }
}

enum status reply_decode(struct reply *reply, struct bytes message, struct record *const *known)
{
    memset(reply, 0, sizeof(*reply));
    struct reader in = reader_of(message);
    uint8_t kind = get_u8(&in);
    if (!reader_require(&in, kind >= REPLY_DONE && kind <= REPLY_NAMED))
        return in.status;
    reply->kind = kind;
    switch (reply->kind) {
    case REPLY_STATE:
        state_read(&in, reply, known);
        break;
    case REPLY_MISSING:
        hash_list_read(&in, &reply->missing);
        break;
    case REPLY_BLOCKS:
        reader_require(&in, !block_list_read(&in, &reply->blocks));
        break;
    case REPLY_SPACE:
        reply->used_bytes = get_u64(&in);
        reply->free_bytes = get_u64(&in);
        break;
    case REPLY_FAILED: {
        uint8_t code = get_u8(&in);
        reply->cause = wire_causes[code < COUNT(wire_causes) ? code : 0];
        break;
    }
    case REPLY_NAMED:
        reply->body = get_bytes(&in, MESSAGE_SIZE_MAX);
        break;
    case REPLY_DONE:
    case REPLY_BEHIND:
        break;
    }
    return reader_finish(&in);
}

void reply_free(struct reply *reply)
{
    records_drop(reply->committed);
    record_drop(&reply->accepted);
}
