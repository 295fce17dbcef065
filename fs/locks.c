#include "fs/locks.h"

#include "acl/numbers.h"
#include "dht/thread.h"
#include "fs/chores.h"
#include "fs/edits.h"
#include "fs/fence.h"
#include "fs/file.h"
#include "fs/process.h"

/* A lock that is this old by the wall clock is watched before anyone is told that it is held. */
#define DOUBTFUL_AGE_MS 90000
#define CATCH_UP_MS 1000
/* How long names in a directory go uncached, after a lock showed that others are changing it. */
#define CONTENDED_MS 60000

struct sighting {
    uint64_t holder, renewed_ms, since_ms;
    uint64_t was_renewed; /* since this mount first saw it */
};

void lease_free(struct lease *lease)
{
    if (lease->term)
        term_end(lease->term, false);
    term_drop(&lease->term);
    buffer_free(&lease->locks);
    buffer_free(&lease->lapsed);
    buffer_free(&lease->sightings);
    buffer_free(&lease->queue.sightings);
}

/* What is known of a lock, or would be noted now. One holder's locks may differ by a moment. */
static struct sighting sighting_of(const struct lease *lease, const struct lock *lock)
{
    struct sighting now = {lock->holder, lock->renewed_ms, clock_now_ms(), false};
    for (struct reader in = reader_of(buffer_bytes(&lease->sightings)); in.left;) {
        struct sighting earlier;
        get_fixed(&in, earlier);
        if (earlier.holder == now.holder && earlier.renewed_ms == now.renewed_ms)
            return earlier;
        now.was_renewed |= earlier.holder == now.holder;
    }
    return now;
}

struct census {
    struct lease *lease;
    struct buffer sightings;
};

/* Keeps other holders' locks, unless they have lapsed. */
static bool is_live_and_foreign(struct lock *lock, void *context)
{
    struct census *census = context;
    if (lock->holder == census->lease->holder)
        return false;
    struct sighting seen = sighting_of(census->lease, lock);
    put_fixed(&census->sightings, seen);
    return clock_now_ms() - seen.since_ms < LEASE_MS;
}

static enum status keep_live_and_foreign(struct lease *lease, struct buffer *table)
{
    struct census census = {lease, {0}};
    enum status status = lock_table_filter(table, is_live_and_foreign, &census);
    buffer_free(&lease->sightings);
    lease->sightings = census.sightings;
    return status;
}

static bool find_blocker(const struct buffer *table, const struct lock *lock,
                         struct blocker *blocker)
{
    blocker->is_doubtful = blocker->is_waiter = false;
    for (struct reader in = reader_of(buffer_bytes(table)); lock_read(&in, &blocker->lock);)
        if (locks_conflict(lock, &blocker->lock))
            return true;
    return false;
}

static enum status find_foreign_blocker(struct lease *lease, struct buffer *table,
                                        const struct lock *lock, struct blocker *blocker)
{
    TRY(keep_live_and_foreign(lease, table));
    if (!lock || !find_blocker(table, lock, blocker))
        return STATUS_OK;
    struct sighting seen = sighting_of(lease, &blocker->lock);
    blocker->lock.pid = 0;
    blocker->is_doubtful =
        !seen.was_renewed && minus(wall_clock_ms(), seen.renewed_ms) > DOUBTFUL_AGE_MS;
    return STATUS_CONFLICT;
}

/* Catches up with the renewer, or with lease_check(). */
static void note_end_of_term(struct lease *lease)
{
    if (!lease->term || !term_has_ended(lease->term))
        return;
    if (term_is_lost(lease->term) && lease->locks.size) {
        /* The table is bounded, so a program that never lets go is forgotten in the end. */
        if (lease->lapsed.size + lease->locks.size > LOCKS_MAX * LOCK_SIZE)
            lease->lapsed.size = 0;
        put_raw(&lease->lapsed, lease->locks.data, lease->locks.size);
        lease->locks.size = 0;
        lease->loss_count++;
    }
    lease->is_behind = false;
    term_drop(&lease->term);
}

uint64_t lease_loss_count(struct inode *inode)
{
    note_end_of_term(&inode->state->lease);
    return inode->state->lease.loss_count;
}

bool lease_has_lost(struct inode *inode, uint64_t handle)
{
    struct lease *lease = &inode->state->lease;
    note_end_of_term(lease);
    if (lock_table_has_handle(buffer_bytes(&lease->lapsed), handle))
        return true;
    return lease->term && lock_table_has_handle(buffer_bytes(&lease->locks), handle) &&
           !lock_table_has_holder(buffer_bytes(&inode->state->value.locks), lease->holder);
}

