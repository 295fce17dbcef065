/* A pull takes what an inquiry has brought into the store, and first fetches the blocks of that. */
#include <stdlib.h>
#include <utlist.h>

#include "dht/repair/inquiry.h"
#include "dht/repair/source.h"

/* Half of a list of missing blocks, as full leaves, fills one message. */
#define FETCH_BLOCKS_MAX (BATCH_BLOCKS_MAX / 2)
#define BLOCKS_AWAITED_MAX (4 * FETCH_BLOCKS_MAX)
/* Nothing holds the upper nodes of a tree until all of it is here, which may take days. */
#define PULLED_NODE_LIFE_MS (UINT64_C(7) * 24 * 60 * 60 * 1000)
/* For a tree that a quorum lacks. A liar can make one that never ends. */
#define MINORITY_PATIENCE_MS 30000

struct pull {
    struct member *member;
    struct pull_plan plan;
    struct hash block; /* to mend, or zero */
    uint64_t started_ms;
    bool lacks_blocks;

    struct inquiry inquiry;
    struct merge merge;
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

static void pull_free(struct pull *pull)
{
    struct member *member = pull->member;
    inquiry_forget(&pull->inquiry);
    stop_fetching(pull);
    batch_clear(&pull->batch);
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is in the list
    DL_DELETE(member->pulls, pull);
    member->pull_count--;
    free(pull);
}

bool pull_start(struct member *member, const struct pull_plan *plan)
{
    struct pull *pull = pull_has_room(member, plan->errand) ? calloc(1, sizeof(*pull)) : NULL;
    if (!pull)
        return false;
    *pull = (struct pull){.member = member,
                          .plan = *plan,
                          .started_ms = member->moment.now_ms,
                          .inquiry = {.member = member,
                                      .index = plan->index,
                                      .lister = plan->source ? plan->source->peer : NO_PEER},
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
        calls_wake_at(&member->calls, member->moment.now_ms);
    } else if (!inquiry_ask(&pull->inquiry, false)) {
        pull_free(pull);
        return false;
    }
    return true;
}

/* Leaving out up to k accounts loses nothing that was acknowledged: more than k have that. */
static bool doubts_tree(const struct pull *pull, enum status status)
{
    return status == STATUS_MALFORMED ||
           (status == STATUS_NOT_FOUND &&
            pull->member->moment.now_ms - pull->started_ms >= MINORITY_PATIENCE_MS &&
            inquiry_has_quorum(&pull->inquiry, &pull->merge.root));
}

/* STATUS_NOT_FOUND if the batch has to be fetched first. */
static enum status merge_all(struct pull *pull)
{
    const struct inquiry *inquiry = &pull->inquiry;
    struct merge *merge = &pull->merge;
    merge->accounts = inquiry->accounts;
    merge->count = inquiry->count;
    bool salvages = tenure_salvages(pull->member, pull->started_ms);
    bool suffices = false;
    enum status status = STATUS_OK;
    do {
        suffices = salvages || inquiry_has_quorum(inquiry, NULL);
        status = merge_records(merge, suffices || inquiry_has_all_that_is_left(inquiry));
    } while (doubts_tree(pull, status) && merge_discredit(merge));
    for (unsigned i = 0;
         status == STATUS_NOT_FOUND && i < merge->missing.count && i < FETCH_BLOCKS_MAX; i++)
        batch_add(&pull->batch, &merge->missing.hashes[i], NULL);
    TRY(status == STATUS_NOT_FOUND && !pull->batch.count ? STATUS_DAMAGED : status);

    status = merge_named(merge, inquiry_k(inquiry), inquiry->self_counts, suffices);
    if (status == STATUS_CONFLICT && salvages)
        status = merge_named(merge, 0, inquiry->self_counts, true);
    if (!suffices)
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
        pull->fetch =
            fetch_new(&member->calls, &(struct fetch_plan){.index = pull->plan.index,
                                                           .batch = &pull->batch,
                                                           .avoid = member->self,
                                                           .hedge_ms = REPLY_DEADLINE_MS,
                                                           .patient = true,
                                                           .previous = pull->inquiry.previous});
        *status = STATUS_NO_MEMORY;
        if (!pull->fetch)
            return true;
        member->blocks_awaited += pull->batch.count;
    }
    if (!fetch_advance(pull->fetch, status))
        return false;
    stop_fetching(pull);
    /* Those that have waited for this room come first, or a few slow trees would keep it. */
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is in the list
    DL_DELETE(member->pulls, pull);
    DL_APPEND(member->pulls, pull);
    calls_wake_at(&member->calls, member->moment.now_ms);
    return true;
}

/* A laggard may need a leaving holder's word to make up k+1, and soon that will be gone. */
static bool may_ask_previous(const struct pull *pull)
{
    return !pull->inquiry.previous && pull->inquiry.self_counts && pull->member->roster->moving;
}

/* Returns true, with a status, once the pull has ended. */
static bool pull_advance(struct pull *pull, enum status *status)
{
    pull->merge.retention = member_retention(pull->member);
    pull->inquiry.first = pull == pull->member->pulls;
    *status = inquiry_advance(&pull->inquiry);
    if (*status != STATUS_OK)
        return *status != STATUS_BUSY;
    if (!pull->batch.count) {
        *status = merge_all(pull);
        if (*status == STATUS_CONFLICT && may_ask_previous(pull))
            return !inquiry_ask(&pull->inquiry, true);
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
    return unavailable && !merge_discredit(&pull->merge);
}

static void pull_end(struct pull *pull, enum status status)
{
    struct member *member = pull->member;
    bool mended =
        pull->plan.block ? status == STATUS_OK : pull->inquiry.damaged && pull->merge.changed;
    member->standing.damage_mended += mended;
    member->scrub.blocks_unmended |= pull->plan.block && !mended;
    member->standing.entries_pulled += pull->merge.changed && !mended;
    if (status == STATUS_OK && !pull->plan.block && pull->started_ms >= member->votes_from_ms)
        tenure_mark(member, &pull->plan.index);
    if (pull->plan.source)
        source_pull_ended(pull->plan.source, status, pull->inquiry.shown);
    member->scrub.pulls -= pull->plan.errand == ERRAND_SCRUB;
    pull_free(pull);
    /* Another may have waited for its memory. */
    if (member->pulls)
        calls_wake_at(&member->calls, member->moment.now_ms);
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

void pulls_abort_for(struct source *source)
{
    struct pull *pull = NULL;
    struct pull *next = NULL;
    DL_FOREACH_SAFE (source->member->pulls, pull, next)
        if (pull->plan.source == source)
            pull_free(pull);
    source->pulls = 0;
    calls_wake_at(&source->member->calls, source->member->moment.now_ms);
}

void pulls_abort(struct member *member)
{
    while (member->pulls)
        pull_free(member->pulls); // NOLINT(clang-analyzer-unix.Malloc): each leaves the list
    member->scrub.pulls = 0;
}
