#include "fs/sharing/settle.h"

#include <sys/stat.h>

#include "fs/groups/group.h"
#include "fs/groups/keyring.h"

static const struct acl_item *find_in_either(const struct policy *policy,
                                             const struct grantee *grantee)
{
    const struct acl_item *item = acl_list_find(&policy->access, grantee);
    return item ? item : acl_list_find(&policy->defaults, grantee);
}

static bool is_root_of(const struct policy *policy, const struct grantee *group)
{
    const struct acl_item *access = acl_list_find(&policy->access, group);
    const struct acl_item *defaults = acl_list_find(&policy->defaults, group);
    return (access && !access->inherited) || (defaults && !defaults->inherited);
}

/* Every item of a group must be on or below one of its roots, or a removal would miss it. */
static enum status anchor_group(struct acl_item *item, const struct policy *before,
                                const struct settlement *settlement)
{
    const struct setting *setting = settlement->setting;
    bool is_below_root =
        find_in_either(before, &item->grantee) || audience_has(&setting->known, &item->grantee);
    if (is_root_of(before, &item->grantee) || (item->inherited && is_below_root))
        return STATUS_OK;
    struct link root = {settlement->subject.index, .guide = acl_guide(before)};
    enum status status = group_add_root(setting->fs, &item->grantee, &root);
    if (status != STATUS_FOREIGN_GROUP || !is_below_root)
        return status;
    item->inherited = true;
    return STATUS_OK;
}

/* A member asks the group itself. Anyone else takes the newest key that is at hand. */
static enum status renew_group_key(struct acl_item *item, const struct policy *before,
                                   const struct setting *setting)
{
    enum status status = keyring_current(setting->fs, &item->grantee, &item->group);
    if (status != STATUS_DENIED)
        return status;
    const struct acl_item *old = find_in_either(before, &item->grantee);
    const struct acl_item *above = find_in_either(&setting->directory, &item->grantee);
    bool takes_above =
        above && (!old || (item->inherited && above->group.epoch >= old->group.epoch));
    if (!takes_above && !old)
        return STATUS_FOREIGN_GROUP;
    item->group = takes_above ? above->group : old->group;
    return STATUS_OK;
}

static enum status settle_origins(struct acl_list *list, const struct acl_list *old,
                                  const struct policy *before, const struct settlement *settlement)
{
    for (unsigned i = 0; i < list->count; i++) {
        struct acl_item *item = &list->items[i];
        if (settlement->infers_origin && !acl_list_find(old, &item->grantee))
            item->inherited |= audience_has(&settlement->setting->known_above, &item->grantee);
        if (item->grantee.kind != GRANTEE_GROUP)
            continue;
        TRY(anchor_group(item, before, settlement));
        TRY(renew_group_key(item, before, settlement->setting));
    }
    return STATUS_OK;
}

static bool should_withhold(const struct acl_item *item, bool was_withheld, bool reopens,
                            const struct settlement *settlement)
{
    const struct setting *setting = settlement->setting;
    if (!item->inherited || !grantee_gets_keys(&item->grantee))
        return false;
    /* While it was private no sweep could reach it, and here nothing says who has left since. */
    if (!setting->has_directory)
        return was_withheld || reopens;
    if (audience_has(&setting->visitors, &item->grantee))
        return was_withheld && settlement->only_narrows;
    return was_withheld || reopens || settlement->is_exposed ||
           !settlement->subject.has_other_homes;
}

static bool is_former_admin(const struct acl_item *item, const struct setting *setting)
{
    return item->admin && item->inherited && setting->has_directory &&
           !policy_names_admin(&setting->directory, &item->grantee);
}

static void settle_access(struct policy *policy, const struct policy *before, bool reopens,
                          const struct settlement *settlement)
{
    for (unsigned i = 0; i < policy->access.count; i++) {
        struct acl_item *item = &policy->access.items[i];
        const struct acl_item *old = acl_list_find(&before->access, &item->grantee);
        bool was_withheld = old && old->withheld;
        if (item->admin && !settlement->subject.is_mine) {
            item->withheld = was_withheld; /* only the owner changes the charter */
            continue;
        }
        item->withheld = should_withhold(item, was_withheld, reopens, settlement);
        if ((reopens || settlement->is_exposed) && is_former_admin(item, settlement->setting))
            item->admin = false;
    }
}

