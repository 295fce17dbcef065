#include "fs/sharing/refill.h"

#include "fs/clone.h"
#include "fs/edits.h"
#include "fs/groups/keyring.h"
#include "fs/names.h"
#include "fs/set_id.h"

/* Each change of the old entry's keys means a new copy. */
#define COPIES_MAX 4

void refill_free(struct refill *refill)
{
    value_free(&refill->old.displaced);
    value_free(&refill->fresh.displaced);
    value_free(&refill->value);
    acl_free(&refill->acl);
}

static enum status note_revision(struct refill_side *side)
{
    TRY(state_ensure(side->inode));
    TRY(edits_commit(side->inode));
    TRY(state_require(side->inode, RIGHT_READ | RIGHT_WRITE));
    side->revision = side->inode->state->value.attributes.revision;
    return STATUS_OK;
}

static enum status open_source(struct refill *refill)
{
    struct inode *inode = refill->fresh.inode;
    LOCK_INODE(inode);
    TRY(note_revision(&refill->fresh));
    struct state *state = inode->state;
    TRY(value_copy(&refill->value, &state->value));
    refill->value.attributes.generation = random_u64();
    vault_init(&refill->vault, &inode->fs->transfers, &refill->fresh.slot->index, &refill->acl);
    return keyring_open_acl(inode->fs, &refill->acl, state->entry.records, &state->credentials,
                            &inode->guide);
}

enum status refill_begin(struct refill *refill)
{
    LOCK_INODE(refill->old.inode);
    inode_place(refill->old.inode, refill->directory, refill->old.slot);
    return note_revision(&refill->old);
}

/* Before a put that does away with the inode's bytes. A copy first could never catch up. */
static enum status note_displaced(struct refill_side *side, struct inode *inode)
{
    value_free(&side->displaced);
    if (inode->state->value.attributes.revision == side->revision)
        return STATUS_OK;
    snapshot_keep_blocks(inode);
    return value_copy(&side->displaced, &inode->state->value);
}

static enum status copy_aside(const struct refill *refill, const struct refill_side *side,
                              struct inode *inode)
{
    LOCK_INODE(inode);
    TRY(state_ensure(inode));
    struct policy policy CLEANUP(policy_free);
    TRY(clone_policy(&policy, &inode->state->acl->policy, inode->fs->identity));
    TRY(clone_vet_policy(&policy, refill->directory));
    return clone_aside(inode, &side->displaced, &policy, refill->directory);
}

static void keep_displaced(const struct refill *refill, const struct refill_side *side,
                           struct inode *inode)
{
    enum status status = side->displaced.readable ? copy_aside(refill, side, inode) : STATUS_OK;
    if (status != STATUS_OK)
        fs_report_loss(inode->fs, side->slot->name, status, status);
}

/* STATUS_CONFLICT if the keys change, as nothing may be encrypted under a revoked one. */
static enum status copy_leaves(struct refill *refill)
{
    struct inode *inode = refill->old.inode;
    struct state *state = inode->state;
    if (refill->copy_count++ == COPIES_MAX)
        return STATUS_BUSY;
    vault_reset(&state->vault);
    refill->copy = (struct tree){0};
    refill->copy_epoch = state->acl->epoch;
    const struct tree *source = &refill->value.tree;
    for (uint64_t next = 0; !hash_is_zero(&source->root) && next < TREE_LEAVES_MAX;) {
        TRY(tree_reencrypt(&state->vault, &refill->copy, &refill->vault, source, &next));
        if (refill->copy.leaf_count > REFILL_LEAVES_MAX)
            return STATUS_TOO_LARGE;
        TRY(state_require(inode, RIGHT_READ | RIGHT_WRITE));
        if (state->acl->epoch != refill->copy_epoch)
            return STATUS_CONFLICT;
    }
    return STATUS_OK;
}

