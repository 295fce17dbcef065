#include "fs/sharing/takeover.h"
#include "fs/unlink.h"

struct key_change {
    struct task *task;
    struct set set;
};

static enum status edit_policy(struct policy *policy, void *context)
{
    struct key_change *work = context;
    /* New keys since the assessment may mean a revocation that this sweep knows nothing of. */
    work->task->settlement.only_narrows |= work->set.epoch != work->task->epoch;
    return task_edit_policy(work->task, policy);
}

static enum status set_keys(struct task *task)
{
    LOCK_INODE(task->inode);
    bool rotates = task->settlement.is_exposed ||
                   (task_is_covered(task) && (task->plan->rekey || task->plan->rotates));
    struct key_change work = {task, {.edit = edit_policy, .context = &work, .rotate = rotates}};
    if (task->relinks) {
        work.set.new_link = task->links[0];
        inode_set_link(task->inode, &work.set.new_link);
    }
    enum status status = state_set(task->inode, &work.set);
    task->shrinks |= work.set.shrank || rotates;
    task->epoch = task->inode->state->acl->epoch;
    secret_wipe(&work.set.new_link);
    return status;
}

struct reencryption {
    uint32_t epoch;
    uint64_t next, after;
};

static enum status edit_reencrypt(struct inode *inode, struct value *value, void *context)
{
    struct reencryption *progress = context;
    struct vault *vault = &inode->state->vault;
    progress->after = progress->next;
    TRY(tree_reencrypt(vault, &value->tree, vault, &value->tree, &progress->after));
    /* Other writers have been adding leaves too, but only ever under the epoch in force. */
    if (progress->after == TREE_LEAVES_MAX)
        value->attributes.oldest_epoch = progress->epoch;
    return STATUS_OK;
}

static enum status reencrypt(struct inode *inode)
{
    LOCK_INODE(inode);
    TRY(state_require(inode, RIGHT_READ | RIGHT_WRITE));
    struct reencryption progress = {.epoch = inode->state->acl->epoch};
    while (progress.next < TREE_LEAVES_MAX) {
        TRY(state_update(inode, edit_reencrypt, &progress));
        progress.next = progress.after;
    }
    return STATUS_OK;
}

static enum status run(struct task *task)
{
    if (task->removes) {
        enum status status = unlink_slot(task->directory, &task->slot);
        task->missed = status == STATUS_NOT_FOUND || status == STATUS_CONFLICT;
        if (task->closed.kind)
            task->closed.kind = status == STATUS_OK ? CLOSED_REMOVED : CLOSED_NOT;
        return task->missed ? STATUS_OK : status;
    }
    if (task->takes_over)
        return takeover(task);
    enum status status = task->sets ? set_keys(task) : STATUS_OK;
    /* Contents that are encrypted again free the old keys that were in the way. */
    if (status == STATUS_TOO_MANY_EPOCHS && task->plan->rekey) {
        TRY(reencrypt(task->inode));
        status = set_keys(task);
    }
    TRY(status);
    status = task->reencrypts ? reencrypt(task->inode) : STATUS_OK;
    return status == STATUS_DELETED ? STATUS_OK : status;
}

void task_run(struct task *task)
{
    enum status status = run(task);
    if (status != STATUS_OK) {
        task->status = status;
        task->cause = task->takes_over && status == STATUS_NOT_EMPTY
                          ? "it holds a directory that is closed to you, and so cannot be copied"
                          : NULL;
        /* Its children's new link secrets would be in the revoked user's sight. */
        task->descends &= !task->takes_over;
    }
}
