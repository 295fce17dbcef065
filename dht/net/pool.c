#include "dht/net/pool.h"

#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/net/dial.h"

#define BACKOFF_FIRST_MS 20
#define BACKOFF_MAX_MS 1000
#define STABLE_MS 1000 /* a connection that lasted this long resets the back-off */
#define WATCH_PERIOD_MS 250
#define PERIODS_PER_S (1000 / WATCH_PERIOD_MS)
/* After a change of network, this leaves time to connect again before any operation gives up. */
#define SILENT_PERIODS_FIRST (4 * PERIODS_PER_S)
#define SILENT_PERIODS_MAX (10 * PERIODS_PER_S)
/* Less than this is a trickle, and no progress. */
#define PROGRESS_BYTES_MIN (4 * KIB)

static const size_t queue_bytes_max[LANE_COUNT] = {
    [LANE_METADATA] = 32 * MIB,
    [LANE_BULK] = 64 * MIB,
};

/* One lane to one peer. Once started it is always dialling, connected or backing off. */
struct link {
    struct pool *pool;
    uint32_t peer;
    enum lane lane;
    bool started;
    struct dial *dial;
    struct channel *channel;
    uv_timer_t timer; /* backs off, or watches for silence while replies are owed */
    uint64_t backoff_ms, connected_ms;
    uint64_t replies_owed;
    unsigned periods, silent_periods; /* since replies have been owed */
    uint64_t moved_bytes;             /* not yet reported */
    uint64_t heard_ms;
    bool was_silent; /* it was dropped for that, and has given no reply since */
    bool overflowed;
    struct link *prev, *next; /* in pool.pending, if prev is set */
};

struct route {
    struct link links[LANE_COUNT];
    char failure[TLS_FAILURE_SIZE];
    union socket_address reached; /* where it last let us in */
    char reached_text[ADDRESS_TEXT_SIZE];
};

struct pool {
    uv_idle_t flusher; /* runs once a turn, so that the turn's frames share a write */
    const struct roster *roster;
    uint32_t peer_count; /* a copy, which outlives the roster while the pool closes */
    struct pool_events events;
    void (*moved)(void *context, uint32_t peer, enum lane lane);
    uint64_t heard_ms; /* on any link */
    uint64_t full_ms;  /* when some link last made progress with a long backlog */
    struct tls_context *tls;
    struct finder *finder;
    struct link *pending;
    size_t open_handles;
    bool closed;
    struct route *routes[]; /* for each peer; NULL until it is used */
};

static void link_dial(struct link *link);

static void link_note_failure(struct link *link, const char *failure)
{
    struct route *route = link->pool->routes[link->peer];
    (void)snprintf(route->failure, sizeof(route->failure), "%s", failure);
}

static void on_backoff_over(uv_timer_t *timer)
{
    link_dial(timer->data);
}

/* The jitter keeps the clients of a restarted peer from all returning at once. */
static void link_back_off(struct link *link)
{
    link->backoff_ms = link->backoff_ms ? 2 * link->backoff_ms : BACKOFF_FIRST_MS;
    if (link->backoff_ms > BACKOFF_MAX_MS)
        link->backoff_ms = BACKOFF_MAX_MS;
    uint64_t delay_ms = link->backoff_ms - random_u64() % (link->backoff_ms / 2);
    (void)uv_timer_start(&link->timer, on_backoff_over, delay_ms, 0);
}

static void link_leave_pending(struct link *link)
{
    if (link->prev)
        DL_DELETE(link->pool->pending, link);
    link->prev = NULL;
}

/* Reconnects at once, unless the peer keeps accepting us only to hang up. */
static void link_break(struct link *link, const char *failure)
{
    link_note_failure(link, failure);
    link_leave_pending(link);
    channel_close(&link->channel);
    (void)uv_timer_stop(&link->timer);
    if (link->backoff_ms && uv_now(link->timer.loop) - link->connected_ms < STABLE_MS) {
        link_back_off(link);
        return;
    }
    link->backoff_ms = BACKOFF_FIRST_MS / 2;
    link_dial(link);
}

/* A peer whose address is gone cannot even hang up, but it may have announced a new one. */
static bool link_has_moved(const struct link *link)
{
    const struct pool *pool = link->pool;
    const struct roster_peer *peer = &pool->roster->peers[link->peer];
    if (!pool->finder || peer->address[0])
        return false;
    finder_ask(pool->finder, &peer->key);
    union socket_address connected = {0};
    socklen_t size = sizeof(connected);
    struct whereabouts announced;
    struct error ignored;
    return getpeername(link->channel->tls.fd, &connected.any, &size) == 0 &&
           finder_answer(pool->finder, &peer->key, &announced, &ignored) == STATUS_OK &&
           !whereabouts_include(&announced, &connected.any);
}

/*
 * Connections die together: all of them when this machine changes networks, and both lanes when a
 * peer does. Finding that out for each in turn would take longer than an operation may.
 */
