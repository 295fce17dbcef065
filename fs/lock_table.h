/* The advisory locks on one file, as they are stored in its value. Pure functions on those bytes.
 */
#pragma once

#include "acl/codec.h"

#define LOCKS_MAX 256
#define WAITERS_MAX 48
#define LOCK_SIZE ((size_t)53)

enum lock_mode {
    LOCK_MODE_NONE,
    LOCK_MODE_SHARED,
    LOCK_MODE_EXCLUSIVE,
};

struct lock {
    uint64_t holder;     /* random: one mount's use of one file */
    uint64_t owner;      /* within that: a process, or an open file */
    uint64_t handle;     /* the open file that it was taken through */
    uint64_t renewed_ms; /* by the holder's wall clock; higher with each renewal */
    uint32_t pid;
    bool is_flock; /* flock and fcntl locks ignore each other */
    enum lock_mode mode;
    uint64_t first, last;
};

/* Reads the next of a table. False at its end, and for whatever does not parse. */
bool lock_read(struct reader *in, struct lock *lock);
void lock_write(struct buffer *out, const struct lock *lock);

/*
 * Waiters follow the locks, in a form that is no lock. So whatever reads locks stops at the first,
 * and lock_table_set() and lock_table_filter() drop them. See fs/lock_queue.h.
 */
struct waiter {
    struct lock lock; /* what it waits for, without handle, time or pid */
    uint64_t ticket;  /* random: this one wait */
    uint32_t turn_ms; /* how long it asks that the lock be left free for it */
};

bool waiter_read(struct reader *in, struct waiter *waiter);
void waiter_write(struct buffer *out, const struct waiter *waiter);
/* The two parts of a table, as far as they parse. */
struct bytes lock_table_held(struct bytes table);
struct bytes lock_table_waiters(struct bytes table);

bool locks_share_owner(const struct lock *a, const struct lock *b);
bool locks_conflict(const struct lock *a, const struct lock *b);
/* Gives the owner this mode over this range, splitting and merging its other locks as POSIX says.
 */
enum status lock_table_set(struct buffer *table, const struct lock *lock);
/* Runs `keep`, which may also change a lock, on each; those that it rejects go. */
enum status lock_table_filter(struct buffer *table, bool (*keep)(struct lock *lock, void *context),
                              void *context);
bool lock_table_has_holder(struct bytes table, uint64_t holder);
bool lock_table_has_handle(struct bytes table, uint64_t handle);
