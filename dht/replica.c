#include "dht/replica.h"

#include <stdlib.h>

#include "dht/acceptor.h"
#include "dht/named/holder.h"
#include "dht/placement.h"

struct replica {
    const struct roster *roster;
    struct placement *placement;
    struct hash network;
    uint32_t self;
    struct store *store;
    uint64_t grace_ms;
    const struct signer *key;
};

/* One request on its way to a reply. */
struct exchange {
    const struct replica *replica;
    struct retention retention;
    uint64_t origin;
    struct request request;
    struct acceptor acceptor;
    struct reply reply;
    struct buffer blocks; /* behind reply.blocks or reply.body */
};

struct replica *replica_new(const struct roster *roster, uint32_t self, struct store *store,
                            uint64_t grace_ms)
{
    struct replica *replica = malloc(sizeof(*replica));
    if (!replica)
        return NULL;
    *replica = (struct replica){
        roster, placement_new(roster), roster_network_id(roster), self, store, grace_ms, NULL};
    if (!replica->placement) {
        free(replica);
        return NULL;
    }
    return replica;
}

void replica_free(struct replica *replica)
{
    if (replica)
        placement_free(replica->placement);
    free(replica);
}

void replica_set_key(struct replica *replica, const struct signer *key)
{
    replica->key = key;
}

static bool holds_index(const struct replica *replica, const struct hash *index)
{
    uint32_t holders[REPLICAS_MAX];
    placement_holders(replica->placement, index, holders);
    for (unsigned i = 0; i < replica->roster->n; i++)
        if (holders[i] == replica->self)
            return true;
    return false;
}

static enum status authenticate(const struct exchange *exchange, const struct proof *proof)
{
    return proof_verify(proof, &exchange->replica->network, &exchange->request.index)
               ? STATUS_OK
               : STATUS_FORGED;
}

/* `asked` is the request's proof, or NULL for a get. */
static enum status answer_state(struct exchange *exchange, const struct proof *asked)
{
    struct reply *reply = &exchange->reply;
    reply->kind = REPLY_STATE;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        reply->committed[tier] = record_ref(exchange->acceptor.tiers[tier].committed);
    const struct tier_state *state = &exchange->acceptor.tiers[asked ? asked->tier : TIER_VALUE];
    reply->accepted = record_ref(state->accepted);
    if (asked && state->has_prepare) {
        struct ballot theirs = proof_ballot(asked);
        struct ballot promised = proof_ballot(&state->prepare);
        reply->has_prepare = ballot_compare(&promised, &theirs) > 0;
        reply->prepare = state->prepare;
    }
    return STATUS_OK;
}

static enum status answer(struct exchange *exchange, enum reply_kind kind)
{
    exchange->reply.kind = kind;
    return STATUS_OK;
}

static enum status handle_prepare(struct exchange *exchange)
{
    const struct proof *prepare = &exchange->request.prepare;
    TRY(authenticate(exchange, prepare));
    enum verdict verdict = acceptor_judge(&exchange->acceptor, prepare);
    if (verdict == VERDICT_BEHIND)
        return answer(exchange, REPLY_BEHIND);
    if (verdict == VERDICT_TAKEN)
        TRY(acceptor_promise(&exchange->acceptor, prepare));
    return answer_state(exchange, prepare);
}

static enum status stage_blocks(struct exchange *exchange, struct hash_list *added)
{
    const struct block_list *list = &exchange->request.blocks;
    for (unsigned i = 0; i < list->count; i++) {
        struct block_id id = {exchange->request.index, hash_of(list->blocks[i])};
        bool is_new = false;
        TRY(retention_stage(&exchange->retention, &id, list->blocks[i], exchange->origin, &is_new));
        if (is_new)
            added->hashes[added->count++] = id.hash;
    }
    return STATUS_OK;
}

