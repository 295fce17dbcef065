#include "fs/sharing/task.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/groups/keyring.h"
#include "fs/names.h"

#define NOT_ITS_DIRECTORY                                                                          \
    "it does not belong to this directory; copy out what you need, then remove this name"

#define NOT_AN_ADMIN "only its owner or an admin may change its keys or its ACL"

void task_free(struct task *task)
{
    inode_drop(&task->inode);
    slot_wipe(&task->slot);
    buffer_free(&task->closed_below);
    wipe(task->links, sizeof(task->links));
}

bool task_is_covered(const struct task *task)
{
    const struct sweep_plan *plan = task->plan;
    return (plan->edit || plan->rekey) && (task->is_top || plan->recursive);
}

/* Only the group may have kept it in force. Settling revives it if they can still get in. */
static void rest_default(struct policy *policy, const struct public_key *departed)
{
    struct grantee user = grantee_of_user(departed);
    struct acl_item *item = acl_list_find(&policy->defaults, &user);
    if (item)
        item->withheld = true;
}

static enum status drop_untrusted(const struct task *task, struct policy *policy)
{
    struct audience kept CLEANUP(audience_free) = {0};
    TRY(audience_add_all(&kept, &task->settlement.setting->known));
    TRY(audience_add_all(&kept, &task->plan->trusted));
    policy_drop_strangers(policy, &kept, false);
    return STATUS_OK;
}

enum status task_edit_policy(const struct task *task, struct policy *policy)
{
    const struct sweep_plan *plan = task->plan;
    bool covered = task_is_covered(task);
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, policy));
    if (covered && plan->edit)
        TRY(plan->edit(policy, task->is_top, plan->context));
    if (covered && plan->revoked) {
        struct grantee revoked = grantee_of_user(plan->revoked);
        acl_list_remove(&policy->access, &revoked);
        acl_list_remove(&policy->defaults, &revoked);
    }
    if (covered && plan->departed)
        rest_default(policy, plan->departed);
    /* What was made in their directories has inherited whomever they chose to name. */
    if (covered && plan->evicts && !task->is_top)
        policy_drop_strangers(policy, &task->settlement.setting->known, true);
    if (task->trims)
        TRY(drop_untrusted(task, policy));
    if (S_ISLNK(policy->type))
        policy->access.other = PERMIT_READ;
    TRY(policy_settle(policy, &before, &task->settlement));
    bool differs = false;
    TRY(policies_differ(&before, policy, &differs));
    if (differs && covered)
        policy->changed = time_now();
    return STATUS_OK;
}

static enum status problem(struct task *task, enum status status, const char *cause)
{
    task->cause = cause;
    return status;
}

static enum status closed_to_us(struct task *task)
{
    if (!task_is_covered(task) && !task->settlement.is_exposed)
        return STATUS_OK;
    closed_judge(&task->closed, task->inode, task->slot.name, task->plan, task->settlement.setting);
    task->removes = task->closed.kind == CLOSED_SUSPECT && task->plan->discards &&
                    task_is_covered(task) && !task->is_top;
    return task->removes || task->closed.kind == CLOSED_PRIVATE
               ? STATUS_OK
               : problem(task, STATUS_DENIED, "its owner has made it private; ask them to open it");
}

/* An item that no longer lets them in may still name them on the directory. */
static bool departed_controls(const struct task *task, const struct policy *policy)
{
    if (!task->plan->departed || !task->directory)
        return false;
    struct grantee departed = grantee_of_user(task->plan->departed);
    return policy_names_admin(policy, &departed) &&
           !audience_has(&task->settlement.setting->visitors, &departed);
}

/* An owner whom the directory does not know may be the revoked user, under a second key. */
static bool needs_copy(const struct task *task, const struct policy *before,
                       const struct policy *after)
{
    const struct sweep_plan *plan = task->plan;
    const struct setting *setting = task->settlement.setting;
    if (!plan->evicts || !task_is_covered(task) || task->settlement.subject.is_mine)
        return false;
    return !(task->inode->state->acl->rights & RIGHT_ADMIN) || policy_loses_admin(before, after) ||
           departed_controls(task, before) ||
           (plan->revoked && public_key_equal(&before->owner, plan->revoked)) ||
           (setting->has_directory && !audience_has_user(&setting->known, &before->owner));
}

static enum status plan_copy(struct task *task)
{
    bool readable = task->inode->state->acl->rights & RIGHT_READ;
    task->descends &= readable && task->directory;
    if (!task->directory)
        return problem(task, STATUS_DENIED,
                       "only a copy can free it; run this from a mount of the directory above");
    if (!readable)
        return closed_to_us(task);
    task->takes_over = task->with_contents || S_ISDIR(task->inode->key.type);
    task->deferred = !task->takes_over;
    return STATUS_OK;
}

