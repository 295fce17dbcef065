#include "tools/people/contact_watch.h"

#include "dht/disk.h"
#include "dht/thread.h"
#include "tools/lock.h"
#include "tools/people/contact_sync.h"

#define FRESH_MS 5000

void contact_watch_init(struct contact_watch *watch, const struct workspace *workspace)
{
    *watch = (struct contact_watch){.workspace = workspace, .mounted_lock = -1};
    pthread_mutex_init(&watch->mutex, NULL);
    condition_init(&watch->changed);
}

void contact_watch_free(struct contact_watch *watch)
{
    disk_close(&watch->mounted_lock);
    pthread_cond_destroy(&watch->changed);
    pthread_mutex_destroy(&watch->mutex);
}

/* Without the network, the home's book serves. */
static void merge(struct contact_watch *watch, uint64_t patience_ms)
{
    struct error ignored;
    (void)contact_sync_files(watch->workspace, patience_ms, &watch->stopping, &ignored);
    pthread_mutex_lock(&watch->mutex);
    watch->merged_ms = clock_now_ms();
    watch->wanted = false;
    pthread_cond_broadcast(&watch->changed);
    pthread_mutex_unlock(&watch->mutex);
}

static bool await_use(struct contact_watch *watch)
{
    pthread_mutex_lock(&watch->mutex);
    while (!watch->wanted && !watch->stopping)
        pthread_cond_wait(&watch->changed, &watch->mutex);
    pthread_mutex_unlock(&watch->mutex);
    return !watch->stopping;
}

static void *merge_on_use(void *watch)
{
    while (await_use(watch))
        merge(watch, OPERATION_DEADLINE_MS);
    return NULL;
}

enum status contact_watch_start(struct contact_watch *watch, struct error *error)
{
    const struct workspace *workspace = watch->workspace;
    if (lock_take(&watch->mounted_lock, workspace->home.path, MOUNTED_LOCK, LOCK_SH, 0, error) ==
        STATUS_BUSY)
        return fail(error, STATUS_BUSY, "'krac id move' is running; mount when it has finished");
    TRY(user_check_current(&workspace->user, &workspace->home, error));
    merge(watch, CONTACT_SYNC_PATIENCE_MS);
    if (thread_start(&watch->thread, merge_on_use, watch) != STATUS_OK)
        return fail(error, STATUS_NO_MEMORY, "cannot start a thread; free some memory");
    pthread_mutex_lock(&watch->mutex);
    watch->running = true;
    pthread_mutex_unlock(&watch->mutex);
    error->text[0] = '\0';
    return STATUS_OK;
}

void contact_watch_stop(struct contact_watch *watch)
{
    pthread_mutex_lock(&watch->mutex);
    bool was_running = watch->running;
    watch->running = false;
    watch->stopping = true;
    pthread_cond_broadcast(&watch->changed);
    pthread_mutex_unlock(&watch->mutex);
    if (was_running)
        pthread_join(watch->thread, NULL);
}

void contact_watch_use(struct contact_watch *watch, uint64_t patience_ms)
{
    pthread_mutex_lock(&watch->mutex);
    uint64_t now_ms = clock_now_ms();
    if (watch->running && !watch->wanted && now_ms >= watch->merged_ms + FRESH_MS) {
        watch->wanted = true;
        pthread_cond_broadcast(&watch->changed);
    }
    for (uint64_t until_ms = now_ms + patience_ms;
         watch->running && watch->wanted && now_ms < until_ms; now_ms = clock_now_ms())
        (void)condition_wait_ms(&watch->changed, &watch->mutex, until_ms - now_ms);
    pthread_mutex_unlock(&watch->mutex);
}
