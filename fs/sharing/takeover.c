#include "fs/sharing/takeover.h"

#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/birth.h"
#include "fs/clone.h"
#include "fs/hidden.h"
#include "fs/names.h"
#include "fs/unlink.h"

#define NAMES_AT_ONCE 64
/* How often to go back for what was written to the original while it was being copied. */
#define CATCH_UPS_MAX 4

struct takeover {
    struct task *task;
    struct inode *copy;
    struct policy policy;
    struct record *copied; /* the original's version that the copy has caught up with */
    uint64_t revision;
    bool is_tombstoned;
};

static void takeover_free(struct takeover *takeover)
{
    inode_drop(&takeover->copy);
    policy_free(&takeover->policy);
    record_drop(&takeover->copied);
}

static enum status choose_policy(struct takeover *takeover)
{
    struct inode *original = takeover->task->inode;
    struct inode *held = NULL;
    TRY(inode_lock(original, &held));
    enum status status = state_require(original, RIGHT_READ);
    if (status == STATUS_OK)
        status =
            clone_policy(&takeover->policy, &original->state->acl->policy, original->fs->identity);
    inode_unlock(&held);
    TRY(status);
    /* The revoked user may have named a second key of their own. */
    TRY(clone_vet_policy(&takeover->policy, takeover->task->directory));
    takeover->task->settlement.subject.is_mine = true;
    return task_edit_policy(takeover->task, &takeover->policy);
}

/* A directory's copy starts empty: each of its names must be told of the new parent. */
static enum status make_copy(struct takeover *takeover)
{
    struct task *task = takeover->task;
    LOCK_INODE(task->inode);
    TRY(state_reload(task->inode));
    const struct state *state = task->inode->state;
    struct value version CLEANUP(value_free);
    struct policy policy CLEANUP(policy_free) = {0};
    TRY(value_copy(&version, &state->value));
    TRY(policy_copy(&policy, &takeover->policy));
    if (S_ISDIR(task->inode->key.type))
        TRY(directory_init(&version));
    record_assign(&takeover->copied, state->sources[TIER_VALUE]);
    takeover->revision = version.attributes.revision;
    return clone_create(&takeover->copy, task->inode, &version, &policy, task->directory,
                        task->slot.number);
}

struct name_batch {
    struct takeover *takeover;
    struct slot_list list;
    struct inode *inodes[NAMES_AT_ONCE];
    bool wanted[NAMES_AT_ONCE];
    enum status statuses[NAMES_AT_ONCE];
    struct closed_entry closed[NAMES_AT_ONCE];
};

static void name_batch_clear(struct name_batch *batch)
{
    for (size_t i = 0; i < NAMES_AT_ONCE; i++)
        inode_drop(&batch->inodes[i]);
}

static void name_batch_free(struct name_batch *batch)
{
    name_batch_clear(batch);
    slot_list_free(&batch->list);
}

/* Whether the child is the original's own, and can be told of the copy. A file need not be. */
static enum status examine(const struct takeover *takeover, struct inode *child, bool *claimable)
{
    *claimable = false;
    if (!child)
        return STATUS_NO_MEMORY;
    LOCK_INODE(child);
    enum status status = state_refresh(child);
    if (status == STATUS_NOT_FOUND)
        status = birth_await(child);
    if (status != STATUS_OK)
        return is_condition(status) ? STATUS_OK : status;
    if (!value_has_parent(&child->state->value, &takeover->task->inode->key.index))
        return STATUS_OK;
    *claimable = child->state->acl->rights & RIGHT_WRITE;
    /* Nobody follows a name to a directory that does not know its parent. */
    return *claimable || !S_ISDIR(child->key.type) ? STATUS_OK : STATUS_NOT_EMPTY;
}

/* The original's owner chooses whom it names, so only the directory above vouches for anyone. */
static enum status judge(struct name_batch *batch, size_t position)
{
    const struct task *task = batch->takeover->task;
    LOCK_INODE(batch->inodes[position]);
    closed_judge(&batch->closed[position], batch->inodes[position],
                 batch->list.slots[position].slot.name, task->plan, task->settlement.setting);
    return STATUS_OK;
}

