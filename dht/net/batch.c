/* Takes one request from each ready client in turn, commits them together, then replies. */
#include <stdlib.h>
#include <utlist.h>

#include "dht/net/server_state.h"

/* A batch ends at any of these, which bounds how long bulk data delays metadata. */
#define BATCH_BYTES_MAX (4 * MIB)
#define BATCH_NS_MAX (20 * 1000 * 1000)

/* Each budget may be overshot by one message. Small messages have room that large ones lack. */
#define TINY_REQUEST_BYTES (2 * KIB) /* never waits: the number of clients bounds these */
#define SMALL_MESSAGE_BYTES (16 * KIB)
#define LARGE_REQUESTS_BUDGET_BYTES (14 * MIB)
#define REQUESTS_BUDGET_BYTES (18 * MIB)
#define LARGE_REPLIES_BUDGET_BYTES (16 * MIB)
#define REPLIES_BUDGET_BYTES (20 * MIB)
#define BACKLOG_BYTES_MAX MIB /* of one client's unsent replies */

static void on_work(uv_idle_t *worker);

static void leave_turn(struct connection *connection)
{
    struct server *server = connection->server;
    if (connection->state == CONNECTION_READY)
        DL_DELETE2(server->ready, connection, prev_turn, next_turn);
    else if (connection->state == CONNECTION_WAITING)
        DL_DELETE2(server->waiting, connection, prev_turn, next_turn);
}

static void set_state(struct connection *connection, enum connection_state state)
{
    struct server *server = connection->server;
    leave_turn(connection);
    connection->state = state;
    if (state == CONNECTION_READY) {
        DL_APPEND2(server->ready, connection, prev_turn, next_turn);
        (void)uv_idle_start(&server->worker, on_work);
    } else if (state == CONNECTION_WAITING) {
        DL_APPEND2(server->waiting, connection, prev_turn, next_turn);
    }
}

static void watch(struct connection *connection)
{
    channel_watch(connection->channel,
                  connection->state == CONNECTION_READING || connection->state == CONNECTION_READY);
}

static bool has_room_for_request(const struct connection *connection)
{
    size_t size = connection->channel->announced_bytes;
    size_t budget_bytes =
        size <= SMALL_MESSAGE_BYTES ? REQUESTS_BUDGET_BYTES : LARGE_REQUESTS_BUDGET_BYTES;
    return size <= TINY_REQUEST_BYTES || connection->server->request_bytes < budget_bytes;
}

static bool has_room_for_reply(const struct connection *connection)
{
    return connection->server->reply_bytes <
           (connection->reply_is_large ? LARGE_REPLIES_BUDGET_BYTES : REPLIES_BUDGET_BYTES);
}

/* Call when memory comes free. Those who can use it go ahead of everyone who has not waited. */
static void wake_waiting(struct server *server)
{
    if (!server->waiting)
        return;
    struct connection *others = server->ready;
    server->ready = NULL;
    struct connection *connection = NULL;
    struct connection *following = NULL;
    DL_FOREACH_SAFE2 (server->waiting, connection, following, next_turn) {
        if (connection->request_bytes ? has_room_for_reply(connection)
                                      : has_room_for_request(connection))
            set_state(connection, CONNECTION_READY);
    }
    DL_CONCAT2(server->ready, others, prev_turn, next_turn);
}

void batch_forget(struct connection *connection)
{
    struct server *server = connection->server;
    set_state(connection, CONNECTION_READING);
    server->request_bytes -= connection->request_bytes;
    server->reply_bytes -= connection->reply_bytes;
    wake_waiting(server);
}

/* Once half the budget is gone, the rest is for clients that keep up. */
static bool is_backlogged(const struct connection *connection)
{
    return connection->reply_bytes + connection->held_bytes >= BACKLOG_BYTES_MAX ||
           (connection->reply_bytes && connection->server->reply_bytes > REPLIES_BUDGET_BYTES / 2);
}

/* False if the connection was dropped. */
static bool flush(struct connection *connection)
{
    struct server *server = connection->server;
    struct channel *channel = connection->channel;
    if (channel_flush(channel) == TLS_FAILED) {
        server_drop(connection, NULL);
        return false;
    }
    /* A stalled write also pins OpenSSL's record buffer. */
    size_t charge_bytes = channel->queue ? channel->queued_bytes + TLS_RECORD_BYTES : 0;
    server->reply_bytes = server->reply_bytes - connection->reply_bytes + charge_bytes;
    connection->reply_bytes = charge_bytes;
    if (connection->state == CONNECTION_BACKLOGGED && !is_backlogged(connection))
        set_state(connection, CONNECTION_READY);
    watch(connection);
    return true;
}

void batch_serve(struct connection *connection)
{
    struct server *server = connection->server;
    if (connection->state == CONNECTION_READING)
        set_state(connection, CONNECTION_READY);
    if (connection->channel->queue && flush(connection))
        wake_waiting(server);
    server_start_ticking(server);
}

/* Reads as far as memory allows, and gives the next state: ready only with a whole request. */
static enum connection_state read_request(struct connection *connection)
{
    struct channel *channel = connection->channel;
    if (!connection->request_bytes) {
        if (is_backlogged(connection))
            return CONNECTION_BACKLOGGED;
        if (channel_read_header(channel) != TLS_DONE)
            return CONNECTION_READING;
        if (!has_room_for_request(connection))
            return CONNECTION_WAITING;
        connection->request_bytes = channel->announced_bytes + FRAME_OVERHEAD_BYTES;
        connection->server->request_bytes += connection->request_bytes;
    }
    if (channel_read_frame(channel) != TLS_DONE)
        return CONNECTION_READING;
    return has_room_for_reply(connection) ? CONNECTION_READY : CONNECTION_WAITING;
}

