/* Joins a peer's member to the loop: its links to other peers, its clock and its log. */
#include <inttypes.h>

#include "dht/discovery/finder.h"
#include "dht/peer_relay.h"

static void on_reply(void *context, uint32_t from, enum lane lane, uint64_t id, struct bytes reply)
{
    member_receive(((struct peer *)context)->member, from, lane, id, reply, moment_now());
}

static void on_up(void *context, uint32_t to, enum lane lane)
{
    member_link_up(((struct peer *)context)->member, to, lane, moment_now());
}

static void on_down(void *context, uint32_t to, enum lane lane)
{
    struct peer *peer = context;
    member_link_down(peer->member, to, lane, moment_now());
    struct blob *newer CLEANUP(blob_drop) = finder_newer_roster(peer->finder);
    if (newer)
        member_offer(peer->member, blob_bytes(newer), moment_now());
}

/* Others know a listed peer by its own key, which outlasts a change of the access key. */
static void open_pool(struct peer *peer)
{
    const struct invite *invite = &peer->directory.invite;
    const struct signer *key = &peer->directory.key;
    uint32_t self;
    bool listed = roster_find_active(&invite->roster, &key->public_key, &self);
    peer->dialling = invite_for_dialling(invite, listed ? key : &invite->access);
    if (pool_new(&peer->pool, &peer->loop, &peer->dialling,
                 &(struct pool_events){peer, on_reply, on_up, on_down}) == STATUS_OK)
        pool_use_finder(peer->pool, peer->finder);
}

static void io_send(void *context, uint32_t to, enum lane lane, uint64_t id, struct blob *request)
{
    struct peer *peer = context;
    if (relay_post(peer->relay, to, lane, id, request))
        return;
    if (!peer->pool)
        open_pool(peer);
    if (peer->pool)
        pool_send(peer->pool, to, lane, id, request);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return random_u64();
}

static void io_hang_up(void *context)
{
    struct peer *peer = context;
    pool_close(peer->pool);
    peer->pool = NULL;
    signer_wipe(&peer->dialling.access);
}

static enum status io_keep(void *context, const struct invite *invite)
{
    struct peer *peer = context;
    struct error error;
    enum status status = peer_directory_keep(peer->options->directory, invite, &error);
    if (status == STATUS_OK)
        relay_close(&peer->relay);
    else
        log_limited(&peer->repair_log, "cannot move on to roster %" PRIu64 ": %s",
                    invite->roster.number, error.text);
    return status;
}

static void io_tell(void *context, enum member_event event)
{
    struct peer *peer = context;
    if (event == MEMBER_ADOPTED) {
        peer_follow_roster(peer);
        return;
    }
    struct standing now = member_standing(peer->member);
    struct standing *last = &peer->logged;
    if (event == MEMBER_REFUSED_FORK) {
        log_limited(&peer->repair_log,
                    "refused a roster that does not follow from roster %" PRIu64
                    ": the authority has signed on from an older one",
                    now.roster_number);
    } else if (event == MEMBER_REFUSED_NEWER) {
        log_limited(&peer->repair_log, "refused a roster that was %s",
                    status_text(STATUS_NEWER_FORMAT));
    } else if (event == MEMBER_HELD_UP) {
        log_limited(&peer->repair_log, "still catching up: %s", obstacle_text(now.obstacle));
    } else if (event == MEMBER_SHED) {
        log_line("dropped %" PRIu64 " entries that other peers have taken over",
                 now.entries_dropped - last->entries_dropped);
        last->entries_dropped = now.entries_dropped;
    } else if (event == MEMBER_SCRUBBED) {
        log_line("scrubbed the store: found %" PRIu64 " damaged records or blocks, mended %" PRIu64,
                 now.damage_found - last->damage_found, now.damage_mended - last->damage_mended);
        last->damage_found = now.damage_found;
        last->damage_mended = now.damage_mended;
    } else {
        log_line("%s %" PRIu64 " entries and %" PRIu64 " bytes of blocks from other peers",
                 event == MEMBER_CAUGHT_UP ? "caught up: pulled" : "repair: pulled",
                 now.entries_pulled - last->entries_pulled, now.bytes_pulled - last->bytes_pulled);
        last->entries_pulled = now.entries_pulled;
        last->bytes_pulled = now.bytes_pulled;
    }
}

struct member_io links_io(struct peer *peer)
{
    return (struct member_io){peer, io_send, io_random, io_hang_up, io_keep, io_tell};
}

/* The timer only ends the loop's wait: ticks come after input, so that no reply is overlooked. */
static void on_timer(uv_timer_t *timer)
{
    (void)timer;
}

static void before_wait(uv_prepare_t *prepare)
{
    struct peer *peer = prepare->data;
    uint64_t now_ms = moment_now().now_ms;
    uint64_t due_ms = member_next_tick(peer->member);
    peer->waited_from_ms = now_ms;
    uv_update_time(&peer->loop);
    if (due_ms == UINT64_MAX)
        (void)uv_timer_stop(&peer->tick);
    else
        (void)uv_timer_start(&peer->tick, on_timer, due_ms > now_ms ? due_ms - now_ms : 0, 0);
}

static void after_input(uv_check_t *check)
{
    struct peer *peer = check->data;
    if (member_next_tick(peer->member) <= peer->waited_from_ms)
        member_tick(peer->member, (struct moment){peer->waited_from_ms, moment_now().wall_ms});
    if (disk_store_has_changes(peer->directory.store))
        (void)upkeep_commit(peer);
}

void links_start(struct peer *peer)
{
    (void)uv_timer_init(&peer->loop, &peer->tick);
    (void)uv_prepare_init(&peer->loop, &peer->before_wait);
    (void)uv_check_init(&peer->loop, &peer->after_input);
    peer->before_wait.data = peer->after_input.data = peer;
    (void)uv_prepare_start(&peer->before_wait, before_wait);
    (void)uv_check_start(&peer->after_input, after_input);
}