static enum status not_ours(struct task *task, const struct policy *policy, bool differs)
{
    /* An admin in force could have signed that policy just to be passed over. */
    bool is_shut = policy_is_private(policy) && policy_other_rights(policy) == RIGHT_STAT &&
                   !task->inode->state->acl->charter.has_admins;
    bool matters = task_is_covered(task)
                       ? differs || task->plan->rekey || (task->settlement.is_exposed && !is_shut)
                       : task->settlement.is_exposed && !is_shut;
    task->descends &= (task->inode->state->acl->rights & RIGHT_READ) != 0;
    task->lingers = !matters && task->settlement.is_exposed &&
                    task->settlement.setting->has_directory &&
                    !audience_has_user(&task->settlement.setting->visitors, &policy->owner);
    return matters ? problem(task, STATUS_DENIED, NOT_AN_ADMIN) : STATUS_OK;
}

/*
 * Two of this user's sweeps that meet choose the same, so the slot and the entry agree. An admin
 * can put back an earlier ACL, but not its id, and so cannot bring back an earlier choice.
 */
static void choose_link(struct task *task)
{
    const struct inode *inode = task->inode;
    struct buffer seen CLEANUP(buffer_free) = {.secret = true};
    task->links[1] = inode->state->acl->keys.link;
    put_fixed(&seen, task->links[1]);
    put_fixed(&seen, inode->state->entry.records[TIER_ACL]->id);
    put_u32(&seen, task->settlement.setting->epoch);
    if (task->directory)
        put_fixed(&seen, task->directory->key.index);
    if (seen.failed)
        secret_random(&task->links[0]);
    else
        secret_derive(&task->links[0], &inode->fs->identity->signer.seed, "krac next link",
                      buffer_bytes(&seen));
}

static enum status find_reach(struct task *task, const struct policy *before,
                              const struct policy *after)
{
    const struct sweep_plan *plan = task->plan;
    enum reach reach = REACH_SAME;
    TRY(setting_reach(&reach, task->settlement.setting, &task->settlement.subject, before, after));
    if (task_is_covered(task) &&
        (plan->rotates || plan->shuts_out || plan->evicts || (plan->recursive && task->shrinks)))
        reach = REACH_SHRINKS;
    task->below = reach > task->below ? reach : task->below;
    task->descends |= S_ISDIR(before->type) && task->below != REACH_SAME && !plan->top_only;
    return STATUS_OK;
}

/* A group's other members may be meant to stay, so this is for the user to decide. */
static enum status check_group(struct task *task, const struct acl_item *item)
{
    bool is_checked_above = item->inherited && !task->is_top &&
                            audience_has(&task->settlement.setting->visitors, &item->grantee);
    if (item->grantee.kind != GRANTEE_GROUP || is_checked_above)
        return STATUS_OK;
    struct audience members CLEANUP(audience_free) = {0};
    enum status status = keyring_add_members(task->inode->fs, &item->grantee, &members);
    if (status == STATUS_DENIED)
        return problem(task, status,
                       "they may get in through a group that you are not in; ask its owner");
    TRY(status);
    return audience_has_user(&members, task->plan->revoked)
               ? problem(task, STATUS_DENIED,
                         "they still get in through a group; run 'krac group remove'")
               : STATUS_OK;
}

static enum status check_groups(struct task *task, const struct policy *policy)
{
    for (unsigned i = 0; i < policy->access.count; i++)
        if (policy_item_rights(policy, &policy->access.items[i]))
            TRY(check_group(task, &policy->access.items[i]));
    for (unsigned i = 0; i < policy->defaults.count; i++)
        if (!policy->defaults.items[i].withheld)
            TRY(check_group(task, &policy->defaults.items[i]));
    return STATUS_OK;
}

static enum status assess_rights(struct task *task)
{
    const struct sweep_plan *plan = task->plan;
    const struct acl *acl = task->inode->state->acl;
    bool administers = acl->rights & RIGHT_ADMIN;
    bool covered = task_is_covered(task);
    if (task->is_top && covered && !administers)
        return problem(task, STATUS_DENIED, NOT_AN_ADMIN);
    struct policy before CLEANUP(policy_free);
    struct policy after CLEANUP(policy_free) = {0};
    TRY(policy_copy(&before, &acl->policy));
    TRY(policy_copy(&after, &before));
    TRY(task_edit_policy(task, &after));
    task->shrinks = policy_shrinks(&before, &after);
    TRY(find_reach(task, &before, &after));
    if (needs_copy(task, &before, &after))
        return plan_copy(task);
    bool differs = false;
    TRY(policies_differ(&before, &after, &differs));
    if (!administers)
        return not_ours(task, &before, differs);