static enum status try_fill(struct refill *refill)
{
    struct inode *inode = refill->old.inode;
    const struct state *state = inode->state;
    TRY(state_require(inode, RIGHT_READ | RIGHT_WRITE));
    if (!refill->copy_count || refill->copy_epoch != state->acl->epoch)
        TRY(copy_leaves(refill));
    const struct value *old = &state->value;
    if (value_link_count(old) != 1 || !value_has_parent(old, &refill->directory->key.index))
        return STATUS_DENIED;
    struct value value CLEANUP(value_free);
    TRY(value_copy(&value, &refill->value));
    TRY(buffer_assign(&value.parents, buffer_bytes(&old->parents)));
    value.tree = refill->copy;
    value.attributes.number = old->attributes.number;
    value.attributes.marks = old->attributes.marks;
    value.attributes.oldest_epoch = refill->copy_epoch;
    value.attributes.changed = time_now();
    set_id_note_write(&value.attributes, state->acl);
    TRY(note_displaced(&refill->old, inode));
    return state_put(inode, &value);
}

/* Not state_update(), which would copy all the leaves again after each lost race. */
static enum status fill(struct refill *refill)
{
    LOCK_INODE(refill->old.inode);
    TRY(state_ensure(refill->old.inode));
    enum status status = STATUS_CONFLICT;
    for (unsigned lost = 0; status == STATUS_CONFLICT; lost++)
        status = lost < LOST_RACES_MAX ? try_fill(refill) : STATUS_BUSY;
    vault_reset(&refill->old.inode->state->vault);
    return status;
}

static enum status edit_swap(struct inode *directory, struct value *value, void *context)
{
    const struct refill *refill = context;
    const struct slot *fresh = refill->fresh.slot;
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(&directory->state->vault, value, fresh->name, &slot));
    if (!hash_equal(&slot.index, &fresh->index) || slot.move.id)
        return STATUS_NOT_FOUND;
    /* A sweep may have passed while nothing named the old entry. */
    if (directory->state->acl->epoch != refill->directory_epoch ||
        !secret_equal(&slot.links[0], &fresh->links[0]))
        return STATUS_DENIED;
    return directory_put(&directory->state->vault, value, refill->old.slot);
}

/* The kernel knows the new inode by this name, and a program may have it open. */
static enum status swap(struct refill *refill, bool *is_named)
{
    struct inode *inode = refill->fresh.inode;
    LOCK_INODE(inode);
    TRY(state_ensure(inode));
    TRY(edits_commit(inode));
    enum status status = names_update(refill->directory, edit_swap, refill);
    *is_named = status == STATUS_OK || may_take_effect(status);
    TRY(status);
    inode_detach(refill->old.inode);
    inode->state->value.attributes.generation = refill->value.attributes.generation;
    TRY(state_rebind(inode, refill->old.slot));
    /* Until then its tree is the other entry's. */
    (void)state_require(inode, RIGHT_WRITE);
    return STATUS_OK;
}

static enum status edit_retire(struct inode *inode, struct value *value, void *context)
{
    struct refill *refill = context;
    value_remove_parent(value, &refill->directory->key.index);
    value->deleted = !value_link_count(value);
    return value->deleted ? note_displaced(&refill->fresh, inode) : STATUS_OK;
}

static enum status delete_entry(struct refill *refill, struct inode *inode)
{
    LOCK_INODE(inode);
    return state_update(inode, edit_retire, refill);
}

/* Through an inode of its own, which nothing else knows. */
static enum status retire(struct refill *refill)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(inode_of_slot(refill->directory->fs, refill->directory, refill->fresh.slot, &inode));
    enum status status = delete_entry(refill, inode);
    keep_displaced(refill, &refill->fresh, inode);
    return status;
}

enum status refill_run(struct refill *refill, bool *is_named)
{
    TRY(open_source(refill));
    enum status status = fill(refill);
    if (status == STATUS_OK)
        status = swap(refill, is_named);
    if (status == STATUS_OK)
        status = retire(refill);
    keep_displaced(refill, &refill->old, refill->old.inode);
    return status;
}
