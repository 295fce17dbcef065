/*
 * A pull asks all of an entry's holders, and waits for each that is not silent, as a client does.
 * It is complete if n-k of them could vote: then this peer may vote too, once it has their news.
 */
#include <stdlib.h>
#include <utlist.h>

#include "dht/repair/merge.h"
#include "dht/repair/source.h"

/* Half of a list of missing blocks, as full leaves, fills one message. */
#define FETCH_BLOCKS_MAX (BATCH_BLOCKS_MAX / 2)
#define BLOCKS_AWAITED_MAX (4 * FETCH_BLOCKS_MAX)
/* Nothing holds the upper nodes of a tree until all of it is here, which may take days. */
#define PULLED_NODE_LIFE_MS (UINT64_C(7) * 24 * 60 * 60 * 1000)

struct informant {
    struct pull *pull;
    uint32_t peer;
    struct call *call;
    bool damaged; /* it says that its own rows are */
};

struct pull {
    struct member *member;
    struct pull_plan plan;
    struct hash block; /* to mend, or zero */
    uint64_t started_ms;
    bool previous;    /* it asks the holders of the generation before */
    bool self_counts; /* this peer is one of those, and could vote */
    bool damaged;     /* this peer's own rows are */
    bool lacks_blocks;
    bool shown; /* by the lister */

    struct merge merge;
    struct informant *informants; /* one for each account */
    struct batch batch;
    struct fetch *fetch;
    struct pull *prev, *next;
};

bool pull_is_running(const struct member *member, const struct hash *index)
{
    for (const struct pull *pull = member->pulls; pull; pull = pull->next)
        if (hash_is_zero(&pull->block) && hash_equal(&pull->plan.index, index))
            return true;
    return false;
}

bool pull_has_room(const struct member *member, enum errand errand)
{
    return member->pull_count < (errand == ERRAND_DEMAND ? PULLS_MAX : BACKGROUND_PULLS_MAX);
}

static void stop_fetching(struct pull *pull)
{
    if (pull->fetch)
        pull->member->blocks_awaited -= pull->batch.count;
    fetch_free(&pull->fetch);
}

static void forget_accounts(struct pull *pull)
{
    for (unsigned i = 0; i < pull->merge.count; i++) {
        call_abandon(&pull->member->calls, &pull->informants[i].call);
        account_free(&pull->merge.accounts[i]);
    }
    free(pull->merge.accounts);
    free(pull->informants);
    pull->merge.count = 0;
}

static void pull_free(struct pull *pull)
{
    struct member *member = pull->member;
    forget_accounts(pull);
    stop_fetching(pull);
    batch_clear(&pull->batch);
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is in the list
    DL_DELETE(member->pulls, pull);
    member->pull_count--;
    free(pull);
}

static void hear(void *context, struct bytes reply)
{
    struct informant *informant = context;
    struct pull *pull = informant->pull;
    struct member *member = pull->member;
    struct account *account = &pull->merge.accounts[informant - pull->informants];
    informant->call = NULL;
    informant->damaged = reply_failure(reply) == STATUS_DAMAGED;
    if (reply_failure(reply) != STATUS_OK)
        return;
    enum status status =
        account_read(account, reply, pull->previous, &member->calls.network, &pull->plan.index);
    if (status != STATUS_OK)
        account_free(account);
    member->standing.lies_heard += status == STATUS_FORGED;
    if (pull->plan.source && informant->peer == pull->plan.source->peer)
        pull->shown = !account_is_empty(account);
}

static bool ask_holders(struct pull *pull, bool previous)
{
    struct member *member = pull->member;
    const struct hash *index = &pull->plan.index;
    struct tie tie;
    tie_find(&tie, member, index);
    bool may_vote = tenure_may_vote(member, &tie, index);
    pull->damaged = entry_check_rows(&pull->merge.retention, index) == STATUS_DAMAGED;
    pull->previous = previous || (tenure_pulls_from_previous(member) &&
                                  (member->roster->salvaging || (!may_vote && !pull->damaged)));
    pull->self_counts =
        !pull->damaged && (pull->previous ? tie.held && tenure_complete(member, true) : may_vote);
    unsigned n = pull->previous ? member->roster->previous_n : member->roster->n;
    pull->informants = calloc(n, sizeof(*pull->informants));
    pull->merge.accounts = calloc(n, sizeof(*pull->merge.accounts));
    if (!pull->informants || !pull->merge.accounts)
        return false;
    for (unsigned i = 0; i < n; i++) {
        uint32_t peer = pull->previous ? tie.previous[i] : tie.holders[i];
        if (peer == member->self)
            continue;
        struct informant *informant = &pull->informants[pull->merge.count++];
        *informant = (struct informant){.pull = pull, .peer = peer};
        informant->call = member_ask(member, peer, REQUEST_ROWS, index, (struct bytes){0},
                                     &(struct listener){hear, informant, NULL});
        if (!informant->call)
            return false;
    }
    return true;
}

