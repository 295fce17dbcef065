/* A member's answers: the gate before the replica, and what it tells other peers. */
#include <string.h>

#include "dht/repair/state.h"

/* A page ends at the first stride after this many, so that one request takes little time. */
#define LIST_SCAN_ENTRIES 2048
/* A client has found this peer behind on one entry, so it may be on others. */
#define LAG_REPAIR_MS 5000
#define COMPARE_AGAIN_MS 1000

struct exchange {
    struct member *member;
    const struct member_request *request;
    struct header header;
    struct reader in; /* the rest */
    uint32_t caller;  /* its position, if it is a peer */
    struct buffer *reply;
};

bool member_admits(const struct member *member, const struct public_key *key)
{
    uint32_t peer;
    return public_key_equal(key, &member->roster->access) ||
           public_key_equal(key, &member->roster->authority) ||
           roster_find_active(member->roster, key, &peer);
}

static enum status answer_summary(struct exchange *exchange)
{
    unsigned depth = get_u8(&exchange->in);
    uint64_t theirs = get_u64(&exchange->in);
    reader_require(&exchange->in, depth <= SUMMARY_DEPTH_MAX);
    TRY(reader_finish(&exchange->in));
    uint64_t digests[SUMMARY_WIDTH];
    TRY(ledger_summarise(exchange->member, exchange->caller, &exchange->header.index, depth,
                         digests));
    bool same = summary_total(digests) == theirs;
    /* The caller may be the peer that its own last pass lacked. */
    if (!exchange->member->standing.compared && exchange->member->pass.backoff_ms)
        pass_schedule(exchange->member, COMPARE_AGAIN_MS);
    put_u8(exchange->reply, same ? REPLY_DONE : REPLY_SUMMARY);
    for (unsigned i = 0; !same && i < SUMMARY_WIDTH; i++)
        put_u64(exchange->reply, digests[i]);
    return STATUS_OK;
}

static bool is_listed(const struct exchange *exchange, unsigned scope, const struct item *item)
{
    const struct roster *roster = exchange->member->roster;
    struct tie tie;
    tie_find(&tie, exchange->member, &item->index);
    return !hash_is_zero(&item->digest) && (scope & LIST_PREVIOUS ? tie.held : tie.holds) &&
           peer_is_among(tie.holders, roster->n, exchange->caller) &&
           !(scope & LIST_GAINED &&
             peer_is_among(tie.previous, roster->previous_n, exchange->caller));
}

static enum status answer_list(struct exchange *exchange)
{
    struct member *member = exchange->member;
    unsigned depth = get_u8(&exchange->in);
    unsigned scope = get_u8(&exchange->in);
    reader_require(&exchange->in,
                   depth <= LIST_DEPTH_MAX && scope < LIST_SCOPES &&
                       (member->roster->moving || !(scope & ~(unsigned)LIST_VOUCHED)));
    TRY(reader_finish(&exchange->in));
    if (scope & LIST_VOUCHED && !tenure_complete(member, scope & LIST_PREVIOUS))
        return STATUS_BUSY;

    const struct hash *first = &exchange->header.index;
    struct buffer items CLEANUP(buffer_free) = {0};
    struct item item = {.index = *first};
    bool has_next = false;
    for (unsigned scanned = 0;; scanned++) {
        enum status status =
            member->store->methods->next_entry(member->store, &item.index, &item.digest);
        if (status == STATUS_NOT_FOUND)
            break;
        TRY(status);
        if (memcmp(&item.index, first, depth) != 0)
            break;
        has_next = items.size == LIST_ITEMS_MAX * sizeof(item) ||
                   (scanned >= LIST_SCAN_ENTRIES &&
                    (items.size || list_stride_of(&item.index) > list_stride_of(first)));
        if (has_next)
            break;
        if (is_listed(exchange, scope, &item))
            put_fixed(&items, item);
        if (!index_increment(&item.index))
            break;
    }
    TRY(buffer_status(&items));
    page_encode(exchange->reply, &(struct page){buffer_bytes(&items), has_next, item.index});
    return STATUS_OK;
}

static enum status answer_rows(struct exchange *exchange)
{
    struct member *member = exchange->member;
    const struct hash *index = &exchange->header.index;
    TRY(reader_finish(&exchange->in));
    struct tie tie;
    tie_find(&tie, member, index);
    if (!peer_is_among(tie.holders, member->roster->n, exchange->caller))
        return STATUS_MALFORMED;
    struct rows rows = {.vouches_present = tenure_may_vote(member, &tie, index)};
    rows.vouches_previous = rows.vouches_present ||
                            (member->roster->moving && tie.held && tenure_complete(member, true));
    struct buffer data CLEANUP(buffer_free) = {0};
    for (unsigned row = 0; row < SHARED_ROWS; row++) {
        size_t start = data.size;
        enum status status = member->store->methods->load_tier(member->store, index, row, &data);
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
        rows.rows[row].size = data.size - start;
    }
    struct reader in = reader_of(buffer_bytes(&data));
    for (unsigned row = 0; row < SHARED_ROWS; row++)
        rows.rows[row] = get_span(&in, rows.rows[row].size);
    rows_encode(exchange->reply, &rows);
    return STATUS_OK;
}

