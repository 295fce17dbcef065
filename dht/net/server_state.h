/* What the server's two halves share: server.c admits and drops clients, batch.c serves them. */
#pragma once

#include "dht/limits.h"
#include "dht/log.h"
#include "dht/net/address.h"
#include "dht/net/channel.h"
#include "dht/net/server.h"

#define BATCH_REQUESTS_MAX 256

enum connection_state {
    CONNECTION_HANDSHAKING,
    CONNECTION_READING,    /* waits for bytes */
    CONNECTION_READY,      /* in server.ready */
    CONNECTION_WAITING,    /* in server.waiting, until there is memory */
    CONNECTION_BACKLOGGED, /* not read until it takes its replies */
};

struct connection {
    struct server *server;
    struct channel *channel; /* NULL once dropped; the batch then frees the rest */
    enum connection_state state;
    uint64_t origin;
    struct public_key key; /* once it is admitted */
    char address[ADDRESS_TEXT_SIZE];
    uint64_t active_ms; /* when it was accepted, or last made a request */

    size_t request_bytes; /* reserved for the frame that is arriving; 0 before that */
    size_t reply_bytes;   /* charged for its send queue */
    size_t held_bytes;    /* of its replies in the open batch */
    unsigned held_count;
    bool reply_is_large; /* to the request that has arrived, which therefore waits */

    unsigned still_ticks, receive_ticks, send_ticks; /* since a byte, and for the current frames */
    uint64_t frames_sent;                            /* at the last tick */

    struct connection *prev, *next;           /* in server.handshakes or server.clients */
    struct connection *prev_turn, *next_turn; /* in server.ready or server.waiting */
};

struct exchange {
    struct connection *connection;
    struct frame request;
    struct buffer reply;
};

struct server {
    struct server_options options;
    struct tls_context *tls;
    struct listener listener;
    uv_poll_t acceptors[LISTENER_SOCKETS_MAX];
    size_t acceptor_count;
    uv_timer_t ticker; /* runs only while some deadline does */
    uv_idle_t worker;  /* runs only while some client is ready */
    size_t open_handles;
    bool accepting;

    struct connection *handshakes, *clients; /* both by active_ms, oldest first */
    unsigned handshake_count, client_count;
    struct connection *ready, *waiting;
    size_t request_bytes, reply_bytes; /* of all clients, and of the open batch */

    struct exchange batch[BATCH_REQUESTS_MAX];
    size_t batch_count;
    struct public_key caller; /* of the request being handled */

    struct log_limit stranger_log, client_log;
};

/* Logs `reason` unless it is NULL. Frees the connection, unless the open batch still holds it. */
void server_drop(struct connection *connection, const char *reason);
/* Starts the ticks that enforce deadlines. They stop by themselves. */
void server_start_ticking(struct server *server);

/* Moves an admitted client's bytes: call it whenever its socket may be readable or writable. */
void batch_serve(struct connection *connection);
/* Takes a client that is being dropped out of its turn, and gives back its memory. */
void batch_forget(struct connection *connection);