static void break_silent_links(struct link *found)
{
    struct pool *pool = found->pool;
    uint64_t since_ms =
        minus(uv_now(found->timer.loop), (uint64_t)found->silent_periods * WATCH_PERIOD_MS);
    found->was_silent = true;
    link_break(found, "it stopped answering");
    for (uint32_t peer = 0; peer < pool->peer_count; peer++) {
        if (!pool->routes[peer] || (peer != found->peer && pool->heard_ms > since_ms))
            continue;
        for (enum lane lane = 0; lane < LANE_COUNT; lane++) {
            struct link *link = &pool->routes[peer]->links[lane];
            if (link->channel && link->heard_ms <= since_ms)
                link_break(link, "it stopped answering");
        }
    }
}

static void link_note_progress(struct link *link, uint64_t bytes)
{
    struct pool *pool = link->pool;
    link->moved_bytes += bytes;
    if (link->moved_bytes < PROGRESS_BYTES_MIN)
        return;
    link->moved_bytes = 0;
    link->heard_ms = pool->heard_ms = uv_now(link->timer.loop);
    if (link->periods >= PERIODS_PER_S)
        pool->full_ms = link->heard_ms;
    if (pool->moved)
        pool->moved(pool->events.context, link->peer, link->lane);
}

/* A link may just be queued behind our other traffic, or have its bytes in a proxy's buffer. */
static unsigned link_patience(const struct link *link)
{
    uint64_t full_for_ms = (uint64_t)SILENT_PERIODS_FIRST * WATCH_PERIOD_MS;
    bool is_full =
        link->pool->full_ms && uv_now(link->timer.loop) < link->pool->full_ms + full_for_ms;
    return is_full || link->was_silent ? SILENT_PERIODS_MAX : SILENT_PERIODS_FIRST;
}

/* Counts periods rather than time, so that a pause of our own is not held against the peer. */
static void on_watch(uv_timer_t *timer)
{
    struct link *link = timer->data;
    uint64_t bytes = channel_moved(link->channel);
    link->periods++;
    link->silent_periods = bytes ? 0 : link->silent_periods + 1;
    if (bytes)
        link_note_progress(link, bytes);
    else if (link->silent_periods >= link_patience(link))
        break_silent_links(link);
    else if (link->silent_periods % PERIODS_PER_S == 0 && link_has_moved(link))
        link_break(link, "it has moved");
}

/* TLS_DONE only if an event closed the pool. */
static enum tls_result link_receive(struct link *link)
{
    struct pool *pool = link->pool;
    while (!pool->closed) {
        enum tls_result result = channel_read_frame(link->channel);
        if (result != TLS_DONE)
            return result;
        if (link->replies_owed == 0)
            return tls_fail(&link->channel->tls, "it sent a reply to no request");
        if (--link->replies_owed == 0)
            (void)uv_timer_stop(&link->timer);
        link->heard_ms = pool->heard_ms = uv_now(link->timer.loop);
        link->was_silent = false;
        struct frame frame = channel_take_frame(link->channel);
        pool->events.reply(pool->events.context, link->peer, link->lane, frame.id,
                           buffer_bytes(&frame.payload));
        buffer_free(&frame.payload);
    }
    return TLS_DONE;
}

static void link_flush(struct link *link)
{
    link_leave_pending(link);
    if (link->overflowed)
        link_break(link, "it does not keep up with requests");
    else if (channel_flush(link->channel) == TLS_FAILED)
        link_break(link, link->channel->tls.failure);
    else
        channel_watch(link->channel, true);
}

static void on_channel(struct channel *channel, bool broken)
{
    struct link *link = channel->owner;
    enum tls_result result = link_receive(link);
    if (link->pool->closed)
        return;
    if (broken)
        result = tls_fail(&channel->tls, "connection reset");
    if (result == TLS_FAILED)
        link_break(link, channel->tls.failure);
    else if (channel->watched & UV_WRITABLE)
        link_flush(link);
}

static void link_note_address(struct link *link)
{
    struct route *route = link->pool->routes[link->peer];
    socklen_t size = sizeof(route->reached);
    route->reached = (union socket_address){0};
    if (getpeername(link->channel->tls.fd, &route->reached.any, &size) == 0)
        address_format(route->reached_text, &route->reached.any);
}

static void on_dialled(void *owner, struct channel *channel, const char *failure)
{
    struct link *link = owner;
    const struct pool_events *events = &link->pool->events;
    link->dial = NULL;
    if (!channel) {
        link_note_failure(link, failure);
        link->connected_ms = 0;
        link_back_off(link);
        events->down(events->context, link->peer, link->lane);
        return;
    }
    if (link->connected_ms == 0)
        link->backoff_ms = 0; /* failed attempts are no sign of flapping */
    link->channel = channel;
    link_note_address(link);
    link->connected_ms = link->heard_ms = uv_now(link->timer.loop);
    link->replies_owed = 0;
    link->overflowed = false;
    channel->callback = on_channel;
    channel->owner = link;
    events->up(events->context, link->peer, link->lane);
}

