#include "fs/sharing/drainer.h"

#include <stdlib.h>

#include "dht/thread.h"
#include "fs/sharing/queue.h"

#define PATIENCE_MS 5000
/* How long the client is kept for more work, and the first pause before trying again. */
#define PAUSE_MS 2000
#define PAUSE_MAX_MS 60000

struct drainer {
    struct fs *mount;
    struct fs *client; /* the thread's; NULL while it is idle */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint64_t kicks, kicks_served;
    atomic_bool stopping;
};

static void on_problem(void *context, const char *path, const char *cause)
{
    const struct fs_host *host = &((struct drainer *)context)->mount->host;
    if (host->left_open)
        host->left_open(host->context, path, cause);
}

static bool on_progress(void *context, unsigned pass, uint64_t entries)
{
    (void)pass;
    (void)entries;
    struct drainer *drainer = context;
    fs_distrust(drainer->mount);
    return !drainer->stopping;
}

/* Whether the queue is empty now. */
static bool drain(struct drainer *drainer)
{
    struct fs *mount = drainer->mount;
    unsigned waiting = 0;
    if (!drainer->client && queue_count(mount, &waiting) == STATUS_OK && !waiting)
        return true;
    if (!drainer->client &&
        fs_open(&drainer->client, mount->invite, mount->identity, NULL) != STATUS_OK)
        return false;
    struct sweep_listener listener = {
        .context = drainer, .problem = on_problem, .lingers = on_problem, .progress = on_progress};
    return queue_drain(drainer->client, &listener, &(struct sweep_result){0}, &waiting) ==
               STATUS_OK &&
           !waiting;
}

static bool is_stopping(void *context)
{
    return ((struct drainer *)context)->stopping;
}

/* With the lock held. Returns early for a kick or a stop. */
static bool rest(struct drainer *drainer, uint64_t duration_ms)
{
    while (!drainer->stopping && drainer->kicks == drainer->kicks_served) {
        if (!duration_ms)
            pthread_cond_wait(&drainer->changed, &drainer->lock);
        else if (!condition_wait_ms(&drainer->changed, &drainer->lock, duration_ms))
            return true;
    }
    return false;
}

static void *work(void *context)
{
    struct drainer *drainer = context;
    session_watch_interrupts(is_stopping, drainer);
    uint64_t pause_ms = PAUSE_MS;
    pthread_mutex_lock(&drainer->lock);
    while (!drainer->stopping) {
        uint64_t kicks = drainer->kicks;
        pthread_mutex_unlock(&drainer->lock);
        bool is_empty = drain(drainer);
        pthread_mutex_lock(&drainer->lock);
        drainer->kicks_served = kicks;
        pthread_cond_broadcast(&drainer->changed);
        bool undisturbed = rest(drainer, is_empty ? PAUSE_MS : pause_ms);
        pause_ms = is_empty ? PAUSE_MS : pause_ms < PAUSE_MAX_MS / 2 ? 2 * pause_ms : PAUSE_MAX_MS;
        if (is_empty && undisturbed) {
            (void)fs_close(&drainer->client);
            rest(drainer, 0);
        }
    }
    pthread_mutex_unlock(&drainer->lock);
    (void)fs_close(&drainer->client);
    return NULL;
}

static void drainer_free(struct drainer *drainer)
{
    pthread_cond_destroy(&drainer->changed);
    pthread_mutex_destroy(&drainer->lock);
    free(drainer);
}

enum status drainer_start(struct fs *fs)
{
    struct drainer *drainer = calloc(1, sizeof(*drainer));
    if (!drainer)
        return STATUS_NO_MEMORY;
    drainer->mount = fs;
    pthread_mutex_init(&drainer->lock, NULL);
    condition_init(&drainer->changed);
    enum status status = thread_start(&drainer->thread, work, drainer);
    if (status == STATUS_OK)
        fs->drainer = drainer;
    else
        drainer_free(drainer);
    return status;
}

void drainer_stop(struct fs *fs)
{
    struct drainer *drainer = fs->drainer;
    if (!drainer)
        return;
    pthread_mutex_lock(&drainer->lock);
    drainer->stopping = true;
    pthread_cond_broadcast(&drainer->changed);
    pthread_mutex_unlock(&drainer->lock);
    pthread_join(drainer->thread, NULL);
    drainer_free(drainer);
    fs->drainer = NULL;
}

void drainer_kick(struct fs *fs)
{
    struct drainer *drainer = fs->drainer;
    if (!drainer)
        return;
    uint64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    pthread_mutex_lock(&drainer->lock);
    uint64_t kick = ++drainer->kicks;
    pthread_cond_broadcast(&drainer->changed);
    for (uint64_t now_ms; drainer->kicks_served < kick && (now_ms = clock_now_ms()) < deadline_ms;)
        condition_wait_ms(&drainer->changed, &drainer->lock, deadline_ms - now_ms);
    pthread_mutex_unlock(&drainer->lock);
}
