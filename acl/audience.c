#include "acl/audience.h"

#include <string.h>

void audience_free(struct audience *audience)
{
    buffer_free(&audience->grantees);
}

size_t audience_size(const struct audience *audience)
{
    return audience->grantees.size / sizeof(struct grantee);
}

struct grantee audience_at(const struct audience *audience, size_t position)
{
    struct grantee grantee;
    memcpy(&grantee, audience->grantees.data + position * sizeof(grantee), sizeof(grantee));
    return grantee;
}

bool audience_has(const struct audience *audience, const struct grantee *grantee)
{
    for (size_t i = 0; i < audience_size(audience); i++) {
        struct grantee member = audience_at(audience, i);
        if (grantee_equal(&member, grantee))
            return true;
    }
    return false;
}

bool audience_has_user(const struct audience *audience, const struct public_key *user)
{
    struct grantee grantee = grantee_of_user(user);
    return audience_has(audience, &grantee);
}

bool audience_covers(const struct audience *audience, const struct audience *part)
{
    for (size_t i = 0; i < audience_size(part); i++) {
        struct grantee member = audience_at(part, i);
        if (!audience_has(audience, &member))
            return false;
    }
    return true;
}

enum status audience_add(struct audience *audience, const struct grantee *grantee)
{
    if (grantee_gets_keys(grantee) && !audience_has(audience, grantee))
        put_fixed(&audience->grantees, *grantee);
    return buffer_status(&audience->grantees);
}

enum status audience_add_all(struct audience *audience, const struct audience *more)
{
    for (size_t i = 0; i < audience_size(more); i++) {
        struct grantee member = audience_at(more, i);
        TRY(audience_add(audience, &member));
    }
    return STATUS_OK;
}

enum status audience_add_visitors(struct audience *audience, const struct policy *directory,
                                  const struct audience *above)
{
    struct grantee owner = grantee_of_user(&directory->owner);
    TRY(audience_add(audience, &owner));
    for (unsigned i = 0; i < directory->access.count; i++) {
        const struct acl_item *item = &directory->access.items[i];
        if (policy_item_traverses(directory, item))
            TRY(audience_add(audience, &item->grantee));
    }
    return directory->access.other & PERMIT_EXECUTE ? audience_add_all(audience, above) : STATUS_OK;
}

enum status audience_add_named(struct audience *audience, const struct policy *policy)
{
    struct grantee owner = grantee_of_user(&policy->owner);
    TRY(audience_add(audience, &owner));
    for (unsigned i = 0; i < policy->access.count; i++)
        TRY(audience_add(audience, &policy->access.items[i].grantee));
    for (unsigned i = 0; i < policy->defaults.count; i++)
        TRY(audience_add(audience, &policy->defaults.items[i].grantee));
    return STATUS_OK;
}

enum status audience_add_heirs(struct audience *audience, const struct policy *directory)
{
    for (unsigned i = 0; i < directory->defaults.count; i++)
        if (!directory->defaults.items[i].withheld)
            TRY(audience_add(audience, &directory->defaults.items[i].grantee));
    return STATUS_OK;
}

static bool is_stranger(const struct acl_item *item, const struct audience *known,
                        bool only_inherited)
{
    return grantee_gets_keys(&item->grantee) && (item->inherited || !only_inherited) &&
           !audience_has(known, &item->grantee);
}

void policy_drop_strangers(struct policy *policy, const struct audience *known, bool only_inherited)
{
    for (unsigned i = policy->access.count; i-- > 0;) {
        struct acl_item item = policy->access.items[i];
        if (is_stranger(&item, known, only_inherited))
            acl_list_remove(&policy->access, &item.grantee);
    }
    for (unsigned i = policy->defaults.count; i-- > 0;) {
        struct acl_item item = policy->defaults.items[i];
        if (is_stranger(&item, known, only_inherited) &&
            !acl_list_find(&policy->access, &item.grantee))
            acl_list_remove(&policy->defaults, &item.grantee);
    }
}
