/*
 * For each other peer and each first byte of an index, the XOR of the digests of the entries that
 * both hold. It lives in memory, follows each change, and is rebuilt by one scan for each roster.
 */
#include <stdlib.h>
#include <string.h>

#include "dht/repair/state.h"

#define SCAN_STEP_ENTRIES 512
#define SCAN_STEP_MS 1
#define SCAN_RETRY_MS 5000

bool index_increment(struct hash *index)
{
    for (size_t i = sizeof(index->bytes); i-- > 0;)
        if (++index->bytes[i])
            return true;
    return false;
}

static uint64_t shorten(const struct hash *digest)
{
    struct reader in = reader_of(BYTES_OF(*digest));
    return get_u64(&in);
}

/* Adds an entry, or takes it out again. Returns whether this peer holds it. */
static bool toggle(struct member *member, const struct item *item)
{
    uint32_t holders[REPLICAS_MAX];
    placement_holders(member->calls.placement, &item->index, holders);
    if (!peer_is_among(holders, member->roster->n, member->self))
        return false;
    for (unsigned i = 0; i < member->roster->n; i++)
        member->ledger.digests[holders[i]][item->index.bytes[0]] ^= shorten(&item->digest);
    return true;
}

/* Returns whether the entry exists. */
static bool toggle_stored(struct member *member, const struct hash *index)
{
    struct item item = {.index = *index};
    enum status status =
        member->store->methods->next_entry(member->store, &item.index, &item.digest);
    if (status != STATUS_OK && status != STATUS_NOT_FOUND)
        ledger_reset(member, SCAN_RETRY_MS);
    return status == STATUS_OK && hash_equal(&item.index, index) && toggle(member, &item);
}

static void finish_change(struct member *member)
{
    struct ledger *ledger = &member->ledger;
    if (!ledger->changing)
        return;
    ledger->changing = false;
    if (toggle_stored(member, &ledger->changed))
        ledger->entry_count++;
}

static void before_change(void *watcher, const struct hash *index)
{
    struct member *member = watcher;
    struct ledger *ledger = &member->ledger;
    if (ledger->changing && hash_equal(&ledger->changed, index))
        return;
    finish_change(member);
    if (!ledger->built && memcmp(index, &ledger->cursor, sizeof(*index)) >= 0)
        return;
    ledger->changing = true;
    ledger->changed = *index;
    if (toggle_stored(member, index))
        ledger->entry_count--;
}

enum status ledger_open(struct member *member)
{
    member->ledger = (struct ledger){
        .digests = calloc(member->roster->peer_count, sizeof(*member->ledger.digests)),
        .dropped_before = member->standing.entries_dropped};
    if (!member->ledger.digests)
        return STATUS_NO_MEMORY;
    member->store->before_change = before_change;
    member->store->watcher = member;
    return STATUS_OK;
}

void ledger_close(struct member *member)
{
    member->store->before_change = NULL;
    free(member->ledger.digests);
    member->ledger = (struct ledger){0};
}

void ledger_reset(struct member *member, uint64_t delay_ms)
{
    struct ledger *ledger = &member->ledger;
    if (ledger->built || !hash_is_zero(&ledger->cursor))
        memset(ledger->digests, 0, member->roster->peer_count * sizeof(*ledger->digests));
    *ledger = (struct ledger){.digests = ledger->digests,
                              .dropped_before = ledger->dropped_before,
                              .due_ms = member->moment.now_ms + delay_ms};
    calls_wake_at(&member->calls, ledger->due_ms);
}

/*
 * The authority ends a move only once the new holders have pulled. A peer that has been removed
 * keeps everything, and leaves it to its operator.
 */
static bool may_shed(const struct member *member)
{
    return !member->roster->moving && member->self < member->roster->peer_count;
}

static enum status shed(struct member *member, const struct hash *index)
{
    struct retention retention = member_retention(member);
    struct acceptor acceptor CLEANUP(acceptor_free);
    enum status status = acceptor_load(&acceptor, &retention, index);
    TRY(status == STATUS_DAMAGED ? STATUS_OK : status);
    TRY(acceptor_drop(&acceptor));
    member->standing.entries_dropped++;
    return STATUS_OK;
}

/* STATUS_NOT_FOUND at the end. */
static enum status scan_step(struct member *member)
{
    struct ledger *ledger = &member->ledger;
    for (unsigned i = 0; i < SCAN_STEP_ENTRIES; i++) {
        struct item item = {.index = ledger->cursor};
        TRY(member->store->methods->next_entry(member->store, &item.index, &item.digest));
        if (toggle(member, &item))
            ledger->entry_count++;
        else if (may_shed(member))
            TRY(shed(member, &item.index));
        ledger->cursor = item.index;
        if (!index_increment(&ledger->cursor))
            return STATUS_NOT_FOUND;
    }
    return STATUS_OK;
}

void ledger_advance(struct member *member)
{
    struct ledger *ledger = &member->ledger;
    if (ledger->built || !member_is_due(member, ledger->due_ms))
        return;
    finish_change(member);
    enum status status = scan_step(member);
    ledger->built = status == STATUS_NOT_FOUND;
    if (!ledger->built) {
        ledger->due_ms =
            member->moment.now_ms + (status == STATUS_OK ? SCAN_STEP_MS : SCAN_RETRY_MS);
        calls_wake_at(&member->calls, ledger->due_ms);
    } else if (ledger->dropped_before != member->standing.entries_dropped) {
        ledger->dropped_before = member->standing.entries_dropped;
        member_tell(member, MEMBER_SHED);
    }
}

static enum status summarise_bucket(struct member *member, uint32_t peer, uint8_t bucket,
                                    uint64_t digests[SUMMARY_WIDTH])
{
    memset(digests, 0, SUMMARY_WIDTH * sizeof(*digests));
    struct item item = {.index.bytes = {bucket}};
    do {
        enum status status =
            member->store->methods->next_entry(member->store, &item.index, &item.digest);
        if (status != STATUS_OK || item.index.bytes[0] != bucket)
            return status == STATUS_NOT_FOUND ? STATUS_OK : status;
        uint32_t holders[REPLICAS_MAX];
        placement_holders(member->calls.placement, &item.index, holders);
        if (peer_is_among(holders, member->roster->n, member->self) &&
            peer_is_among(holders, member->roster->n, peer))
            digests[item.index.bytes[1]] ^= shorten(&item.digest);
    } while (index_increment(&item.index));
    return STATUS_OK;
}

enum status ledger_summarise(struct member *member, uint32_t peer, const struct hash *prefix,
                             unsigned depth, uint64_t digests[SUMMARY_WIDTH])
{
    if (depth)
        return summarise_bucket(member, peer, prefix->bytes[0], digests);
    finish_change(member);
    if (!member->ledger.built)
        return STATUS_BUSY;
    memcpy(digests, member->ledger.digests[peer], sizeof(*member->ledger.digests));
    return STATUS_OK;
}

uint64_t summary_total(const uint64_t digests[SUMMARY_WIDTH])
{
    uint64_t total = 0;
    for (unsigned i = 0; i < SUMMARY_WIDTH; i++)
        total ^= digests[i];
    return total;
}