static void discard_reply(struct server *server, struct exchange *exchange)
{
    server->reply_bytes -= exchange->reply.size;
    exchange->connection->held_bytes -= exchange->reply.size;
    buffer_free(&exchange->reply);
}

/* Budgets count sizes, so a reply must not keep the slack that it grew by. */
static void trim(struct buffer *reply)
{
    uint8_t *data = reply->size ? realloc(reply->data, reply->size) : NULL;
    if (data) {
        reply->data = data;
        reply->capacity = reply->size;
    }
}

/* Replaces the reply: with the handler's if `cause` is STATUS_OK, or else with a refusal. */
static void answer(struct server *server, struct exchange *exchange, enum status cause)
{
    const struct server_handler *handler = &server->options.handler;
    struct buffer *reply = &exchange->reply;
    discard_reply(server, exchange);
    if (cause == STATUS_OK) {
        server->caller = exchange->connection->key;
        handler->handle(handler->context, buffer_bytes(&exchange->request.payload),
                        exchange->connection->origin, reply);
        cause = reply->size > MESSAGE_SIZE_MAX ? STATUS_TOO_LARGE : buffer_status(reply);
    }
    if (cause != STATUS_OK) {
        buffer_free(reply);
        handler->refuse(reply, cause);
    }
    trim(reply);
    server->reply_bytes += reply->size;
    exchange->connection->held_bytes += reply->size;
}

/* Returns the bytes of the request and its reply. */
static size_t add_request(struct server *server, struct connection *connection)
{
    struct exchange *exchange = &server->batch[server->batch_count];
    *exchange =
        (struct exchange){.connection = connection, .request = connection->channel->incoming};
    bool only_small = server->reply_bytes >= LARGE_REPLIES_BUDGET_BYTES;
    answer(server, exchange, STATUS_OK);
    size_t bytes = exchange->request.payload.size + exchange->reply.size;

    /* Only handling tells a reply's size. One that does not fit is made again later. */
    connection->reply_is_large = only_small && exchange->reply.size > SMALL_MESSAGE_BYTES;
    if (connection->reply_is_large) {
        discard_reply(server, exchange);
        return bytes;
    }
    server->batch_count++;
    exchange->request = channel_take_frame(connection->channel);
    connection->request_bytes = 0; /* the exchange has the reservation now */
    connection->receive_ticks = 0;
    connection->held_count++;
    connection->active_ms = uv_now(server->worker.loop);
    DL_DELETE(server->clients, connection);
    DL_APPEND(server->clients, connection);
    return bytes;
}

static void gather(struct server *server)
{
    const struct server_options *options = &server->options;
    uint64_t start_ns = uv_hrtime();
    size_t bytes = 0;
    while (server->ready && server->batch_count < BATCH_REQUESTS_MAX && bytes < BATCH_BYTES_MAX &&
           uv_hrtime() - start_ns < (uint64_t)BATCH_NS_MAX) {
        struct connection *connection = server->ready;
        struct channel *channel = connection->channel;
        if (options->admits && !options->admits(options->admits_context, &connection->key)) {
            server_drop(connection, "its key is no longer this network's");
            continue;
        }
        set_state(connection, read_request(connection));
        if (channel->tls.failure[0])
            server_drop(connection,
                        channel->announced_bytes > MESSAGE_SIZE_MAX ? channel->tls.failure : NULL);
        else if (connection->state == CONNECTION_READY)
            bytes += add_request(server, connection);
        else if (!connection->held_count) /* else its flush will, and may spare two changes */
            watch(connection);
    }
}

/*
 * After a failed commit any reply may rest on changes that were undone. One at a time, the
 * requests that change nothing succeed even on a full disk.
 */
static void commit(struct server *server)
{
    const struct server_handler *handler = &server->options.handler;
    if (handler->commit(handler->context) == STATUS_OK)
        return;
    for (size_t i = 0; i < server->batch_count; i++)
        discard_reply(server, &server->batch[i]);
    for (size_t i = 0; i < server->batch_count; i++) {
        bool room = server->reply_bytes < REPLIES_BUDGET_BYTES;
        answer(server, &server->batch[i], room ? STATUS_OK : STATUS_BUSY);
        enum status status = handler->commit(handler->context);
        if (status != STATUS_OK)
            answer(server, &server->batch[i], status);
    }
}

static void release(struct server *server, struct exchange *exchange)
{
    struct connection *connection = exchange->connection;
    server->request_bytes -= exchange->request.payload.size + FRAME_OVERHEAD_BYTES;
    buffer_free(&exchange->request.payload);
    server->reply_bytes -= exchange->reply.size;
    connection->held_bytes -= exchange->reply.size;

    struct blob *reply CLEANUP(blob_drop) = blob_take(&exchange->reply);
    if (connection->channel &&
        !(reply && channel_queue(connection->channel, exchange->request.id, reply)))
        server_drop(connection, "out of memory");
    if (--connection->held_count)
        return;
    if (connection->channel)
        (void)flush(connection);
    else
        free(connection);
}

static void on_work(uv_idle_t *worker)
{
    struct server *server = worker->data;
    gather(server);
    commit(server);
    for (size_t i = 0; i < server->batch_count; i++)
        release(server, &server->batch[i]);
    if (server->batch_count)
        wake_waiting(server);
    server->batch_count = 0;
    if (!server->ready)
        (void)uv_idle_stop(worker);
    server_start_ticking(server);
}
