#include "fs/clone.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/sharing/setting.h"
#include "fs/unlink.h"

#define BREAK_MS 2

static void drop_local_items(struct acl_list *list)
{
    for (unsigned i = list->count; i-- > 0;) {
        struct grantee grantee = list->items[i].grantee;
        if (!grantee_gets_keys(&grantee))
            acl_list_remove(list, &grantee);
    }
}

enum status clone_policy(struct policy *policy, const struct policy *source,
                         const struct identity *owner)
{
    TRY(policy_copy(policy, source));
    struct grantee self = grantee_of_user(&owner->signer.public_key);
    acl_list_remove(&policy->access, &self);
    policy->owner = self.key;
    if (public_key_equal(&source->owner, &self.key))
        return STATUS_OK;
    /* While the entry was another's, none of these gave a right on this user's machine. */
    policy->uid = policy->gid = LOCAL_ID_MOUNTER;
    if (!S_ISDIR(policy->type))
        policy->special &= S_ISVTX;
    drop_local_items(&policy->access);
    drop_local_items(&policy->defaults);
    return acl_list_put(&policy->access,
                        &(struct acl_item){grantee_of_user(&source->owner), PERMIT_ALL,
                                           .admin = true, .inherited = true});
}

enum status clone_vet_policy(struct policy *policy, struct inode *directory)
{
    LOCK_INODE(directory);
    TRY(state_require(directory, RIGHT_READ | RIGHT_WRITE));
    struct audience known CLEANUP(audience_free) = {0};
    TRY(setting_add_known(&known, directory->fs, &directory->state->acl->policy));
    policy_drop_strangers(policy, &known, false);
    /* The copy is no root of any group, so its items must follow the directory's. */
    struct acl_list *lists[] = {&policy->access, &policy->defaults};
    for (unsigned i = 0; i < COUNT(lists); i++)
        for (unsigned j = 0; j < lists[i]->count; j++)
            lists[i]->items[j].inherited |= lists[i]->items[j].grantee.kind == GRANTEE_GROUP;
    return STATUS_OK;
}

struct copying {
    struct vault *vault;
    const struct tree *tree;
    uint64_t next, after;
};

static enum status edit_copy_leaves(struct inode *inode, struct value *value, void *context)
{
    struct copying *copying = context;
    copying->after = copying->next;
    return tree_reencrypt(&inode->state->vault, &value->tree, copying->vault, copying->tree,
                          &copying->after);
}

/* What the copier salvages, a reader must be told is missing. */
static void take_a_break(struct inode *source)
{
    struct vault *vault = &source->state->vault;
    bool salvages = vault->salvages;
    vault->salvages = false;
    if (salvages && !vault->has_gaps)
        snapshot_keep_blocks(source);
    state_let_go(source, BREAK_MS);
    vault->salvages = salvages;
}

static enum status fill(struct inode *copy, struct inode *source, const struct value *version)
{
    struct value *value = &copy->state->value;
    uint64_t number = value->attributes.number;
    value->attributes = version->attributes;
    value->attributes.number = number;
    value->attributes.marks &= MARK_SET_ID_VOID;
    copy->state->edits->modified = version->attributes.modified;
    TRY(buffer_assign(&value->inline_data, buffer_bytes(&version->inline_data)));
    TRY(buffer_assign(&value->xattrs, buffer_bytes(&version->xattrs)));
    TRY(edits_commit(copy));

    /* A commit for each stretch, as peers hold only so much that no record names. */
    struct copying copying = {&source->state->vault, &version->tree, 0, 0};
    while (!hash_is_zero(&version->tree.root) && copying.next < TREE_LEAVES_MAX) {
        TRY(state_update(copy, edit_copy_leaves, &copying));
        copying.next = copying.after;
        if (source->state->is_copying && copying.next < TREE_LEAVES_MAX)
            take_a_break(source);
    }
    return STATUS_OK;
}

enum status clone_create(struct inode **copy, struct inode *source, const struct value *version,
                         struct policy *policy, const struct inode *directory, uint64_t number)
{
    if (!version->readable)
        return STATUS_DENIED;
    struct inode *held = NULL;
    enum status status =
        birth_new(copy, &held, directory->fs, policy, &directory->key.index, number);
    if (status == STATUS_OK)
        status = fill(*copy, source, version);
    inode_unlock(&held);
    if (status != STATUS_OK && *copy)
        unlink_discard(*copy, directory);
    return status;
}

enum status clone_name_aside(struct inode *copy, struct inode *source, struct inode *directory,
                             bool is_partial)
{
    struct slot original CLEANUP(slot_wipe);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(source, &original);
    inode_describe(copy, &slot);
    TRY(slot_set_name(&slot, original.name));
    conflict_name(&slot);
    if (is_partial)
        partial_name(&slot);
    enum status status = names_add(directory, &slot);
    if (status == STATUS_OK)
        inode_place(copy, directory, &slot);
    else if (!may_take_effect(status))
        unlink_discard(copy, directory);
    return status;
}

enum status clone_aside(struct inode *source, const struct value *version, struct policy *policy,
                        struct inode *directory)
{
    struct inode *copy CLEANUP(inode_drop) = NULL;
    TRY(clone_create(&copy, source, version, policy, directory, 0));
    return clone_name_aside(copy, source, directory, false);
}
