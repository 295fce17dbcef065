/*
 * Who waits for a lock on one file, oldest first. A mount that is refused again and again joins the
 * queue in the file's lock table, and other mounts leave it a bounded time to take its turn. The
 * queue only ever delays a call: it refuses none, and exclusion does not rest on it.
 */
#pragma once

#include "fs/lock_table.h"

/* The longest that waiters can keep a call from a lock that is free. */
#define TURN_MAX_MS 10000

/* What this mount remembers of a file's queue. */
struct lock_queue {
    struct buffer sightings; /* since when each waiter could have had its lock, or could not */
    uint64_t refused_ms;     /* when a call that does not wait was last refused */
    uint64_t tried_ms;       /* when the last try ended */
    uint64_t refusal_took_ms;
};

/* One call for a lock, over all its tries. Set `waits`, and zero the rest. */
struct lock_call {
    bool waits;
    bool jumps_queue; /* it has no time left to yield, or no thread to do so on */
    bool keeps_trying;
    uint64_t pause_ms; /* the program's, before this call */
    uint64_t try_count, try_begun_ms, yielding_since_ms;
};

enum try_outcome {
    TRY_ENDED,
    TRY_REFUSED,
    TRY_YIELDED,
};

void lock_queue_begin_try(const struct lock_queue *queue, struct lock_call *call);
void lock_queue_end_try(struct lock_queue *queue, struct lock_call *call, enum try_outcome outcome);

/* Takes those out of `waiters` that have let their turn pass. `held` has every mount's locks. */
enum status lock_queue_review(struct lock_queue *queue, struct buffer *waiters, struct bytes held);
/* After a review: whether a waiter of another mount goes before `wanted`. */
bool lock_queue_must_yield(const struct lock_queue *queue, const struct lock_call *call,
                           struct bytes waiters, struct bytes held, const struct lock *wanted);

/* Whether `wanted` has no place among the waiters, and there is room. */
bool lock_queue_can_join(struct bytes waiters, const struct lock *wanted);
/* Adds a waiter to the end of a whole table, if it can join. */
enum status lock_queue_join(const struct lock_queue *queue, const struct lock_call *call,
                            struct buffer *table, const struct lock *wanted);
/* Adds to `table` the waiters that are left once `granted`, which may be NULL, is held. */
void lock_queue_write(struct buffer *table, struct bytes waiters, const struct lock *granted);
