#include "fs/sharing/save.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/edits.h"
#include "fs/names.h"
#include "fs/sharing/change.h"
#include "fs/sharing/refill.h"
#include "fs/sharing/settle.h"

#define BACKUP_LIFE_MS 60000

struct version {
    struct inode *inode;
    struct policy policy;
    struct subject subject;
    unsigned rights;
    bool is_linked, has_one_name, has_changed_keys;
    uint64_t leaf_count;
};

struct save {
    struct inode *directory;
    struct slot old_slot, fresh_slot; /* both with the name that is being saved */
    struct version old, fresh;
    struct setting setting;
};

static void save_free(struct save *save)
{
    slot_wipe(&save->old_slot);
    slot_wipe(&save->fresh_slot);
    inode_drop(&save->old.inode);
    inode_drop(&save->fresh.inode);
    policy_free(&save->old.policy);
    policy_free(&save->fresh.policy);
    setting_free(&save->setting);
}

static enum status try_load(struct version *version, struct inode *directory,
                            const struct slot *slot)
{
    inode_drop(&version->inode);
    policy_free(&version->policy);
    TRY(inode_of_slot(directory->fs, NULL, slot, &version->inode));
    LOCK_INODE(version->inode);
    TRY(state_refresh(version->inode));
    const struct state *state = version->inode->state;
    if (!value_has_parent(&state->value, &directory->key.index))
        return STATUS_DENIED;
    version->subject = subject_of(version->inode);
    version->rights = state->acl->rights;
    version->is_linked = state->value.attributes.marks & (MARK_LINKED | MARK_PUBLISHED);
    version->has_one_name = value_link_count(&state->value) == 1;
    version->has_changed_keys = state->acl->epoch != 0;
    version->leaf_count = state->value.tree.leaf_count;
    return policy_copy(&version->policy, &state->acl->policy);
}

static enum status load(struct version *version, struct inode *directory, const struct slot *slot)
{
    if (!S_ISREG(slot->type))
        return STATUS_INVALID;
    enum status status = try_load(version, directory, slot);
    /* It was open here on the bytes from before another mount's save. */
    return status == STATUS_DELETED && version->inode->is_superseded
               ? try_load(version, directory, slot)
               : status;
}

/* Whether `a` gives someone a right that `b` does not, or by a direct item. */
static bool has_own_grants(const struct policy *a, const struct policy *b, bool even_if_equal)
{
    for (unsigned i = 0; i < a->access.count; i++) {
        const struct acl_item *item = &a->access.items[i];
        unsigned rights = policy_item_rights(a, item);
        if (public_key_equal(&item->grantee.key, &a->owner) ||
            public_key_equal(&item->grantee.key, &b->owner))
            continue;
        bool is_more = rights & ~policy_item_rights(b, acl_list_find(&b->access, &item->grantee));
        if (even_if_equal ? is_more || (rights && !item->inherited) : is_more && !item->inherited)
            return true;
    }
    return false;
}

/*
 * Those who hold the old entry's keys are about to see the new bytes. A planted file must not win
 * that for its planter, nor one that a sweep has missed for whom the sweep shuts out.
 */
static enum status check_old_holders(struct save *save)
{
    setting_free(&save->setting);
    TRY(setting_of(&save->setting, save->directory->fs, save->directory));
    struct settlement settlement = {&save->setting, .subject = save->old.subject};
    if (policy_lingers(&save->old.policy, &settlement) ||
        policy_is_behind(&save->old.policy, &settlement))
        return STATUS_DENIED;
    struct audience known CLEANUP(audience_free) = {0};
    TRY(setting_add_known(&known, save->directory->fs, &save->fresh.policy));
    bool may_read = save->old.subject.is_mine || save->fresh.policy.access.other & PERMIT_READ ||
                    audience_has_user(&known, &save->old.policy.owner);
    return may_read ? STATUS_OK : STATUS_DENIED;
}

/* Whether the new file may have been taken from a reader that the old one has inherited. */
static bool was_narrowed(const struct save *save)
{
    const struct policy *old = &save->old.policy;
    const struct policy *fresh = &save->fresh.policy;
    for (unsigned i = 0; i < old->access.count && save->fresh.has_changed_keys; i++) {
        const struct acl_item *item = &old->access.items[i];
        unsigned kept = policy_item_rights(fresh, acl_list_find(&fresh->access, &item->grantee));
        if (item->inherited && !public_key_equal(&item->grantee.key, &fresh->owner) &&
            policy_item_rights(old, item) & ~kept & RIGHT_READ)
            return true;
    }
    return false;
}

static bool can_go_in_place(const struct save *save)
{
    const unsigned needed = RIGHT_READ | RIGHT_WRITE;
    const struct version *old = &save->old;
    const struct version *fresh = &save->fresh;
    return (old->rights & fresh->rights & needed) == needed && old->has_one_name &&
           fresh->has_one_name && !fresh->is_linked && fresh->leaf_count <= REFILL_LEAVES_MAX &&
           !has_own_grants(&fresh->policy, &old->policy, false) && !was_narrowed(save);
}

