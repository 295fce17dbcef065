#include "dht/named/message.h"

void named_request_encode(struct buffer *out, const struct named_request *request)
{
    put_u8(out, (uint8_t)request->step);
    if (request->step == STEP_CHALLENGE) {
        put_fixed(out, request->bid);
        put_fixed(out, request->commitment);
        return;
    }
    put_fixed(out, request->known);
    if (request->step == STEP_READ)
        return;
    ticket_write(out, &request->ticket);
    put_bytes(out, request->record);
    if (request->step != STEP_PROPOSE)
        return;
    motion_write(out, &request->motion);
    put_u8(out, request->author);
    put_u8(out, request->insists);
    ticket_write(out, &request->rival);
    put_bytes(out, request->proof);
}

enum status named_request_decode(struct named_request *request, struct bytes message)
{
    *request = (struct named_request){0};
    struct reader in = reader_of(message);
    uint8_t step = get_u8(&in);
    if (!reader_require(&in, step >= STEP_READ && step <= STEP_COMMIT))
        return in.status;
    request->step = step;
    if (step == STEP_CHALLENGE) {
        get_fixed(&in, request->bid);
        get_fixed(&in, request->commitment);
        return reader_finish(&in);
    }
    get_fixed(&in, request->known);
    if (step != STEP_READ) {
        ticket_read(&in, &request->ticket);
        request->record = get_bytes(&in, NAMED_RECORD_MAX);
    }
    if (step == STEP_PROPOSE) {
        motion_read(&in, &request->motion);
        request->author = get_u8(&in);
        request->insists = get_bool(&in);
        ticket_read(&in, &request->rival);
        request->proof = get_bytes(&in, AUTHENTICATOR_PROOF_MAX);
    }
    return reader_finish(&in);
}

/* Which of the known records it is; or KNOWN_COUNT, and then its bytes. */
static void shown_write(struct buffer *out, const struct named_record *record,
                        const struct hash known[KNOWN_COUNT])
{
    uint8_t which = 0;
    while (which < KNOWN_COUNT && !(record->version && hash_equal(&record->id, &known[which])))
        which++;
    put_u8(out, which);
    if (which == KNOWN_COUNT)
        put_bytes(out, record->encoded);
}

static enum status shown_read(struct reader *in, struct named_record *record,
                              const struct named_record *const known[KNOWN_COUNT])
{
    uint8_t which = get_u8(in);
    if (!reader_require(in, which <= KNOWN_COUNT))
        return in->status;
    if (which == KNOWN_COUNT)
        return named_record_decode(record, get_bytes(in, NAMED_RECORD_MAX));
    *record = *known[which];
    return STATUS_OK;
}

static void signature_write(struct buffer *out, bool present, const struct signature *signature)
{
    put_u8(out, present);
    if (present)
        put_fixed(out, *signature);
}

static bool signature_read(struct reader *in, struct signature *signature)
{
    bool present = get_bool(in);
    if (present)
        get_fixed(in, *signature);
    return present;
}

void named_reply_encode(struct buffer *out, const struct named_reply *reply,
                        const struct hash known[KNOWN_COUNT])
{
    shown_write(out, &reply->committed, known);
    ticket_write(out, &reply->certificate);
    ticket_write(out, &reply->promise);
    ticket_write(out, &reply->accepted);
    shown_write(out, &reply->pending, known);
    put_u8(out, (uint8_t)reply->refusal);
    signature_write(out, reply->has_vote, &reply->vote);
    signature_write(out, reply->has_first, &reply->first);
}

enum status named_reply_decode(struct named_reply *reply, struct bytes message,
                               const struct named_record *const known[KNOWN_COUNT])
{
    struct reader in = reader_of(message);
    TRY(shown_read(&in, &reply->committed, known));
    ticket_read(&in, &reply->certificate);
    ticket_read(&in, &reply->promise);
    ticket_read(&in, &reply->accepted);
    TRY(shown_read(&in, &reply->pending, known));
    uint8_t refusal = get_u8(&in);
    reply->refusal = reader_require(&in, refusal <= REFUSAL_RESERVED) ? refusal : REFUSAL_NONE;
    reply->has_vote = signature_read(&in, &reply->vote);
    reply->has_first = signature_read(&in, &reply->first);
    return reader_finish(&in);
}
