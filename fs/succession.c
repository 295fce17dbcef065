#include "fs/succession.h"

#include "fs/names.h"

void succession_free(struct succession *succession)
{
    inode_drop(&succession->parent);
    inode_drop(&succession->heir);
}

/* The heir of `inode`, given the directory that now stands in its parent's place. */
static enum status find_heir(struct inode **heir, struct inode *inode, struct inode *directory)
{
    struct slot seen CLEANUP(slot_wipe);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &seen);
    enum status status = names_find(directory, seen.name, false, &slot);
    if (status != STATUS_OK || slot.number != seen.number || slot.type != seen.type)
        return is_condition(status) ? STATUS_OK : status;
    if (!hash_equal(&slot.index, &seen.index))
        return inode_of_slot(inode->fs, directory, &slot, heir);
    inode_place(inode, directory, &slot);
    return STATUS_OK;
}

enum status succession_find(struct succession *succession, struct inode *inode)
{
    *succession = (struct succession){0};
    struct inode *parent CLEANUP(inode_drop) = inode_parent(inode);
    struct lineage lineage CLEANUP(lineage_free);
    TRY(lineage_of(&lineage, parent, ANCESTORS_MAX));
    for (size_t i = lineage.count; i-- > 0;) {
        struct inode *directory = lineage.inodes[i];
        struct inode *heir = NULL;
        if (succession->parent)
            TRY(find_heir(&heir, directory, succession->parent));
        inode_drop(&succession->parent);
        succession->parent = heir ? heir : inode_ref(directory);
    }
    return succession->parent ? find_heir(&succession->heir, inode, succession->parent) : STATUS_OK;
}

enum status succession_check(struct inode *directory)
{
    struct succession succession CLEANUP(succession_free);
    TRY(succession_find(&succession, directory));
    return succession.heir ? STATUS_DELETED : STATUS_OK;
}
