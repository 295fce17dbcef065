#include "fs/sharing/change.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/contents/directory.h"
#include "fs/sharing/drainer.h"
#include "fs/sharing/queue.h"
#include "fs/sharing/settle.h"

struct policy_change {
    struct inode *inode, *parent;
    enum status (*edit)(struct policy *, void *);
    void *context;
    struct setting setting;
    struct settlement settlement;
    struct policy before, after; /* a forecast, from the cached policy */
    bool is_unborn, is_empty;
    struct queued queued;
    enum reach reach; /* of the change as it was made */
};

static void change_free(struct policy_change *change)
{
    inode_drop(&change->parent);
    setting_free(&change->setting);
    policy_free(&change->before);
    policy_free(&change->after);
}

static enum status edit_and_settle(struct policy *policy, void *context)
{
    struct policy_change *change = context;
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, policy));
    policy->changed = time_now();
    TRY(change->edit(policy, change->context));
    TRY(policy_settle(policy, &before, &change->settlement));
    enum reach reach = REACH_SAME;
    TRY(setting_reach(&reach, &change->setting, &change->settlement.subject, &before, policy));
    change->reach = reach > change->reach ? reach : change->reach;
    return STATUS_OK;
}

/* Any writer can record a size of 0, so this looks for a name. In doubt, it has one. */
static bool is_empty_directory(struct inode *inode)
{
    struct slot_list list CLEANUP(slot_list_free) = {0};
    return S_ISDIR(inode->key.type) && slot_list_init(&list, 1) == STATUS_OK &&
           directory_list(&inode->state->vault, &inode->state->value, 0, &list) == STATUS_OK &&
           !list.count && !list.met_hidden;
}

static enum status look(struct policy_change *change)
{
    struct inode *inode = change->inode;
    LOCK_INODE(inode);
    /* A link to it may have been printed a moment ago. */
    enum status status =
        S_ISDIR(inode->key.type) ? state_reload(inode) : birth_replace_ghost(inode);
    /* The owner may mend an ACL that an admin has spoiled, and the value with it. */
    if (!(is_condition(status) && status != STATUS_DELETED &&
          inode->state->acl->rights & RIGHT_ADMIN))
        TRY(status);
    const struct state *state = inode->state;
    if (!(state->acl->rights & RIGHT_ADMIN))
        return STATUS_DENIED;
    change->settlement.subject = subject_of(inode);
    change->is_unborn = birth_is_editable(state->birth);
    change->is_empty = is_empty_directory(inode);
    change->queued.acl_version = state_acl_version(inode);
    return policy_copy(&change->before, &state->acl->policy);
}

static enum status find_setting(struct policy_change *change)
{
    const struct policy *before = &change->before;
    struct policy edited CLEANUP(policy_free);
    TRY(policy_copy(&edited, before));
    TRY(change->edit(&edited, change->context));
    /* Nothing above matters to a file that names nobody. */
    if (S_ISDIR(before->type) || before->access.has_mask || edited.access.has_mask)
        change->parent = inode_parent(change->inode);
    return setting_of(&change->setting, change->inode->fs, change->parent);
}

/* While it was private, its directory's admins could not replace the link secret. */
static bool needs_new_link(const struct policy_change *change)
{
    bool has_admin = false;
    for (unsigned i = 0; i < change->before.access.count; i++)
        has_admin |= change->before.access.items[i].admin;
    return has_admin && policy_is_private(&change->before) && !change->is_unborn &&
           change->setting.epoch &&
           policy_other_rights(&change->after) & ~policy_other_rights(&change->before);
}

static enum status set(struct policy_change *change)
{
    LOCK_INODE(change->inode);
    TRY(state_set(change->inode, &(struct set){.edit = edit_and_settle, .context = change}));
    change->is_empty = is_empty_directory(change->inode);
    return STATUS_OK;
}

static enum status enqueue(struct policy_change *change)
{
    change->queued.below_exposed = change->reach == REACH_SHRINKS;
    return queue_add(&change->queued, change->parent, NULL, change->inode);
}

static enum status run(struct policy_change *change)
{
    TRY(look(change));
    TRY(find_setting(change));
    TRY(policy_copy(&change->after, &change->before));
    TRY(edit_and_settle(&change->after, change));
    if (needs_new_link(change)) {
        TRY(sweep_top(change->parent, change->inode, true));
        change->queued.acl_version++;
    }
    enum reach queued = change->is_empty ? REACH_SAME : change->reach;
    if (queued != REACH_SAME)
        TRY(enqueue(change));

    enum status status = set(change);
    /* Someone else has changed it since the forecast. */
    if (status == STATUS_OK && change->reach > queued && !change->is_empty) {
        change->queued.acl_version = 0;
        status = enqueue(change);
    }
    if (change->queued.id)
        drainer_kick(change->inode->fs);
    return status;
}

enum status change_policy(struct inode *inode, enum status (*edit)(struct policy *, void *),
                          void *context)
{
    struct policy_change change CLEANUP(change_free) = {
        .inode = inode,
        .edit = edit,
        .context = context,
        .settlement = {.setting = &change.setting, .infers_origin = true}};
    enum status status = run(&change);
    return status == STATUS_DENIED ? STATUS_NOT_OWNER : status;
}
