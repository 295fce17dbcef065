/* Carries out the steps of a struct acl_spec, with the results that setfacl(1) gives. */
#include <sys/stat.h>

#include "tools/facl/acl_names.h"
#include "tools/facl/acl_step.h"

/* A list between steps, when it may lack items that it must have in the end. */
struct work {
    struct acl_list *list;
    const struct acl_list *before;
    unsigned present; /* which of the base items and the mask it has */
    bool touched, mask_given;
};

static struct work work_on(struct acl_list *list, const struct acl_list *before, bool exists)
{
    unsigned present = BASE_TARGETS | (list->has_mask ? TARGET_BIT(TARGET_MASK) : 0);
    return (struct work){.list = list, .before = before, .present = exists ? present : 0};
}

static uint8_t *permits_of(struct acl_list *list, enum step_target target)
{
    uint8_t *const places[] = {&list->owner, &list->group, &list->other, &list->mask};
    return places[target];
}

static bool has(const struct work *work, enum step_target target)
{
    return work->present & TARGET_BIT(target);
}

/* What X goes by: any item at all, even one that the mask hides. */
static bool anyone_executes(const struct work *work)
{
    unsigned permits = 0;
    for (unsigned target = 0; target < TARGET_NAMED; target++)
        permits |= has(work, target) ? *permits_of(work->list, target) : 0;
    for (unsigned i = 0; i < work->list->count; i++)
        permits |= work->list->items[i].permits;
    return permits & PERMIT_EXECUTE;
}

static void empty(struct work *work)
{
    acl_list_free(work->list);
    work->present = 0;
    work->touched = true;
}

static void strip(struct work *work)
{
    struct acl_list *list = work->list;
    struct acl_list base = {.owner = list->owner, .group = list->group, .other = list->other};
    if (has(work, TARGET_MASK))
        base.group &= list->mask;
    acl_list_free(list);
    *list = base;
    work->present &= BASE_TARGETS;
    work->touched = true;
}

/* Someone who is not in the address book goes by the made-up id that a mount shows for them. */
static struct grantee recognize(const struct grantee *grantee, const struct policy *policy)
{
    const struct acl_list *const lists[] = {&policy->access, &policy->defaults};
    for (size_t i = 0; i < COUNT(lists) && !grantee_gets_keys(grantee); i++) {
        for (unsigned j = 0; j < lists[i]->count; j++) {
            const struct grantee *listed = &lists[i]->items[j].grantee;
            if (grantee_gets_keys(listed) &&
                grantee_is_group(listed) == grantee_is_group(grantee) &&
                identity_default_uid(&listed->key) == grantee->local_id)
                return *listed;
        }
    }
    return *grantee;
}

static enum status change_item(struct work *work, const struct spec_step *step,
                               const struct policy *before, bool is_top, bool restores)
{
    struct acl_item item = step->item;
    if (step->conditional_execute && (S_ISDIR(before->type) || anyone_executes(work)))
        item.permits |= PERMIT_EXECUTE;
    work->touched = true;
    if (step->target != TARGET_NAMED) {
        *permits_of(work->list, step->target) = item.permits;
        work->present &= ~TARGET_BIT(step->target);
        work->present |= step->action == SPEC_MODIFY ? TARGET_BIT(step->target) : 0;
        work->mask_given |= step->target == TARGET_MASK;
        work->list->has_mask |= step->target == TARGET_MASK; /* or acl_list_put() would reset it */
        return STATUS_OK;
    }
    item.grantee = recognize(&item.grantee, before);
    if (step->action == SPEC_REMOVE) {
        acl_list_remove(work->list, &item.grantee);
        return STATUS_OK;
    }
    const struct acl_item *former = acl_list_find(work->before, &item.grantee);
    if (!restores)
        item.inherited = !is_top && (!former || former->inherited);
    return acl_list_put(work->list, &item);
}