enum status lease_check(struct inode *inode, const struct value *newest)
{
    struct lease *lease = &inode->state->lease;
    if (!lease->term || lock_table_has_holder(buffer_bytes(&newest->locks), lease->holder))
        return STATUS_OK;
    term_end(lease->term, true);
    note_end_of_term(lease);
    return STATUS_LEASE_LOST;
}

/* Makes `locks` this mount's part of the table. */
struct recording {
    struct buffer locks;
    const struct lock *wanted; /* must meet no other holder's; may be NULL */
    struct lock_call *call;    /* for `wanted` */
    struct blocker *blocker;
    struct lease_time begun;
    bool was_offered; /* to the peers, in a put */
};

static void recording_free(struct recording *recording)
{
    buffer_free(&recording->locks);
}

static uint64_t next_stamp(const struct value *value, uint64_t holder)
{
    uint64_t stamp_ms = wall_clock_ms();
    struct reader in = reader_of(buffer_bytes(&value->locks));
    for (struct lock lock; lock_read(&in, &lock);)
        if (lock.holder == holder)
            stamp_ms = larger(stamp_ms, lock.renewed_ms + 1);
    return stamp_ms;
}

/* `foreign` has the other mounts' locks. STATUS_CONFLICT if one of `waiters` goes first. */
static enum status review_waiters(struct lease *lease, struct recording *recording,
                                  const struct buffer *foreign, struct buffer *waiters)
{
    struct buffer held CLEANUP(buffer_free) = {0};
    put_raw(&held, foreign->data, foreign->size);
    put_raw(&held, lease->locks.data, lease->locks.size);
    TRY(buffer_status(&held));
    TRY(lock_queue_review(&lease->queue, waiters, buffer_bytes(&held)));
    return recording->wanted &&
                   lock_queue_must_yield(&lease->queue, recording->call, buffer_bytes(waiters),
                                         buffer_bytes(&held), recording->wanted)
               ? STATUS_CONFLICT
               : STATUS_OK;
}

static enum status edit_record(struct inode *inode, struct value *value, void *context)
{
    struct recording *recording = context;
    struct lease *lease = &inode->state->lease;
    bool holds = lease->locks.size;
    enum status status = lease_check(inode, value);
    TRY(holds ? status : STATUS_OK);
    uint64_t stamp_ms = next_stamp(value, lease->holder);
    struct buffer waiters CLEANUP(buffer_free) = {0};
    TRY(buffer_assign(&waiters, lock_table_waiters(buffer_bytes(&value->locks))));
    status = find_foreign_blocker(lease, &value->locks, recording->wanted, recording->blocker);
    enum status turn = review_waiters(lease, recording, &value->locks, &waiters);
    TRY(status);
    if (turn == STATUS_CONFLICT)
        *recording->blocker = (struct blocker){.is_waiter = true};
    TRY(turn);
    recording->begun = lease_time_now();
    struct reader in = reader_of(buffer_bytes(&recording->locks));
    for (struct lock lock; lock_read(&in, &lock);) {
        lock.renewed_ms = stamp_ms;
        lock_write(&value->locks, &lock);
    }
    if (value->locks.size > LOCKS_MAX * LOCK_SIZE)
        return STATUS_TOO_MANY_LOCKS;
    lock_queue_write(&value->locks, buffer_bytes(&waiters), recording->wanted);
    recording->was_offered = true;
    return buffer_status(&value->locks);
}

/* Leaves the locks as they are, so that it starts and ends no term. */
static enum status edit_queue(struct inode *inode, struct value *value, void *context)
{
    const struct recording *recording = context;
    return recording->call->keeps_trying
               ? lock_queue_join(&inode->state->lease.queue, recording->call, &value->locks,
                                 recording->wanted)
               : STATUS_OK;
}

/* A put that lost its race has claimed the entry, and holds up the lock's holder until it puts. */
static void queue_up(struct inode *inode, struct recording *recording)
{
    struct state *state = inode->state;
    struct bytes waiters = lock_table_waiters(buffer_bytes(&state->value.locks));
    recording->call->keeps_trying |= recording->call->waits && recording->was_offered;
    bool joins = recording->call->keeps_trying && lock_queue_can_join(waiters, recording->wanted);
    if ((joins || recording->was_offered) && state->acl->rights & RIGHT_WRITE)
        (void)state_update(inode, edit_queue, recording);
}

