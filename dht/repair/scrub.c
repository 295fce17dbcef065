#include "acl/numbers.h"
#include "dht/repair/merge.h"
#include "dht/repair/state.h"

#define START_DELAY_MS 3000
#define INTERVAL_MS (UINT64_C(24) * 60 * 60 * 1000)
#define RETRY_MS 60000 /* while damage remains */
/* A step reads this much: 16 MiB a second. A row counts as the page that it is on. */
#define STEP_MS 25
#define STEP_BYTES (400 * KIB)
#define ROW_BYTES (4 * KIB)
/* A store rests for a millisecond for each of these, so that it is scrubbed a ninth of the time. */
#define REST_BYTES_PER_MS (2 * KIB)
#define SAVE_EVERY_BYTES (256 * MIB)

static uint64_t bytes_in_use(const struct member *member)
{
    uint64_t used_bytes = 0;
    uint64_t free_bytes = 0;
    enum status status = member->store->methods->space(member->store, &used_bytes, &free_bytes);
    return status == STATUS_OK ? used_bytes : 0;
}

static uint64_t rest_ms(const struct member *member, uint64_t least_ms)
{
    if (member->options.scrub_interval_ms)
        return member->options.scrub_interval_ms;
    return larger(bytes_in_use(member) / REST_BYTES_PER_MS, least_ms);
}

void scrub_schedule(struct member *member)
{
    /* A start may follow a fault of the disk, so it waits only for the rest that is still owed. */
    uint64_t rested_ms = member->moment.wall_ms - member->notes.scrubbed_ms;
    uint64_t owed_ms = member->options.scrub_interval_ms ? 0 : rest_ms(member, 0);
    owed_ms = member->notes.scrub_cursor || rested_ms > owed_ms ? 0 : owed_ms - rested_ms;
    struct item first = {0};
    if (member->store->methods->next_entry(member->store, &first.index, &first.digest) ==
        STATUS_NOT_FOUND)
        owed_ms = rest_ms(member, INTERVAL_MS);
    member->scrub = (struct scrub){.due_ms = member->moment.now_ms + START_DELAY_MS + owed_ms};
}

static void mend(struct member *member, const struct pull_plan *plan)
{
    member->standing.damage_found++;
    struct tie tie;
    tie_find(&tie, member, &plan->index);
    if (tie.holds && pull_start(member, plan))
        member->scrub.pulls++;
}

static void expect_block(struct member *member, const struct block_id *id)
{
    struct block_state state;
    if (!hash_is_zero(&id->hash) &&
        member->store->methods->stat_block(member->store, id, &state) == STATUS_NOT_FOUND)
        mend(member, &(struct pull_plan){.errand = ERRAND_SCRUB,
                                         .index = id->index,
                                         .block = &id->hash,
                                         .block_vanished = true});
}

/* STATUS_NOT_FOUND after the last. */
static enum status check_next_entry(struct member *member, size_t *read_bytes)
{
    struct hash *index = &member->scrub.entry;
    struct hash digest;
    TRY(member->store->methods->next_entry(member->store, index, &digest));
    *read_bytes += ROW_BYTES;
    struct retention retention = member_retention(member);
    struct acceptor acceptor CLEANUP(acceptor_free) = {0};
    if (entry_check_rows(member->store, index) == STATUS_DAMAGED)
        mend(member, &(struct pull_plan){.errand = ERRAND_SCRUB, .index = *index});
    else if (acceptor_load(&acceptor, &retention, index) == STATUS_OK &&
             acceptor.tiers[TIER_VALUE].committed)
        expect_block(
            member, &(struct block_id){*index, acceptor.tiers[TIER_VALUE].committed->content.root});
    return index_increment(index) ? STATUS_OK : STATUS_NOT_FOUND;
}

