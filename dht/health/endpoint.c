#include "dht/health/endpoint.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#include "dht/health/shared_library.h"
#include "dht/net/listener.h"

#define VISITORS_MAX 16
#define VISITOR_MEMORY_BYTES ((size_t)16 * 1024) /* bounds a request's line and headers */
#define VISIT_MS 5000 /* in all: the library's own timeout starts anew with each byte */
#define TICK_MS 250
#define PAGE_LIFE_MS 100 /* so that a flood of requests does not become one of queries */

#define FUNCTIONS(X)                                                                               \
    X(MHD_start_daemon)                                                                            \
    X(MHD_stop_daemon)                                                                             \
    X(MHD_add_connection)                                                                          \
    X(MHD_get_daemon_info)                                                                         \
    X(MHD_get_connection_info)                                                                     \
    X(MHD_get_timeout)                                                                             \
    X(MHD_run)                                                                                     \
    X(MHD_create_response_from_buffer)                                                             \
    X(MHD_add_response_header)                                                                     \
    X(MHD_queue_response)                                                                          \
    X(MHD_destroy_response)

struct http {
    FUNCTIONS(IMPORT_POINTER)
};

#define IMPORT(name) IMPORT_INTO(struct http, name)
static const struct import imports[] = {FUNCTIONS(IMPORT)};

struct visitor {
    struct MHD_Connection *connection; /* NULL in a free place */
    uint64_t since_ms;
    uint64_t number; /* in the order of arrival: many can come in one millisecond */
};

struct endpoint {
    struct http http;
    struct MHD_Daemon *daemon;
    endpoint_writer *write;
    void *context;
    struct buffer page;
    uint64_t page_ms;
    struct listener listener;
    uv_poll_t polls[LISTENER_SOCKETS_MAX + 1]; /* the listener's, then the library's */
    size_t poll_count, open_handles;
    uint64_t arrivals;
    uv_timer_t ticker;                         /* runs while there are visitors */
    struct visitor visitors[VISITORS_MAX + 1]; /* one more, while the oldest makes way */
};

