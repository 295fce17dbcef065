#include "dht/net/dial.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dht/net/lookup.h"

/* Deadlines count ticks, so that a pause of our own is not held against the peer. */
#define TICK_MS 250
#define LOOKUP_DEADLINE_MS 15000 /* outlasts the resolver's wait for two dead name servers */
#define NEXT_ADDRESS_MS 1500     /* for TCP to connect, if there is another address to try */
#define HANDSHAKE_DEADLINE_MS 5000
#define DISCOVERY_DEADLINE_MS 4000
#define POLL_FIRST_MS 2
#define ADDRESSES_MAX 16

struct dial {
    uv_timer_t timer;
    struct dial_plan plan;
    uint64_t started_ms;
    uint64_t polled_ms; /* for a lookup, or for discovery */
    uint64_t shaken_ms; /* with the current address */
    struct lookup *lookup;
    struct whereabouts discovered;
    union socket_address addresses[ADDRESSES_MAX];
    unsigned address_count, tried_count;
    struct channel *channel;
    bool secured; /* TLS is done; the server's opening frame is still to come */
    char failure[TLS_FAILURE_SIZE];
    unsigned farthest; /* how far the address got that `failure` is about */
};

static void try_next_address(struct dial *dial);
static bool take_resolved(struct dial *dial);

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void dial_cancel(struct dial **dial)
{
    struct dial *ending = *dial;
    *dial = NULL;
    if (!ending)
        return;
    lookup_drop(&ending->lookup);
    channel_close(&ending->channel);
    uv_close((uv_handle_t *)&ending->timer, on_closed);
}

bool dial_is_looking_up(const struct dial *dial)
{
    return dial && dial->lookup && !dial->channel;
}

static void finish(struct dial *dial)
{
    struct channel *channel = dial->channel;
    dial->channel = NULL;
    dial->plan.callback(dial->plan.owner, channel, dial->failure);
    dial_cancel(&dial);
}

static void note_failure(struct dial *dial, const char *failure)
{
    (void)snprintf(dial->failure, sizeof(dial->failure), "%.*s", (int)sizeof(dial->failure) - 1,
                   failure);
}

/* Of a name's addresses, one that has no route must not hide why another turned us away. */
static void note_address_failure(struct dial *dial, const char *failure)
{
    unsigned reach = dial->channel ? 1U + (dial->channel->tls.received_bytes > 0) : 0;
    if (reach < dial->farthest)
        return;
    dial->farthest = reach;
    note_failure(dial, failure);
}

static void abandon_address(struct dial *dial, const char *failure)
{
    note_address_failure(dial, failure);
    channel_close(&dial->channel);
    try_next_address(dial);
}

static enum tls_result advance(struct dial *dial)
{
    struct channel *channel = dial->channel;
    enum tls_result result = dial->secured ? TLS_DONE : channel_handshake(channel);
    if (result != TLS_DONE)
        return result;
    dial->secured = true;
    result = channel_read_header(channel);
    if (result != TLS_DONE)
        return result;
    if (channel->announced_bytes != 0)
        return tls_fail(&channel->tls, "it does not speak " TLS_PROTOCOL);
    (void)channel_take_frame(channel);
    return TLS_DONE;
}

static void on_channel(struct channel *channel, bool broken)
{
    struct dial *dial = channel->owner;
    enum tls_result result = advance(dial);
    if (broken)
        result = tls_fail(&channel->tls, "connection reset");
    if (result == TLS_FAILED)
        abandon_address(dial, channel->tls.failure);
    else if (result == TLS_DONE)
        finish(dial);
}

/* Whether discovery has other addresses by now than those being tried. */
static bool has_moved(const struct dial *dial)
{
    struct whereabouts now;
    struct error ignored;
    return dial->discovered.count &&
           finder_answer(dial->plan.finder, &dial->plan.peer.key, &now, &ignored) == STATUS_OK &&
           !whereabouts_equal(&now, &dial->discovered);
}

static void on_tick(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    dial->shaken_ms += TICK_MS;
    bool is_slow = dial->shaken_ms >= NEXT_ADDRESS_MS && dial->channel->tls.sent_bytes == 0;
    (void)take_resolved(dial);
    if (dial->shaken_ms >= HANDSHAKE_DEADLINE_MS ||
        (is_slow && (dial->tried_count < dial->address_count || has_moved(dial))))
        abandon_address(dial, "it does not answer");
}

static bool connect_to(struct dial *dial, const union socket_address *address)
{
    socklen_t size =
        address->any.sa_family == AF_INET ? sizeof(address->four) : sizeof(address->six);
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || (connect(fd, &address->any, size) && errno != EINPROGRESS)) {
        note_address_failure(dial, uv_strerror(uv_translate_sys_error(errno)));
        if (fd >= 0)
            (void)close(fd);
        return false;
    }
    dial->channel = channel_new(dial->timer.loop, dial->plan.context, fd, &dial->plan.peer.key);
    if (!dial->channel) {
        note_failure(dial, "out of memory");
        return false;
    }
    dial->channel->callback = on_channel;
    dial->channel->owner = dial;
    dial->secured = false;
    /* The hello waits in OpenSSL until the socket has connected. */
    if (channel_handshake(dial->channel) == TLS_FAILED) {
        note_address_failure(dial, dial->channel->tls.failure);
        channel_close(&dial->channel);
    }
    return dial->channel != NULL;
}

