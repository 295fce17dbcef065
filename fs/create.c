#include "fs/create.h"

#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/succession.h"
#include "fs/unlink.h"

struct creating {
    const struct creation *creation;
    struct slot slot;
    struct inode *inode;
    struct record *parent_acl; /* that the inode inherited from */
    uint32_t parent_epoch;
};

static void creating_free(struct creating *creating)
{
    slot_wipe(&creating->slot);
    inode_drop(&creating->inode);
    record_drop(&creating->parent_acl);
}

enum status create_policy(struct policy *policy, const struct inode *directory,
                          const struct creation *creation)
{
    const struct fs *fs = directory->fs;
    const struct policy *parent = &directory->state->acl->policy;
    const struct public_key *self = &fs->identity->signer.public_key;
    TRY(policy_inherit(policy, parent, self, creation->mode, creation->umask));
    policy->device = creation->device;
    if (creation->uid != fs->uid)
        policy->uid = creation->uid;
    /* Another user's gid means nothing on this machine. */
    if (!(parent->special & S_ISGID) || !public_key_equal(&parent->owner, self))
        policy->gid = creation->gid == fs->gid ? LOCAL_ID_MOUNTER : creation->gid;
    return STATUS_OK;
}

/* Nobody else knows the new inode, so taking its lock under the directory's cannot deadlock. */
static enum status make_inode(struct creating *creating, struct inode *directory)
{
    const struct creation *creation = creating->creation;
    struct policy policy CLEANUP(policy_free) = {0};
    TRY(create_policy(&policy, directory, creation));
    struct inode *held CLEANUP(inode_unlock) = NULL;
    TRY(birth_new(&creating->inode, &held, directory->fs, &policy, &directory->key.index, 0));
    if (creation->target)
        TRY(edits_write(creating->inode, 0, bytes_of_text(creation->target), false));
    if (!creation->opens)
        TRY(edits_commit(creating->inode));
    record_assign(&creating->parent_acl, directory->state->entry.records[TIER_ACL]);
    creating->parent_epoch = directory->state->acl->epoch;
    return STATUS_OK;
}

static enum status edit_create(struct inode *directory, struct value *value, void *context)
{
    struct creating *creating = context;
    TRY(names_require_free(directory, value, creating->creation->name));
    if (!record_same_content(creating->parent_acl, directory->state->entry.records[TIER_ACL])) {
        if (creating->inode)
            unlink_discard(creating->inode, directory);
        inode_drop(&creating->inode);
        TRY(make_inode(creating, directory));
    }
    inode_describe(creating->inode, &creating->slot);
    TRY(slot_set_name(&creating->slot, creating->creation->name));
    creating->slot.created_s = creating->creation->opens ? (uint64_t)time_now().tv_sec : 0;
    names_touch(value);
    return directory_put(&directory->state->vault, value, &creating->slot);
}

enum status create_in(struct inode *directory, const struct creation *creation,
                      struct inode **inode)
{
    struct creating creating CLEANUP(creating_free) = {.creation = creation};
    TRY(slot_set_name(&creating.slot, creation->name));
    if (!file_type_valid(creation->mode & S_IFMT))
        return STATUS_INVALID;
    if (creation->target && strlen(creation->target) >= PATH_MAX)
        return STATUS_NAME_TOO_LONG;

    TRY(succession_check(directory));
    enum status status = names_update(directory, edit_create, &creating);
    if (status != STATUS_OK) {
        /* A name that may yet appear should then find its entry. */
        if (creating.inode && !(creating.slot.type && may_take_effect(status)))
            unlink_discard(creating.inode, directory);
        return status;
    }
    TRY(inode_of_slot(directory->fs, directory, &creating.slot, inode));
    LOCK_INODE(*inode);
    birth_named(*inode, creating.parent_epoch);
    return STATUS_OK;
}
