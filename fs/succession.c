#include "fs/succession.h"

#include "fs/names.h"

void succession_free(struct succession *succession)
{
    inode_drop(&succession->parent);
    inode_drop(&succession->heir);
}

/* The heir of `inode`, given the directory that now stands in its parent's place. */
static enum status find_heir(struct inode **heir, struct inode *inode, struct inode *directory)
{
    struct slot seen CLEANUP(slot_wipe);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &seen);
    enum status status = names_find(directory, seen.name, false, &slot);
    if (status != STATUS_OK || slot.number != seen.number || slot.type != seen.type)
        return is_condition(status) ? STATUS_OK : status;
    if (!hash_equal(&slot.index, &seen.index))
        return inode_of_slot(inode->fs, directory, &slot, heir);
    inode_place(inode, directory, &slot);
    return STATUS_OK;
}

enum status succession_find(struct succession *succession, struct inode *inode)
{
    *succession = (struct succession){0};
    struct inode *parent CLEANUP(inode_drop) = inode_parent(inode);
    struct lineage lineage CLEANUP(lineage_free);
    TRY(lineage_of(&lineage, parent, ANCESTORS_MAX));
    for (size_t i = lineage.count; i-- > 0;) {
        struct inode *directory = lineage.inodes[i];
        struct inode *heir = NULL;
        if (succession->parent)
            TRY(find_heir(&heir, directory, succession->parent));
        inode_drop(&succession->parent);
        succession->parent = heir ? heir : inode_ref(directory);
    }
    return succession->parent ? find_heir(&succession->heir, inode, succession->parent) : STATUS_OK;
}

/* In doubt, it does. */
static enum status find_name(struct inode *directory, struct inode *inode)
{
    struct slot seen CLEANUP(slot_wipe);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &seen);
    enum status status = names_find(directory, seen.name, false, &slot);
    if (status == STATUS_DELETED || status == STATUS_NOT_FOUND ||
        (status == STATUS_OK && !hash_equal(&slot.index, &seen.index)))
        return STATUS_NOT_FOUND;
    return is_condition(status) ? STATUS_OK : status;
}

/* Gives the directory in which its name is not what it was, if there is one. */
static enum status find_change(struct inode *inode, bool is_shared, struct inode **directory)
{
    struct inode *parent CLEANUP(inode_drop) = inode_parent(inode);
    enum status status = parent && !is_shared ? find_name(parent, inode) : STATUS_NOT_FOUND;
    if (!parent || status != STATUS_NOT_FOUND)
        return parent ? status : STATUS_OK;
    struct succession succession CLEANUP(succession_free);
    TRY(succession_find(&succession, inode));
    if (succession.heir)
        return STATUS_DELETED;
    status = succession.parent ? find_name(succession.parent, inode) : STATUS_OK;
    if (status == STATUS_NOT_FOUND)
        *directory = inode_ref(succession.parent);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

static enum status require_sole_parent(const struct record *record, const struct acl *acl,
                                       const struct inode *directory)
{
    struct value value CLEANUP(value_free);
    enum status status = value_open(&value, record, acl);
    TRY(is_condition(status) ? STATUS_NOT_FOUND : status);
    return value_link_count(&value) == 1 && value_has_parent(&value, &directory->key.index)
               ? STATUS_OK
               : STATUS_NOT_FOUND;
}

/* Others may have met a new entry that was sent, and moved or deleted it. */
static enum status require_undisturbed(struct inode *inode, const struct inode *directory)
{
    struct entry entry CLEANUP(entry_free);
    entry_init(&entry, &inode->key.index);
    enum status status =
        session_run(inode->fs->session, &(struct job){.kind = JOB_GET, .entry = &entry});
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK
               : status == STATUS_DELETED ? STATUS_NOT_FOUND
                                          : status;
    return require_sole_parent(entry.records[TIER_VALUE], inode->state->acl, directory);
}

/* STATUS_NOT_FOUND unless its newest value knows of one name only, in this directory. */
static enum status require_only_name(struct inode *inode, const struct inode *directory,
                                     bool reload)
{
    struct state *state = inode->state;
    if (state->birth)
        return reload && state->entry.create_sent ? require_undisturbed(inode, directory)
                                                  : STATUS_OK;
    enum status status = reload ? state_reload(inode) : state_refresh(inode);
    TRY(is_condition(status) ? STATUS_NOT_FOUND : status);
    /* The state's own value stays put under edits. */
    return require_sole_parent(state->entry.records[TIER_VALUE], state->acl, directory);
}

static enum status lock_and_require_only_name(struct inode *inode, const struct inode *directory,
                                              bool reload)
{
    LOCK_INODE(inode);
    TRY(state_ensure(inode));
    return require_only_name(inode, directory, reload);
}

/* STATUS_NOT_FOUND if it has a new name there after all, or nobody can tell. */
static enum status require_no_slot(struct inode *directory, struct inode *inode)
{
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    struct hash index = slot.index;
    enum status status = names_search(directory, &index, &slot);
    if (status == STATUS_NOT_FOUND || status == STATUS_DELETED ||
        (status == STATUS_OK && slot_is_hidden(&slot)))
        return STATUS_OK;
    if (status == STATUS_OK)
        inode_place(inode, directory, &slot);
    return status == STATUS_OK || is_condition(status) ? STATUS_NOT_FOUND : status;
}

/*
 * A move adds its destination to the entry's parents before it clears the source, so the entry is
 * read last. It is looked at first too, which spares a file that has moved away the search.
 */
static enum status check(struct inode *inode, bool is_shared,
                         enum status (*only_name)(struct inode *, const struct inode *, bool))
{
    struct inode *directory CLEANUP(inode_drop) = NULL;
    TRY(find_change(inode, is_shared, &directory));
    enum status status = directory ? only_name(inode, directory, false) : STATUS_NOT_FOUND;
    if (status == STATUS_OK)
        status = require_no_slot(directory, inode);
    if (status == STATUS_OK)
        status = only_name(inode, directory, true);
    if (status == STATUS_OK)
        return inode->removals ? STATUS_OK : STATUS_DELETED;
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

enum status succession_check(struct inode *directory)
{
    struct inode *held = NULL;
    bool is_shared =
        !inode_try_lock(directory, &held) || !directory->state || state_is_shared(directory->state);
    inode_unlock(&held);
    return check(directory, is_shared, lock_and_require_only_name);
}

enum status succession_check_file(struct inode *inode)
{
    const struct state *state = inode->state;
    bool is_shared = !state->birth && (state->condition != STATUS_OK || state_is_shared(state));
    return state->unlinked ? STATUS_OK : check(inode, is_shared, require_only_name);
}
