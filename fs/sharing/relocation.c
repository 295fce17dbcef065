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
    if (withholds(inode))
        (void)sweep_top(directory, inode, false);
}
