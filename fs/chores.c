#include "fs/chores.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <utlist.h>

#include "dht/thread.h"
#include "fs/confirm.h"
#include "fs/edits.h"
#include "fs/foresight.h"
#include "fs/hidden.h"
#include "fs/unlink.h"

#define WORKERS 16
/* Each may pin a small file of some 40 KiB. */
#define BACKLOG_MAX 2400
#define RETRY_MS 1000
#define FINISH_DEADLINE_MS 30000

struct chores {
    pthread_t workers[WORKERS];
    unsigned worker_count;
    pthread_mutex_t lock;
    /* One worker watches the clock, so that the rest need not wake with it. */
    pthread_cond_t earlier, watch_ended;
    bool is_watched;
    uint64_t watched_until_ms;
    struct inode *queue; /* by the time that each is due */
    size_t length;
    bool finishing;
    uint64_t give_up_ms; /* while finishing: after this, nothing more is tried */
};

void chores_schedule(struct inode *inode, uint64_t delay_ms)
{
    struct chores *chores = inode->fs->chores;
    uint64_t due_ms = clock_now_ms() + delay_ms;
    pthread_mutex_lock(&chores->lock);
    if (!chores->finishing && (!inode->chore_due_ms || due_ms < inode->chore_due_ms)) {
        if (inode->chore_due_ms) {
            DL_DELETE2(chores->queue, inode, prev_chore, next_chore);
        } else {
            inode_ref(inode);
            chores->length++;
        }
        inode->chore_due_ms = due_ms;
        struct inode *before = chores->queue ? chores->queue->prev_chore : NULL;
        while (before && before->chore_due_ms > due_ms)
            before = before == chores->queue ? NULL : before->prev_chore;
        DL_APPEND_ELEM2(chores->queue, before, inode, prev_chore, next_chore);
        if (due_ms < chores->watched_until_ms)
            pthread_cond_signal(&chores->earlier);
    }
    pthread_mutex_unlock(&chores->lock);
}

static void dequeue(struct chores *chores, struct inode *inode)
{
    DL_DELETE2(chores->queue, inode, prev_chore, next_chore);
    inode->chore_due_ms = 0;
    chores->length--;
}

void chores_cancel(struct inode *inode)
{
    struct chores *chores = inode->fs->chores;
    pthread_mutex_lock(&chores->lock);
    struct inode *queued CLEANUP(inode_drop) = inode->chore_due_ms ? inode : NULL;
    if (queued)
        dequeue(chores, inode);
    pthread_mutex_unlock(&chores->lock);
}

static bool is_longer_than(struct chores *chores, size_t length)
{
    pthread_mutex_lock(&chores->lock);
    bool is_longer = chores->length > length;
    pthread_mutex_unlock(&chores->lock);
    return is_longer;
}

bool chores_are_backed_up(struct fs *fs)
{
    return is_longer_than(fs->chores, BACKLOG_MAX);
}

static void watch(struct chores *chores, uint64_t now_ms)
{
    chores->is_watched = true;
    chores->watched_until_ms = chores->queue ? chores->queue->chore_due_ms : UINT64_MAX;
    if (chores->queue)
        condition_wait_ms(&chores->earlier, &chores->lock, chores->watched_until_ms - now_ms);
    else
        pthread_cond_wait(&chores->earlier, &chores->lock);
    chores->is_watched = false;
    chores->watched_until_ms = 0;
}

/* NULL when it is time to stop. */
static struct inode *take_due(struct chores *chores, bool *too_late)
{
    pthread_mutex_lock(&chores->lock);
    while (!chores->finishing) {
        uint64_t now_ms = clock_now_ms();
        if (chores->queue && chores->queue->chore_due_ms <= now_ms)
            break;
        if (chores->is_watched)
            pthread_cond_wait(&chores->watch_ended, &chores->lock);
        else
            watch(chores, now_ms);
    }
    struct inode *inode = chores->queue;
    if (inode)
        dequeue(chores, inode);
    if (!chores->is_watched)
        pthread_cond_signal(&chores->watch_ended);
    *too_late = chores->finishing && clock_now_ms() > chores->give_up_ms;
    pthread_mutex_unlock(&chores->lock);
    return inode;
}

