#include "fs/unlink.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/chores.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/sharing/relocation.h"
#include "fs/sharing/save.h"

#define UNLINK_ATTEMPTS 8
/* Small files are deleted together, so that they share the peers' syncs and hold up no `rm -r`. */
#define REAP_EVERY_MS 500
#define REAP_WITHIN_MS 10000

struct removal {
    const char *name;
    const struct hash *index; /* that the slot must have; NULL for any file that is not moving */
    struct slot slot;         /* as found */
};

static void removal_wipe(struct removal *removal)
{
    slot_wipe(&removal->slot);
}

static enum status edit_remove(struct inode *directory, struct value *value, void *context)
{
    struct removal *removal = context;
    TRY(directory_find(&directory->state->vault, value, removal->name, &removal->slot));
    if (removal->index && !hash_equal(removal->index, &removal->slot.index))
        return STATUS_CONFLICT;
    if (!removal->index && S_ISDIR(removal->slot.type))
        return STATUS_IS_DIRECTORY;
    if (!removal->index && removal->slot.move.id)
        return STATUS_CONFLICT;
    names_touch(value);
    return directory_remove(&directory->state->vault, value, removal->name);
}

enum status unlink_slot(struct inode *directory, const struct slot *slot)
{
    struct removal removal CLEANUP(removal_wipe) = {.name = slot->name, .index = &slot->index};
    return names_update(directory, edit_remove, &removal);
}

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
    /* A directory goes only when it is found empty, or was never named. */
    if (last && S_ISDIR(inode->key.type) && !inode->state->unlinked)
        return STATUS_NOT_EMPTY;
    value->deleted = last;
    value->attributes.changed = time_now();
    value_remove_parent(value, directory);
    return STATUS_OK;
}

enum status unlink_reap(struct inode *inode)
{
    struct state *state = inode->state;
    if (state->edits && value_link_count(&state->value) == 1) {
        bool unborn = birth_is_editable(state->birth);
        edits_end(inode, STATUS_OK);
        state->unlinked = !unborn;
        if (unborn)
            return STATUS_OK;
    }
    struct hash directory = state->unlinked_from;
    enum status status = state_update(inode, edit_disown, &directory);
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

static void release(struct inode *directory, const struct slot *slot, bool is_one_of_many)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    /* The name is gone whatever comes of this. At worst the peers keep an entry that nothing names.
     */
    enum status status = STATUS_DELETED;
    /* An inode that turns out to be superseded has left its entry to a new one. */
    for (unsigned i = 0; i < UNLINK_ATTEMPTS && status == STATUS_DELETED; i++) {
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

/* Never put off: until it is deleted, another mount's write to it is not known to need rescuing. */
void unlink_release(struct inode *directory, const struct slot *slot)
{
    release(directory, slot, false);
}

enum status unlink_file(struct inode *directory, const char *name)
{
    struct removal removal CLEANUP(removal_wipe) = {.name = name};
    enum status status = names_update(directory, edit_remove, &removal);
    for (unsigned i = 0; i < UNLINK_ATTEMPTS && status == STATUS_CONFLICT; i++) {
        status = rename_settle(directory, &removal.slot);
        /* A move that this user cannot follow does not make the name permanent. */
        if (status == STATUS_DENIED)
            return unlink_slot(directory, &removal.slot);
        TRY(status);
        status = names_update(directory, edit_remove, &removal);
    }
    TRY(status);
    uint64_t now_ms = clock_now_ms();
    uint64_t last_ms = atomic_exchange(&directory->fs->unlinked_ms, now_ms);
    if (!save_after_backup(directory, &removal.slot))
        release(directory, &removal.slot, now_ms < last_ms + REAP_EVERY_MS);
    return STATUS_OK;
}

static enum status edit_delete_empty(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    (void)context;
    value->deleted = true;
    return value->attributes.size ? STATUS_NOT_EMPTY : STATUS_OK;
}

enum status unlink_empty_directory(struct inode *directory, const struct slot *slot)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(inode_of_slot(directory->fs, directory, slot, &inode));
    LOCK_INODE(inode);
    enum status status = state_refresh(inode);
    if (status == STATUS_OK && !value_has_parent(&inode->state->value, &directory->key.index))
        status = state_reload(inode);
    bool owned = status == STATUS_OK &&
                 value_has_parent(&inode->state->value, &directory->key.index) &&
                 (inode->state->acl->rights & RIGHT_WRITE);
    /* Deleting it first fences off whoever is creating a file in it. */
    if (owned)
        status = state_update(inode, edit_delete_empty, NULL);
    else if (status == STATUS_OK && (status = state_reload(inode)) == STATUS_OK &&
             inode->state->value.attributes.size && names_slot_is_genuine(directory, slot, inode))
        return STATUS_NOT_EMPTY;
    bool gone = status == STATUS_DELETED || status == STATUS_NOT_FOUND ||
                status == STATUS_MALFORMED || status == STATUS_FORGED;
    return gone ? STATUS_OK : status;
}

enum status unlink_directory(struct inode *directory, const char *name)
{
    struct slot slot CLEANUP(slot_wipe);
    TRY(rename_find_settled(directory, name, &slot));
    if (!S_ISDIR(slot.type))
        return STATUS_NOT_DIRECTORY;
    TRY(names_require_writable(directory));
    TRY(unlink_empty_directory(directory, &slot));
    /* Whoever meets the name of a deleted directory removes it too. */
    enum status status = unlink_slot(directory, &slot);
    return status == STATUS_NOT_FOUND || status == STATUS_CONFLICT ? STATUS_OK : status;
}
