#include "fs/conflict.h"

#include <sys/stat.h>

#include "fs/clone.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/sharing/settle.h"
#include "fs/succession.h"

#define WITHOUT_OTHER (ALLPERMS & ~(uint32_t)S_IRWXO)

struct conflict {
    struct inode *inode;
    const struct value *version;
    struct succession succession;
    struct inode *copy;
};

static void conflict_free(struct conflict *conflict)
{
    succession_free(&conflict->succession);
    inode_drop(&conflict->copy);
}

static enum status copy_policy_of(struct policy *policy, struct inode *inode)
{
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    return clone_policy(policy, &inode->state->acl->policy, inode->fs->identity);
}

/* The file's ACL may be from before a revocation. */
static enum status fit_to_directory(struct policy *policy, struct inode *directory)
{
    TRY(clone_vet_policy(policy, directory));
    struct setting setting CLEANUP(setting_free);
    TRY(setting_of(&setting, directory->fs, directory));
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, policy));
    return policy_settle(policy, &before, &(struct settlement){&setting, .subject.is_mine = true});
}

/* Whether its name has left this directory, for one that may be closed to more people. */
static bool has_left(const struct inode *inode, const struct inode *directory)
{
    const struct state *state = inode->state;
    const struct record *record = state->birth ? NULL : state->entry.records[TIER_VALUE];
    struct value newest CLEANUP(value_free) = {0};
    bool has_newest =
        record && !record->content.deleted && value_open(&newest, record, state->acl) == STATUS_OK;
    return !value_has_parent(has_newest ? &newest : &state->value, &directory->key.index);
}

/* Leaves only those who have this right to the file. */
static void narrow(struct policy *policy, const struct policy *file, unsigned right, uint32_t mode)
{
    struct grantee owner = grantee_of_user(&file->owner);
    for (unsigned i = policy->access.count; i-- > 0;) {
        struct grantee grantee = policy->access.items[i].grantee;
        if (grantee_gets_keys(&grantee) && !grantee_equal(&grantee, &owner) &&
            !(policy_item_rights(file, acl_list_find(&file->access, &grantee)) & right))
            acl_list_remove(&policy->access, &grantee);
    }
    policy_chmod(policy, policy_mode(policy) & (policy_mode(file) | S_IRWXU) & mode);
}

static enum status choose_policy(struct policy *policy, const struct conflict *conflict,
                                 struct inode *directory)
{
    struct inode *inode = conflict->inode;
    struct inode *heir = conflict->succession.heir;
    const struct policy *file = &inode->state->acl->policy;
    TRY(heir ? copy_policy_of(policy, heir) : clone_policy(policy, file, inode->fs->identity));
    /* Any writer of the directory can make an heir. "Other" is whoever can read the directory. */
    if (heir || has_left(inode, directory))
        narrow(policy, file, RIGHT_READ, heir ? ALLPERMS : WITHOUT_OTHER);
    return fit_to_directory(policy, directory);
}

static enum status keep_in(struct conflict *conflict, struct inode *directory, bool is_above)
{
    struct inode *inode = conflict->inode;
    struct policy policy CLEANUP(policy_free) = {0};
    TRY(succession_check(directory));
    TRY(choose_policy(&policy, conflict, directory));
    /* Above, it is for its writer alone. Another mount's version may be any writer's. */
    const struct edits *edits = inode->state->edits;
    bool is_own = edits && conflict->version == &edits->sealed;
    if (is_above && is_own)
        policy_chmod(&policy, policy_mode(&policy) & S_IRWXU);
    else if (is_above)
        narrow(&policy, &inode->state->acl->policy, RIGHT_WRITE, WITHOUT_OTHER);
    inode_drop(&conflict->copy);
    TRY(clone_create(&conflict->copy, inode, conflict->version, &policy, directory, 0));
    return clone_name_aside(conflict->copy, inode, directory, inode->state->vault.has_gaps);
}

static enum status keep(struct conflict *conflict)
{
    struct succession *succession = &conflict->succession;
    TRY(succession_find(succession, conflict->inode));
    enum status status = STATUS_DENIED;
    for (unsigned depth = 0; succession->parent && depth < ANCESTORS_MAX; depth++) {
        status = keep_in(conflict, succession->parent, depth > 0);
        if (status != STATUS_DENIED && status != STATUS_DELETED)
            break;
        struct inode *above = inode_parent(succession->parent);
        inode_drop(&succession->parent);
        succession->parent = above;
    }
    return status;
}

enum status conflict_keep(struct inode *inode, const struct value *version, struct inode **copy)
{
    struct state *state = inode->state;
    struct conflict conflict CLEANUP(conflict_free) = {inode, .version = version};
    state->is_copying = true;
    enum status status = keep(&conflict);
    state->is_copying = false;
    if (status == STATUS_OK && copy)
        *copy = inode_ref(conflict.copy);
    return status;
}

struct renaming {
    const struct slot *slot;
    uint32_t epoch;
};

static enum status edit_name(struct inode *directory, struct value *value, void *context)
{
    const struct renaming *renaming = context;
    if (directory->state->acl->epoch != renaming->epoch)
        return STATUS_DENIED;
    TRY(names_require_free(directory, value, renaming->slot->name));
    names_touch(value);
    return directory_put(&directory->state->vault, value, renaming->slot);
}

enum status conflict_rename(struct inode *inode)
{
    struct inode *directory CLEANUP(inode_drop) = inode_parent(inode);
    if (!directory || !value_has_parent(&inode->state->value, &directory->key.index))
        return STATUS_DENIED;
    TRY(succession_check(directory));
    struct setting setting CLEANUP(setting_free);
    TRY(setting_of(&setting, inode->fs, directory));
    const struct policy *policy = &inode->state->acl->policy;
    struct settlement settlement = {&setting, .subject = subject_of(inode)};
    if (policy_lingers(policy, &settlement) || policy_is_behind(policy, &settlement))
        return STATUS_DENIED;
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    conflict_name(&slot);
    TRY(names_update(directory, edit_name, &(struct renaming){&slot, setting.epoch}));
    inode_place(inode, directory, &slot);
    return STATUS_OK;
}