    bool loses_admin = policy_loses_admin(&before, &after);
    /* A mere writer is an admin of all that is made in a directory of theirs. */
    if (loses_admin && covered && plan->evicts && !task->is_top) {
        unsigned count = after.access.count + after.defaults.count;
        TRY(drop_untrusted(task, &after));
        task->trims = count != after.access.count + after.defaults.count;
    }
    bool exposed = task->settlement.is_exposed;
    task->restores = policy_restores(&before, &after);
    task->lingers = exposed && !plan->evicts && policy_lingers(&after, &task->settlement);
    task->sets = covered || exposed || differs;
    /* An admin knows the link secret. */
    task->relinks =
        (covered && plan->rekey) || exposed || loses_admin || (task->shrinks && !task->is_top);
    task->must_relink = loses_admin && !plan->rekey && policy_other_rights(&after) != RIGHT_STAT;
    choose_link(task);
    return covered && plan->revoked ? check_groups(task, &after) : STATUS_OK;
}

/*
 * An entry that is late was signed under the former ACL, and may arrive at any time. Its name goes
 * to an empty file of today's, so that nothing is ever written to it by that name.
 */
static enum status fence(struct task *task)
{
    struct inode *inode = task->inode;
    inode_place(inode, task->directory, &task->slot);
    enum status status = birth_replace_ghost(inode);
    if (!hash_equal(&inode->key.index, &task->slot.index)) {
        task->fenced = true;
        inode_describe(inode, &task->slot);
        return status == STATUS_OK ? edits_commit(inode) : status;
    }
    if (inode->state->condition != STATUS_NOT_FOUND)
        return status;
    task->missed = status == STATUS_DELETED;
    return is_condition(status) ? STATUS_NOT_FOUND : status;
}

static bool shuts_anyone_out(const struct task *task)
{
    return task->settlement.is_exposed || (task_is_covered(task) && task->plan->rekey);
}

static enum status load(struct task *task)
{
    struct inode *inode = task->inode;
    TRY(state_ensure(inode));
    TRY(inode->state->birth ? edits_commit(inode) : STATUS_OK);
    enum status status = state_refresh(inode);
    if (status != STATUS_NOT_FOUND)
        return status;
    return shuts_anyone_out(task) && task->directory ? fence(task) : birth_await(inode);
}

/* A planted name must not win its directory's grants, or its secrets, for another file. */
static enum status planted(struct task *task)
{
    return task_is_covered(task) || task->settlement.is_exposed
               ? problem(task, STATUS_DENIED, NOT_ITS_DIRECTORY)
               : STATUS_OK;
}

/* Its name was planted, or a writer has struck the directory from its parents to hide it. */
static enum status assess_stray(struct task *task, bool locks_out)
{
    if (!(task->inode->state->acl->rights & RIGHT_READ))
        return closed_to_us(task);
    /* Mounts follow such a name, so the file must lose what the directory has lost. */
    if (locks_out && !task_is_covered(task) &&
        names_slot_is_genuine(task->directory, &task->slot, task->inode)) {
        task->settlement.only_narrows = true;
        return assess_rights(task);
    }
    task->sets = locks_out && task_is_covered(task) && task->plan->rekey;
    return planted(task);
}

static enum status assess(struct task *task)
{
    struct inode *inode = task->inode;
    if (!inode)
        return STATUS_NO_MEMORY;
    LOCK_INODE(inode);
    if (!hash_equal(&inode->key.index, &task->slot.index))
        return planted(task);
    enum status status = load(task);
    bool covered = task_is_covered(task);
    /* A writer can fake a deletion and undo it later, so the name must not stay. */
    task->removes = status == STATUS_DELETED && !task->is_top;
    if (task->removes || task->missed || (!covered && status == STATUS_DELETED))
        return STATUS_OK;
    if (status == STATUS_NOT_FOUND && !covered && !shuts_anyone_out(task))
        return STATUS_OK;
    if (status == STATUS_NOT_FOUND)
        return problem(task, status,
                       "it is a name whose file never arrived; remove it, or write to it");
    if (status == STATUS_DENIED)
        return closed_to_us(task);
    TRY(is_condition(status) ? STATUS_OK : status);
    task->settlement.subject = subject_of(inode);
    task->epoch = inode->state->acl->epoch;
    task->acl_version = state_acl_version(inode);
    /* A writer who has spoiled the value is locked out all the same. */
    bool locks_out =
        !task->keys_done && inode->state->acl->rights & RIGHT_ADMIN && shuts_anyone_out(task);
    task->sets = locks_out && status != STATUS_OK;
    TRY(status);

    if (!task->is_top && !value_has_parent(&inode->state->value, &task->directory->key.index))
        return assess_stray(task, locks_out);
    if (task->directory)
        names_confirm_place(task->directory, &task->slot, inode);
    task->descends = task->plan->recursive && S_ISDIR(inode->key.type);
    task->reencrypts = covered && task->plan->rekey && task->with_contents && !task->contents_done;
    status = task->keys_done ? STATUS_OK : assess_rights(task);
    task->reencrypts &= !task->takes_over && !task->removes && (task->keys_done || task->sets);
    return status;
}

void task_assess(struct task *task)
{
    task->status = assess(task);
    task->takes_over &= task->status == STATUS_OK;
}