static void demand(struct member *member, const struct hash *index)
{
    if (!pull_is_running(member, index))
        (void)pull_start(member, &(struct pull_plan){.errand = ERRAND_DEMAND, .index = *index});
}

static bool needs_vote(const struct exchange *exchange)
{
    uint8_t kind = exchange->header.kind;
    return kind != REQUEST_PUT_BLOCKS && kind != REQUEST_SPACE &&
           !(kind == REQUEST_GET_BLOCKS && exchange->caller != NO_PEER);
}

static enum status pass_to_replica(struct exchange *exchange)
{
    struct member *member = exchange->member;
    const struct hash *index = &exchange->header.index;
    if (member->self == NO_PEER)
        return STATUS_BUSY;
    if (!tenure_complete(member, false) && needs_vote(exchange)) {
        struct tie tie;
        tie_find(&tie, member, index);
        if (tie.holds && !tenure_may_vote(member, &tie, index)) {
            if (member->moment.now_ms >= member->votes_from_ms)
                demand(member, index);
            return STATUS_CATCHING_UP;
        }
    }
    struct buffer *reply = exchange->reply;
    size_t start = reply->size;
    replica_handle(member->replica, exchange->request->message, exchange->request->origin,
                   member->moment.wall_ms, reply);
    struct bytes answer = {reply->data + start, reply->failed ? 0 : reply->size - start};
    if (reply_failure(answer) == STATUS_DAMAGED && !pull_is_running(member, index)) {
        member->standing.damage_found++;
        demand(member, index);
    }
    if (message_kind(answer) == REPLY_BEHIND)
        pass_schedule(member, LAG_REPAIR_MS);
    return STATUS_OK;
}

static enum status consider_offer(struct exchange *exchange)
{
    struct member *member = exchange->member;
    if (exchange->header.roster_number <= member->roster->number)
        return STATUS_OK;
    struct invite next;
    enum status status = offer_read(&exchange->in, &next, member->options.invite);
    if (status == STATUS_OK)
        status = member_adopt(member, &next);
    if (status == STATUS_NEWER_FORMAT)
        member_tell(member, MEMBER_REFUSED_NEWER);
    bool unfit = status == STATUS_EXISTS || status == STATUS_DENIED || status == STATUS_CONFLICT;
    return unfit ? STATUS_FORGED : status;
}

static enum status dispatch(struct exchange *exchange)
{
    struct member *member = exchange->member;
    const struct header *header = &exchange->header;
    header_read(&exchange->in, &exchange->header);
    TRY(exchange->in.status);
    if (header->kind == REQUEST_ROSTER && exchange->in.left)
        TRY(consider_offer(exchange));
    const struct public_key *key = exchange->request->caller;
    if (public_key_equal(key, &member->roster->access) ||
        !roster_find_active(member->roster, key, &exchange->caller))
        exchange->caller = NO_PEER;

    /* Under another roster this peer may not be a holder, or others may have taken its place. */
    bool any = header->kind == REQUEST_ROSTER && header->roster_number == ANY_ROSTER;
    if (!any && header->roster_number < member->roster->number) {
        put_u8(exchange->reply, REPLY_ROSTER);
        offer_write(exchange->reply, member->options.invite,
                    exchange->caller != NO_PEER ||
                        public_key_equal(key, &member->roster->authority));
        return STATUS_OK;
    }
    if (header->roster_number > member->roster->number) {
        put_u8(exchange->reply, REPLY_STALE);
        return STATUS_OK;
    }
    if (!member->open || member->uneasy)
        return STATUS_IO;
    if (header->kind == REQUEST_ROSTER) {
        struct standing standing = member_standing(member);
        standing_encode(exchange->reply, &standing);
        return STATUS_OK;
    }
    if (header->kind < REQUEST_ROSTER)
        return pass_to_replica(exchange);
    /* Nobody else may learn which entries exist. */
    if (exchange->caller >= member->roster->peer_count || member->self == NO_PEER)
        return STATUS_MALFORMED;
    if (header->kind == REQUEST_SUMMARY)
        return answer_summary(exchange);
    if (header->kind == REQUEST_LIST)
        return answer_list(exchange);
    return header->kind == REQUEST_ROWS ? answer_rows(exchange) : STATUS_MALFORMED;
}

void member_handle(struct member *member, const struct member_request *request,
                   struct moment moment, struct buffer *reply)
{
    member_set_time(member, moment);
    struct exchange exchange = {
        .member = member, .request = request, .in = reader_of(request->message), .reply = reply};
    enum status status = dispatch(&exchange);
    if (status != STATUS_OK)
        replica_reply_failure(reply, status);
}
