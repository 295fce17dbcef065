/* Changes to the names in a directory. names.c finds and lists them. */
#include <sys/stat.h>

#include "fs/chores.h"
#include "fs/confirm.h"
#include "fs/names.h"
#include "fs/sharing/relocation.h"
#include "fs/succession.h"
#include "fs/unlink.h"

#define ANCESTORS_KEPT_FRESH 16

enum status names_require_writable(struct inode *directory)
{
    LOCK_INODE(directory);
    return state_require(directory, RIGHT_READ | RIGHT_WRITE);
}

/* A program that works by paths would otherwise stop each second, for a round trip to each. */
static void keep_ancestors_fresh(struct inode *directory)
{
    struct lineage lineage CLEANUP(lineage_free);
    (void)lineage_of(&lineage, directory, ANCESTORS_KEPT_FRESH);
    for (size_t i = 1; i < lineage.count; i++) {
        struct inode *held CLEANUP(inode_unlock) = NULL;
        if (inode_try_lock(lineage.inodes[i], &held) && state_is_ageing(held)) {
            held->state->wants_reload = true;
            chores_schedule(held, 0);
        }
    }
}

enum status names_update(struct inode *directory, value_edit *edit, void *context)
{
    if (!S_ISDIR(directory->key.type))
        return STATUS_NOT_DIRECTORY;
    keep_ancestors_fresh(directory);
    LOCK_INODE(directory);
    return confirm_and_update(directory, edit, context);
}

void names_touch(struct value *value)
{
    value->attributes.modified = value->attributes.changed = time_now();
}

enum status names_require_free(struct inode *directory, const struct value *value, const char *name)
{
    struct slot slot CLEANUP(slot_wipe);
    enum status status = directory_find(&directory->state->vault, value, name, &slot);
    if (status == STATUS_OK)
        return STATUS_EXISTS;
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

static enum status edit_add(struct inode *directory, struct value *value, void *context)
{
    const struct slot *slot = context;
    TRY(names_require_free(directory, value, slot->name));
    names_touch(value);
    return directory_put(&directory->state->vault, value, slot);
}

enum status names_add(struct inode *directory, struct slot *slot)
{
    return names_update(directory, edit_add, slot);
}

struct claim {
    const struct inode *directory, *from;
};

static enum status edit_claim(struct inode *inode, struct value *value, void *context)
{
    const struct claim *claim = context;
    if (inode->state->unlinked && !claim->from)
        return STATUS_NOT_FOUND;
    if (claim->from && !value_has_parent(value, &claim->from->key.index))
        return STATUS_DENIED;
    value->attributes.changed = time_now();
    return value_add_parent(value, &claim->directory->key.index);
}

enum status names_claim(struct inode *inode, const struct inode *directory,
                        const struct inode *from)
{
    LOCK_INODE(inode);
    return state_update(inode, edit_claim, &(struct claim){directory, from});
}

enum status names_link(struct inode *inode, struct inode *directory, const char *name)
{
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    TRY(slot_set_name(&slot, name));
    TRY(succession_check(directory));
    TRY(names_claim(inode, directory, NULL));
    enum status status = names_add(directory, &slot);
    /* While the name may yet appear, a count that is too high is the safe mistake. */
    if (status != STATUS_OK && !may_take_effect(status))
        (void)unlink_disown(inode, &directory->key.index);
    if (status == STATUS_OK)
        relocation_linked(inode, directory);
    return status;
}
