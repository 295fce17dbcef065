/* A client's TLS connections: one for each lane of each peer in use, kept warm and reconnected. */
#pragma once

#include <uv.h>

#include "dht/roster.h"

struct finder;
struct pool;

/* These run on the loop, never from inside a pool call, and may call pool_send(). */
struct pool_events {
    void *context;
    void (*reply)(void *context, uint32_t peer, enum lane lane, uint64_t id, struct bytes reply);
    /* A connection is ready. Whatever was sent before may have been lost: send it again. */
    void (*up)(void *context, uint32_t peer, enum lane lane);
    /* An attempt to connect failed. The pool keeps trying, with back-off. */
    void (*down)(void *context, uint32_t peer, enum lane lane);
};

/* Borrows the invite until the pool has closed. Every call belongs on the loop's thread. */
enum status pool_new(struct pool **pool, uv_loop_t *loop, const struct invite *invite,
                     const struct pool_events *events);

/* Borrows it until pool_close(). Without one, peers that have no fixed address stay down. */
void pool_use_finder(struct pool *pool, struct finder *finder);

/* One more event: a lane that owes replies has moved several KiB since the last such call. */
void pool_report_progress(struct pool *pool,
                          void (*moved)(void *context, uint32_t peer, enum lane lane));

/* No event follows. The pool frees itself as the loop runs on, and then leaves no handle in it. */
void pool_close(struct pool *pool);

/* Starts connecting, unless the lane is connected or trying already. */
void pool_connect(struct pool *pool, uint32_t peer, enum lane lane);

/*
 * Queues a request, taking a reference. Without a ready connection it only calls pool_connect(). A
 * connection whose queue overflows, or that falls silent, is dropped and made anew.
 */
void pool_send(struct pool *pool, uint32_t peer, enum lane lane, uint64_t id, struct blob *request);

/* Why the last attempt to reach this peer failed, in a few words; "" if none has. */
const char *pool_last_failure(const struct pool *pool, uint32_t peer);
/* A lookup may outlast a caller's patience, and then has not failed yet. */
#define POOL_LOOKUP_PENDING "no name server has answered for its name"
bool pool_is_looking_up(const struct pool *pool, uint32_t peer);
/* The numeric address at which it was last reached; "" if it never was. */
const char *pool_last_address(const struct pool *pool, uint32_t peer);
