/* A peer's TLS server. It handles requests in batches, and replies only once a batch is durable. */
#pragma once

#include <uv.h>

#include "acl/crypto.h"
#include "dht/net/listener.h"

struct server;

/* These run on the loop, and must not call the server. */
struct server_handler {
    void *context;
    /* Appends the reply. As when a client sends it again, a request may be handled twice. */
    void (*handle)(void *context, struct bytes request, uint64_t origin, struct buffer *reply);
    /* Makes everything handled since the last call durable, or undoes it all and says why. */
    enum status (*commit)(void *context);
    /* Appends the reply to a request that could not be served. */
    void (*refuse)(struct buffer *reply, enum status cause);
};

struct server_options {
    const struct signer *key;
    struct public_key access; /* the key that clients must hold */
    /* Optional, in place of `access`: who may connect, and stay for another request. */
    bool (*admits)(void *context, const struct public_key *key);
    void *admits_context;
    struct server_handler handler;
    unsigned connections_max; /* 0 for the default, or as many as the descriptor limit allows */
    unsigned tick_ms;         /* the unit of every deadline; 0 for the default */
};

/* Takes over the listener's sockets, even if it fails. */
enum status server_new(struct server **server, uv_loop_t *loop, struct listener *listener,
                       const struct server_options *options);

/* The one call that `handle` may make: the key that the request's sender has proved to hold. */
const struct public_key *server_caller(const struct server *server);

/* Drops the clients that have sent no request since `since_ms`, by the loop's clock. */
void server_hang_up(struct server *server, uint64_t since_ms);

/* The handler is not called again. The server frees itself as the loop runs on. */
void server_close(struct server *server);
