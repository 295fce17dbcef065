/* Removing names, and the entries that lose their last one. These take the locks that they need. */
#pragma once

#include "fs/state.h"

enum status unlink_file(struct inode *directory, const char *name);
enum status unlink_directory(struct inode *directory, const char *name);

/* Removes a slot, if it still points where `slot` does, and leaves its entry alone. */
enum status unlink_slot(struct inode *directory, const struct slot *slot);
/* Deletes the directory that a slot names, if it is empty, and leaves the slot alone. */
enum status unlink_empty_directory(struct inode *directory, const struct slot *slot);
/* A slot has been removed or replaced. Its file goes, if that was its last name, once it is closed.
 */
void unlink_release(struct inode *directory, const struct slot *slot);
/* Takes one name in this directory off the inode's count. */
enum status unlink_disown(struct inode *inode, const struct hash *directory);
/* Gets rid of a new inode that never got its name. */
void unlink_discard(struct inode *inode, const struct inode *directory);

/* Deletes an unlinked inode. The caller holds its lock. */
enum status unlink_reap(struct inode *inode);
/* Schedules that for later, if the file is small and more are being unlinked. Needs its lock. */
bool unlink_put_off(struct inode *inode);
