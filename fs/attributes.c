#include "fs/attributes.h"

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/file.h"
#include "fs/set_id.h"
#include "fs/sharing/change.h"

#define STAT_BLOCK_SIZE 512
#define PREFERRED_IO_SIZE (128 * KIB)

bool policy_is_mine(const struct fs *fs, const struct policy *policy)
{
    return public_key_equal(&policy->owner, &fs->identity->signer.public_key);
}

uint32_t local_uid_of(const struct fs *fs, const struct public_key *user)
{
    if (public_key_equal(user, &fs->identity->signer.public_key))
        return fs->uid;
    return fs->host.uid_of ? fs->host.uid_of(fs->host.context, user) : identity_default_uid(user);
}

void policy_describe_owner(const struct fs *fs, const struct policy *policy, struct stat *stat)
{
    /* The ids that an owner chose mean something on the owner's machines only. */
    if (!policy_is_mine(fs, policy)) {
        stat->st_uid = local_uid_of(fs, &policy->owner);
        stat->st_gid = identity_default_uid(&policy->owner);
        return;
    }
    stat->st_uid = policy->uid == LOCAL_ID_MOUNTER ? fs->uid : policy->uid;
    stat->st_gid = policy->gid == LOCAL_ID_MOUNTER ? fs->gid : policy->gid;
}

static struct timespec later(struct timespec a, struct timespec b)
{
    return a.tv_sec > b.tv_sec || (a.tv_sec == b.tv_sec && a.tv_nsec > b.tv_nsec) ? a : b;
}

static uint64_t stored_bytes(const struct state *state, uint64_t size)
{
    uint64_t leaves = state->value.tree.leaf_count;
    if (state->edits)
        leaves = state->edits->is_sealed ? state->edits->sealed.tree.leaf_count
                                         : leaves + editor_leaf_count(&state->edits->editor);
    if (!leaves)
        return state->value.readable ? state->value.inline_data.size : state->value.sealed.size;
    return leaves <= size / LEAF_SIZE ? leaves * LEAF_SIZE : size;
}

static void describe_value(const struct inode *inode, struct stat *stat)
{
    const struct state *state = inode->state;
    struct attributes attributes = state->value.attributes;
    if (state->edits) {
        attributes.size = state->edits->editor.size;
        edits_stamp(state->edits, &attributes);
    }
    uint64_t links = value_link_count(&state->value);
    if (S_ISDIR(inode->key.type))
        links = attributes.subdirectories < UINT32_MAX - 2 ? attributes.subdirectories + 2 : 1;
    else if (state->unlinked && links)
        links--;
    else if (!links)
        links = 1; /* whatever a writer has recorded, the name that led here exists */
    stat->st_nlink = state->condition == STATUS_DELETED ? 0 : links;
    stat->st_mode = set_id_in_force(stat->st_mode, &attributes);
    stat->st_size = (off_t)attributes.size;
    stat->st_blocks =
        (blkcnt_t)((stored_bytes(state, attributes.size) + STAT_BLOCK_SIZE - 1) / STAT_BLOCK_SIZE);
    stat->st_atim = attributes.accessed;
    stat->st_mtim = attributes.modified;
    stat->st_ctim = later(attributes.changed, state->acl->policy.changed);
}

static void describe(struct inode *inode, struct stat *stat)
{
    const struct state *state = inode->state;
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    *stat = (struct stat){.st_ino = slot.number,
                          .st_mode = slot.type,
                          .st_nlink = 1,
                          .st_uid = inode->fs->uid,
                          .st_gid = inode->fs->gid,
                          .st_blksize = PREFERRED_IO_SIZE};
    /* With no bits, the kernel would say EACCES of a lost file, and not let it say EIO. */
    if ((state->condition == STATUS_NOT_FOUND || state->condition == STATUS_DAMAGED) &&
        S_ISREG(slot.type))
        stat->st_mode |= S_IRUSR | S_IWUSR;
    /* To a program that has the file open, a size of 0 would read as its end, not as an error. */
    bool remembered =
        state->acl->rights && (state->condition == STATUS_DELETED || state->open_count);
    if (state->condition != STATUS_OK && !remembered)
        return;
    stat->st_mode = S_ISLNK(slot.type) ? S_IFLNK | ACCESSPERMS : policy_mode(&state->acl->policy);
    stat->st_rdev = state->acl->policy.device;
    policy_describe_owner(inode->fs, &state->acl->policy, stat);
    describe_value(inode, stat);
}