/* Blocks that travel with a record escape the staging limit, so they stay only if it uses them. */
static enum status take_record(struct exchange *exchange, struct record *record)
{
    struct hash_list added = {0};
    enum status status = STATUS_OK;
    if (record->proof.tier == TIER_VALUE)
        status = stage_blocks(exchange, &added);
    if (status == STATUS_OK)
        status = acceptor_take(&exchange->acceptor, record, &exchange->reply.missing);
    for (unsigned i = added.count; i-- > 0;) {
        struct block_id id = {exchange->request.index, added.hashes[i]};
        TRY(retention_discard(&exchange->retention, &id, STAGED_BLOCK_LIFE_MS));
    }
    if (status == STATUS_NOT_FOUND && exchange->reply.missing.count)
        return answer(exchange, REPLY_MISSING);
    TRY(status);
    return answer(exchange, REPLY_DONE);
}

static bool has_id(const struct record *record, const struct hash *id)
{
    return record && hash_equal(&record->id, id);
}

static enum status handle_accept(struct exchange *exchange)
{
    struct record *proposal = exchange->request.proposal;
    TRY(authenticate(exchange, &proposal->proof));
    const struct tier_state *state = &exchange->acceptor.tiers[proposal->proof.tier];
    if (has_id(state->committed, &proposal->id) ||
        (has_id(state->accepted, &proposal->id) &&
         acceptor_stands_by(&exchange->acceptor, proposal->proof.tier)))
        return answer(exchange, REPLY_DONE);
    enum verdict verdict = acceptor_judge(&exchange->acceptor, &proposal->proof);
    if (verdict == VERDICT_BEHIND)
        return answer(exchange, REPLY_BEHIND);
    if (verdict == VERDICT_REFUSED)
        return answer_state(exchange, &proposal->proof);
    return take_record(exchange, proposal);
}

static enum status handle_commit(struct exchange *exchange)
{
    const struct request *request = &exchange->request;
    const struct tier_state *state = &exchange->acceptor.tiers[request->tier];
    if (has_id(state->committed, &request->id))
        return answer(exchange, REPLY_DONE);
    if (!has_id(state->accepted, &request->id))
        return answer(exchange, REPLY_BEHIND);
    struct record *committed CLEANUP(record_drop) = NULL;
    TRY(record_commit(&committed, state->accepted, &request->unlock));
    return take_record(exchange, committed);
}

static enum status handle_learn(struct exchange *exchange)
{
    exchange->reply.kind = REPLY_DONE;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        struct record *record = exchange->request.committed[tier];
        enum verdict verdict =
            record ? acceptor_judge_committed(&exchange->acceptor, record) : VERDICT_REFUSED;
        if (verdict == VERDICT_BEHIND)
            return STATUS_MALFORMED;
        if (verdict == VERDICT_TAKEN) {
            TRY(authenticate(exchange, &record->proof));
            TRY(take_record(exchange, record));
        }
    }
    if (exchange->reply.kind != REPLY_DONE || !exchange->request.committed[TIER_CHARTER])
        return STATUS_OK;
    /* A whole chain may be a reader's write-back of what a revoked user has signed. */
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        if (record_replaces_key(exchange->acceptor.tiers[tier].committed,
                                exchange->request.committed[tier]))
            return answer_state(exchange, NULL);
    return STATUS_OK;
}

static enum status handle_put_blocks(struct exchange *exchange)
{
    size_t size = 0;
    for (unsigned i = 0; i < exchange->request.blocks.count; i++)
        size += exchange->request.blocks.blocks[i].size;
    struct store *store = exchange->retention.store;
    if (!store->methods->may_stage(store, exchange->origin, size))
        return STATUS_BUSY;
    struct hash_list added = {0};
    TRY(stage_blocks(exchange, &added));
    return answer(exchange, REPLY_DONE);
}

static enum status handle_get_blocks(struct exchange *exchange)
{
    const struct hash_list *wanted = &exchange->request.wanted;
    struct store *store = exchange->retention.store;
    struct buffer *data = &exchange->blocks;
    struct block_list *list = &exchange->reply.blocks;
    while (list->count < wanted->count && data->size + BLOCK_SIZE_MAX <= BATCH_SIZE_MAX) {
        struct block_id id = {exchange->request.index, wanted->hashes[list->count]};
        size_t start = data->size;
        if (store->methods->read_block(store, &id, data) != STATUS_OK ||
            data->size - start > BLOCK_SIZE_MAX)
            data->size = start;
        list->blocks[list->count++].size = data->size - start;
    }
    TRY(buffer_status(data));
    struct reader in = reader_of(buffer_bytes(data));
    for (unsigned i = 0; i < list->count; i++)
        list->blocks[i] = get_span(&in, list->blocks[i].size);
    return answer(exchange, REPLY_BLOCKS);
}

