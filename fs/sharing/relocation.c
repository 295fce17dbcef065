#include "fs/sharing/relocation.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/sharing/drainer.h"
#include "fs/sharing/settle.h"

static enum status inspect(struct relocation *relocation, const struct setting *from,
                           const struct setting *to)
{
    struct inode *inode = relocation->inode;
    LOCK_INODE(inode);
    TRY(inode->state && inode->state->birth ? edits_commit(inode) : STATUS_OK);
    enum status status = state_refresh(inode);
    TRY(is_condition(status) ? STATUS_CROSS_DEVICE : status);
    const struct acl *acl = inode->state->acl;
    relocation->is_admin = acl->rights & RIGHT_ADMIN;
    relocation->queued.acl_version = state_acl_version(inode);
    struct settlement before = {from, .subject = subject_of(inode)};
    struct settlement after = {to, .subject = before.subject};
    /* It would escape the sweep that is on its way to it. */
    if (policy_is_behind(&acl->policy, &before))
        relocation->reach = REACH_SHRINKS;
    bool stays_open = !relocation->is_admin || policy_lingers(&acl->policy, &before) ||
                      policy_lingers(&acl->policy, &after);
    return relocation->reach == REACH_SHRINKS && stays_open ? STATUS_CROSS_DEVICE : STATUS_OK;
}

enum status relocation_begin(struct relocation *relocation, struct inode *inode, struct inode *from,
                             struct inode *to, const char *name)
{
    *relocation = (struct relocation){.inode = inode, .to = to};
    struct setting old CLEANUP(setting_free) = {0};
    struct setting new CLEANUP(setting_free) = {0};
    TRY(setting_of(&old, inode->fs, from));
    TRY(setting_of(&new, inode->fs, to));
    relocation->reach = reach_between(&old.visitors, &new.visitors);
    if (relocation->reach == REACH_SAME && !old.epoch)
        return STATUS_OK;
    TRY(inspect(relocation, &old, &new));
    if (relocation->reach != REACH_SHRINKS)
        return STATUS_OK;
    relocation->queued.top_exposed = relocation->queued.below_exposed = true;
    return queue_add(&relocation->queued, to, name, inode);
}

enum status relocation_end(struct relocation *relocation, enum status moved)
{
    struct inode *inode = relocation->inode;
    struct queued *queued = &relocation->queued;
    if (moved != STATUS_OK && queued->id && !may_take_effect(moved))
        (void)queue_remove(inode->fs, queued->id);
    if (moved != STATUS_OK || relocation->reach == REACH_SAME)
        return moved;

    /* The move stands whatever comes of this. What fails here is done from the queue. */
    bool top_done =
        !relocation->is_admin || sweep_top(relocation->to, inode, queued->top_exposed) == STATUS_OK;
    if (top_done && !S_ISDIR(inode->key.type)) {
        if (queued->id)
            (void)queue_remove(inode->fs, queued->id);
        return STATUS_OK;
    }
    if (!queued->id) {
        queued->acl_version = 0;
        (void)queue_add(queued, relocation->to, NULL, inode);
    }
    drainer_kick(inode->fs);
    return STATUS_OK;
}

/* Whether it has the keys that it was made with, and has handed some down. */
static bool is_unswept(struct inode *inode)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (inode_lock(inode, &held) != STATUS_OK || !inode->state)
        return false;
    const struct state *state = inode->state;
    return !state->birth && state->condition == STATUS_OK && state->acl->rights & RIGHT_ADMIN &&
           !state->acl->epoch && state->acl->policy.access.count;
}

static enum status find_behind(struct inode *inode, struct inode *directory, bool *is_behind)
{
    struct setting setting CLEANUP(setting_free);
    TRY(setting_of(&setting, inode->fs, directory));
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    *is_behind = value_has_parent(&inode->state->value, &directory->key.index) &&
                 policy_is_behind(&inode->state->acl->policy,
                                  &(struct settlement){&setting, .subject = subject_of(inode)});
    return STATUS_OK;
}

enum status relocation_catch_up(struct inode *inode)
{
    struct inode *directory CLEANUP(inode_drop) = is_unswept(inode) ? inode_parent(inode) : NULL;
    bool is_behind = false;
    enum status status = directory ? find_behind(inode, directory, &is_behind) : STATUS_OK;
    /* The cached directory may be what is behind. */
    if (status == STATUS_OK && is_behind) {
        fs_distrust(inode->fs);
        status = find_behind(inode, directory, &is_behind);
    }
    if (status == STATUS_OK && is_behind)
        status = sweep_top(directory, inode, true);
    return is_condition(status) ? STATUS_OK : status;
}

static bool withholds(struct inode *inode)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (inode_lock(inode, &held) != STATUS_OK || state_require(inode, RIGHT_ADMIN) != STATUS_OK)
        return false;
    const struct acl_list *list = &inode->state->acl->policy.access;
    for (unsigned i = 0; i < list->count; i++)
        if (list->items[i].withheld)
            return true;
    return false;
}

void relocation_linked(struct inode *inode, struct inode *directory)
{
    inode->linked_into = directory->id;
    if (withholds(inode))
        (void)sweep_top(directory, inode, false);
}

static enum status require_only_home(struct inode *inode, const struct inode *directory)
{
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    const struct value *value = &inode->state->value;
    return value_parent_count(value) == 1 && value_has_parent(value, &directory->key.index)
               ? STATUS_OK
               : STATUS_NOT_FOUND;
}

static enum status follow_link(struct inode *inode, struct inode *from, struct inode *to)
{
    TRY(require_only_home(inode, to));
    struct setting before CLEANUP(setting_free) = {0};
    struct setting after CLEANUP(setting_free) = {0};
    TRY(setting_of(&before, inode->fs, from));
    TRY(setting_of(&after, inode->fs, to));
    if (reach_between(&before.visitors, &after.visitors) != REACH_SHRINKS)
        return STATUS_OK;
    TRY(queue_add(&(struct queued){.top_exposed = true}, to, NULL, inode));
    drainer_kick(inode->fs);
    return STATUS_OK;
}

void relocation_unlinked(struct inode *inode, struct inode *directory)
{
    struct inode *other CLEANUP(inode_drop) = inode_by_id(inode->fs, inode->linked_into);
    if (other && other != directory)
        (void)follow_link(inode, directory, other);
}
