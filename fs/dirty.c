#include "fs/dirty.h"

#include <stdlib.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "fs/chores.h"

/* Beyond this many files with edits, each write is committed at once. */
#define FILES_MAX 64
#define STAGED_LEAVES_MAX (320 * MIB / LEAF_SIZE)
#define ABANDONED_LEAVES_MAX (64 * MIB / LEAF_SIZE)
/* A save that goes back to a header has a share of its own, which no database can use up. */
#define FEW_LEAVES 8
#define FEW_LEAVES_SHARE (32 * MIB / LEAF_SIZE)

struct dirty {
    pthread_mutex_t lock; /* all below */
    struct dirty_file *files;
    unsigned file_count;
    uint64_t staged_leaves;
    /* In this period and the one before, each as long as a staged block lives. */
    uint64_t period, abandoned_leaves[2];
    uint64_t flushed_until_ms;
};

static void unlock(struct dirty **dirty)
{
    pthread_mutex_unlock(&(*dirty)->lock);
}

static struct dirty *lock(const struct fs *fs)
{
    pthread_mutex_lock(&fs->dirty->lock);
    return fs->dirty;
}

#define LOCK_DIRTY(fs) struct dirty *dirty CLEANUP(unlock) = lock(fs)

struct dirty *dirty_new(void)
{
    struct dirty *dirty = calloc(1, sizeof(*dirty));
    if (dirty)
        pthread_mutex_init(&dirty->lock, NULL);
    return dirty;
}

void dirty_free(struct dirty *dirty)
{
    if (dirty)
        pthread_mutex_destroy(&dirty->lock);
    free(dirty);
}

void dirty_add(struct dirty_file *file, struct inode *inode)
{
    *file = (struct dirty_file){.inode = inode, .since_ms = clock_now_ms()};
    LOCK_DIRTY(inode->fs);
    DL_APPEND(dirty->files, file);
    dirty->file_count++;
}

void dirty_remove(struct dirty_file *file)
{
    LOCK_DIRTY(file->inode->fs);
    DL_DELETE(dirty->files, file);
    dirty->file_count--;
    dirty->staged_leaves -= file->staged_leaves;
}

void dirty_note_staged(struct dirty_file *file, uint64_t leaves)
{
    LOCK_DIRTY(file->inode->fs);
    file->staged_leaves += leaves;
    dirty->staged_leaves += leaves;
}

/* Those that peers may still hold. */
static uint64_t count_abandoned(struct dirty *dirty)
{
    uint64_t period = clock_now_ms() / (uint64_t)STAGED_BLOCK_LIFE_MS;
    if (period != dirty->period) {
        dirty->abandoned_leaves[1] = period == dirty->period + 1 ? dirty->abandoned_leaves[0] : 0;
        dirty->abandoned_leaves[0] = 0;
        dirty->period = period;
    }
    return dirty->abandoned_leaves[0] + dirty->abandoned_leaves[1];
}

static void abandon(struct dirty *dirty, struct dirty_file *file, uint64_t leaves)
{
    leaves = smaller(leaves, file->staged_leaves);
    file->staged_leaves -= leaves;
    dirty->staged_leaves -= leaves;
    file->abandoned_leaves += leaves;
    dirty->abandoned_leaves[0] += leaves;
}

bool dirty_try_abandon(struct dirty_file *file, uint64_t leaves)
{
    LOCK_DIRTY(file->inode->fs);
    bool is_few = file->abandoned_leaves + leaves <= FEW_LEAVES;
    if (count_abandoned(dirty) + leaves > ABANDONED_LEAVES_MAX + (is_few ? FEW_LEAVES_SHARE : 0))
        return false;
    abandon(dirty, file, leaves);
    return true;
}

void dirty_abandon(struct dirty_file *file)
{
    LOCK_DIRTY(file->inode->fs);
    (void)count_abandoned(dirty);
    abandon(dirty, file, file->staged_leaves);
}

bool dirty_is_pressed(struct dirty_file *file)
{
    LOCK_DIRTY(file->inode->fs);
    uint64_t excess_leaves = minus(count_abandoned(dirty), ABANDONED_LEAVES_MAX + FEW_LEAVES_SHARE);
    return dirty->file_count > FILES_MAX || file->since_ms <= dirty->flushed_until_ms ||
           (file->staged_leaves && dirty->staged_leaves + excess_leaves > STAGED_LEAVES_MAX);
}

struct dirty_count dirty_count(struct fs *fs, uint64_t until_ms)
{
    struct dirty_count count = {0};
    /* On a hard mount nothing fails. */
    bool is_stalled = session_is_stalled(fs->session);
    LOCK_DIRTY(fs);
    for (const struct dirty_file *file = dirty->files; file; file = file->next) {
        enum status failure = is_stalled ? STATUS_NO_QUORUM : file->failure;
        if (file->since_ms > until_ms)
            continue;
        count.files++;
        count.stuck += failure != STATUS_OK;
        count.cause = failure != STATUS_OK ? failure : count.cause;
    }
    return count;
}

void dirty_flush(struct fs *fs, uint64_t until_ms)
{
    LOCK_DIRTY(fs);
    dirty->flushed_until_ms = larger(dirty->flushed_until_ms, until_ms);
    for (const struct dirty_file *file = dirty->files; file; file = file->next)
        if (file->since_ms <= until_ms)
            chores_schedule(file->inode, 0);
}
