#include "fs/groups/group.h"

#include <sodium.h>
#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/groups/keyring.h"
#include "fs/names.h"

#define ROOTS_AT_ONCE 256

enum status group_create(struct fs *fs, struct grantee *group)
{
    struct policy policy CLEANUP(policy_free);
    TRY(policy_inherit(&policy, NULL, &fs->identity->signer.public_key, S_IFDIR | 0750, 0));
    policy.is_group = true;
    struct inode *inode CLEANUP(inode_drop) = NULL;
    struct inode *held CLEANUP(inode_unlock) = NULL;
    TRY(birth_new(&inode, &held, fs, &policy, &(struct hash){0}, 0));
    *group = grantee_of_group(&inode->key.index);
    return edits_commit(inode);
}

/* The index may come from another user's ACL, so it could be that of any directory. */
static enum status open_own(struct inode **inode, struct fs *fs, const struct grantee *group)
{
    struct group_key key;
    enum status status = keyring_current(fs, group, &key);
    TRY(status == STATUS_DENIED ? STATUS_FOREIGN_GROUP : status);
    TRY(inode_of_slot(fs, NULL, &(struct slot){.type = S_IFDIR, .index = group_index(group)},
                      inode));
    LOCK_INODE(*inode);
    TRY(state_refresh(*inode));
    return (*inode)->state->acl->charter.is_owner ? STATUS_OK : STATUS_FOREIGN_GROUP;
}

struct member_change {
    struct grantee user;
    bool joins;
};

static enum status edit_members(struct policy *policy, void *context)
{
    const struct member_change *change = context;
    if (change->joins)
        return acl_list_put(
            &policy->access,
            &(struct acl_item){change->user, .permits = PERMIT_READ | PERMIT_EXECUTE});
    acl_list_remove(&policy->access, &change->user);
    return STATUS_OK;
}

static enum status change_members(struct fs *fs, const struct grantee *group,
                                  struct member_change change)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(open_own(&inode, fs, group));
    LOCK_INODE(inode);
    enum status status =
        state_set(inode, &(struct set){edit_members, &change, .rotate = !change.joins});
    fs_distrust(fs);
    return status;
}

enum status group_add_member(struct fs *fs, const struct grantee *group,
                             const struct public_key *user)
{
    return change_members(fs, group, (struct member_change){grantee_of_user(user), true});
}

enum status group_remove_member(struct fs *fs, const struct grantee *group,
                                const struct public_key *user)
{
    return change_members(fs, group, (struct member_change){grantee_of_user(user), false});
}

static enum status edit_put(struct inode *inode, struct value *value, void *slot)
{
    return directory_put(&inode->state->vault, value, slot);
}

static enum status list_root(struct fs *fs, const struct grantee *group, const struct link *root,
                             bool listed)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(open_own(&inode, fs, group));
    struct slot slot = {.type = listed ? S_IFREG : 0, .index = root->index, .links = {root->guide}};
    sodium_bin2hex(slot.name, sizeof(slot.name), root->index.bytes, sizeof(root->index));
    struct slot found;
    enum status status = names_find(inode, slot.name, true, &found);
    if (status == (listed ? STATUS_OK : STATUS_NOT_FOUND))
        return STATUS_OK;
    return names_update(inode, edit_put, &slot);
}

enum status group_add_root(struct fs *fs, const struct grantee *group, const struct link *root)
{
    return list_root(fs, group, root, true);
}

enum status group_remove_root(struct fs *fs, const struct grantee *group, const struct link *root)
{
    return list_root(fs, group, root, false);
}

enum status group_list_roots(struct fs *fs, const struct grantee *group, struct buffer *roots)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(open_own(&inode, fs, group));
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, ROOTS_AT_ONCE));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(names_list(inode, from, &list, NULL));
        for (size_t i = 0; i < list.count; i++) {
            struct link root = {list.slots[i].slot.index, .guide = list.slots[i].slot.links[0]};
            put_fixed(roots, root);
        }
    }
    return buffer_status(roots);
}

static enum status edit_drop_group(struct policy *policy, void *group)
{
    acl_list_remove(&policy->access, group);
    return STATUS_OK;
}

/* A member can fake a deletion, and undo it later. New keys make it final. */
static enum status seal_deleted(struct fs *fs, struct grantee group, const struct link *root)
{
    struct entry entry CLEANUP(entry_free);
    entry_init(&entry, &root->index);
    struct set set = {edit_drop_group, &group, .rotate = true};
    return session_drive(
        fs->session,
        &(struct set_driver){&entry, &(struct credentials){.identity = fs->identity}, .set = &set});
}

enum status group_open_root(struct fs *fs, const struct grantee *group, const struct link *root,
                            struct inode **inode, bool *is_granted)
{
    *is_granted = false;
    enum status status = root_open(fs, root, inode);
    /* A new file becomes a root before its entry is sent, and that may be under the former key. */
    if (status == STATUS_NOT_FOUND) {
        sleep_ms(BIRTH_WAIT_MS);
        status = root_open(fs, root, inode);
    }
    if (status == STATUS_DELETED)
        return seal_deleted(fs, *group, root);
    TRY(status);
    struct inode *opened CLEANUP(inode_drop) = inode_ref(*inode);
    LOCK_INODE(opened);
    TRY(state_refresh(opened));
    const struct acl *acl = opened->state->acl;
    *is_granted =
        acl_list_find(&acl->policy.access, group) || acl_list_find(&acl->policy.defaults, group);
    if (!*is_granted && !(acl->rights & RIGHT_ADMIN))
        inode_drop(inode);
    return STATUS_OK;
}
