#include "fs/lock_table.h"

#define FLOCK_BIT 4
#define WAITER_BIT 8

static bool read_as(struct reader *in, struct lock *lock, uint8_t kind)
{
    if (!in->left)
        return false;
    lock->holder = get_u64(in);
    lock->owner = get_u64(in);
    lock->handle = get_u64(in);
    lock->renewed_ms = get_u64(in);
    lock->pid = get_u32(in);
    uint8_t bits = get_u8(in) ^ kind;
    uint8_t mode = bits & (uint8_t)~FLOCK_BIT;
    lock->is_flock = bits & FLOCK_BIT;
    lock->mode = mode == LOCK_MODE_SHARED ? LOCK_MODE_SHARED : LOCK_MODE_EXCLUSIVE;
    lock->first = get_u64(in);
    lock->last = get_u64(in);
    return reader_require(in, mode == lock->mode && lock->first <= lock->last &&
                                  lock->last <= INT64_MAX);
}

static void write_as(struct buffer *out, const struct lock *lock, uint8_t kind)
{
    put_u64(out, lock->holder);
    put_u64(out, lock->owner);
    put_u64(out, lock->handle);
    put_u64(out, lock->renewed_ms);
    put_u32(out, lock->pid);
    put_u8(out, (uint8_t)(kind | lock->mode | (lock->is_flock ? FLOCK_BIT : 0)));
    put_u64(out, lock->first);
    put_u64(out, lock->last);
}

bool lock_read(struct reader *in, struct lock *lock)
{
    return read_as(in, lock, 0);
}

void lock_write(struct buffer *out, const struct lock *lock)
{
    write_as(out, lock, 0);
}

bool waiter_read(struct reader *in, struct waiter *waiter)
{
    if (!read_as(in, &waiter->lock, WAITER_BIT))
        return false;
    waiter->ticket = waiter->lock.handle;
    waiter->turn_ms = waiter->lock.pid;
    return true;
}

void waiter_write(struct buffer *out, const struct waiter *waiter)
{
    struct lock stored = waiter->lock;
    stored.handle = waiter->ticket;
    stored.renewed_ms = 0;
    stored.pid = waiter->turn_ms;
    write_as(out, &stored, WAITER_BIT);
}

static struct bytes leading(struct bytes table, uint8_t kind, size_t count_max)
{
    struct reader in = reader_of(table);
    size_t count = 0;
    for (struct lock lock; count < count_max && read_as(&in, &lock, kind);)
        count++;
    return (struct bytes){table.data, count * LOCK_SIZE};
}

struct bytes lock_table_held(struct bytes table)
{
    return leading(table, 0, SIZE_MAX);
}

struct bytes lock_table_waiters(struct bytes table)
{
    size_t start = lock_table_held(table).size;
    if (start == table.size)
        return (struct bytes){0};
    return leading((struct bytes){table.data + start, table.size - start}, WAITER_BIT, WAITERS_MAX);
}

bool locks_share_owner(const struct lock *a, const struct lock *b)
{
    return a->holder == b->holder && a->owner == b->owner && a->is_flock == b->is_flock;
}

bool locks_conflict(const struct lock *a, const struct lock *b)
{
    return a->is_flock == b->is_flock && !locks_share_owner(a, b) && a->first <= b->last &&
           b->first <= a->last && a->mode != LOCK_MODE_NONE && b->mode != LOCK_MODE_NONE &&
           (a->mode == LOCK_MODE_EXCLUSIVE || b->mode == LOCK_MODE_EXCLUSIVE);
}

static enum status replace_table(struct buffer *table, const struct buffer *result)
{
    TRY(buffer_status(result));
    return result->size > LOCKS_MAX * LOCK_SIZE ? STATUS_TOO_MANY_LOCKS
                                                : buffer_assign(table, buffer_bytes(result));
}

enum status lock_table_set(struct buffer *table, const struct lock *lock)
{
    struct buffer result CLEANUP(buffer_free) = {0};
    struct lock merged = *lock;
    struct reader in = reader_of(buffer_bytes(table));
    for (struct lock old; lock_read(&in, &old);) {
        if (!locks_share_owner(&old, lock) || old.last + 1 < lock->first ||
            lock->last + 1 < old.first) {
            lock_write(&result, &old);
        } else if (old.mode == lock->mode) {
            merged.first = old.first < merged.first ? old.first : merged.first;
            merged.last = old.last > merged.last ? old.last : merged.last;
        } else {
            struct lock before = old;
            struct lock after = old;
            before.last = lock->first - 1;
            after.first = lock->last + 1;
            if (old.first < lock->first)
                lock_write(&result, &before);
            if (old.last > lock->last)
                lock_write(&result, &after);
        }
    }
    if (lock->mode != LOCK_MODE_NONE)
        lock_write(&result, &merged);
    return replace_table(table, &result);
}

enum status lock_table_filter(struct buffer *table, bool (*keep)(struct lock *lock, void *context),
                              void *context)
{
    struct buffer result CLEANUP(buffer_free) = {0};
    struct reader in = reader_of(buffer_bytes(table));
    for (struct lock lock; lock_read(&in, &lock);)
        if (keep(&lock, context))
            lock_write(&result, &lock);
    return replace_table(table, &result);
}

bool lock_table_has_holder(struct bytes table, uint64_t holder)
{
    struct reader in = reader_of(table);
    for (struct lock lock; lock_read(&in, &lock);)
        if (lock.holder == holder)
            return true;
    return false;
}

bool lock_table_has_handle(struct bytes table, uint64_t handle)
{
    struct reader in = reader_of(table);
    for (struct lock lock; lock_read(&in, &lock);)
        if (lock.handle == handle)
            return true;
    return false;
}
