#include "fs/lock_queue.h"

#include "acl/crypto.h"
#include "acl/numbers.h"
#include "dht/session.h"

/* A waiter needs time to look again, and then for the locks that SQLite takes before this one. */
#define TURN_SLACK_MS 1000
#define TURN_TRIPS 24
/* A refusal within this time of another shows a program that keeps trying. */
#define REFUSAL_LIFE_MS 30000

struct waiter_sighting {
    uint64_t ticket, since_ms, allowed_ms;
    uint64_t is_blocked;
};

void lock_queue_begin_try(const struct lock_queue *queue, struct lock_call *call)
{
    uint64_t now_ms = call->try_begun_ms = clock_now_ms();
    if (call->waits) {
        /* The first try measures the round trip. */
        call->keeps_trying = call->try_count;
    } else if (!call->try_count) {
        call->pause_ms = now_ms - queue->tried_ms;
        call->keeps_trying = queue->refused_ms && now_ms - queue->refused_ms < REFUSAL_LIFE_MS &&
                             call->pause_ms < TURN_MAX_MS;
    }
    call->try_count++;
    call->jumps_queue |= call->yielding_since_ms && now_ms - call->yielding_since_ms >= TURN_MAX_MS;
}

void lock_queue_end_try(struct lock_queue *queue, struct lock_call *call, enum try_outcome outcome)
{
    uint64_t now_ms = queue->tried_ms = clock_now_ms();
    if (outcome != TRY_ENDED)
        queue->refusal_took_ms = now_ms - call->try_begun_ms;
    if (outcome == TRY_REFUSED && !call->waits)
        queue->refused_ms = now_ms;
    if (outcome != TRY_YIELDED)
        call->yielding_since_ms = 0;
    else if (!call->yielding_since_ms)
        call->yielding_since_ms = now_ms;
}

/* By any lock in `held`, or only by those of the owner of `by`. */
static bool is_blocked(const struct waiter *waiter, struct bytes held, const struct lock *by)
{
    struct reader in = reader_of(held);
    for (struct lock lock; lock_read(&in, &lock);)
        if ((!by || locks_share_owner(&lock, by)) && locks_conflict(&lock, &waiter->lock))
            return true;
    return false;
}

static bool find_sighting(const struct lock_queue *queue, uint64_t ticket,
                          struct waiter_sighting *sighting)
{
    for (struct reader in = reader_of(buffer_bytes(&queue->sightings)); in.left;) {
        get_fixed(&in, *sighting);
        if (sighting->ticket == ticket)
            return true;
    }
    return false;
}

/* The turns of its rivals in `ahead`. */
static uint64_t ahead_ms(const struct waiter *waiter, struct bytes ahead)
{
    uint64_t sum_ms = 0;
    struct reader in = reader_of(ahead);
    for (struct waiter other; waiter_read(&in, &other);)
        sum_ms += locks_conflict(&other.lock, &waiter->lock) ? other.turn_ms : 0;
    return sum_ms;
}

enum status lock_queue_review(struct lock_queue *queue, struct buffer *waiters, struct bytes held)
{
    struct buffer kept CLEANUP(buffer_free) = {0};
    struct buffer sightings CLEANUP(buffer_free) = {0};
    uint64_t now_ms = clock_now_ms();
    struct reader in = reader_of(buffer_bytes(waiters));
    for (struct waiter waiter; waiter_read(&in, &waiter);) {
        bool blocked = is_blocked(&waiter, held, NULL);
        uint64_t allowed_ms =
            smaller(ahead_ms(&waiter, buffer_bytes(&kept)) + waiter.turn_ms, TURN_MAX_MS);
        struct waiter_sighting seen;
        if (!find_sighting(queue, waiter.ticket, &seen) || seen.is_blocked != blocked)
            seen = (struct waiter_sighting){waiter.ticket, now_ms, allowed_ms, blocked};
        put_fixed(&sightings, seen);
        if (blocked || now_ms - seen.since_ms < seen.allowed_ms)
            waiter_write(&kept, &waiter);
    }
    TRY(buffer_status(&sightings));
    TRY(buffer_status(&kept));
    TRY(buffer_assign(&queue->sightings, buffer_bytes(&sightings)));
    return buffer_assign(waiters, buffer_bytes(&kept));
}

/* Whatever the owner, since a script tries from a new process each time. */
static bool stands_for(const struct waiter *waiter, const struct lock *lock)
{
    const struct lock *awaited = &waiter->lock;
    return awaited->holder == lock->holder && awaited->is_flock == lock->is_flock &&
           awaited->mode == lock->mode && awaited->first == lock->first &&
           awaited->last == lock->last;
}

