#include "dht/net/dial.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOKUP_DEADLINE_MS 10000 /* outlasts the resolver's wait for one dead name server */
#define NEXT_ADDRESS_MS 1500     /* for TCP to connect, if there is another address to try */
#define HANDSHAKE_DEADLINE_MS 5000
#define DISCOVERY_DEADLINE_MS 4000
#define DISCOVERY_POLL_MS 5
#define ADDRESSES_MAX 16

struct dial {
    uv_timer_t timer;
    struct dial_plan plan;
    uint64_t started_ms;
    uv_getaddrinfo_t *lookup; /* apart, since a running lookup cannot be stopped */
    struct whereabouts discovered;
    union socket_address addresses[ADDRESSES_MAX];
    unsigned address_count, tried_count;
    struct channel *channel;
    bool secured; /* TLS is done; the server's opening frame is still to come */
    char failure[TLS_FAILURE_SIZE];
    unsigned farthest; /* how far the address got that `failure` is about */
};

static void try_next_address(struct dial *dial);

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
    if (ending->lookup) {
        ending->lookup->data = NULL;
        (void)uv_cancel((uv_req_t *)ending->lookup);
    }
    channel_close(&ending->channel);
    uv_close((uv_handle_t *)&ending->timer, on_closed);
}

bool dial_is_looking_up(const struct dial *dial)
{
    return dial && dial->lookup;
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

static void on_deadline(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    abandon_address(dial, dial->lookup ? "the lookup of its name timed out" : "it does not answer");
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

static void on_slow(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    if (dial->channel->tls.sent_bytes == 0 &&
        (dial->tried_count < dial->address_count || has_moved(dial)))
        on_deadline(timer);
    else
        (void)uv_timer_start(timer, on_deadline, HANDSHAKE_DEADLINE_MS - NEXT_ADDRESS_MS, 0);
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

static void add_address(struct dial *dial, union socket_address address)
{
    if (dial->address_count == ADDRESSES_MAX)
        return;
    dial->addresses[dial->address_count++] = address;
    if (memcmp(&address.six, &dial->plan.preferred.six, sizeof(address.six)) == 0) {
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

static void try_next_address(struct dial *dial)
{
    if (has_moved(dial) && may_discover(dial))
        (void)take_discovered(dial);
    while (dial->tried_count < dial->address_count) {
        if (connect_to(dial, &dial->addresses[dial->tried_count++])) {
            (void)uv_timer_start(&dial->timer, on_slow, NEXT_ADDRESS_MS, 0);
            return;
        }
    }
    finish(dial);
}

static void on_lookup(uv_getaddrinfo_t *lookup, int status, struct addrinfo *addresses)
{
    struct dial *dial = lookup->data;
    free(lookup);
    if (!dial) {
        uv_freeaddrinfo(addresses);
        return;
    }
    dial->lookup = NULL;
    add_resolved(dial, addresses);
    uv_freeaddrinfo(addresses);
    if (status < 0)
        (void)snprintf(dial->failure, sizeof(dial->failure), "cannot look up its name: %s",
                       uv_strerror(status));
    try_next_address(dial);
}

static bool start_lookup(struct dial *dial, const struct address *address)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    uv_getaddrinfo_t *lookup = calloc(1, sizeof(*lookup));
    if (!lookup ||
        uv_getaddrinfo(dial->timer.loop, lookup, on_lookup, address->host, address->port, &hints)) {
        free(lookup);
        return false;
    }
    lookup->data = dial;
    dial->lookup = lookup;
    (void)uv_timer_start(&dial->timer, on_deadline, LOOKUP_DEADLINE_MS, 0);
    return true;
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
    else if (start_lookup(dial, &address))
        return;
    else
        note_failure(dial, "cannot look up its name");
    uv_freeaddrinfo(resolved);
    try_next_address(dial);
}

static void on_discover(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    if (take_discovered(dial) != STATUS_BUSY || !may_discover(dial)) {
        try_next_address(dial);
        return;
    }
    /* Ever more slowly: most answers come at once, and the rest may never. */
    uint64_t waited_ms = uv_now(timer->loop) - dial->started_ms;
    (void)uv_timer_start(timer, on_discover, DISCOVERY_POLL_MS + waited_ms / 16, 0);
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
