#include "fs/unlink.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/hidden.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/sharing/save.h"

void removal_free(struct removal *removal)
{
    if (removal->inode)
        removal->inode->removals--;
    inode_drop(&removal->inode);
    entry_free(&removal->probed);
    *removal = (struct removal){0};
}

static bool is_named_by(const struct inode *inode, const struct inode *directory)
{
    return value_has_parent(&inode->state->value, &directory->key.index);
}

static enum status begin_with_file(struct removal *removal, const struct inode *directory)
{
    struct inode *inode = removal->inode;
    LOCK_INODE(inode);
    enum status status = state_refresh(inode);
    /* Whatever the clocks say: its creator looks at the name again only if it took longer. */
    if (status == STATUS_NOT_FOUND && !inode->state->awaited) {
        status = birth_await(inode);
        inode->state->awaited = status == STATUS_NOT_FOUND;
    }
    const struct state *state = inode->state;
    if (status == STATUS_OK && !(state->acl->rights & RIGHT_WRITE))
        status = state_reload(inode);
    if (status != STATUS_OK || state->birth || !is_named_by(inode, directory))
        return is_condition(status) ? STATUS_OK : status;
    removal->hides = !(state->acl->rights & RIGHT_WRITE);
    removal->revision = state->value.attributes.revision;
    entry_init(&removal->probed, &inode->key.index);
    removal->probed.is_hasty = true; /* so that it looks out for a change that is half made */
    records_assign(removal->probed.records, state->entry.records);
    if (!removal->hides)
        removal->probe =
            (struct job){.kind = JOB_GET, .entry = &removal->probed, .status = STATUS_UNCERTAIN};
    return STATUS_OK;
}

static enum status edit_delete_empty(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    (void)context;
    value->deleted = true;
    return value->attributes.size ? STATUS_NOT_EMPTY : STATUS_OK;
}

static enum status clear_directory(struct removal *removal, const struct inode *directory)
{
    struct inode *inode = removal->inode;
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    if (!is_named_by(inode, directory) || !(inode->state->acl->rights & RIGHT_WRITE))
        TRY(state_reload(inode));
    if (!is_named_by(inode, directory))
        return STATUS_OK;
    /* Deleting it first fences off whoever is creating a file in it. */
    enum status status = inode->state->acl->rights & RIGHT_WRITE
                             ? state_update(inode, edit_delete_empty, NULL)
                             : STATUS_NOT_EMPTY;
    if (status != STATUS_NOT_EMPTY)
        return status;
    TRY(hidden_require_empty(inode));
    removal->hides = true;
    return STATUS_OK;
}

static enum status begin(struct removal *removal, struct inode *directory, const struct slot *slot)
{
    removal_free(removal);
    struct fs *fs = directory->fs;
    TRY(inode_of_slot(fs, directory, slot, &removal->inode));
    bool is_cycle = !hash_equal(&removal->inode->key.index, &slot->index);
    if (is_cycle) {
        inode_drop(&removal->inode);
        TRY(names_find_cycle(directory, slot, &is_cycle));
        if (is_cycle)
            return STATUS_OK;
        TRY(inode_of_slot(fs, NULL, slot, &removal->inode));
    }
    removal->inode->removals++;
    if (!S_ISDIR(slot->type))
        return begin_with_file(removal, directory);
    enum status status = clear_directory(removal, directory);
    bool gone = status == STATUS_DELETED || status == STATUS_NOT_FOUND ||
                status == STATUS_MALFORMED || status == STATUS_FORGED;
    return gone ? STATUS_OK : status;
}

enum status removal_begin(struct removal *removal, struct inode *directory, const struct slot *slot)
{
    TRY(begin(removal, directory, slot));
    /* An inode that turns out to be superseded has left its entry to a new one. */
    return removal->inode && removal->inode->is_superseded ? begin(removal, directory, slot)
                                                           : STATUS_OK;
}