static enum status test_newest(struct inode *inode, const struct lock *lock,
                               struct blocker *blocker)
{
    TRY(edits_commit(inode));
    inode->state->snapshot.pinned_until_ms = 0;
    enum status status = state_reload(inode);
    if (status != STATUS_OK)
        return is_condition(status) ? STATUS_OK : status;
    struct buffer table CLEANUP(buffer_free) = {0};
    TRY(buffer_assign(&table, buffer_bytes(&inode->state->value.locks)));
    return find_foreign_blocker(&inode->state->lease, &table, lock, blocker);
}

/* The inode has no edits. */
static enum status update_table(struct inode *inode, struct recording *recording)
{
    struct lease *lease = &inode->state->lease;
    struct term *fresh CLEANUP(term_drop) = NULL;
    TRY(recording->wanted ? term_new(&fresh, inode, lease->holder) : STATUS_OK);
    if (lease->term)
        term_set_changing(lease->term, true);
    enum status status = state_update(inode, edit_record, recording);
    if (status == STATUS_OK && !lease->term && fresh)
        lease->term = term_ref(fresh);
    if (!lease->term)
        return status;
    if (status == STATUS_OK)
        term_extend(lease->term, recording->begun);
    if (!recording->locks.size && (status == STATUS_OK || is_condition(status)))
        term_end(lease->term, !term_is_running(lease->term));
    term_set_changing(lease->term, false);
    /* A lock that was refused may yet turn up there. */
    lease->is_behind = status != STATUS_OK && (lease->is_behind || may_take_effect(status));
    return status;
}

static enum status record(struct inode *inode, struct recording *recording)
{
    struct lease *lease = &inode->state->lease;
    uint64_t loss_count = lease->loss_count;
    enum status status = edits_commit(inode);
    if (lease_loss_count(inode) != loss_count)
        return STATUS_LEASE_LOST;
    if (status == STATUS_OK || (!recording->wanted && !inode->state->edits))
        status = recording->wanted || lease->term ? update_table(inode, recording) : STATUS_OK;
    if (lease->loss_count != loss_count)
        return STATUS_LEASE_LOST;
    if (is_condition(status))
        status = recording->wanted ? test_newest(inode, recording->wanted, recording->blocker)
                                   : STATUS_OK;
    /* A lock that was to go is gone here whatever the peers say. */
    if (status == STATUS_OK || !recording->wanted)
        TRY(buffer_assign(&lease->locks, buffer_bytes(&recording->locks)));
    lease->is_behind |= lease->term && status != STATUS_OK && !recording->wanted;
    note_end_of_term(lease);
    if (lease->is_behind)
        chores_schedule(inode, CATCH_UP_MS);
    return status;
}

static void update_fence(struct inode *inode)
{
    const struct lease *lease = &inode->state->lease;
    fence_retain(inode->fs, inode->id, buffer_bytes(&lease->locks), buffer_bytes(&lease->lapsed));
}

static struct lock own_lock(struct file *file, const struct lock *lock)
{
    struct lease *lease = &file->inode->state->lease;
    if (!lease->holder)
        lease->holder = random_u64();
    struct lock own = *lock;
    own.holder = lease->holder;
    own.handle = file->id;
    return own;
}

static enum status try_once(struct file *file, const struct lock *lock, struct lock_call *call,
                            struct blocker *blocker)
{
    struct lease *lease = &file->inode->state->lease;
    if (find_blocker(&lease->locks, lock, blocker))
        return STATUS_CONFLICT;
    struct recording recording CLEANUP(recording_free) = {
        .wanted = lock->mode == LOCK_MODE_NONE ? NULL : lock, .call = call, .blocker = blocker};
    TRY(buffer_assign(&recording.locks, buffer_bytes(&lease->locks)));
    TRY(lock_table_set(&recording.locks, lock));
    if (bytes_equal(buffer_bytes(&recording.locks), buffer_bytes(&lease->locks)))
        return STATUS_OK;
    lock_queue_begin_try(&lease->queue, call);
    enum status status = record(file->inode, &recording);
    bool is_refused = status == STATUS_CONFLICT && recording.wanted;
    enum try_outcome refusal = is_refused && blocker->is_waiter ? TRY_YIELDED : TRY_REFUSED;
    lock_queue_end_try(&lease->queue, call, is_refused ? refusal : TRY_ENDED);
    if (is_refused)
        queue_up(file->inode, &recording);
    return status;
}

