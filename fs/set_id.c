#include "fs/set_id.h"

#include "fs/attributes.h"
#include "fs/process.h"

#define SET_ID_BITS ((uint32_t)(S_ISUID | S_ISGID))

uint32_t set_id_in_force(uint32_t mode, const struct attributes *attributes)
{
    return S_ISREG(mode) && attributes->marks & MARK_SET_ID_VOID ? mode & ~SET_ID_BITS : mode;
}

void set_id_note_write(struct attributes *attributes, const struct acl *acl)
{
    if (S_ISREG(acl->policy.type) && acl->policy.special & SET_ID_BITS && !acl->charter.is_owner)
        attributes->marks |= MARK_SET_ID_VOID;
}

static enum status edit_void(struct inode *inode, struct value *value, void *context)
{
    uint32_t wanted = *(uint32_t *)context & ALLPERMS;
    uint32_t mode = policy_mode(&inode->state->acl->policy) & ALLPERMS;
    bool only_drops = wanted != mode && !(wanted & ~mode) && !(mode & ~wanted & ~SET_ID_BITS);
    if (!S_ISREG(inode->key.type) || !only_drops)
        return STATUS_DENIED;
    value->attributes.marks |= MARK_SET_ID_VOID;
    value->attributes.changed = time_now();
    return STATUS_OK;
}

enum status set_id_drop(struct inode *inode, uint32_t mode)
{
    LOCK_INODE(inode);
    enum status status = state_update(inode, edit_void, &mode);
    return status == STATUS_DENIED ? STATUS_NOT_OWNER : status;
}

static enum status edit_confirm(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    (void)context;
    value->attributes.marks &= (uint8_t)~MARK_SET_ID_VOID;
    return STATUS_OK;
}

enum status set_id_confirm(struct inode *inode)
{
    LOCK_INODE(inode);
    const struct state *state = inode->state;
    bool is_void =
        state && state->condition == STATUS_OK && state->value.attributes.marks & MARK_SET_ID_VOID;
    return is_void ? state_update(inode, edit_confirm, NULL) : STATUS_OK;
}

void set_id_check_group(struct policy *policy, const struct fs *fs, pid_t thread)
{
    if (!(policy->special & S_ISGID))
        return;
    /* Another owner's gid means nothing on this machine, and an admin acts for them. */
    struct stat shown;
    policy_describe_owner(fs, policy, &shown);
    if (policy_is_mine(fs, policy) && !process_may_set_gid(thread, shown.st_gid))
        policy->special &= (uint16_t)~S_ISGID;
}