static bool same_address(const union socket_address *one, const union socket_address *other)
{
    return memcmp(&one->six, &other->six, sizeof(one->six)) == 0;
}

static void add_address(struct dial *dial, union socket_address address)
{
    for (unsigned i = 0; i < dial->address_count; i++)
        if (same_address(&dial->addresses[i], &address))
            return;
    if (dial->address_count == ADDRESSES_MAX)
        return;
    dial->addresses[dial->address_count++] = address;
    if (same_address(&address, &dial->plan.preferred)) {
        dial->addresses[dial->address_count - 1] = dial->addresses[0];
        dial->addresses[0] = address;
    }
}

static void add_resolved(struct dial *dial, const struct addrinfo *resolved)
{
    for (const struct addrinfo *at = resolved; at; at = at->ai_next) {
        union socket_address address = {0};
        if (at->ai_addrlen > sizeof(address))
            continue;
        memcpy(&address, at->ai_addr, at->ai_addrlen);
        add_address(dial, address);
    }
}

/* False while the lookup runs. */
static bool take_resolved(struct dial *dial)
{
    int code = 0;
    const struct addrinfo *resolved = NULL;
    if (!dial->lookup || !lookup_result(dial->lookup, &code, &resolved))
        return !dial->lookup;
    add_resolved(dial, resolved);
    if (code)
        (void)snprintf(dial->failure, sizeof(dial->failure), "cannot look up its name: %s",
                       gai_strerror(code));
    lookup_drop(&dial->lookup);
    return true;
}

static enum status take_discovered(struct dial *dial)
{
    struct error error;
    enum status status =
        finder_answer(dial->plan.finder, &dial->plan.peer.key, &dial->discovered, &error);
    if (status != STATUS_OK)
        note_failure(dial, error.text);
    dial->address_count = dial->tried_count = 0;
    for (unsigned i = 0; i < dial->discovered.count; i++)
        add_address(dial, whereabouts_at(&dial->discovered, i));
    return status;
}

static bool may_discover(const struct dial *dial)
{
    return uv_now(dial->timer.loop) - dial->started_ms < DISCOVERY_DEADLINE_MS;
}

/* Ever more slowly: most answers come at once, and the rest may never. */
static void poll_again(struct dial *dial, uv_timer_cb callback)
{
    uint64_t pause_ms = POLL_FIRST_MS + dial->polled_ms / 16;
    dial->polled_ms += pause_ms;
    (void)uv_timer_start(&dial->timer, callback, pause_ms, 0);
}

static void on_lookup_poll(uv_timer_t *timer)
{
    try_next_address(timer->data);
}

static void try_next_address(struct dial *dial)
{
    if (has_moved(dial) && may_discover(dial))
        (void)take_discovered(dial);
    bool is_resolved = take_resolved(dial);
    while (dial->tried_count < dial->address_count) {
        if (connect_to(dial, &dial->addresses[dial->tried_count++])) {
            dial->shaken_ms = 0;
            (void)uv_timer_start(&dial->timer, on_tick, TICK_MS, TICK_MS);
            return;
        }
    }
    if (!is_resolved && dial->polled_ms < LOOKUP_DEADLINE_MS) {
        poll_again(dial, on_lookup_poll);
        return;
    }
    if (!is_resolved && !dial->tried_count)
        note_failure(dial, "the lookup of its name timed out");
    finish(dial);
}

static void on_resolve(uv_timer_t *timer)
{
    /* A numeric address needs no resolver, and must not queue behind one that hangs. */
    const struct addrinfo numeric = {.ai_socktype = SOCK_STREAM,
                                     .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    struct dial *dial = timer->data;
    struct address address;
    struct error error;
    struct addrinfo *resolved = NULL;
    if (address_parse(&address, dial->plan.peer.address, &error) != STATUS_OK)
        note_failure(dial, "the roster has no valid address for it");
    else if (getaddrinfo(address.host, address.port, &numeric, &resolved) == 0)
        add_resolved(dial, resolved);
    else if (!(dial->lookup = lookup_start(&address)))
        note_failure(dial, "cannot look up its name");
    uv_freeaddrinfo(resolved);
    /* Whoever has that address by now must still show the peer's key. */
    if (dial->lookup && dial->plan.preferred.any.sa_family)
        add_address(dial, dial->plan.preferred);
    try_next_address(dial);
}

static void on_discover(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    if (take_discovered(dial) == STATUS_BUSY && may_discover(dial))
        poll_again(dial, on_discover);
    else
        try_next_address(dial);
}

struct dial *dial_start(uv_loop_t *loop, const struct dial_plan *plan)
{
    struct dial *dial = malloc(sizeof(*dial));
    if (!dial)
        return NULL;
    *dial = (struct dial){.plan = *plan, .started_ms = uv_now(loop)};
    (void)uv_timer_init(loop, &dial->timer);
    dial->timer.data = dial;
    bool discovers = !plan->peer.address[0] && plan->finder;
    if (discovers)
        finder_ask(plan->finder, &plan->peer.key);
    (void)uv_timer_start(&dial->timer, discovers ? on_discover : on_resolve, 0, 0);
    return dial;
}
