#include "acl/policy.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct grantee grantee_of_user(const struct public_key *key)
{
    return (struct grantee){.kind = GRANTEE_USER, .key = *key};
}

struct grantee grantee_of_group(const struct hash *index)
{
    struct grantee grantee = {.kind = GRANTEE_GROUP};
    memcpy(grantee.key.bytes, index->bytes, sizeof(grantee.key));
    return grantee;
}

struct hash group_index(const struct grantee *group)
{
    struct hash index;
    memcpy(index.bytes, group->key.bytes, sizeof(index));
    return index;
}

bool grantee_equal(const struct grantee *a, const struct grantee *b)
{
    return a->kind == b->kind && a->local_id == b->local_id && public_key_equal(&a->key, &b->key);
}

bool grantee_gets_keys(const struct grantee *grantee)
{
    return grantee->kind == GRANTEE_USER || grantee->kind == GRANTEE_GROUP;
}

struct acl_item *acl_list_find(const struct acl_list *list, const struct grantee *grantee)
{
    for (unsigned i = 0; i < list->count; i++)
        if (grantee_equal(&list->items[i].grantee, grantee))
            return &list->items[i];
    return NULL;
}

static unsigned group_count(const struct acl_list *list)
{
    unsigned count = 0;
    for (unsigned i = 0; i < list->count; i++)
        count += list->items[i].grantee.kind == GRANTEE_GROUP;
    return count;
}

enum status acl_list_put(struct acl_list *list, const struct acl_item *item)
{
    struct acl_item *place = acl_list_find(list, &item->grantee);
    if (!place) {
        if (list->count == ITEMS_MAX)
            return STATUS_TOO_MANY_GRANTS;
        if (item->grantee.kind == GRANTEE_GROUP && group_count(list) == GROUPS_MAX)
            return STATUS_TOO_MANY_GROUPS;
        struct acl_item *items = realloc(list->items, (list->count + 1U) * sizeof(*items));
        if (!items)
            return STATUS_NO_MEMORY;
        list->items = items;
        place = &items[list->count++];
    }
    *place = *item;
    if (!list->has_mask) {
        list->has_mask = true;
        list->mask = list->group;
    }
    return STATUS_OK;
}

void acl_list_remove(struct acl_list *list, const struct grantee *grantee)
{
    struct acl_item *item = acl_list_find(list, grantee);
    if (!item)
        return;
    list->count--;
    memmove(item, item + 1, (size_t)(list->items + list->count - item) * sizeof(*item));
}

void acl_list_fit_mask(struct acl_list *list)
{
    if (!list->has_mask)
        return;
    list->mask = list->group;
    for (unsigned i = 0; i < list->count; i++)
        list->mask |= list->items[i].permits;
}

enum status acl_list_copy(struct acl_list *to, const struct acl_list *from)
{
    *to = *from;
    to->items = from->count ? malloc(from->count * sizeof(*to->items)) : NULL;
    if (to->items)
        memcpy(to->items, from->items, from->count * sizeof(*to->items));
    else
        to->count = 0;
    return to->count == from->count ? STATUS_OK : STATUS_NO_MEMORY;
}

void acl_list_free(struct acl_list *list)
{
    free(list->items);
    *list = (struct acl_list){0};
}

enum status policy_copy(struct policy *to, const struct policy *from)
{
    *to = *from;
    to->defaults = (struct acl_list){0};
    TRY(acl_list_copy(&to->access, &from->access));
    return acl_list_copy(&to->defaults, &from->defaults);
}

void policy_free(struct policy *policy)
{
    acl_list_free(&policy->access);
    acl_list_free(&policy->defaults);
}

uint32_t policy_mode(const struct policy *policy)
{
    const struct acl_list *list = &policy->access;
    uint32_t group_class = list->has_mask ? list->mask : list->group;
    return policy->type | policy->special | (uint32_t)list->owner << 6 | group_class << 3 |
           list->other;
}

void policy_chmod(struct policy *policy, uint32_t mode)
{
    struct acl_list *list = &policy->access;
    policy->special = mode & (S_ISUID | S_ISGID | S_ISVTX);
    list->owner = mode >> 6 & PERMIT_ALL;
    *(list->has_mask ? &list->mask : &list->group) = mode >> 3 & PERMIT_ALL;
    list->other = mode & PERMIT_ALL;
}

bool policy_is_private(const struct policy *policy)
{
    return policy->access.has_mask && policy->access.mask == 0;
}

bool policy_is_closed(const struct policy *policy)
{
    return !(policy_mode(policy) & (S_IXGRP | S_IXOTH));
}

static unsigned rights_of_permits(const struct policy *policy, unsigned permits)
{
    /* A directory's names and slots are one secret, so reading or changing it takes x as well. */
    if (S_ISDIR(policy->type) && !(permits & PERMIT_EXECUTE))
        return 0;
    return (permits & PERMIT_READ ? RIGHT_READ : 0U) | (permits & PERMIT_WRITE ? RIGHT_WRITE : 0U);
}

unsigned policy_item_rights(const struct policy *policy, const struct acl_item *item)
{
    if (!item || !grantee_gets_keys(&item->grantee) || item->withheld || policy_is_private(policy))
        return 0;
    if (item->admin)
        return RIGHT_ALL;
    unsigned permits = item->permits & policy->access.mask;
    return permits ? RIGHT_STAT | rights_of_permits(policy, permits) : 0;
}

bool policy_item_traverses(const struct policy *policy, const struct acl_item *item)
{
    return policy_item_rights(policy, item) &&
           (item->admin || item->permits & policy->access.mask & PERMIT_EXECUTE);
}

unsigned policy_other_rights(const struct policy *policy)
{
    return RIGHT_STAT | rights_of_permits(policy, policy->access.other);
}

bool policy_shrinks(const struct policy *before, const struct policy *after)
{
    struct grantee owner = grantee_of_user(&after->owner);
    for (unsigned i = 0; i < before->access.count; i++) {
        const struct acl_item *old = &before->access.items[i];
        const struct acl_item *new = acl_list_find(&after->access, &old->grantee);
        /* A group's former key is its former members'. */
        bool same_key = new &&public_key_equal(&old->group.key, &new->group.key);
        if (!grantee_equal(&old->grantee, &owner) &&
            policy_item_rights(before, old) & ~(same_key ? policy_item_rights(after, new) : 0))
            return true;
    }
    return policy_other_rights(before) & ~policy_other_rights(after);
}
