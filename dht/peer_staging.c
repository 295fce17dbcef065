#include "dht/peer_staging.h"

#include "dht/retention.h"

/* More than a batch of full leaves, so that room is made faster than a flood takes it. */
#define STEP_BLOCKS 512

unsigned staging_make_room(struct disk_store *store, uint64_t now_ms)
{
    enum crowding crowding = disk_store_crowding(store);
    if (crowding == CROWDING_NONE)
        return 0;
    uint64_t safe_ms = crowding == CROWDING_SHARE ? STAGED_SHARE_SAFE_MS : STAGED_BLOCK_SAFE_MS;
    uint64_t expires_ms = crowding == CROWDING_ALLOWANCE
                              ? UINT64_MAX
                              : now_ms + (uint64_t)STAGED_BLOCK_LIFE_MS - safe_ms;
    struct block_id oldest[STEP_BLOCKS];
    size_t count = COUNT(oldest);
    /* A damaged row ends the list early, and what came before it is still good. */
    (void)disk_store_list_staged(store, crowding, expires_ms, oldest, &count);

    const struct retention retention = {.store = disk_store_interface(store), .now_ms = now_ms};
    unsigned dropped = 0;
    while (dropped < count && disk_store_crowding(store) == crowding &&
           retention_discard(&retention, &oldest[dropped], 0) == STATUS_OK)
        dropped++;
    return dropped;
}

unsigned staging_cut_grace(struct disk_store *store, uint64_t now_ms, uint64_t grace_ms)
{
    const struct retention retention = {disk_store_interface(store), now_ms, grace_ms, false};
    unsigned dropped = 0;
    while (dropped < STEP_BLOCKS && disk_store_is_short(store) && retention_cut_grace(&retention))
        dropped++;
    return dropped;
}
