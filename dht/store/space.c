/* How full the store is, and what it may still take. */
#include <errno.h>
#include <string.h>
#include <sys/statvfs.h>

#include "acl/numbers.h"
#include "dht/store/state.h"

/* New data leaves this much of the disk, or an eighth of a small one, so that deletes can commit.
 */
#define DISK_RESERVE_BYTES (64 * MIB)
/* Blocks that a deletion writes may take half of that, and this much beyond the capacity. */
#define CAPACITY_RESERVE_BYTES (32 * MIB)
/* Small changes to entries that exist may take this part of it, or an eighth of a small capacity.
 */
#define CAPACITY_MARGIN_BYTES (8 * MIB)
/* Dropped blocks take a moment to leave the disk, so they start to go while this much is left. */
#define DISK_LOW_RESERVES 3

static enum status measure_space(struct disk_store *store)
{
    uint64_t pages = 0;
    uint64_t free_pages = 0;
    TRY(database_number(&store->database, "PRAGMA page_count", &pages));
    TRY(database_number(&store->database, "PRAGMA freelist_count", &free_pages));
    struct statvfs disk;
    if (fstatvfs(store->segments.directory_fd, &disk) != 0)
        return database_fail(&store->database, STATUS_IO, strerror(errno));
    uint64_t reserve_bytes = smaller(DISK_RESERVE_BYTES, disk.f_blocks * disk.f_frsize / 8);
    store->space.used_bytes =
        store->totals.segment_bytes + minus(pages, free_pages) * DATABASE_PAGE_BYTES;
    store->space.disk_free_bytes = minus(disk.f_bavail * disk.f_frsize, reserve_bytes);
    store->space.disk_spare_bytes = minus(disk.f_bavail * disk.f_frsize, reserve_bytes / 2);
    store->space.disk_reserve_bytes = reserve_bytes;
    store->space.valid = true;
    return STATUS_OK;
}

enum status space_report(struct store *interface, uint64_t *used_bytes, uint64_t *free_bytes)
{
    struct disk_store *store = disk_store_of(interface);
    if (!store->space.valid)
        TRY(measure_space(store));
    *used_bytes = store->space.used_bytes;
    *free_bytes =
        smaller(store->space.disk_free_bytes, minus(store->limits.capacity_bytes, *used_bytes));
    return STATUS_OK;
}

/* `free_bytes` is what space_report() has just given. */
static uint64_t room_left(const struct disk_store *store, enum room room, uint64_t free_bytes)
{
    if (room == ROOM_ORDINARY)
        return free_bytes;
    uint64_t capacity_bytes = store->limits.capacity_bytes;
    uint64_t extra_bytes = room == ROOM_MARGIN ? smaller(CAPACITY_MARGIN_BYTES, capacity_bytes / 8)
                                               : CAPACITY_RESERVE_BYTES;
    uint64_t disk_bytes = store->space.disk_spare_bytes;
    if (room == ROOM_MARGIN)
        disk_bytes = larger(free_bytes, minus(disk_bytes, store->space.disk_reserve_bytes / 8 * 3));
    return smaller(disk_bytes,
                   minus(extra_bytes, minus(store->space.used_bytes, capacity_bytes)) + free_bytes);
}

enum status space_claim(struct disk_store *store, size_t size, enum room room)
{
    uint64_t used_bytes = 0;
    uint64_t free_bytes = 0;
    TRY(space_report(&store->interface, &used_bytes, &free_bytes));
    free_bytes = room_left(store, room, free_bytes);
    if (size + ROW_OVERHEAD_BYTES > free_bytes)
        return STATUS_NO_SPACE;
    store->space.used_bytes += size + ROW_OVERHEAD_BYTES;
    store->space.disk_free_bytes = minus(store->space.disk_free_bytes, size + ROW_OVERHEAD_BYTES);
    store->space.disk_spare_bytes -= size + ROW_OVERHEAD_BYTES;
    return STATUS_OK;
}

bool space_may_stage(struct store *interface, uint64_t origin, size_t size)
{
    struct disk_store *store = disk_store_of(interface);
    struct query query CLEANUP(query_end) =
        query_start(&store->database, "SELECT bytes FROM staged WHERE origin = ?");
    query_bind_number(&query, origin);
    enum status status = query_next(&query);
    uint64_t staged_bytes = status == STATUS_OK ? query_number(&query, 0) : 0;
    return (status == STATUS_OK || status == STATUS_NOT_FOUND) &&
           size <= minus(store->limits.staged_origin_bytes, staged_bytes) &&
           size <= minus(store->limits.staged_total_bytes, store->totals.staged_bytes);
}

uint64_t space_crowded_share(const struct disk_store *store)
{
    return store->limits.staged_origin_bytes / 16 * 15;
}

static bool some_share_is_crowded(struct disk_store *store)
{
    if (store->totals.staged_bytes <= space_crowded_share(store))
        return false;
    struct query query CLEANUP(query_end) = query_start(&store->database, CROWDED_ORIGINS);
    query_bind_number(&query, space_crowded_share(store));
    return query_next(&query) == STATUS_OK;
}

bool disk_store_is_short(struct disk_store *store)
{
    uint64_t used_bytes = 0;
    uint64_t free_bytes = 0;
    return space_report(&store->interface, &used_bytes, &free_bytes) == STATUS_OK &&
           (store->totals.staged_bytes > free_bytes ||
            store->space.disk_free_bytes < DISK_LOW_RESERVES * store->space.disk_reserve_bytes);
}

enum crowding disk_store_crowding(struct disk_store *store)
{
    uint64_t staged_bytes = store->totals.staged_bytes;
    /* The last eighth is for what arrives while room is being made. */
    if (staged_bytes > store->limits.staged_total_bytes / 8 * 7)
        return CROWDING_ALLOWANCE;
    uint64_t used_bytes = 0;
    uint64_t free_bytes = 0;
    if (staged_bytes && space_report(&store->interface, &used_bytes, &free_bytes) == STATUS_OK &&
        staged_bytes > free_bytes)
        return CROWDING_SPACE;
    return some_share_is_crowded(store) ? CROWDING_SHARE : CROWDING_NONE;
}