static enum MHD_Result respond(const struct http *http, struct MHD_Connection *connection,
                               unsigned code, struct bytes body)
{
    struct MHD_Response *response =
        http->MHD_create_response_from_buffer(body.size, (void *)body.data, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    (void)http->MHD_add_response_header(response, "Content-Type",
                                        "text/plain; version=0.0.4; charset=utf-8");
    (void)http->MHD_add_response_header(response, "Connection", "close");
    if (code == MHD_HTTP_METHOD_NOT_ALLOWED)
        (void)http->MHD_add_response_header(response, "Allow", "GET, HEAD");
    enum MHD_Result result = http->MHD_queue_response(connection, code, response);
    http->MHD_destroy_response(response);
    return result;
}

/* Answers as soon as the headers are in, so that no body is ever read. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *url,
                                  const char *method, const char *version, const char *upload,
                                  size_t *upload_size, // NOLINT(readability-non-const-parameter)
                                  void **state)
{
    (void)version, (void)upload, (void)upload_size, (void)state;
    struct endpoint *endpoint = context;
    const struct http *http = &endpoint->http;
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return respond(http, connection, MHD_HTTP_METHOD_NOT_ALLOWED, bytes_of_text("use GET\n"));
    if (strcmp(url, "/metrics") != 0)
        return respond(http, connection, MHD_HTTP_NOT_FOUND, bytes_of_text("see /metrics\n"));
    uint64_t now_ms = uv_now(endpoint->ticker.loop);
    if (!endpoint->page.size || now_ms - endpoint->page_ms >= PAGE_LIFE_MS) {
        buffer_free(&endpoint->page);
        endpoint->write(endpoint->context, &endpoint->page);
        endpoint->page_ms = now_ms;
    }
    return endpoint->page.failed
               ? MHD_NO
               : respond(http, connection, MHD_HTTP_OK, buffer_bytes(&endpoint->page));
}

static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode event)
{
    (void)state;
    struct endpoint *endpoint = context;
    bool arrives = event == MHD_CONNECTION_NOTIFY_STARTED;
    for (size_t i = 0; i < COUNT(endpoint->visitors); i++) {
        if (endpoint->visitors[i].connection == (arrives ? NULL : connection)) {
            endpoint->visitors[i] =
                (struct visitor){arrives ? connection : NULL, uv_now(endpoint->ticker.loop),
                                 endpoint->arrivals += arrives};
            return;
        }
    }
}

/* The library then finds the connection at its end, and closes it. */
static void dismiss(const struct endpoint *endpoint, const struct visitor *visitor)
{
    const union MHD_ConnectionInfo *info = endpoint->http.MHD_get_connection_info(
        visitor->connection, MHD_CONNECTION_INFO_CONNECTION_FD);
    if (info)
        (void)shutdown(info->connect_fd, SHUT_RDWR);
}

/* Returns how many visitors there are. */
static size_t dismiss_lingerers(const struct endpoint *endpoint)
{
    const struct visitor *oldest = NULL;
    size_t count = 0;
    for (size_t i = 0; i < COUNT(endpoint->visitors); i++) {
        const struct visitor *visitor = &endpoint->visitors[i];
        if (!visitor->connection)
            continue;
        count++;
        if (uv_now(endpoint->ticker.loop) - visitor->since_ms >= VISIT_MS)
            dismiss(endpoint, visitor);
        if (!oldest || visitor->number < oldest->number)
            oldest = visitor;
    }
    if (count > VISITORS_MAX)
        dismiss(endpoint, oldest);
    return count;
}

static void on_tick(uv_timer_t *ticker);
static void on_acceptable(uv_poll_t *poll, int status, int events);

static void set_accepting(struct endpoint *endpoint, bool accepting)
{
    for (size_t i = 0; i < endpoint->listener.count; i++)
        (void)uv_poll_start(&endpoint->polls[i], accepting ? UV_READABLE : 0, on_acceptable);
}

static void run(struct endpoint *endpoint)
{
    (void)endpoint->http.MHD_run(endpoint->daemon);
    size_t count = dismiss_lingerers(endpoint);
    set_accepting(endpoint, count <= VISITORS_MAX);
    MHD_UNSIGNED_LONG_LONG wait_ms = TICK_MS;
    bool busy = endpoint->http.MHD_get_timeout(endpoint->daemon, &wait_ms) == MHD_YES;
    /* Never at once: libuv would run such a timer again before it serves anyone else. */
    if (busy || count)
        (void)uv_timer_start(&endpoint->ticker, on_tick, wait_ms < TICK_MS ? wait_ms + 1 : TICK_MS,
                             0);
}

static void on_tick(uv_timer_t *ticker)
{
    run(ticker->data);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    run(poll->data);
}

static void on_acceptable(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    struct endpoint *endpoint = poll->data;
    struct sockaddr_storage from = {0};
    socklen_t size = sizeof(from);
    int fd = accept4(endpoint->listener.fds[poll - endpoint->polls], (struct sockaddr *)&from,
                     &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) { /* perhaps for lack of descriptors, so do not spin */
        set_accepting(endpoint, false);
        (void)uv_timer_start(&endpoint->ticker, on_tick, TICK_MS, 0);
        return;
    }
    /* It closes the socket if it fails. */
    (void)endpoint->http.MHD_add_connection(endpoint->daemon, fd, (struct sockaddr *)&from, size);
    run(endpoint);
}

static bool watch(struct endpoint *endpoint, int fd, uv_poll_cb callback)
{
    uv_poll_t *poll = &endpoint->polls[endpoint->poll_count];
    if (uv_poll_init(endpoint->ticker.loop, poll, fd) != 0)
        return false;
    poll->data = endpoint;
    endpoint->poll_count++;
    return uv_poll_start(poll, UV_READABLE, callback) == 0;
}

static enum status start(struct endpoint *endpoint, const char *address, struct error *error)
{
    const struct http *http = &endpoint->http;
    TRY(shared_library_load(&endpoint->http, "libmicrohttpd.so.12", imports, COUNT(imports),
                            error));
    if (listener_open(&endpoint->listener, address, error) == STATUS_BUSY)
        return fail(error, STATUS_BUSY, "the port of %s is in use; choose another", address);
    if (!endpoint->listener.count)
        return STATUS_IO;
    endpoint->daemon = http->MHD_start_daemon(
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET, 0, NULL, NULL, on_request, endpoint,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)COUNT(endpoint->visitors),
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, VISITOR_MEMORY_BYTES, MHD_OPTION_NOTIFY_CONNECTION,
        on_connection, endpoint, MHD_OPTION_END);
    const union MHD_DaemonInfo *info =
        endpoint->daemon ? http->MHD_get_daemon_info(endpoint->daemon, MHD_DAEMON_INFO_EPOLL_FD)
                         : NULL;
    bool watching = info != NULL;
    for (size_t i = 0; watching && i < endpoint->listener.count; i++)
        watching = watch(endpoint, endpoint->listener.fds[i], on_acceptable);
    if (!watching || !watch(endpoint, info->epoll_fd, on_ready))
        return fail(error, STATUS_IO, "libmicrohttpd does not start");
    return STATUS_OK;
}

enum status endpoint_open(struct endpoint **endpoint, uv_loop_t *loop, const char *address,
                          endpoint_writer *write, void *context, struct error *error)
{
    struct endpoint *made = calloc(1, sizeof(*made));
    if (!made)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    made->write = write;
    made->context = context;
    (void)uv_timer_init(loop, &made->ticker);
    made->ticker.data = made;
    enum status status = start(made, address, error);
    if (status == STATUS_OK)
        *endpoint = made;
    else
        endpoint_close(made);
    return status;
}

static void on_closed(uv_handle_t *handle)
{
    struct endpoint *endpoint = handle->data;
    if (--endpoint->open_handles == 0)
        free(endpoint);
}

void endpoint_close(struct endpoint *endpoint)
{
    if (!endpoint)
        return;
    endpoint->open_handles = endpoint->poll_count + 1;
    for (size_t i = 0; i < endpoint->poll_count; i++)
        uv_close((uv_handle_t *)&endpoint->polls[i], on_closed);
    uv_close((uv_handle_t *)&endpoint->ticker, on_closed);
    if (endpoint->daemon)
        endpoint->http.MHD_stop_daemon(endpoint->daemon);
    listener_close(&endpoint->listener);
    buffer_free(&endpoint->page);
}
