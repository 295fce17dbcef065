/* Accepts connections, authenticates them, and drops those that hold memory without using it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <utlist.h>

#include "dht/net/server_state.h"

#define CONNECTIONS_MAX 1536
#define HANDSHAKES_MAX 256
#define OTHER_DESCRIPTORS 64 /* the store's, the loop's and the listeners */
#define ACCEPTS_PER_TURN 32

/* Deadlines count ticks, so that a pause of our own is not held against a client. */
#define TICK_MS 250
#define HANDSHAKE_TICKS 20
#define EVICT_HANDSHAKE_TICKS 1 /* a younger one is kept, or a crowd would evict itself */
#define EVICT_IDLE_TICKS 40

struct patience {
    unsigned still_ticks; /* without a byte moving */
    unsigned frame_ticks; /* for one frame */
};

static const struct patience usual_patience = {.still_ticks = 40, .frame_ticks = 480};
static const struct patience patience_while_others_wait = {.still_ticks = 4, .frame_ticks = 40};

static void on_acceptable(uv_poll_t *acceptor, int status, int events);

static void set_accepting(struct server *server, bool accepting)
{
    for (size_t i = 0; accepting != server->accepting && i < server->acceptor_count; i++)
        (void)uv_poll_start(&server->acceptors[i], accepting ? UV_READABLE : 0, on_acceptable);
    server->accepting = accepting;
}

static void end_handshake(struct connection *connection)
{
    struct server *server = connection->server;
    DL_DELETE(server->handshakes, connection);
    server->handshake_count--;
    set_accepting(server, true);
}

void server_drop(struct connection *connection, const char *reason)
{
    struct server *server = connection->server;
    if (connection->state == CONNECTION_HANDSHAKING) {
        if (reason)
            log_limited(&server->stranger_log, "refused %s: %s", connection->address, reason);
        end_handshake(connection);
    } else {
        if (reason)
            log_limited(&server->client_log, "dropped %s: %s", connection->address, reason);
        DL_DELETE(server->clients, connection);
        server->client_count--;
        batch_forget(connection);
    }
    channel_close(&connection->channel);
    if (!connection->held_count)
        free(connection);
}

static bool inactive_for(const struct connection *connection, uint64_t ticks)
{
    const struct server *server = connection->server;
    return uv_now(server->ticker.loop) - connection->active_ms >= ticks * server->options.tick_ms;
}

/* Returns whether a deadline still runs for this client. */
static bool check_client(struct connection *connection, const struct patience *patience)
{
    struct channel *channel = connection->channel;
    bool receiving = connection->state == CONNECTION_READING && channel_has_input(channel);
    bool sending = channel->queue != NULL;
    /* A sender that drips bytes all the time may be ready at every tick. */
    if (receiving ||
        (connection->request_bytes && channel->payload_filled < channel->announced_bytes))
        connection->receive_ticks++;
    connection->send_ticks =
        sending && channel->frames_sent == connection->frames_sent ? connection->send_ticks + 1 : 0;
    connection->frames_sent = channel->frames_sent;
    connection->still_ticks =
        (receiving || sending) && !channel_moved(channel) ? connection->still_ticks + 1 : 0;

    if (connection->still_ticks >= patience->still_ticks ||
        connection->receive_ticks >= patience->frame_ticks ||
        connection->send_ticks >= patience->frame_ticks) {
        server_drop(connection,
                    sending ? "it does not take its replies" : "it left a frame half sent");
        return false;
    }
    return receiving || sending;
}

static void on_tick(uv_timer_t *ticker)
{
    struct server *server = ticker->data;
    const struct patience *patience =
        server->waiting ? &patience_while_others_wait : &usual_patience;
    struct connection *connection = NULL;
    struct connection *following = NULL;
    DL_FOREACH_SAFE (server->handshakes, connection, following) {
        if (++connection->still_ticks >= HANDSHAKE_TICKS)
            server_drop(connection, "its handshake timed out");
    }
    bool needed = server->handshakes != NULL;
    DL_FOREACH_SAFE (server->clients, connection, following) {
        if (check_client(connection, patience))
            needed = true;
    }
    set_accepting(server, true);
    if (!needed)
        (void)uv_timer_stop(ticker);
}

void server_start_ticking(struct server *server)
{
    if (!uv_is_active((uv_handle_t *)&server->ticker))
        (void)uv_timer_start(&server->ticker, on_tick, server->options.tick_ms,
                             server->options.tick_ms);
}

static void admit(struct connection *connection)
{
    struct server *server = connection->server;
    if (server->client_count >= server->options.connections_max) {
        if (!inactive_for(server->clients, EVICT_IDLE_TICKS)) {
            server_drop(connection, "there are too many connections");
            return;
        }
        server_drop(server->clients, "it was idle, and there are too many connections");
    }
    end_handshake(connection);
    connection->key = connection->channel->tls.pinned;
    connection->state = CONNECTION_READING;
    connection->still_ticks = 0;
    connection->active_ms = uv_now(server->ticker.loop);
    // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a client dropped above has left the list
    DL_APPEND(server->clients, connection);
    server->client_count++;
    if (channel_queue(connection->channel, 0, NULL))
        batch_serve(connection);
    else
        server_drop(connection, "out of memory");
}

static void on_channel(struct channel *channel, bool broken)
{
    struct connection *connection = channel->owner;
    if (connection->state != CONNECTION_HANDSHAKING) {
        if (broken)
            server_drop(connection, NULL);
        else
            batch_serve(connection);
        return;
    }
    enum tls_result result = channel_handshake(channel);
    if (broken)
        result = tls_fail(&channel->tls, "connection reset");
    if (result == TLS_DONE)
        admit(connection);
    else if (result == TLS_FAILED) /* a bare probe of the port is no event */
        server_drop(connection, channel->tls.received_bytes ? channel->tls.failure : NULL);
}

