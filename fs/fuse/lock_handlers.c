#include <sys/file.h>

#include "dht/thread.h"
#include "fs/fuse/driver.h"
#include "fs/locks.h"
#include "fs/process.h"
#include "fs/renewer.h"

#define POLL_FIRST_MS 4
#define POLL_MAX_MS 200
/* The kernel sends a release only after close has returned, so its flock may be just about to go.
 */
#define RELEASE_GRACE_MS 30

static struct lock lock_of(const struct flock *range, const struct fuse_file_info *info)
{
    struct lock lock = {.owner = info->lock_owner,
                        .pid = (uint32_t)range->l_pid,
                        .first = (uint64_t)range->l_start,
                        .last = INT64_MAX};
    if (range->l_len > 0)
        lock.last = lock.first + (uint64_t)range->l_len - 1;
    if (range->l_type != F_UNLCK)
        lock.mode = range->l_type == F_RDLCK ? LOCK_MODE_SHARED : LOCK_MODE_EXCLUSIVE;
    return lock;
}

/* One request for a lock, or to test one. */
struct attempt {
    fuse_req_t request;
    struct file *file;
    struct lock lock;
    bool tests;
    struct lock_call call;
    pid_t process;
    struct blocker blocker;
};

static enum status try_lock(struct attempt *attempt)
{
    return attempt->tests ? lock_test(attempt->file, &attempt->lock, &attempt->blocker)
                          : lock_try(attempt->file, &attempt->lock, attempt->process,
                                     &attempt->call, &attempt->blocker);
}

static bool must_wait(const struct attempt *attempt, enum status status, bool may_doubt)
{
    return status == STATUS_CONFLICT && (attempt->call.waits || attempt->blocker.is_waiter ||
                                         (may_doubt && attempt->blocker.is_doubtful));
}

/* Without a deadline only if the caller chose so. A signal or the unmount ends it. */
static enum status wait_for(struct attempt *attempt)
{
    struct driver *driver = fuse_req_userdata(attempt->request);
    if (attempt->lock.is_flock && attempt->call.waits) {
        /* As in the kernel, a conversion first lets go, or two that upgrade would wait for ever. */
        struct attempt none = *attempt;
        none.lock.mode = LOCK_MODE_NONE;
        TRY(try_lock(&none));
    }
    enum status status = STATUS_CONFLICT;
    if (driver->lock_waiters++ >= THREADS_MAX / 2) {
        attempt->call.jumps_queue = true;
        status = attempt->blocker.is_waiter ? try_lock(attempt) : status;
        status = must_wait(attempt, status, true) ? STATUS_TOO_MANY_LOCKS : status;
    }
    uint64_t doubts_until_ms = clock_now_ms() + 2 * LEASE_MS;
    for (uint64_t pause_ms = POLL_FIRST_MS;
         must_wait(attempt, status, clock_now_ms() < doubts_until_ms);
         pause_ms += pause_ms < POLL_MAX_MS ? pause_ms / 2 : 0) {
        sleep_ms(1 + random_u64() % pause_ms);
        /* The kernel turns EINTR into ERESTARTSYS, which only a pending signal translates. */
        if (fuse_session_exited(driver->session))
            status = STATUS_IO;
        else
            status = fuse_req_interrupted(attempt->request) ? STATUS_CANCELLED : try_lock(attempt);
    }
    driver->lock_waiters--;
    return status;
}

static enum status run(struct attempt *attempt)
{
    enum status status = try_lock(attempt);
    if (must_wait(attempt, status, true))
        return wait_for(attempt);
    if (status != STATUS_CONFLICT || !attempt->lock.is_flock || !attempt->blocker.lock.pid)
        return status;
    sleep_ms(RELEASE_GRACE_MS);
    return try_lock(attempt);
}

static void on_getlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info,
                     struct flock *range)
{
    BEGIN_REQUEST(scope, request, id);
    struct attempt attempt = {request, file_of(info), lock_of(range, info), .tests = true};
    enum status status = run(&attempt);
    const struct lock *blocker = &attempt.blocker.lock;
    if (status == STATUS_OK)
        fuse_reply_lock(request, &(struct flock){.l_type = F_UNLCK});
    else if (status == STATUS_CONFLICT)
        fuse_reply_lock(
            request,
            &(struct flock){.l_type = blocker->mode == LOCK_MODE_SHARED ? F_RDLCK : F_WRLCK,
                            .l_start = (off_t)blocker->first,
                            .l_len = blocker->last == INT64_MAX
                                         ? 0
                                         : (off_t)(blocker->last - blocker->first + 1),
                            .l_pid = (pid_t)blocker->pid});
    else
        reply_status(request, status);
}

static void take(fuse_req_t request, struct file *file, const struct lock *lock, bool waits)
{
    struct driver *driver = fuse_req_userdata(request);
    struct attempt attempt = {request, file, *lock, .call.waits = waits};
    if (lock->mode != LOCK_MODE_NONE)
        attempt.process = process_of(fuse_req_ctx(request)->pid);
    enum status status = run(&attempt);
    bool pages_stale =
        status == STATUS_OK && lock->mode != LOCK_MODE_NONE && lock_refresh_caches(file);
    /* Safe here: a lock request holds no page, and this thread no lock. */
    if (pages_stale)
        (void)fuse_lowlevel_notify_inval_inode(driver->session, file->inode->id, 0, 0);
    reply_status(request, status);
}

static void on_setlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info,
                     struct flock *range, int waits)
{
    BEGIN_REQUEST(scope, request, id);
    struct lock lock = lock_of(range, info);
    take(request, file_of(info), &lock, waits);
}

static void on_flock(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info, int operation)
{
    BEGIN_REQUEST(scope, request, id);
    struct lock lock = {.owner = info->lock_owner, .pid = 1, .is_flock = true, .last = INT64_MAX};
    if (!(operation & LOCK_UN))
        lock.mode = operation & LOCK_SH ? LOCK_MODE_SHARED : LOCK_MODE_EXCLUSIVE;
    take(request, file_of(info), &lock, !(operation & LOCK_NB));
}

void lock_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->getlk = on_getlk;
    operations->setlk = on_setlk;
    operations->flock = on_flock;
}
