#include "acl/inherit.h"

#include <sys/stat.h>

bool policy_names_admin(const struct policy *policy, const struct grantee *grantee)
{
    const struct acl_item *item = acl_list_find(&policy->access, grantee);
    struct grantee owner = grantee_of_user(&policy->owner);
    return (item && item->admin) || grantee_equal(grantee, &owner);
}

static enum status inherit_admin(struct policy *child, const struct public_key *admin,
                                 bool withheld)
{
    struct acl_item item = {grantee_of_user(admin), PERMIT_ALL, .admin = true, .inherited = true,
                            .withheld = withheld};
    const struct acl_item *present = acl_list_find(&child->access, &item.grantee);
    if (public_key_equal(admin, &child->owner) ||
        (present && (present->admin || !present->inherited)))
        return STATUS_OK;
    return acl_list_put(&child->access, &item);
}

enum status policy_inherit_admins(struct policy *child, const struct policy *parent)
{
    TRY(inherit_admin(child, &parent->owner, false));
    for (unsigned i = 0; i < parent->access.count; i++) {
        const struct acl_item *item = &parent->access.items[i];
        if (item->admin)
            TRY(inherit_admin(child, &item->grantee.key, !policy_item_rights(parent, item)));
    }
    return STATUS_OK;
}

static enum status inherit_defaults(struct policy *child, const struct policy *parent,
                                    uint32_t mode)
{
    TRY(acl_list_copy(&child->access, &parent->defaults));
    for (unsigned i = 0; i < child->access.count; i++) {
        child->access.items[i].inherited = true;
        /* Any admin may edit the defaults, but only owners choose admins. */
        child->access.items[i].admin = false;
    }
    policy_chmod(child, mode & (policy_mode(child) | ~(uint32_t)0777));
    if (!S_ISDIR(child->type))
        return STATUS_OK;
    child->has_defaults = true;
    TRY(acl_list_copy(&child->defaults, &parent->defaults));
    for (unsigned i = 0; i < child->defaults.count; i++) {
        struct acl_item *item = &child->defaults.items[i];
        item->inherited = true;
        item->withheld |= policy_is_closed(child) && grantee_gets_keys(&item->grantee);
    }
    return STATUS_OK;
}

enum status policy_inherit(struct policy *child, const struct policy *parent,
                           const struct public_key *creator, uint32_t mode, uint32_t umask)
{
    *child = (struct policy){
        .type = mode & S_IFMT, .uid = LOCAL_ID_MOUNTER, .gid = LOCAL_ID_MOUNTER, .owner = *creator};
    if (S_ISLNK(mode)) {
        /* Whoever reaches a symlink may follow it, but must not get the key that retargets it. */
        mode = S_IFLNK | 0775;
        umask = 0;
    }
    if (parent && parent->has_defaults)
        TRY(inherit_defaults(child, parent, mode));
    else
        policy_chmod(child, mode & ~umask);
    if (S_ISLNK(mode))
        child->access.other = PERMIT_READ;
    if (!parent)
        return STATUS_OK;

    if (parent->special & S_ISGID) {
        child->gid = parent->gid;
        if (S_ISDIR(mode))
            child->special |= S_ISGID;
    }
    struct grantee self = grantee_of_user(creator);
    acl_list_remove(&child->access, &self);
    return policy_inherit_admins(child, parent);
}