/* By row and not by tree, since a hostile tree may name one block a trillion times. */
static enum status check_next_block(struct member *member, size_t *read_bytes)
{
    struct store *store = member->store;
    struct block_id id;
    struct block_state state;
    TRY(store->methods->next_block(store, &member->scrub.cursor, &id));
    *read_bytes += ROW_BYTES;
    if (store->methods->stat_block(store, &id, &state) != STATUS_OK || !state.references)
        return STATUS_OK;
    struct buffer block CLEANUP(buffer_free) = {0};
    enum status status = store->methods->read_block(store, &id, &block);
    if (status == STATUS_NO_MEMORY)
        return STATUS_OK;
    *read_bytes += block.size;
    /* Blocks come oldest first, so by then the rest have been written since it began. */
    if (block.size > member->scrub.bytes_left)
        return STATUS_NOT_FOUND;
    member->scrub.bytes_left -= block.size;
    struct hash hash = hash_of(buffer_bytes(&block));
    struct node node;
    if (status != STATUS_OK || !hash_equal(&hash, &id.hash))
        mend(member,
             &(struct pull_plan){.errand = ERRAND_SCRUB, .index = id.index, .block = &id.hash});
    else if (state.linked && state.height && node_read(&node, buffer_bytes(&block)) == STATUS_OK)
        for (unsigned i = 0; i < NODE_FANOUT; i++)
            expect_block(member, &(struct block_id){id.index, node.children[i]});
    return STATUS_OK;
}

static void save(struct member *member, uint64_t cursor)
{
    struct store_notes notes = member->notes;
    notes.scrub_cursor = cursor;
    notes.scrubbed_ms = member->moment.wall_ms;
    if (member->store->methods->save_notes(member->store, &notes) == STATUS_OK)
        member->notes = notes;
    member->scrub.bytes_unsaved = 0;
}

static void finish(struct member *member)
{
    struct scrub *scrub = &member->scrub;
    struct standing *standing = &member->standing;
    standing->damaged = scrub->blocks_unmended;
    uint64_t found = standing->damage_found - scrub->found_before;
    bool remains = standing->damage_mended - scrub->mended_before < found;
    if (member->notes.scrub_cursor)
        save(member, 0);
    uint64_t wait_ms = rest_ms(member, remains ? RETRY_MS : INTERVAL_MS);
    *scrub = (struct scrub){.due_ms = member->moment.now_ms + wait_ms};
    calls_wake_at(&member->calls, scrub->due_ms);
    /* Summaries are short, so someone could craft entries whose digests hide a difference. */
    member->pass.wants_thorough = true;
    if (found)
        member_tell(member, MEMBER_SCRUBBED);
}

static void step(struct member *member)
{
    struct scrub *scrub = &member->scrub;
    size_t read_bytes = 0;
    while (!scrub->blocks_done && read_bytes < STEP_BYTES && pull_has_room(member, ERRAND_SCRUB)) {
        enum status status = scrub->entries_done ? check_next_block(member, &read_bytes)
                                                 : check_next_entry(member, &read_bytes);
        member->standing.damage_found += status != STATUS_OK && status != STATUS_NOT_FOUND;
        if (status != STATUS_OK) {
            scrub->blocks_done = scrub->entries_done;
            scrub->entries_done = true;
        }
    }
    scrub->bytes_unsaved += read_bytes;
    if (scrub->bytes_unsaved >= SAVE_EVERY_BYTES)
        save(member, scrub->cursor);
}

void scrub_advance(struct member *member)
{
    struct scrub *scrub = &member->scrub;
    if (member->self >= member->roster->peer_count || !member_is_due(member, scrub->due_ms))
        return;
    if (!scrub->running)
        *scrub = (struct scrub){.running = true,
                                .entries_done = member->notes.scrub_cursor != 0,
                                .cursor = member->notes.scrub_cursor,
                                .bytes_left = bytes_in_use(member),
                                .found_before = member->standing.damage_found,
                                .mended_before = member->standing.damage_mended};
    step(member);
    scrub->due_ms = member->moment.now_ms + STEP_MS;
    if (scrub->blocks_done && !scrub->pulls)
        finish(member);
    else
        calls_wake_at(&member->calls, scrub->due_ms);
}