bool chores_are_finishing(struct fs *fs)
{
    struct chores *chores = fs->chores;
    pthread_mutex_lock(&chores->lock);
    bool finishing = chores->finishing;
    pthread_mutex_unlock(&chores->lock);
    return finishing;
}

static enum status run(struct inode *inode, bool too_late)
{
    struct chores *chores = inode->fs->chores;
    if (atomic_exchange(&inode->wants_foresight, false) && !chores_are_finishing(inode->fs))
        foresight_run(inode);
    if (atomic_exchange(&inode->wants_review, false))
        hidden_review_if_due(inode);
    LOCK_INODE(inode);
    TRY(state_ensure(inode));
    TRY(state_await_copy(inode));
    struct state *state = inode->state;
    if (state->unlinked && !chores_are_finishing(inode->fs) &&
        !is_longer_than(chores, BACKLOG_MAX * 7 / 8) && unlink_put_off(inode))
        return STATUS_OK;
    if (state->wants_reload && !chores_are_finishing(inode->fs))
        (void)state_reload(inode);
    state->wants_reload = false;
    enum status status = STATUS_NO_QUORUM;
    if (!too_late)
        status =
            state->unlinked && !state->open_count ? unlink_reap(inode) : edits_commit_if_due(inode);
    if (!too_late) {
        enum status release = lease_catch_up(inode);
        enum status confirmation = S_ISDIR(inode->key.type) ? confirm_if_due(inode) : STATUS_OK;
        status = status == STATUS_OK ? release : status;
        status = status == STATUS_OK ? confirmation : status;
    }
    if (state->edits && chores_are_finishing(inode->fs))
        edits_end(inode, status);
    return status;
}

static void *work(void *context)
{
    struct chores *chores = context;
    bool too_late = false;
    for (struct inode *inode; (inode = take_due(chores, &too_late)); inode_drop(&inode)) {
        enum status status = run(inode, too_late);
        if (status != STATUS_NO_QUORUM && status != STATUS_UNCERTAIN && status != STATUS_BUSY)
            continue;
        chores_schedule(inode, RETRY_MS);
        pthread_mutex_lock(&chores->lock);
        if (chores->finishing && status != STATUS_BUSY)
            chores->give_up_ms =
                0; /* the peers are gone: an unmount should not wait on each chore */
        pthread_mutex_unlock(&chores->lock);
    }
    return NULL;
}

enum status chores_start(struct fs *fs)
{
    struct chores *chores = fs->chores = calloc(1, sizeof(*chores));
    if (!chores)
        return STATUS_NO_MEMORY;
    pthread_mutex_init(&chores->lock, NULL);
    condition_init(&chores->earlier);
    condition_init(&chores->watch_ended);
    for (; chores->worker_count < WORKERS; chores->worker_count++)
        TRY(thread_start(&chores->workers[chores->worker_count], work, chores));
    return STATUS_OK;
}

void chores_finish(struct fs *fs)
{
    struct chores *chores = fs->chores;
    if (!chores)
        return;
    pthread_mutex_lock(&chores->lock);
    chores->finishing = true;
    chores->give_up_ms = clock_now_ms() + FINISH_DEADLINE_MS;
    pthread_cond_broadcast(&chores->earlier);
    pthread_cond_broadcast(&chores->watch_ended);
    pthread_mutex_unlock(&chores->lock);
    for (unsigned i = 0; i < chores->worker_count; i++)
        pthread_join(chores->workers[i], NULL);
    pthread_cond_destroy(&chores->earlier);
    pthread_cond_destroy(&chores->watch_ended);
    pthread_mutex_destroy(&chores->lock);
    free(chores);
    fs->chores = NULL;
}