static void start_handshake(struct server *server, int fd, const struct sockaddr *from)
{
    struct channel *channel =
        channel_new(server->ticker.loop, server->tls, fd, &server->options.access);
    struct connection *connection = channel ? malloc(sizeof(*connection)) : NULL;
    if (!connection) {
        channel_close(&channel);
        return;
    }
    /* Random, since staged blocks keep their origin across a restart. */
    *connection = (struct connection){.server = server,
                                      .channel = channel,
                                      .origin = random_u64(),
                                      .active_ms = uv_now(server->ticker.loop)};
    address_format(connection->address, from);
    DL_APPEND(server->handshakes, connection);
    server->handshake_count++;
    channel->tls.admits = server->options.admits;
    channel->tls.admits_context = server->options.admits_context;
    channel->callback = on_channel;
    channel->owner = connection;
    channel_watch(channel, true);
}

/* While accepting is paused, newcomers wait in the kernel's queue. Returns whether to go on. */
static bool accept_one(struct server *server, int listening_fd)
{
    bool full = server->handshake_count == HANDSHAKES_MAX;
    if (full && !inactive_for(server->handshakes, EVICT_HANDSHAKE_TICKS)) {
        set_accepting(server, false);
        return false;
    }
    struct sockaddr_storage from = {0};
    socklen_t size = sizeof(from);
    int fd = accept4(listening_fd, (struct sockaddr *)&from, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            log_limited(&server->stranger_log, "cannot accept a connection: %s", strerror(errno));
            set_accepting(server, false);
        }
        return false;
    }
    if (full)
        server_drop(server->handshakes, "its handshake was the oldest of too many");
    start_handshake(server, fd, (struct sockaddr *)&from);
    return true;
}

static void on_acceptable(uv_poll_t *acceptor, int status, int events)
{
    (void)events;
    struct server *server = acceptor->data;
    int fd = server->listener.fds[acceptor - server->acceptors];
    if (status < 0) /* libuv has stopped the handle; the next tick starts it again */
        set_accepting(server, false);
    for (unsigned i = 0; status == 0 && i < ACCEPTS_PER_TURN; i++)
        if (!accept_one(server, fd))
            break;
    server_start_ticking(server);
}

/* Raises the limit on descriptors as far as is needed, and returns the clients that fit. */
static unsigned fit_descriptors(unsigned wanted)
{
    const rlim_t others = HANDSHAKES_MAX + OTHER_DESCRIPTORS;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= wanted + others)
        return wanted;
    struct rlimit raised = limit;
    raised.rlim_cur = limit.rlim_max < wanted + others ? limit.rlim_max : wanted + others;
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        limit = raised;
    unsigned fitting =
        (unsigned)(limit.rlim_cur > 2 * others ? limit.rlim_cur - others : limit.rlim_cur / 2);
    if (fitting >= wanted)
        return wanted;
    log_line("the limit on open files allows only %u connections; raise it with ulimit -n",
             fitting);
    return fitting;
}

enum status server_new(struct server **server, uv_loop_t *loop, struct listener *listener,
                       const struct server_options *options)
{
    struct server *made = calloc(1, sizeof(*made));
    if (!made) {
        listener_close(listener);
        return STATUS_NO_MEMORY;
    }
    made->listener = *listener;
    listener->count = 0;
    made->options = *options;
    made->options.tick_ms = options->tick_ms ? options->tick_ms : TICK_MS;
    made->options.connections_max =
        fit_descriptors(options->connections_max ? options->connections_max : CONNECTIONS_MAX);
    (void)uv_timer_init(loop, &made->ticker);
    (void)uv_idle_init(loop, &made->worker);
    made->ticker.data = made->worker.data = made;
    for (size_t i = 0; i < made->listener.count; i++) {
        if (uv_poll_init_socket(loop, &made->acceptors[i], made->listener.fds[i]) != 0)
            break;
        made->acceptors[made->acceptor_count++].data = made;
    }
    made->tls = tls_context_new(options->key, TLS_SERVER);
    if (!made->tls || made->acceptor_count < made->listener.count) {
        server_close(made);
        return STATUS_NO_MEMORY;
    }
    set_accepting(made, true);
    *server = made;
    return STATUS_OK;
}

const struct public_key *server_caller(const struct server *server)
{
    return &server->caller;
}

void server_hang_up(struct server *server, uint64_t since_ms)
{
    struct connection *connection = NULL;
    struct connection *following = NULL;
    DL_FOREACH_SAFE (server->clients, connection, following) {
        if (connection->active_ms < since_ms)
            server_drop(connection, NULL);
    }
}

static void on_closed(uv_handle_t *handle)
{
    struct server *server = handle->data;
    if (--server->open_handles == 0)
        free(server);
}

void server_close(struct server *server)
{
    struct connection *connection = NULL;
    struct connection *following = NULL;
    DL_FOREACH_SAFE (server->handshakes, connection, following) {
        server_drop(connection, NULL);
    }
    DL_FOREACH_SAFE (server->clients, connection, following) {
        server_drop(connection, NULL);
    }
    server->open_handles = server->acceptor_count + 2;
    for (size_t i = 0; i < server->acceptor_count; i++)
        uv_close((uv_handle_t *)&server->acceptors[i], on_closed);
    uv_close((uv_handle_t *)&server->ticker, on_closed);
    uv_close((uv_handle_t *)&server->worker, on_closed);
    listener_close(&server->listener);
    tls_context_free(server->tls);
}
