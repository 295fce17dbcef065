#include "fs/sharing/setting.h"

#include <sys/stat.h>

#include "fs/groups/keyring.h"

void setting_free(struct setting *setting)
{
    policy_free(&setting->directory);
    audience_free(&setting->visitors);
    audience_free(&setting->known);
    audience_free(&setting->known_above);
}

struct subject subject_of(const struct inode *inode)
{
    const struct value *value = &inode->state->value;
    return (struct subject){inode->key.index, inode->state->acl->charter.is_owner,
                            value->attributes.marks & MARK_PUBLISHED, !value_link_count(value),
                            value_parent_count(value) > 1};
}

/* For those of the list's groups that are in the audience. */
static enum status add_members(struct audience *audience, struct fs *fs,
                               const struct acl_list *list)
{
    for (unsigned i = 0; i < list->count; i++) {
        const struct grantee *group = &list->items[i].grantee;
        if (group->kind != GRANTEE_GROUP || !audience_has(audience, group))
            continue;
        enum status status = keyring_add_members(fs, group, audience);
        TRY(status == STATUS_DENIED ? STATUS_OK : status);
    }
    return STATUS_OK;
}

enum status setting_add_known(struct audience *known, struct fs *fs, const struct policy *policy)
{
    TRY(audience_add_named(known, policy));
    TRY(add_members(known, fs, &policy->access));
    return add_members(known, fs, &policy->defaults);
}

/* Stands for whoever holds the directory's link secret and cannot be named. */
static struct grantee passers_by(const struct hash *directory)
{
    struct hash stand_in = hash_tagged("krac passers-by", BYTES_OF(*directory));
    return grantee_of_group(&stand_in);
}

enum status setting_add_visitors(struct audience *visitors, const struct setting *setting,
                                 const struct subject *subject, const struct policy *policy)
{
    TRY(audience_add_visitors(visitors, policy, &setting->visitors));
    TRY(audience_add_heirs(visitors, policy));
    TRY(add_members(visitors, setting->fs, &policy->access));
    bool has_unseen = subject->is_published || (!setting->has_directory && !subject->is_nameless);
    struct grantee unseen = passers_by(&subject->index);
    return has_unseen && policy->access.other & PERMIT_EXECUTE ? audience_add(visitors, &unseen)
                                                               : STATUS_OK;
}

static enum status load_directory(struct setting *setting, struct inode *directory,
                                  struct subject *subject)
{
    LOCK_INODE(directory);
    TRY(state_refresh(directory));
    const struct acl *acl = directory->state->acl;
    *subject = subject_of(directory);
    setting->has_directory = true;
    setting->epoch = acl->epoch;
    return policy_copy(&setting->directory, &acl->policy);
}

enum status setting_within(struct setting *setting, struct inode *directory,
                           const struct audience *above)
{
    *setting = (struct setting){.fs = directory->fs};
    struct subject subject;
    TRY(load_directory(setting, directory, &subject));
    struct setting outside = {.fs = setting->fs, .has_directory = above != NULL};
    if (above)
        outside.visitors = *above;
    TRY(setting_add_visitors(&setting->visitors, &outside, &subject, &setting->directory));
    return setting_add_known(&setting->known, setting->fs, &setting->directory);
}

static enum status step_into(struct setting *setting, struct inode *directory)
{
    struct setting outside CLEANUP(setting_free) = *setting;
    enum status status =
        setting_within(setting, directory, outside.has_directory ? &outside.visitors : NULL);
    setting->known_above = outside.known_above;
    outside.known_above = (struct audience){0};
    TRY(status);
    return audience_add_all(&setting->known_above, &setting->known);
}

enum status setting_of(struct setting *setting, struct fs *fs, struct inode *directory)
{
    *setting = (struct setting){.fs = fs};
    struct lineage lineage CLEANUP(lineage_free);
    TRY(lineage_of(&lineage, directory, ANCESTORS_MAX));
    for (size_t i = lineage.count; i-- > 0;) {
        enum status status = step_into(setting, lineage.inodes[i]);
        if (status != STATUS_OK && !(i && is_condition(status)))
            return status;
        /* What cannot be seen any more counts as being above the top. */
        if (status != STATUS_OK) {
            setting_free(setting);
            *setting = (struct setting){.fs = fs};
        }
    }
    return STATUS_OK;
}

enum reach reach_between(const struct audience *before, const struct audience *after)
{
    if (!audience_covers(after, before))
        return REACH_SHRINKS;
    return audience_covers(before, after) ? REACH_SAME : REACH_GROWS;
}

bool policy_loses_admin(const struct policy *before, const struct policy *after)
{
    for (unsigned i = 0; i < before->access.count; i++) {
        const struct acl_item *old = &before->access.items[i];
        const struct acl_item *now = acl_list_find(&after->access, &old->grantee);
        if (old->admin && !(now && now->admin && (old->withheld || !now->withheld)))
            return true;
    }
    return false;
}

enum status setting_reach(enum reach *reach, const struct setting *setting,
                          const struct subject *subject, const struct policy *before,
                          const struct policy *after)
{
    *reach = REACH_SAME;
    if (!S_ISDIR(before->type))
        return STATUS_OK;
    struct audience old CLEANUP(audience_free) = {0};
    struct audience now CLEANUP(audience_free) = {0};
    TRY(setting_add_visitors(&old, setting, subject, before));
    TRY(setting_add_visitors(&now, setting, subject, after));
    *reach = policy_loses_admin(before, after) ? REACH_SHRINKS : reach_between(&old, &now);
    return STATUS_OK;
}