bool pull_start(struct member *member, const struct pull_plan *plan)
{
    struct pull *pull = pull_has_room(member, plan->errand) ? calloc(1, sizeof(*pull)) : NULL;
    if (!pull)
        return false;
    *pull = (struct pull){.member = member,
                          .plan = *plan,
                          .started_ms = member->moment.now_ms,
                          .merge = {.roster = member->roster,
                                    .placement = member->calls.placement,
                                    .retention = member_retention(member),
                                    .index = plan->index}};
    DL_APPEND(member->pulls, pull);
    member->pull_count++;
    if (plan->block) {
        pull->block = *plan->block;
        pull->plan.block = &pull->block;
        batch_add(&pull->batch, &pull->block, NULL);
    } else if (!ask_holders(pull, false)) {
        pull_free(pull);
        return false;
    }
    /* It may be over already, if there is nobody to wait for. */
    calls_wake_at(&member->calls, member->moment.now_ms);
    return true;
}

static bool awaits_accounts(struct pull *pull)
{
    struct calls *calls = &pull->member->calls;
    for (unsigned i = 0; i < pull->merge.count; i++)
        if (pull->informants[i].call && !call_is_late(calls, pull->informants[i].call))
            return true;
    for (unsigned i = 0; i < pull->merge.count; i++)
        call_abandon(calls, &pull->informants[i].call);
    return false;
}

static unsigned faults_borne(const struct pull *pull)
{
    return pull->previous ? pull->member->roster->previous_k : pull->member->roster->k;
}

static bool has_quorum(const struct pull *pull)
{
    const struct roster *roster = pull->member->roster;
    unsigned count = pull->self_counts;
    for (unsigned i = 0; i < pull->merge.count; i++) {
        const struct account *account = &pull->merge.accounts[i];
        count += account->sound && account->vouches;
    }
    unsigned n = pull->previous ? roster->previous_n : roster->n;
    return tenure_salvages(pull->member, pull->started_ms) || count >= n - faults_borne(pull);
}

/*
 * Disks have damaged more than k copies, and every holder has answered: waiting can bring nothing
 * better than what is left. A liar gains nothing by this, as it could have vouched for anything.
 */
static bool has_all_that_is_left(const struct pull *pull)
{
    bool has_value = false;
    for (unsigned i = 0; i < pull->merge.count; i++) {
        const struct account *account = &pull->merge.accounts[i];
        if (!pull->informants[i].damaged && !(account->sound && account->vouches))
            return false;
        has_value |= account->tiers[TIER_VALUE].committed != NULL;
    }
    return has_value && !pull->previous;
}

/* STATUS_NOT_FOUND if the batch has to be fetched first. */
static enum status merge_all(struct pull *pull)
{
    struct merge *merge = &pull->merge;
    enum status status = merge_records(merge, has_quorum(pull) || has_all_that_is_left(pull));
    while (status == STATUS_MALFORMED && merge_discredit(merge))
        status = merge_records(merge, has_quorum(pull) || has_all_that_is_left(pull));
    for (unsigned i = 0;
         status == STATUS_NOT_FOUND && i < merge->missing.count && i < FETCH_BLOCKS_MAX; i++)
        batch_add(&pull->batch, &merge->missing.hashes[i], NULL);
    TRY(status == STATUS_NOT_FOUND && !pull->batch.count ? STATUS_DAMAGED : status);

    status = merge_named(merge, faults_borne(pull), pull->self_counts, has_quorum(pull));
    if (status == STATUS_CONFLICT && tenure_salvages(pull->member, pull->started_ms))
        status = merge_named(merge, 0, pull->self_counts, true);
    if (!has_quorum(pull))
        return pull->lacks_blocks ? STATUS_DAMAGED : STATUS_NO_QUORUM;
    return status;
}

static enum status stage_batch(struct pull *pull)
{
    const struct retention *retention = &pull->merge.retention;
    for (unsigned i = 0; i < pull->batch.count; i++) {
        struct block_id id = {pull->plan.index, pull->batch.hashes[i]};
        struct bytes block = blob_bytes(pull->batch.blocks[i]);
        bool added = false;
        uint8_t height = 0;
        TRY(block_height(block, &height) == STATUS_OK ? STATUS_OK : STATUS_MALFORMED);
        TRY(retention_stage(retention, &id, block, 0, &added));
        if (height)
            TRY(retention_prolong(retention, &id, PULLED_NODE_LIFE_MS));
        pull->member->standing.bytes_pulled += added ? block.size : 0;
    }
    return STATUS_OK;
}