enum status removal_edit(struct removal *removal, struct inode *directory, struct value *value,
                         const struct slot *slot)
{
    if (removal->probe.entry)
        directory->state->rider = &removal->probe;
    if (!removal->hides)
        return STATUS_OK;
    struct slot hidden CLEANUP(slot_wipe) = *slot;
    slot_hide(&hidden, removal->revision);
    directory->state->vault.frees_space = true;
    return directory_put(&directory->state->vault, value, &hidden);
}

bool removal_end(struct removal *removal, struct inode *directory)
{
    if (removal->hides) {
        /* What is hidden in it may be this user's to delete. */
        if (S_ISDIR(removal->inode->key.type))
            hidden_review_later(directory);
        return false;
    }
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (!removal->probe.entry || inode_lock(removal->inode, &held) != STATUS_OK || !held->state)
        return true;
    if (removal->probed.is_stalled)
        (void)state_finish_stalled(held);
    else if (removal->probe.status != STATUS_OK ||
             !record_same_content(removal->probed.records[TIER_VALUE],
                                  held->state->entry.records[TIER_VALUE]))
        held->state->entry.confirmed_ms = 0;
    return true;
}

struct unlinking {
    struct slot slot;
    bool takes_moving;
    struct removal removal;
};

static void unlinking_free(struct unlinking *unlinking)
{
    slot_wipe(&unlinking->slot);
    removal_free(&unlinking->removal);
}

static enum status edit_remove(struct inode *directory, struct value *value, void *context)
{
    struct unlinking *unlinking = context;
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(&directory->state->vault, value, unlinking->slot.name, &slot));
    if (!hash_equal(&slot.index, &unlinking->slot.index) ||
        (slot.move.id && !unlinking->takes_moving))
        return STATUS_CONFLICT;
    unlinking->slot = slot;
    names_touch(value);
    TRY(directory_remove(&directory->state->vault, value, slot.name));
    return removal_edit(&unlinking->removal, directory, value, &slot);
}

enum status unlink_slot(struct inode *directory, const struct slot *slot)
{
    struct unlinking unlinking CLEANUP(unlinking_free) = {*slot, .takes_moving = true};
    return names_update(directory, edit_remove, &unlinking);
}

static enum status try_unlink(struct inode *directory, const char *name, bool is_directory)
{
    struct unlinking unlinking CLEANUP(unlinking_free) = {0};
    struct slot *slot = &unlinking.slot;
    enum status status = rename_find_settled(directory, name, slot);
    /* A move that this user cannot follow does not make a file's name permanent. */
    if (status == STATUS_DENIED && slot->move.id && !S_ISDIR(slot->type) && !is_directory)
        return unlink_slot(directory, slot);
    TRY(status);
    if (S_ISDIR(slot->type) != is_directory)
        return is_directory ? STATUS_NOT_DIRECTORY : STATUS_IS_DIRECTORY;
    TRY(names_require_writable(directory));
    TRY(removal_begin(&unlinking.removal, directory, slot));
    /* Whoever meets the name of a deleted directory removes it too. */
    unlinking.takes_moving = is_directory && !unlinking.removal.hides;
    status = names_update(directory, edit_remove, &unlinking);
    if (unlinking.takes_moving && (status == STATUS_NOT_FOUND || status == STATUS_CONFLICT))
        return STATUS_OK;
    TRY(status);
    bool releases = removal_end(&unlinking.removal, directory);
    if (!is_directory && !save_after_backup(directory, slot) && releases)
        unlink_release(directory, slot, true);
    return STATUS_OK;
}

static enum status unlink_name(struct inode *directory, const char *name, bool is_directory)
{
    enum status status = STATUS_CONFLICT;
    for (unsigned lost = 0; status == STATUS_CONFLICT; lost++)
        status = lost < LOST_RACES_MAX ? try_unlink(directory, name, is_directory) : STATUS_BUSY;
    return status;
}

enum status unlink_file(struct inode *directory, const char *name)
{
    return unlink_name(directory, name, false);
}

enum status unlink_directory(struct inode *directory, const char *name)
{
    return unlink_name(directory, name, true);
}
