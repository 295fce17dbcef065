/* Deleting the entries that lose their last name. unlink.c removes the names. */
#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/chores.h"
#include "fs/conflict.h"
#include "fs/edits.h"
#include "fs/sharing/relocation.h"
#include "fs/unlink.h"

#define ATTEMPTS_MAX 8
/* Small files are deleted together, so that they share the peers' syncs and hold up no `rm -r`. */
#define REAP_EVERY_MS 500
#define REAP_WITHIN_MS 10000

bool unlink_put_off(struct inode *inode)
{
    const struct state *state = inode->state;
    uint64_t now_ms = clock_now_ms();
    if (state->open_count || state->edits || state->lease.term ||
        !hash_is_zero(&state->value.tree.root) || now_ms >= state->put_off_until_ms ||
        now_ms >= inode->fs->unlinked_ms + REAP_EVERY_MS)
        return false;
    chores_schedule(inode, REAP_EVERY_MS - now_ms % REAP_EVERY_MS);
    return true;
}

static void defer(struct inode *inode, const struct hash *directory, bool is_one_of_many)
{
    inode->state->unlinked = true;
    inode->state->unlinked_from = *directory;
    inode->state->put_off_until_ms = is_one_of_many ? clock_now_ms() + REAP_WITHIN_MS : 0;
    if (!inode->state->open_count && !unlink_put_off(inode))
        chores_schedule(inode, 0);
}

static enum status edit_disown(struct inode *inode, struct value *value, void *context)
{
    const struct hash *directory = context;
    if (!value_has_parent(value, directory))
        return STATUS_NOT_FOUND;
    bool last = value_link_count(value) == 1;
    if (last && inode->state->open_count) {
        defer(inode, directory, false);
        return STATUS_BUSY;
    }
    if (last && inode->state->was_written_elsewhere)
        return STATUS_EXISTS;
    /* A directory goes only when it is found empty, or was never named. */
    if (last && S_ISDIR(inode->key.type) && !inode->state->unlinked)
        return STATUS_NOT_EMPTY;
    value->deleted = last;
    value->attributes.changed = time_now();
    value_remove_parent(value, directory);
    return STATUS_OK;
}

/* Whoever removed the name has not seen what another mount has written since. */
static enum status keep_late_write(struct inode *inode)
{
    struct value version CLEANUP(value_free);
    TRY(value_copy(&version, &inode->state->value));
    inode->state->was_written_elsewhere = false;
    return conflict_keep(inode, &version, NULL);
}

/* Its copy has failed. The entry is all that there is of the late write, so it is not deleted. */
static enum status keep_entry(struct inode *inode, enum status failure)
{
    enum status status = is_passing(failure) ? failure : conflict_rename(inode);
    /* A second try must not give it two names. */
    inode->state->unlinked = is_passing(failure) || status == STATUS_NO_QUORUM;
    inode->state->was_written_elsewhere = inode->state->unlinked;
    if (status != STATUS_OK && !inode->state->unlinked) {
        struct slot slot CLEANUP(slot_wipe);
        inode_describe(inode, &slot);
        fs_report_loss(inode->fs, slot.name, failure, status);
    }
    return status;
}

enum status unlink_reap(struct inode *inode)
{
    struct state *state = inode->state;
    TRY(state_await_copy(inode));
    if (state->edits && value_link_count(&state->value) == 1) {
        bool unborn = birth_is_editable(state->birth);
        edits_end(inode, STATUS_OK);
        state->unlinked = !unborn;
        if (unborn)
            return STATUS_OK;
    }
    struct hash directory = state->unlinked_from;
    enum status status = state_update(inode, edit_disown, &directory);
    for (unsigned i = 0; status == STATUS_EXISTS && i < ATTEMPTS_MAX; i++) {
        status = keep_late_write(inode);
        if (status != STATUS_OK)
            return keep_entry(inode, status);
        status = state_update(inode, edit_disown, &directory);
    }
    /* Only what surely did not happen is tried again: twice could cost another name its file. */
    state->unlinked = status == STATUS_NO_QUORUM;
    return status;
}

static enum status disown(struct inode *inode, const struct hash *directory, bool is_one_of_many)
{
    LOCK_INODE(inode);
    struct hash index = *directory;
    TRY(state_refresh(inode));
    const struct state *state = inode->state;
    bool last = !S_ISDIR(inode->key.type) && !state->unlinked &&
                value_link_count(&state->value) == 1 && value_has_parent(&state->value, directory);
    if (!last)
        return state_update(inode, edit_disown, &index);
    /* Nobody can see the file any more, so nobody need wait for its deletion. */
    if (state->open_count || !chores_are_backed_up(inode->fs)) {
        defer(inode, directory, is_one_of_many);
        return STATUS_OK;
    }
    inode->state->unlinked = true;
    inode->state->unlinked_from = index;
    return unlink_reap(inode);
}

enum status unlink_disown(struct inode *inode, const struct hash *directory)
{
    return disown(inode, directory, false);
}

void unlink_discard(struct inode *inode, const struct inode *directory)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (inode_lock(inode, &held) == STATUS_OK && inode->state)
        defer(inode, &directory->key.index, false);
}

void unlink_release(struct inode *directory, const struct slot *slot, bool may_wait)
{
    uint64_t now_ms = clock_now_ms();
    bool is_one_of_many =
        may_wait && now_ms < atomic_exchange(&directory->fs->unlinked_ms, now_ms) + REAP_EVERY_MS;
    struct inode *inode CLEANUP(inode_drop) = NULL;
    /* The name is gone whatever comes of this. At worst the peers keep an entry that nothing names.
     */
    enum status status = STATUS_DELETED;
    /* An inode that turns out to be superseded has left its entry to a new one. */
    for (unsigned i = 0; i < ATTEMPTS_MAX && status == STATUS_DELETED; i++) {
        inode_drop(&inode);
        if (S_ISDIR(slot->type) || inode_of_slot(directory->fs, NULL, slot, &inode) != STATUS_OK)
            return;
        status = disown(inode, &directory->key.index, is_one_of_many);
        if (!inode->is_superseded)
            break;
    }
    if (status == STATUS_OK)
        relocation_unlinked(inode, directory);
}