static enum status mend_block(struct pull *pull)
{
    struct store *store = pull->member->store;
    struct block_id id = {pull->plan.index, pull->block};
    struct bytes block = blob_bytes(pull->batch.blocks[0]);
    struct block_state state;
    enum status status = store->methods->stat_block(store, &id, &state);
    if (status == STATUS_NOT_FOUND && !pull->plan.block_vanished)
        return STATUS_OK; /* it has expired meanwhile */
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    /* The count of its references went with its row, so it is kept for good. */
    state = (struct block_state){.references = UINT32_MAX, .linked = true, .frees_space = true};
    TRY(block_height(block, &state.height));
    status = store->methods->add_block(store, &id, block, &state, 0);
    if (status == STATUS_EXISTS && pull->plan.block_vanished)
        return store->methods->mark_block(store, &id, &state);
    return status == STATUS_EXISTS ? STATUS_OK : status;
}

/* Returns true, with a status, once the batch has been fetched or cannot be. */
static bool fetch_batch(struct pull *pull, enum status *status)
{
    struct member *member = pull->member;
    if (!pull->fetch) {
        if (member->blocks_awaited >= BLOCKS_AWAITED_MAX && pull->plan.errand != ERRAND_DEMAND)
            return false;
        pull->fetch = fetch_new(&member->calls, &(struct fetch_plan){.index = pull->plan.index,
                                                                     .batch = &pull->batch,
                                                                     .avoid = member->self,
                                                                     .hedge_ms = REPLY_DEADLINE_MS,
                                                                     .patient = true,
                                                                     .previous = pull->previous});
        *status = STATUS_NO_MEMORY;
        if (!pull->fetch)
            return true;
        member->blocks_awaited += pull->batch.count;
    }
    if (!fetch_advance(pull->fetch, status))
        return false;
    stop_fetching(pull);
    /* Another pull may have waited for this room. */
    calls_wake_at(&member->calls, member->moment.now_ms);
    return true;
}

/* A laggard may need a leaving holder's word to make up k+1, and soon that will be gone. */
static bool may_ask_previous(const struct pull *pull)
{
    return !pull->previous && pull->self_counts && pull->member->roster->moving;
}

/* Returns true, with a status, once the pull has ended. */
static bool pull_advance(struct pull *pull, enum status *status)
{
    pull->merge.retention = member_retention(pull->member);
    if (awaits_accounts(pull))
        return false;
    for (;;) {
        if (!pull->batch.count) {
            *status = merge_all(pull);
            if (*status == STATUS_CONFLICT && may_ask_previous(pull)) {
                forget_accounts(pull);
                calls_wake_at(&pull->member->calls, pull->member->moment.now_ms);
                return !ask_holders(pull, true);
            }
            if (*status != STATUS_NOT_FOUND)
                return true;
        }
        if (!fetch_batch(pull, status))
            return false;
        if (*status == STATUS_OK)
            *status = pull->plan.block ? mend_block(pull) : stage_batch(pull);
        batch_clear(&pull->batch);
        bool unavailable =
            *status == STATUS_DAMAGED || *status == STATUS_NO_QUORUM || *status == STATUS_MALFORMED;
        if (pull->plan.block || (*status != STATUS_OK && !unavailable))
            return true;
        pull->lacks_blocks |= *status == STATUS_DAMAGED;
        /* With no account left to doubt, the tree is this peer's own. */
        if (unavailable && !merge_discredit(&pull->merge))
            return true;
    }
}

static void pull_end(struct pull *pull, enum status status)
{
    struct member *member = pull->member;
    bool mended = pull->plan.block ? status == STATUS_OK : pull->damaged && pull->merge.changed;
    member->standing.damage_mended += mended;
    member->standing.entries_pulled += pull->merge.changed && !mended;
    if (status == STATUS_OK && !pull->plan.block && pull->started_ms >= member->votes_from_ms)
        tenure_mark(member, &pull->plan.index);
    if (pull->plan.source)
        source_pull_ended(pull->plan.source, status, pull->shown);
    member->scrub.pulls -= pull->plan.errand == ERRAND_SCRUB;
    pull_free(pull);
}

void pulls_advance(struct member *member)
{
    struct pull *pull = NULL;
    struct pull *next = NULL;
    DL_FOREACH_SAFE (member->pulls, pull, next) {
        enum status status = STATUS_OK;
        if (pull_advance(pull, &status))
            pull_end(pull, status);
    }
}

void pulls_abort(struct member *member)
{
    while (member->pulls)
        pull_free(member->pulls); // NOLINT(clang-analyzer-unix.Malloc): each leaves the list
    member->scrub.pulls = 0;
}