/* Whether any waiter of that mount is kept waiting by the owner of `wanted`. */
static bool waits_for_owner(uint64_t holder, struct bytes waiters, struct bytes held,
                            const struct lock *wanted)
{
    struct reader in = reader_of(waiters);
    for (struct waiter waiter; waiter_read(&in, &waiter);)
        if (waiter.lock.holder == holder && is_blocked(&waiter, held, wanted))
            return true;
    return false;
}

/* SQLite lets go of everything when it may not write, and starts again with its shared locks. */
static bool leads_up_to(const struct lock *wanted, const struct waiter *waiter)
{
    return locks_share_owner(wanted, &waiter->lock) && wanted->mode == LOCK_MODE_SHARED &&
           waiter->lock.mode == LOCK_MODE_EXCLUSIVE;
}

static bool holds_any(struct bytes held, const struct lock *owner)
{
    struct reader in = reader_of(held);
    for (struct lock lock; lock_read(&in, &lock);)
        if (locks_share_owner(&lock, owner))
            return true;
    return false;
}

/* Before its turn that would only keep the holder from committing, at four puts a time. */
static bool starts_early(const struct lock_queue *queue, struct bytes waiters,
                         const struct lock *wanted)
{
    struct reader in = reader_of(waiters);
    size_t ahead_size = 0;
    for (struct waiter waiter; waiter_read(&in, &waiter); ahead_size += LOCK_SIZE) {
        struct waiter_sighting seen;
        if (leads_up_to(wanted, &waiter) && find_sighting(queue, waiter.ticket, &seen) &&
            (seen.is_blocked || ahead_ms(&waiter, (struct bytes){waiters.data, ahead_size})))
            return clock_now_ms() - seen.since_ms < TURN_MAX_MS;
    }
    return false;
}

bool lock_queue_must_yield(const struct lock_queue *queue, const struct lock_call *call,
                           struct bytes waiters, struct bytes held, const struct lock *wanted)
{
    if (call->jumps_queue)
        return false;
    if (!call->waits && !holds_any(held, wanted) && starts_early(queue, waiters, wanted))
        return true;
    struct reader in = reader_of(waiters);
    for (struct waiter waiter; waiter_read(&in, &waiter) && !stands_for(&waiter, wanted);) {
        struct waiter_sighting seen;
        /* A mount that waits for this very owner gains nothing by holding it up. */
        if (waiter.lock.holder == wanted->holder || !locks_conflict(&waiter.lock, wanted) ||
            waits_for_owner(waiter.lock.holder, waiters, held, wanted) ||
            !find_sighting(queue, waiter.ticket, &seen))
            continue;
        /* Readers that overlap would keep a writer out for ever, so new ones let the old drain. */
        uint64_t drain_ms = call->waits ? TURN_MAX_MS : TURN_TRIPS * queue->refusal_took_ms;
        if (clock_now_ms() - seen.since_ms <
            smaller(seen.allowed_ms + (seen.is_blocked ? drain_ms : 0), TURN_MAX_MS))
            return true;
    }
    return false;
}

bool lock_queue_can_join(struct bytes waiters, const struct lock *wanted)
{
    struct reader in = reader_of(waiters);
    for (struct waiter waiter; waiter_read(&in, &waiter);)
        if (stands_for(&waiter, wanted) || leads_up_to(wanted, &waiter))
            return false;
    return waiters.size < WAITERS_MAX * LOCK_SIZE;
}

enum status lock_queue_join(const struct lock_queue *queue, const struct lock_call *call,
                            struct buffer *table, const struct lock *wanted)
{
    struct bytes waiters = lock_table_waiters(buffer_bytes(table));
    if (!lock_queue_can_join(waiters, wanted))
        return STATUS_OK;
    /* Whatever follows them does not parse, and would hide the new one. */
    table->size = lock_table_held(buffer_bytes(table)).size + waiters.size;
    uint64_t turn_ms = TURN_SLACK_MS + 2 * call->pause_ms + TURN_TRIPS * queue->refusal_took_ms;
    waiter_write(table,
                 &(struct waiter){*wanted, random_u64(), (uint32_t)smaller(turn_ms, TURN_MAX_MS)});
    return table->size > (LOCKS_MAX + WAITERS_MAX) * LOCK_SIZE ? STATUS_TOO_MANY_LOCKS
                                                               : buffer_status(table);
}

void lock_queue_write(struct buffer *table, struct bytes waiters, const struct lock *granted)
{
    struct reader in = reader_of(waiters);
    for (struct waiter waiter; waiter_read(&in, &waiter);)
        if (!granted || !stands_for(&waiter, granted))
            waiter_write(table, &waiter);
}