static enum status clear_way(struct name_batch *batch, size_t position)
{
    const struct task *task = batch->takeover->task;
    struct closed_entry *closed = &batch->closed[position];
    enum status status = examine(batch->takeover, batch->inodes[position], &(bool){false});
    if (status != STATUS_NOT_EMPTY)
        return status;
    TRY(judge(batch, position));
    /* Private or not, it would lose its path to the copy. */
    if (closed->kind == CLOSED_PRIVATE)
        closed->kind = CLOSED_UNVERIFIED;
    if (closed->kind != CLOSED_SUSPECT || !task->plan->discards)
        return STATUS_NOT_EMPTY;
    status = unlink_slot(task->inode, &batch->list.slots[position].slot);
    closed->kind = status == STATUS_OK ? CLOSED_REMOVED : CLOSED_NOT;
    return status;
}

static void examine_child(void *context, size_t position)
{
    ((struct name_batch *)context)->statuses[position] = clear_way(context, position);
}

static enum status claim(struct name_batch *batch, size_t position)
{
    const struct takeover *takeover = batch->takeover;
    struct slot *slot = &batch->list.slots[position].slot;
    struct slot there CLEANUP(slot_wipe);
    enum status status = names_find(takeover->copy, slot->name, false, &there);
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    batch->wanted[position] = status == STATUS_NOT_FOUND || there.number != slot->number;
    bool claimable = false;
    if (batch->wanted[position])
        TRY(examine(takeover, batch->inodes[position], &claimable));
    status = claimable ? names_claim(batch->inodes[position], takeover->copy, takeover->task->inode)
                       : STATUS_OK;
    return status == STATUS_DELETED ? STATUS_OK : status;
}

static void claim_child(void *context, size_t position)
{
    ((struct name_batch *)context)->statuses[position] = claim(context, position);
}

static bool knows_copy(const struct takeover *takeover, struct inode *child)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    return child && inode_lock(child, &held) == STATUS_OK && state_refresh(child) == STATUS_OK &&
           value_has_parent(&child->state->value, &takeover->copy->key.index);
}

static void disown_child(void *context, size_t position)
{
    struct name_batch *batch = context;
    batch->statuses[position] = STATUS_OK;
    if (knows_copy(batch->takeover, batch->inodes[position]))
        (void)unlink_disown(batch->inodes[position], &batch->takeover->task->inode->key.index);
}

static enum status edit_add_names(struct inode *directory, struct value *value, void *context)
{
    struct name_batch *batch = context;
    for (size_t i = 0; i < batch->list.count; i++) {
        struct slot *slot = &batch->list.slots[i].slot;
        if (!batch->wanted[i])
            continue;
        enum status status = names_require_free(directory, value, slot->name);
        if (status == STATUS_EXISTS)
            conflict_name(slot);
        else
            TRY(status);
        TRY(directory_put(&directory->state->vault, value, slot));
    }
    return STATUS_OK;
}

/* Runs `step` on each name in `source`. Claimed names are then added to the copy. */
static enum status each_name(struct takeover *takeover, struct inode *source,
                             void (*step)(void *, size_t))
{
    struct name_batch batch CLEANUP(name_batch_free) = {.takeover = takeover};
    TRY(slot_list_init(&batch.list, NAMES_AT_ONCE));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&batch.list)) {
        TRY(names_list(source, from, &batch.list, NULL));
        names_prefetch(source, &batch.list, batch.inodes);
        run_in_parallel(step, &batch, batch.list.count);
        for (size_t i = 0; i < batch.list.count; i++) {
            if (batch.closed[i].kind)
                put_fixed(&takeover->task->closed_below, batch.closed[i]);
            batch.closed[i].kind = CLOSED_NOT;
        }
        for (size_t i = 0; i < batch.list.count; i++)
            TRY(batch.statuses[i]);
        if (step == claim_child && batch.list.count)
            TRY(names_update(takeover->copy, edit_add_names, &batch));
        name_batch_clear(&batch);
    }
    return STATUS_OK;
}

static enum status edit_swap(struct inode *directory, struct value *value, void *context)
{
    const struct takeover *takeover = context;
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(&directory->state->vault, value, takeover->task->slot.name, &slot));
    if (!hash_equal(&slot.index, &takeover->task->slot.index) || slot.move.id)
        return STATUS_CONFLICT;
    inode_describe(takeover->copy, &slot);
    TRY(slot_set_name(&slot, takeover->task->slot.name));
    return directory_put(&directory->state->vault, value, &slot);
}

/* Whether the original, whose lock is held, has something that the copy lacks. */
static bool has_moved_on(const struct takeover *takeover)
{
    const struct inode *original = takeover->task->inode;
    const struct state *state = original->state;
    return S_ISDIR(original->key.type)
               ? !record_same_content(state->sources[TIER_VALUE], takeover->copied)
               : state->value.attributes.revision != takeover->revision;
}