static enum status settle(struct work *work, const struct acl_spec *spec)
{
    struct acl_list *list = work->list;
    if (!work->touched)
        return STATUS_OK;
    bool fits = spec->fits_mask || (!spec->keeps_mask && !work->mask_given);
    bool lacks_mask = list->count && !has(work, TARGET_MASK);
    if ((work->present & BASE_TARGETS) != BASE_TARGETS || (lacks_mask && work->mask_given && !fits))
        return STATUS_INVALID;
    list->has_mask = lacks_mask || has(work, TARGET_MASK);
    if (!has(work, TARGET_MASK))
        list->mask = lacks_mask ? list->group : 0;
    if (fits)
        acl_list_fit_mask(list);
    return STATUS_OK;
}

/* A default list takes the base items that it lacks from the access list. */
static enum status settle_defaults(struct policy *policy, struct work *work,
                                   const struct acl_spec *spec)
{
    policy->has_defaults = work->present || work->list->count;
    if (!policy->has_defaults) {
        acl_list_free(work->list);
        return STATUS_OK;
    }
    if (!S_ISDIR(policy->type))
        return STATUS_NOT_DIRECTORY;
    for (unsigned target = 0; target < TARGET_MASK; target++)
        if (!has(work, target))
            *permits_of(work->list, target) = *permits_of(&policy->access, target);
    work->present |= BASE_TARGETS;
    return settle(work, spec);
}

unsigned acl_item_surprises(const struct policy *policy, const struct acl_list *list,
                            const struct acl_item *item)
{
    /* A file inherits x from default items, and its mask is meant to hide that. */
    unsigned meant =
        S_ISDIR(policy->type) || !item->inherited ? PERMIT_ALL : PERMIT_READ | PERMIT_WRITE;
    unsigned given = item->admin && list->mask ? PERMIT_ALL : item->permits & list->mask;
    unsigned others = list->other & (PERMIT_READ | PERMIT_WRITE);
    if (S_ISDIR(policy->type) && list == &policy->access) {
        given = given & PERMIT_EXECUTE ? given : 0;
        others = list->other & PERMIT_EXECUTE ? others : 0;
    }
    return (item->permits & meant & ~list->mask ? SURPRISE_MASKED : 0U) |
           (grantee_gets_keys(&item->grantee) && others & ~given ? SURPRISE_NARROWER : 0U);
}

static void collect_surprises(const struct policy *policy, const struct acl_spec *spec)
{
    for (size_t i = 0; i < spec_step_count(spec); i++) {
        const struct spec_step *step = &spec_steps(spec)[i];
        const struct acl_list *list = step->is_default ? &policy->defaults : &policy->access;
        const struct acl_item *item =
            step->target == TARGET_NAMED ? acl_list_find(list, &step->item.grantee) : NULL;
        if (item)
            *spec->surprises_below |= acl_item_surprises(policy, list, item);
    }
}

enum status acl_spec_apply(struct policy *policy, bool is_top, const struct acl_spec *spec)
{
    if (!is_top && !spec->recursive)
        return STATUS_OK;
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, policy));
    struct work access = work_on(&policy->access, &before.access, true);
    struct work defaults = work_on(&policy->defaults, &before.defaults, policy->has_defaults);
    if (spec->restores) {
        empty(&access);
        empty(&defaults);
        policy->special = spec->header.special;
        policy->uid = spec->header.has_uid ? spec->header.uid : policy->uid;
        policy->gid = spec->header.has_gid ? spec->header.gid : policy->gid;
    }
    for (size_t i = 0; i < spec_step_count(spec); i++) {
        const struct spec_step *step = &spec_steps(spec)[i];
        struct work *work = step->is_default ? &defaults : &access;
        if (step->is_default && !S_ISDIR(policy->type) && spec->recursive)
            continue;
        if (step->action == SPEC_REMOVE_ALL)
            strip(&access);
        if (step->action == SPEC_REMOVE_ALL || step->action == SPEC_REMOVE_DEFAULTS)
            empty(&defaults);
        else if (step->action == SPEC_SET)
            empty(work);
        else
            TRY(change_item(work, step, &before, is_top, spec->restores));
    }
    TRY(settle(&access, spec));
    TRY(settle_defaults(policy, &defaults, spec));
    if (!is_top && spec->surprises_below)
        collect_surprises(policy, spec);
    return STATUS_OK;
}