enum status attributes_get(struct inode *inode, struct stat *stat, uint64_t *life_ms)
{
    LOOK_AT_INODE(inode);
    enum status status = state_refresh(inode);
    TRY(is_condition(status) && status == inode->state->condition ? STATUS_OK : status);
    describe(inode, stat);
    *life_ms = state_life_ms(inode);
    return STATUS_OK;
}

bool attributes_peek(struct inode *inode, struct stat *stat, uint64_t *life_ms)
{
    *life_ms =
        inode->state && inode->state->condition == STATUS_OK && !inode->state->snapshot.is_frozen
            ? state_life_ms(inode)
            : 0;
    if (*life_ms)
        describe(inode, stat);
    return *life_ms != 0;
}

struct ownership_edit {
    const struct fs *fs;
    const struct attribute_change *change;
};

static enum status edit_ownership(struct policy *policy, void *context)
{
    const struct fs *fs = ((struct ownership_edit *)context)->fs;
    const struct attribute_change *change = ((struct ownership_edit *)context)->change;
    struct stat shown;
    policy_describe_owner(fs, policy, &shown);
    bool new_uid = change->uid && *change->uid != shown.st_uid;
    bool new_gid = change->gid && *change->gid != shown.st_gid;
    if ((new_uid || new_gid) && !policy_is_mine(fs, policy))
        return STATUS_NOT_OWNER;
    if (new_uid)
        policy->uid = *change->uid == fs->uid ? LOCAL_ID_MOUNTER : *change->uid;
    if (new_gid)
        policy->gid = *change->gid == fs->gid ? LOCAL_ID_MOUNTER : *change->gid;
    if (change->mode && !S_ISLNK(policy->type))
        policy_chmod(policy, *change->mode);
    return STATUS_OK;
}

static enum status set_ownership(struct inode *inode, const struct attribute_change *change)
{
    enum status status =
        change_policy(inode, edit_ownership, &(struct ownership_edit){inode->fs, change});
    /* The kernel drops the set-id bits before a write, in the writer's name. */
    if (status == STATUS_NOT_OWNER && change->mode && !change->uid && !change->gid)
        return set_id_drop(inode, *change->mode);
    return status == STATUS_OK && change->mode ? set_id_confirm(inode) : status;
}

static enum status edit_times(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    const struct attribute_change *change = *(const struct attribute_change **)context;
    if (change->accessed)
        value->attributes.accessed = *change->accessed;
    if (change->modified)
        value->attributes.modified = *change->modified;
    value->attributes.changed = time_now();
    return STATUS_OK;
}

static enum status set_times(struct inode *inode, const struct attribute_change *change)
{
    struct edits *edits = inode->state->edits;
    if (!edits || edits->is_sealed)
        return state_update(inode, edit_times, &change);
    TRY(edits_begin(inode));
    if (change->accessed) {
        edits->sets_accessed = true;
        edits->accessed = *change->accessed;
    }
    if (change->modified)
        edits->modified = *change->modified;
    edits->changed = time_now();
    return STATUS_OK;
}

enum status attributes_set(struct inode *inode, const struct attribute_change *change)
{
    if (change->mode || change->uid || change->gid)
        TRY(set_ownership(inode, change));
    LOCK_INODE(inode);
    if (change->file && change->size)
        TRY(file_check_writer(change->file));
    TRY(birth_replace_ghost(inode));
    if (change->size && !S_ISREG(inode->key.type))
        return S_ISDIR(inode->key.type) ? STATUS_IS_DIRECTORY : STATUS_INVALID;
    if (change->size)
        TRY(edits_truncate(inode, *change->size));
    if (change->accessed || change->modified)
        TRY(set_times(inode, change));
    bool close_commits = inode->state->open_count && (change->file || !change->size);
    return close_commits ? STATUS_OK : edits_commit(inode);
}