/* A file's newer version becomes a conflict copy, if `keeps` says so. */
static enum status note_newest(struct takeover *takeover, bool keeps, bool *moved_on)
{
    struct inode *original = takeover->task->inode;
    LOCK_INODE(original);
    enum status status = state_reload(original);
    *moved_on = status == STATUS_OK && has_moved_on(takeover);
    if (!*moved_on)
        return is_condition(status) ? STATUS_OK : status;
    const struct state *state = original->state;
    if (!S_ISDIR(original->key.type) && !keeps)
        return STATUS_OK;
    record_assign(&takeover->copied, state->sources[TIER_VALUE]);
    takeover->revision = state->value.attributes.revision;
    struct policy policy CLEANUP(policy_free);
    TRY(policy_copy(&policy, &takeover->policy));
    return S_ISDIR(original->key.type)
               ? STATUS_OK
               : clone_aside(original, &state->value, &policy, takeover->task->directory);
}

/* Goes back for what was written meanwhile. Before the swap a file is copied anew. */
static enum status catch_up(struct takeover *takeover, bool swapped, bool *moved_on)
{
    struct task *task = takeover->task;
    TRY(note_newest(takeover, swapped, moved_on));
    if (*moved_on && S_ISDIR(task->inode->key.type))
        return each_name(takeover, task->inode, claim_child);
    if (!*moved_on || swapped)
        return STATUS_OK;
    unlink_discard(takeover->copy, task->directory);
    inode_drop(&takeover->copy);
    return make_copy(takeover);
}

static enum status edit_retire(struct inode *original, struct value *value, void *context)
{
    struct takeover *takeover = context;
    if (has_moved_on(takeover))
        return STATUS_CONFLICT;
    value_remove_parent(value, &takeover->task->directory->key.index);
    takeover->is_tombstoned = value->deleted =
        S_ISDIR(original->key.type) || !value_link_count(value);
    return STATUS_OK;
}

static enum status try_retire(struct takeover *takeover)
{
    LOCK_INODE(takeover->task->inode);
    enum status status = state_update(takeover->task->inode, edit_retire, takeover);
    takeover->is_tombstoned &= status == STATUS_OK;
    return status;
}

/* A tombstone stops whoever still writes to the original, and their mount keeps a conflict copy. */
static enum status retire(struct takeover *takeover)
{
    bool moved_on = false;
    enum status status = try_retire(takeover);
    for (unsigned i = 0; status == STATUS_CONFLICT && i < CATCH_UPS_MAX; i++) {
        TRY(catch_up(takeover, true, &moved_on));
        status = try_retire(takeover);
    }
    TRY(is_condition(status) || status == STATUS_CONFLICT ? STATUS_OK : status);
    if (!takeover->is_tombstoned) {
        /* Without one, honest writers stop when they see the new slot. */
        sleep_ms(CACHE_TRUST_MS + REPLY_DEADLINE_MS / 4);
        TRY(catch_up(takeover, true, &moved_on));
    }
    return S_ISDIR(takeover->task->inode->key.type)
               ? each_name(takeover, takeover->copy, disown_child)
               : STATUS_OK;
}

static enum status copy_and_swap(struct takeover *takeover)
{
    struct task *task = takeover->task;
    bool is_directory = S_ISDIR(task->inode->key.type);
    if (is_directory) {
        TRY(hidden_clear(task->inode));
        TRY(each_name(takeover, task->inode, examine_child));
    }
    TRY(make_copy(takeover));
    if (is_directory)
        TRY(each_name(takeover, task->inode, claim_child));
    /* What is written after the swap and before a crash stays behind, so that should be little. */
    bool moved_on = false;
    TRY(catch_up(takeover, false, &moved_on));
    return names_update(task->directory, edit_swap, takeover);
}

enum status takeover(struct task *task)
{
    struct takeover takeover CLEANUP(takeover_free) = {.task = task};
    TRY(choose_policy(&takeover));
    enum status status = copy_and_swap(&takeover);
    if (status != STATUS_OK) {
        if (takeover.copy && !may_take_effect(status))
            unlink_discard(takeover.copy, task->directory);
        return status;
    }
    status = retire(&takeover);
    inode_drop(&task->inode);
    task->inode = inode_ref(takeover.copy);
    return status;
}