static void link_dial(struct link *link)
{
    const struct pool *pool = link->pool;
    link->dial =
        dial_start(link->timer.loop,
                   &(struct dial_plan){pool->tls, pool->finder, pool->roster->peers[link->peer],
                                       pool->routes[link->peer]->reached, on_dialled, link});
    if (!link->dial)
        link_back_off(link);
}

static void on_flush(uv_idle_t *flusher)
{
    struct pool *pool = flusher->data;
    while (pool->pending)
        link_flush(pool->pending);
    (void)uv_idle_stop(flusher);
}

static struct route *route_new(struct pool *pool, uint32_t peer)
{
    struct route *route = calloc(1, sizeof(*route));
    for (enum lane lane = 0; route && lane < LANE_COUNT; lane++) {
        struct link *link = &route->links[lane];
        *link = (struct link){.pool = pool, .peer = peer, .lane = lane};
        (void)uv_timer_init(pool->flusher.loop, &link->timer);
        link->timer.data = link;
        pool->open_handles++;
    }
    return route;
}

static struct link *link_start(struct pool *pool, uint32_t peer, enum lane lane)
{
    if (pool->closed || peer >= pool->peer_count)
        return NULL;
    if (!pool->routes[peer])
        pool->routes[peer] = route_new(pool, peer);
    if (!pool->routes[peer])
        return NULL;
    struct link *link = &pool->routes[peer]->links[lane];
    if (!link->started)
        link_dial(link);
    link->started = true;
    return link;
}

void pool_connect(struct pool *pool, uint32_t peer, enum lane lane)
{
    (void)link_start(pool, peer, lane);
}

void pool_send(struct pool *pool, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    struct link *link = link_start(pool, peer, lane);
    if (!link || !link->channel || link->overflowed)
        return;
    /* The connection is dropped later, since this call may come from within its own reply. */
    link->overflowed =
        link->channel->queued_bytes + blob_bytes(request).size > queue_bytes_max[lane] ||
        !channel_queue(link->channel, id, request);
    if (link->replies_owed++ == 0) {
        link->periods = link->silent_periods = 0;
        link->moved_bytes = 0;
        channel_mark(link->channel);
        (void)uv_timer_start(&link->timer, on_watch, WATCH_PERIOD_MS, WATCH_PERIOD_MS);
    }
    if (!link->prev)
        DL_APPEND(pool->pending, link);
    (void)uv_idle_start(&pool->flusher, on_flush);
}

const char *pool_last_failure(const struct pool *pool, uint32_t peer)
{
    bool used = !pool->closed && peer < pool->peer_count && pool->routes[peer];
    return used ? pool->routes[peer]->failure : "";
}

bool pool_is_looking_up(const struct pool *pool, uint32_t peer)
{
    bool used = !pool->closed && peer < pool->peer_count && pool->routes[peer];
    return used && dial_is_looking_up(pool->routes[peer]->links[LANE_METADATA].dial);
}

const char *pool_last_address(const struct pool *pool, uint32_t peer)
{
    bool used = !pool->closed && peer < pool->peer_count && pool->routes[peer];
    return used ? pool->routes[peer]->reached_text : "";
}

enum status pool_new(struct pool **pool, uv_loop_t *loop, const struct invite *invite,
                     const struct pool_events *events)
{
    struct pool *made =
        calloc(1, sizeof(*made) + invite->roster.peer_count * sizeof(struct route *));
    struct tls_context *tls = made ? tls_context_new(&invite->access, TLS_CLIENT) : NULL;
    if (!tls) {
        free(made);
        return STATUS_NO_MEMORY;
    }
    made->roster = &invite->roster;
    made->peer_count = invite->roster.peer_count;
    made->events = *events;
    made->tls = tls;
    made->open_handles = 1;
    (void)uv_idle_init(loop, &made->flusher);
    made->flusher.data = made;
    *pool = made;
    return STATUS_OK;
}

void pool_use_finder(struct pool *pool, struct finder *finder)
{
    pool->finder = finder;
}

void pool_report_progress(struct pool *pool,
                          void (*moved)(void *context, uint32_t peer, enum lane lane))
{
    pool->moved = moved;
}

static void release_handle(struct pool *pool)
{
    if (--pool->open_handles)
        return;
    for (uint32_t peer = 0; peer < pool->peer_count; peer++)
        free(pool->routes[peer]);
    tls_context_free(pool->tls);
    free(pool);
}

static void on_flusher_closed(uv_handle_t *handle)
{
    release_handle(handle->data);
}

static void on_timer_closed(uv_handle_t *handle)
{
    const struct link *link = handle->data;
    release_handle(link->pool);
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    pool->closed = true;
    for (uint32_t peer = 0; peer < pool->peer_count; peer++) {
        for (enum lane lane = 0; pool->routes[peer] && lane < LANE_COUNT; lane++) {
            struct link *link = &pool->routes[peer]->links[lane];
            dial_cancel(&link->dial);
            channel_close(&link->channel);
            uv_close((uv_handle_t *)&link->timer, on_timer_closed);
        }
    }
    uv_close((uv_handle_t *)&pool->flusher, on_flusher_closed);
}
