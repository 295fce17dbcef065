#include "fs/fuse/keeper.h"

#include <stdlib.h>

#include "acl/numbers.h"
#include "dht/thread.h"
#include "fs/fuse/driver.h"
#include "fs/snapshot.h"

/* The kernel's FMODE_EXEC, which it passes on among the flags of an open by execve(2). */
#define OPENED_TO_RUN 040

/* No peer tells its grace, so looks start often, and end up four times in the default one. */
#define INTERVAL_MIN_MS 1000
#define INTERVAL_MAX_MS 30000
#define AGE_PER_INTERVAL 8
#define INTERVAL_PER_FILE_MS 10

struct keeper {
    struct driver *driver;
    pthread_t thread;
    pthread_cond_t woken; /* with the driver's lock, like `wakes_ms` */
    uint64_t wakes_ms;
    atomic_bool stopping;
    struct buffer due; /* the thread's: a reference to each inode that it is looking at */
};

static struct inode **due_inodes(const struct keeper *keeper)
{
    return (void *)keeper->due.data;
}

/* Returns when the next one is due. Whole seconds let many files share one waking. */
static uint64_t collect_due(struct keeper *keeper, uint64_t now_ms)
{
    uint64_t crowd_ms = INTERVAL_MIN_MS;
    for (const struct handle *handle = keeper->driver->handles; handle; handle = handle->next)
        crowd_ms += INTERVAL_PER_FILE_MS;
    uint64_t next_ms = UINT64_MAX;
    for (struct handle *handle = keeper->driver->handles; handle; handle = handle->next) {
        struct keeping *keeping = &handle->keeping;
        if (keeping->due_ms <= now_ms) {
            if (buffer_extend(&keeper->due, sizeof(struct inode *)))
                due_inodes(keeper)[keeper->due.size / sizeof(struct inode *) - 1] =
                    inode_ref(handle->file.inode);
            uint64_t interval_ms =
                larger(crowd_ms, (now_ms - keeping->opened_ms) / AGE_PER_INTERVAL);
            keeping->due_ms = now_ms + smaller(interval_ms, INTERVAL_MAX_MS);
            keeping->due_ms -= keeping->due_ms % INTERVAL_MIN_MS;
        }
        next_ms = smaller(next_ms, keeping->due_ms);
    }
    return next_ms;
}

static bool is_stopping(void *context)
{
    return ((struct keeper *)context)->stopping;
}

static void look_at(void *context, size_t position)
{
    struct keeper *keeper = context;
    session_watch_interrupts(is_stopping, keeper);
    if (!keeper->stopping)
        (void)snapshot_watch(due_inodes(keeper)[position]);
    inode_drop(&due_inodes(keeper)[position]);
}

static void *work(void *context)
{
    struct keeper *keeper = context;
    pthread_mutex_t *lock = &keeper->driver->lock;
    pthread_mutex_lock(lock);
    while (!keeper->stopping) {
        uint64_t now_ms = clock_now_ms();
        /* A time that an open has asked for stands, even if that file is closed by now. */
        uint64_t asked_ms = keeper->wakes_ms > now_ms ? keeper->wakes_ms : UINT64_MAX;
        keeper->wakes_ms = smaller(asked_ms, collect_due(keeper, now_ms));
        if (keeper->due.size) {
            pthread_mutex_unlock(lock);
            run_in_parallel(look_at, keeper, keeper->due.size / sizeof(struct inode *));
            pthread_mutex_lock(lock);
        } else if (keeper->wakes_ms != UINT64_MAX) {
            condition_wait_ms(&keeper->woken, lock, keeper->wakes_ms - now_ms);
        } else {
            pthread_cond_wait(&keeper->woken, lock);
        }
        buffer_free(&keeper->due);
    }
    pthread_mutex_unlock(lock);
    return NULL;
}

static void keeper_free(struct keeper **keeper)
{
    pthread_cond_destroy(&(*keeper)->woken);
    free(*keeper);
    *keeper = NULL;
}

enum status keeper_start(struct driver *driver)
{
    struct keeper *keeper = driver->keeper = calloc(1, sizeof(*keeper));
    if (!keeper)
        return STATUS_NO_MEMORY;
    keeper->driver = driver;
    condition_init(&keeper->woken);
    enum status status = thread_start(&keeper->thread, work, keeper);
    if (status != STATUS_OK)
        keeper_free(&driver->keeper);
    return status;
}

void keeper_stop(struct driver *driver)
{
    struct keeper *keeper = driver->keeper;
    if (!keeper)
        return;
    pthread_mutex_lock(&driver->lock);
    keeper->stopping = true;
    pthread_cond_signal(&keeper->woken);
    pthread_mutex_unlock(&driver->lock);
    pthread_join(keeper->thread, NULL);
    keeper_free(&driver->keeper);
}

void keeper_add(struct driver *driver, struct handle *handle, int flags)
{
    uint64_t now_ms = clock_now_ms();
    handle->keeping = (struct keeping){now_ms, now_ms + INTERVAL_MIN_MS, flags & OPENED_TO_RUN};
    handle->file.inode->running_count += handle->keeping.runs;
    /* Otherwise it comes by soon enough, and a stream of opens does not wake it each time. */
    struct keeper *keeper = driver->keeper;
    if (keeper && keeper->wakes_ms > handle->keeping.due_ms) {
        keeper->wakes_ms = handle->keeping.due_ms;
        pthread_cond_signal(&keeper->woken);
    }
}

void keeper_remove(struct handle *handle)
{
    handle->file.inode->running_count -= handle->keeping.runs;
}