static enum status edit_forward_grants(struct policy *policy, void *context)
{
    const struct policy *old = context;
    for (unsigned i = 0; i < old->access.count; i++) {
        struct acl_item item = old->access.items[i];
        if (item.inherited || !policy_item_rights(old, &item) ||
            acl_list_find(&policy->access, &item.grantee) ||
            public_key_equal(&item.grantee.key, &policy->owner))
            continue;
        item.permits &= old->access.mask;
        item.admin = false;
        /* A wider mask would show other items that the new file hides. */
        bool is_first = !policy->access.count || !policy->access.has_mask;
        TRY(acl_list_put(&policy->access, &item));
        if (is_first)
            policy->access.mask |= old->access.mask;
    }
    return STATUS_OK;
}

/* A writer must not get a stranger named on another's file, where no revocation would look. */
static enum status forward_grants(struct save *save)
{
    struct grantee owner = grantee_of_user(&save->old.policy.owner);
    if (!save->old.subject.is_mine && !policy_names_admin(&save->setting.directory, &owner))
        policy_drop_strangers(&save->old.policy, &save->setting.known, false);
    return change_policy(save->fresh.inode, edit_forward_grants, &save->old.policy);
}

/* The audience stays the old one's, less any "other" bits that the new file lacks. */
static uint32_t saved_mode(const struct save *save)
{
    uint32_t old = policy_mode(&save->old.policy);
    uint32_t fresh = policy_mode(&save->fresh.policy);
    uint32_t mode = S_IFREG | (fresh & 0700) | (old & 0060) | (old & fresh & 0006);
    return mode | (fresh & 0011 & mode >> 2);
}

static enum status edit_mode(struct policy *policy, void *mode)
{
    policy_chmod(policy, *(uint32_t *)mode);
    return STATUS_OK;
}

/* Programs that have the old file open stay on its old bytes, as if it had been deleted. */
static enum status supersede(struct save *save)
{
    struct inode *stale CLEANUP(inode_drop) = save->old.inode;
    save->old.inode = NULL;
    LOCK_INODE(stale);
    TRY(state_ensure(stale));
    TRY(edits_commit(stale));
    stale->is_superseded = true;
    (void)state_absorb(stale);
    inode_detach(stale);
    return inode_of_slot(stale->fs, NULL, &save->old_slot, &save->old.inode);
}

static enum status go_in_place(struct save *save, bool *is_named)
{
    TRY(supersede(save));
    struct refill refill CLEANUP(refill_free) = {
        .directory = save->directory,
        .directory_epoch = save->setting.epoch,
        .old = {.inode = save->old.inode, .slot = &save->old_slot},
        .fresh = {.inode = save->fresh.inode, .slot = &save->fresh_slot}};
    TRY(refill_begin(&refill));
    uint32_t mode = saved_mode(save);
    if (save->old.rights & RIGHT_ADMIN && mode != policy_mode(&save->old.policy))
        TRY(change_policy(save->old.inode, edit_mode, &mode));
    return refill_run(&refill, is_named);
}

/* The link is lost, but the grants need not be. They may have changed during the attempt. */
static enum status fall_back(struct save *save)
{
    TRY(load(&save->old, save->directory, &save->old_slot));
    TRY(check_old_holders(save));
    return forward_grants(save);
}

static enum status save_to(struct save *save, const char *name, bool *is_named)
{
    TRY(slot_set_name(&save->old_slot, name));
    TRY(load(&save->old, save->directory, &save->old_slot));
    if (!save->old.is_linked && !save->old.policy.access.count)
        return STATUS_OK;
    TRY(names_find(save->directory, name, false, &save->fresh_slot));
    TRY(load(&save->fresh, save->directory, &save->fresh_slot));
    const struct policy *old = &save->old.policy;
    const struct policy *fresh = &save->fresh.policy;
    bool made_private = policy_mode(old) & S_IRWXG && !(policy_mode(fresh) & S_IRWXG);
    if (made_private || !(save->old.is_linked || has_own_grants(old, fresh, true)))
        return STATUS_OK;
    TRY(check_old_holders(save));
    if (!can_go_in_place(save))
        return forward_grants(save);
    enum status status = go_in_place(save, is_named);
    bool did_not_fit = status == STATUS_NO_SPACE || status == STATUS_TOO_LARGE ||
                       status == STATUS_BUSY || status == STATUS_DAMAGED;
    return did_not_fit && !*is_named ? fall_back(save) : status;
}

bool save_in_place(struct inode *directory, const struct slot *old, const char *name)
{
    struct save save CLEANUP(save_free) = {.directory = directory, .old_slot = *old};
    bool is_named = false;
    /* The new bytes are safe under their name, whatever comes of this. */
    (void)save_to(&save, name, &is_named);
    return is_named;
}

void save_note_rename(struct inode *inode, const char *name, const char *new_name)
{
    size_t length = strlen(name);
    bool is_backup = strncmp(name, new_name, length) == 0 && strcmp(new_name + length, "~") == 0;
    inode->backed_up_ms = is_backup ? clock_now_ms() : 0;
}

bool save_after_backup(struct inode *directory, const struct slot *backup)
{
    size_t length = strlen(backup->name);
    struct inode *inode CLEANUP(inode_drop) = NULL;
    if (backup->name[length - 1] != '~' ||
        inode_of_slot(directory->fs, NULL, backup, &inode) != STATUS_OK)
        return false;
    uint64_t since_ms = atomic_exchange(&inode->backed_up_ms, 0);
    char name[NAME_SIZE_MAX + 1] = "";
    memcpy(name, backup->name, length - 1);
    return since_ms && clock_now_ms() - since_ms < BACKUP_LIFE_MS &&
           save_in_place(directory, backup, name);
}
