/* Removing names, and the entries that lose their last one. These take the locks that they need. */
#pragma once

#include "fs/state.h"

enum status unlink_file(struct inode *directory, const char *name);
enum status unlink_directory(struct inode *directory, const char *name);

/* Removes a slot, if it still points where `slot` does, and leaves its entry alone. */
enum status unlink_slot(struct inode *directory, const struct slot *slot);
/* A name that is about to be removed or replaced. Start from {0}. */
struct removal {
    struct inode *inode;
    bool hides; /* this user cannot delete the entry, so the slot stays; see fs/hidden.h */
    uint64_t revision;
    /* Runs beside the removal, to tell what was written before it from what is written after. */
    struct job probe;
    struct entry probed;
};

/* Looks at the entry. A directory must be empty, and is deleted now if it can be. */
enum status removal_begin(struct removal *removal, struct inode *directory,
                          const struct slot *slot);
/* For the edit that takes `slot` out of the directory. */
enum status removal_edit(struct removal *removal, struct inode *directory, struct value *value,
                         const struct slot *slot);
/* After that edit. Whether the caller is to release the entry. */
bool removal_end(struct removal *removal, struct inode *directory);
void removal_free(struct removal *removal);

/*
 * A slot has been removed or replaced. Its file goes, if that was its last name, once it is closed.
 * If it `may_wait`, it goes along with others that are being unlinked.
 */
void unlink_release(struct inode *directory, const struct slot *slot, bool may_wait);
/* Takes one name in this directory off the inode's count. */
enum status unlink_disown(struct inode *inode, const struct hash *directory);
/* Gets rid of a new inode that never got its name. */
void unlink_discard(struct inode *inode, const struct inode *directory);

/* Deletes an unlinked inode. The caller holds its lock. */
enum status unlink_reap(struct inode *inode);
/* Schedules that for later, if the file is small and more are being unlinked. Needs its lock. */
bool unlink_put_off(struct inode *inode);