static enum status add_traversers(struct audience *audience, const struct policy *policy,
                                  const struct settlement *settlement)
{
    struct policy without_defaults = *policy;
    without_defaults.defaults = (struct acl_list){0};
    return setting_add_visitors(audience, settlement->setting, &settlement->subject,
                                &without_defaults);
}

/* A default item alone is a grant too. It rests while its grantee is shut out. */
static enum status settle_defaults(struct policy *policy, const struct policy *before,
                                   const struct settlement *settlement)
{
    const struct setting *setting = settlement->setting;
    struct audience were_in CLEANUP(audience_free) = {0};
    struct audience are_in CLEANUP(audience_free) = {0};
    TRY(add_traversers(&were_in, before, settlement));
    TRY(add_traversers(&are_in, policy, settlement));
    for (unsigned i = 0; i < policy->defaults.count; i++) {
        struct acl_item *item = &policy->defaults.items[i];
        const struct acl_item *old = acl_list_find(&before->defaults, &item->grantee);
        bool lost_above = item->inherited && setting->has_directory &&
                          !audience_has(&setting->visitors, &item->grantee);
        if (audience_has(&are_in, &item->grantee))
            item->withheld = old && old->withheld && settlement->only_narrows;
        else if (grantee_gets_keys(&item->grantee))
            item->withheld |=
                lost_above || policy_is_closed(policy) || audience_has(&were_in, &item->grantee);
    }
    return STATUS_OK;
}

enum status policy_settle(struct policy *policy, const struct policy *before,
                          const struct settlement *settlement)
{
    const struct setting *setting = settlement->setting;
    bool reopens = policy_is_private(before) && !policy_is_private(policy);
    if (reopens && setting->has_directory && settlement->subject.is_mine && policy->access.has_mask)
        TRY(policy_inherit_admins(policy, &setting->directory));
    TRY(settle_origins(&policy->access, &before->access, before, settlement));
    TRY(settle_origins(&policy->defaults, &before->defaults, before, settlement));
    settle_access(policy, before, reopens, settlement);
    return policy->defaults.count ? settle_defaults(policy, before, settlement) : STATUS_OK;
}

bool policy_lingers(const struct policy *policy, const struct settlement *settlement)
{
    const struct setting *setting = settlement->setting;
    if (settlement->subject.is_mine || !setting->has_directory)
        return false;
    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        if (item->admin && item->inherited && !item->withheld &&
            !audience_has(&setting->visitors, &item->grantee))
            return true;
    }
    return !audience_has_user(&setting->visitors, &policy->owner);
}

static bool item_is_behind(const struct acl_item *item, const struct setting *setting)
{
    const struct acl_item *above = acl_list_find(&setting->directory.access, &item->grantee);
    return !audience_has(&setting->visitors, &item->grantee) ||
           (above && above->group.epoch > item->group.epoch);
}

bool policy_is_behind(const struct policy *policy, const struct settlement *settlement)
{
    const struct subject *subject = &settlement->subject;
    if (!settlement->setting->epoch || subject->has_other_homes)
        return false;
    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        if (item->inherited && policy_item_rights(policy, item) &&
            (subject->is_mine || !item->admin) && item_is_behind(item, settlement->setting))
            return true;
    }
    return false;
}

static bool list_restores(const struct acl_list *before, const struct acl_list *after)
{
    for (unsigned i = 0; i < before->count; i++) {
        const struct acl_item *item =
            before->items[i].withheld ? acl_list_find(after, &before->items[i].grantee) : NULL;
        if (item && !item->withheld)
            return true;
    }
    return false;
}

bool policy_restores(const struct policy *before, const struct policy *after)
{
    return list_restores(&before->access, &after->access) ||
           list_restores(&before->defaults, &after->defaults);
}