static enum status handle_space(struct exchange *exchange)
{
    struct store *store = exchange->retention.store;
    TRY(store->methods->space(store, &exchange->reply.used_bytes, &exchange->reply.free_bytes));
    return answer(exchange, REPLY_SPACE);
}

static enum status handle_named(struct exchange *exchange)
{
    const struct replica *replica = exchange->replica;
    if (!replica->key)
        return STATUS_MALFORMED;
    struct venue venue;
    venue_init(&venue, replica->roster, replica->placement, &exchange->request.index);
    TRY(named_serve(
        &(struct named_holder){&venue, replica->key, replica->store, exchange->retention.now_ms},
        exchange->request.body, &exchange->blocks));
    exchange->reply.body = buffer_bytes(&exchange->blocks);
    return answer(exchange, REPLY_NAMED);
}

static enum status dispatch(struct exchange *exchange, struct bytes message)
{
    const struct request *request = &exchange->request;
    TRY(request_decode(&exchange->request, message));
    /* Under another roster this peer may not be a holder, and its "absent" would be a lie. */
    if (request->roster_number != exchange->replica->roster->number)
        return STATUS_BUSY;
    /* A former holder still has blocks that a new one needs. */
    if (request->kind != REQUEST_GET_BLOCKS && !holds_index(exchange->replica, &request->index))
        return STATUS_BUSY;
    exchange->retention.frees_space = request->frees_space;
    if (request->kind <= REQUEST_LEARN)
        TRY(acceptor_load(&exchange->acceptor, &exchange->retention, &request->index));
    switch (request->kind) {
    case REQUEST_GET:
        return answer_state(exchange, NULL);
    case REQUEST_PREPARE:
        return handle_prepare(exchange);
    case REQUEST_ACCEPT:
        return handle_accept(exchange);
    case REQUEST_COMMIT:
        return handle_commit(exchange);
    case REQUEST_LEARN:
        return handle_learn(exchange);
    case REQUEST_PUT_BLOCKS:
        return handle_put_blocks(exchange);
    case REQUEST_GET_BLOCKS:
        return handle_get_blocks(exchange);
    case REQUEST_SPACE:
        return handle_space(exchange);
    case REQUEST_NAMED:
        return handle_named(exchange);
    }
    return STATUS_MALFORMED;
}

void replica_handle(struct replica *replica, struct bytes request, uint64_t origin, uint64_t now_ms,
                    struct buffer *reply)
{
    struct exchange exchange = {.replica = replica,
                                .retention = {replica->store, now_ms, replica->grace_ms, false},
                                .origin = origin};
    enum status status = dispatch(&exchange, request);
    if (status == STATUS_OK)
        reply_encode(reply, &exchange.reply, exchange.request.known);
    else
        replica_reply_failure(reply, status);
    buffer_free(&exchange.blocks);
    reply_free(&exchange.reply);
    acceptor_free(&exchange.acceptor);
    request_free(&exchange.request);
}

void replica_reply_failure(struct buffer *reply, enum status cause)
{
    reply_encode(reply, &(struct reply){.kind = REPLY_FAILED, .cause = cause}, NULL);
}

unsigned replica_sweep(struct replica *replica, uint64_t now_ms, unsigned limit)
{
    struct store *store = replica->store;
    struct retention retention = {store, now_ms, replica->grace_ms, false};
    struct block_id id;
    unsigned freed = 0;
    while (freed < limit && store->methods->find_expired(store, now_ms, &id) == STATUS_OK &&
           retention_discard(&retention, &id, 0) == STATUS_OK)
        freed++;
    return freed;
}
