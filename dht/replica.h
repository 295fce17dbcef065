/* A peer's logic: turns one request into changes to a store and one reply. No I/O, no clock. */
#pragma once

#include "dht/roster.h"
#include "dht/store.h"

struct replica;

/*
 * `self` is this peer's position in the roster. A dropped block stays readable for `grace_ms`.
 * Borrows the roster and the store. NULL if memory ran out.
 */
struct replica *replica_new(const struct roster *roster, uint32_t self, struct store *store,
                            uint64_t grace_ms);
void replica_free(struct replica *replica);
/* Borrows the key with which it signs its votes on named entries. Without one it serves none. */
void replica_set_key(struct replica *replica, const struct signer *key);

/*
 * Appends the reply, of at most MESSAGE_SIZE_MAX bytes, to any request however hostile. `origin`
 * tells connections apart. Send the reply only once the store has committed. It may run twice for
 * one request, whether the first run's changes were kept or undone; only the last reply is sent.
 */
void replica_handle(struct replica *replica, struct bytes request, uint64_t origin, uint64_t now_ms,
                    struct buffer *reply);

/* Appends the reply that stands in for one whose changes the store could not commit. */
void replica_reply_failure(struct buffer *reply, enum status cause);

/* Frees at most `limit` expired blocks, and returns how many. */
unsigned replica_sweep(struct replica *replica, uint64_t now_ms, unsigned limit);
