#include "fs/sharing/closed.h"

#include <stdio.h>
#include <sys/stat.h>

#include "fs/sharing/sweep.h"

static bool is_user(const struct grantee *grantee, const struct public_key *user)
{
    return user && grantee->kind == GRANTEE_USER && public_key_equal(&grantee->key, user);
}

/* Anyone whom neither the directory nor the address book knows may be a second key. */
static bool is_bystander(const struct grantee *grantee, const struct sweep_plan *plan,
                         const struct setting *setting)
{
    if (is_user(grantee, plan->revoked) || audience_has(&plan->forfeiting, grantee))
        return false;
    if (is_user(grantee, plan->departed))
        return audience_has(&setting->visitors, grantee);
    return audience_has(&setting->known, grantee) || audience_has(&plan->trusted, grantee);
}

/* An admin can sign any policy, so it is proof only under a charter that has none. */
static bool is_private(const struct acl *acl, const struct sweep_plan *plan)
{
    const struct policy *policy = &acl->policy;
    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        /* A direct item comes back to life with the next chmod. */
        if (policy_item_rights(policy, item) ||
            (!item->inherited && is_user(&item->grantee, plan->revoked)))
            return false;
    }
    return !acl->charter.has_admins && policy_other_rights(policy) == RIGHT_STAT;
}

static bool find_bystander(struct grantee *found, const struct policy *policy,
                           const struct sweep_plan *plan, const struct setting *setting)
{
    for (unsigned i = 0; i < policy->access.count; i++) {
        *found = policy->access.items[i].grantee;
        if (policy_item_rights(policy, &policy->access.items[i]) & RIGHT_WRITE &&
            is_bystander(found, plan, setting))
            return true;
    }
    return false;
}

void closed_judge(struct closed_entry *closed, const struct inode *inode, const char *name,
                  const struct sweep_plan *plan, const struct setting *setting)
{
    const struct state *state = inode->state;
    const struct policy *policy = &state->acl->policy;
    *closed = (struct closed_entry){.kind = CLOSED_SUSPECT,
                                    .is_directory = S_ISDIR(inode->key.type),
                                    .has_owner = state->condition == STATUS_OK,
                                    .owner = policy->owner};
    (void)snprintf(closed->name, sizeof(closed->name), "%s", name);
    if (!closed->has_owner || !plan->evicts)
        return;
    struct grantee owner = grantee_of_user(&policy->owner);
    bool hides_files = closed->is_directory && state->value.attributes.size;
    if (is_bystander(&owner, plan, setting))
        closed->kind =
            is_private(state->acl, plan) && !hides_files ? CLOSED_PRIVATE : CLOSED_UNVERIFIED;
    else if (hides_files && find_bystander(&closed->bystander, policy, plan, setting))
        closed->kind = CLOSED_IN_USE;
}