static enum status add_to_fence(const struct file *file, pid_t process)
{
    struct inode *inode = file->inode;
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    return fence_add(inode->fs,
                     &(struct holding){inode->id, slot.number, file->id, process,
                                       process_of(file->opener), inode->state->lease.term});
}

enum status lock_try(struct file *file, const struct lock *lock, pid_t process,
                     struct lock_call *call, struct blocker *blocker)
{
    LOCK_INODE(file->inode);
    struct lease *lease = &file->inode->state->lease;
    struct lock own = own_lock(file, lock);
    bool unlocks = own.mode == LOCK_MODE_NONE;
    /* A program that believes it is upgrading a lock must not be given a new one. */
    if (file->lease_losses_seen != lease_loss_count(file->inode) && !unlocks)
        return STATUS_LEASE_LOST;
    enum status status = try_once(file, &own, call, blocker);
    if (unlocks)
        (void)lock_table_set(&lease->lapsed, &own);
    else if (status == STATUS_OK && lease->term)
        status = add_to_fence(file, process);
    update_fence(file->inode);
    return status;
}

enum status lock_test(struct file *file, const struct lock *lock, struct blocker *blocker)
{
    LOCK_INODE(file->inode);
    struct lock own = own_lock(file, lock);
    note_end_of_term(&file->inode->state->lease);
    if (find_blocker(&file->inode->state->lease.locks, &own, blocker))
        return STATUS_CONFLICT;
    return test_newest(file->inode, &own, blocker);
}

struct release {
    uint64_t handle;
    const uint64_t *owner;
};

static bool stays(struct lock *lock, void *context)
{
    const struct release *release = context;
    return release->owner ? lock->is_flock || lock->owner != *release->owner
                          : lock->handle != release->handle;
}

static enum status release_held(struct inode *inode, struct release *release)
{
    struct lease *lease = &inode->state->lease;
    struct recording recording CLEANUP(recording_free) = {0};
    note_end_of_term(lease);
    TRY(buffer_assign(&recording.locks, buffer_bytes(&lease->locks)));
    TRY(lock_table_filter(&recording.locks, stays, release));
    return recording.locks.size == lease->locks.size ? STATUS_OK : record(inode, &recording);
}

enum status locks_release(struct inode *inode, uint64_t handle, const uint64_t *owner)
{
    struct lease *lease = &inode->state->lease;
    if (!lease->locks.size && !lease->lapsed.size)
        return STATUS_OK;
    struct release release = {handle, owner};
    enum status status = release_held(inode, &release);
    (void)lock_table_filter(&lease->lapsed, stays, &release);
    update_fence(inode);
    return status;
}

enum status lease_catch_up(struct inode *inode)
{
    struct lease *lease = &inode->state->lease;
    note_end_of_term(lease);
    if (!lease->is_behind)
        return STATUS_OK;
    /* Changes that it guards were held up by the same outage, and go first. */
    if (!lease->locks.size && term_is_shared(lease->term))
        return STATUS_BUSY;
    struct recording recording CLEANUP(recording_free) = {0};
    TRY(buffer_assign(&recording.locks, buffer_bytes(&lease->locks)));
    return record(inode, &recording);
}

/*
 * A lock often guards the names beside its file too, as with a database and its journal. Gives how
 * long the kernel may still hold names that others have since changed.
 */
static enum status refresh_names(struct inode *directory, uint64_t *stale_for_ms)
{
    LOCK_INODE(directory);
    enum status status = state_refresh(directory);
    uint64_t now_ms = clock_now_ms();
    if (status != STATUS_OK || directory->changed_elsewhere_ms + CACHE_TRUST_MS < now_ms)
        return is_condition(status) ? STATUS_OK : status;
    directory->contended_until_ms = now_ms + CONTENDED_MS;
    *stale_for_ms =
        directory->names_cached_until_ms > now_ms ? directory->names_cached_until_ms - now_ms : 0;
    return STATUS_OK;
}

bool lock_refresh_caches(struct file *file)
{
    struct inode *inode = file->inode;
    fs_distrust(inode->fs);
    struct inode *directory CLEANUP(inode_drop) = inode_parent(inode);
    uint64_t stale_for_ms = 0;
    if (directory && refresh_names(directory, &stale_for_ms) != STATUS_OK)
        stale_for_ms = CACHE_TRUST_MS;
    if (stale_for_ms)
        sleep_ms(stale_for_ms);
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (inode_lock(inode, &held) != STATUS_OK)
        return true;
    bool pages_stale = inode->pages_stale;
    inode->pages_stale = false;
    return pages_stale;
}
