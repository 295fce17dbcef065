/* A running peer's commits, and the steps in which it frees what has expired. */
#include "dht/peer_staging.h"
#include "dht/peer_state.h"
#include "dht/thread.h"

#define SWEEP_STEP_BLOCKS 256
#define SWEEP_STEPS_PER_TIDY 8
#define UPKEEP_STEP_MS 1      /* requests are served between steps */
#define UPKEEP_GATHER_MS 1000 /* what falls due within this shares a commit */
#define UPKEEP_PRESSING_MS 20 /* the same while space is short */
#define UPKEEP_RETRY_MS 5000
#define UPKEEP_SLEEP_MAX_MS 600000 /* the wall clock may be set meanwhile */

struct moment moment_now(void)
{
    return (struct moment){uv_hrtime() / 1000000, wall_clock_ms()};
}

static enum status commit(struct peer *peer)
{
    enum status status = disk_store_commit(peer->directory.store);
    if (status != STATUS_OK)
        member_undo(peer->member, status, moment_now());
    return status;
}

/* Returns whether any was made. */
static bool make_room(struct peer *peer, uint64_t now_ms)
{
    struct disk_store *store = peer->directory.store;
    if (staging_cut_grace(store, now_ms, peer->grace_ms))
        return commit(peer) == STATUS_OK;
    unsigned dropped = staging_make_room(store, now_ms);
    if (commit(peer) != STATUS_OK || !dropped)
        return false;
    log_limited(&peer->staging_log, "dropped %u blocks that were never committed, to make room",
                dropped);
    return true;
}

/* Takes one bounded step. Returns how long to wait before the next, or 0 if nothing is pending. */
static uint64_t keep_up(struct peer *peer)
{
    struct disk_store *store = peer->directory.store;
    uint64_t now_ms = wall_clock_ms();
    bool crowded = disk_store_crowding(store) != CROWDING_NONE;
    bool made_room = make_room(peer, now_ms);
    uint64_t expires_ms = 0;
    enum status expiry = disk_store_next_expiry(store, &expires_ms);
    bool stuck = expiry != STATUS_OK && expiry != STATUS_NOT_FOUND;
    if (expiry == STATUS_OK && expires_ms <= now_ms) {
        unsigned freed = member_sweep(peer->member, now_ms, SWEEP_STEP_BLOCKS);
        stuck = commit(peer) != STATUS_OK || !freed;
        /* Under a busy writer something is always due, and the disk must get its space back too. */
        if (!stuck && freed == SWEEP_STEP_BLOCKS && ++peer->sweep_steps % SWEEP_STEPS_PER_TIDY)
            return UPKEEP_STEP_MS;
        made_room |= !stuck;
    }
    /* After the sweep, since a segment that has emptied is cheaper to remove than to punch. */
    enum status tidied = disk_store_tidy(store);
    if (tidied == STATUS_OK || made_room)
        return UPKEEP_STEP_MS;
    if (crowded)
        return UPKEEP_GATHER_MS; /* until the blocks are old enough */
    if (stuck || tidied != STATUS_NOT_FOUND)
        return UPKEEP_RETRY_MS;
    if (expiry == STATUS_NOT_FOUND)
        return 0;
    uint64_t wait_ms = expires_ms - now_ms + UPKEEP_GATHER_MS;
    return wait_ms < UPKEEP_SLEEP_MAX_MS ? wait_ms : UPKEEP_SLEEP_MAX_MS;
}

static void on_upkeep(uv_timer_t *upkeep)
{
    uint64_t wait_ms = keep_up(upkeep->data);
    if (wait_ms)
        (void)uv_timer_start(upkeep, on_upkeep, wait_ms, 0);
}

enum status upkeep_commit(struct peer *peer)
{
    struct disk_store *store = peer->directory.store;
    /* Any change may have made something due sooner, and so may a refusal for lack of space. */
    if (disk_store_has_changes(store) || disk_store_crowding(store) != CROWDING_NONE) {
        bool pressing = disk_store_has_changes(store) && disk_store_is_short(store);
        uint64_t wait_ms = pressing ? UPKEEP_PRESSING_MS : UPKEEP_GATHER_MS;
        if (!uv_is_active((uv_handle_t *)&peer->upkeep) ||
            uv_timer_get_due_in(&peer->upkeep) > wait_ms)
            (void)uv_timer_start(&peer->upkeep, on_upkeep, wait_ms, 0);
    }
    return commit(peer);
}

void upkeep_start(struct peer *peer)
{
    (void)uv_timer_init(&peer->loop, &peer->upkeep);
    peer->upkeep.data = peer;
    (void)uv_timer_start(&peer->upkeep, on_upkeep, UPKEEP_STEP_MS, 0);
}
