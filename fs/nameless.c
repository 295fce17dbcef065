#include "fs/nameless.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/succession.h"

enum status nameless_create(struct inode *directory, const struct creation *creation,
                            struct inode **inode)
{
    if (!S_ISREG(creation->mode))
        return STATUS_INVALID;
    LOCK_INODE(directory);
    TRY(state_require(directory, RIGHT_READ | RIGHT_WRITE));
    struct policy policy CLEANUP(policy_free) = {0};
    TRY(create_policy(&policy, directory, creation));
    struct inode *held CLEANUP(inode_unlock) = NULL;
    TRY(birth_new(inode, &held, directory->fs, &policy, &directory->key.index, 0));
    struct state *state = (*inode)->state;
    state->unlinked = true;
    state->unlinked_from = directory->key.index;
    state->origin = (struct origin){directory->id, state_acl_version(directory)};
    return STATUS_OK;
}

static enum status read_origin(struct inode *directory, struct policy *policy, uint64_t *version)
{
    LOCK_INODE(directory);
    TRY(state_refresh(directory));
    *version = state_acl_version(directory);
    return policy_copy(policy, &directory->state->acl->policy);
}

static enum status edit_inherit(struct policy *policy, void *parent)
{
    return birth_inherit_again(policy, parent);
}

/* A sweep goes by names, so a change to its directory's ACL has passed the file by. */
static enum status catch_up(struct inode *inode, struct inode *fallback)
{
    struct origin *origin = &inode->state->origin;
    struct inode *directory CLEANUP(inode_drop) = inode_by_id(inode->fs, origin->directory_id);
    struct policy parent CLEANUP(policy_free) = {0};
    struct origin now = {origin->directory_id, 0};
    enum status status =
        directory ? read_origin(directory, &parent, &now.acl_version) : STATUS_DELETED;
    if (is_condition(status)) {
        now.directory_id = fallback->id;
        status = read_origin(fallback, &parent, &now.acl_version);
    }
    TRY(status);
    if (now.directory_id != origin->directory_id || now.acl_version != origin->acl_version)
        TRY(state_set(inode,
                      &(struct set){.edit = edit_inherit, .context = &parent, .rotate = true}));
    *origin = now;
    return STATUS_OK;
}

static enum status edit_parent(struct inode *inode, struct value *value, void *context)
{
    const struct inode *directory = context;
    (void)inode;
    value->parents.size = 0;
    value->attributes.changed = time_now();
    return value_add_parent(value, &directory->key.index);
}

struct naming {
    struct slot slot;
    struct origin origin;
};

static void naming_wipe(struct naming *naming)
{
    slot_wipe(&naming->slot);
}

static enum status edit_name(struct inode *directory, struct value *value, void *context)
{
    const struct naming *naming = context;
    if (directory->id == naming->origin.directory_id &&
        state_acl_version(directory) != naming->origin.acl_version)
        return STATUS_CONFLICT;
    TRY(names_require_free(directory, value, naming->slot.name));
    names_touch(value);
    return directory_put(&directory->state->vault, value, &naming->slot);
}

static enum status try_link(struct inode *inode, struct inode *directory, const char *name)
{
    struct state *state = inode->state;
    TRY(edits_commit(inode));
    TRY(state_require(inode, RIGHT_WRITE));
    TRY(catch_up(inode, directory));
    if (!hash_equal(&state->unlinked_from, &directory->key.index))
        TRY(state_update(inode, edit_parent, directory));
    state->unlinked_from = directory->key.index;
    struct naming naming CLEANUP(naming_wipe) = {.origin = state->origin};
    inode_describe(inode, &naming.slot);
    TRY(slot_set_name(&naming.slot, name));
    enum status status = names_update(directory, edit_name, &naming);
    /* While the name may yet appear, the entry must stay. */
    if (status == STATUS_OK || may_take_effect(status)) {
        state->unlinked = false;
        state->origin = (struct origin){0};
    }
    if (status == STATUS_OK)
        inode_place(inode, directory, &naming.slot);
    return status;
}

enum status nameless_link(struct inode *inode, struct inode *directory, const char *name)
{
    if (!S_ISREG(inode->key.type))
        return STATUS_NOT_FOUND;
    LOCK_INODE(inode);
    if (!inode->state || !inode->state->origin.directory_id)
        return STATUS_NOT_FOUND;
    TRY(succession_check(directory));
    enum status status = STATUS_CONFLICT;
    for (unsigned lost = 0; status == STATUS_CONFLICT; lost++)
        status = lost < LOST_RACES_MAX ? try_link(inode, directory, name) : STATUS_BUSY;
    return status == STATUS_NOT_FOUND ? STATUS_DELETED : status;
}
