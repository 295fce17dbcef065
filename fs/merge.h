/* Brings sealed edits up to date with what others have committed. These need the inode's lock. */
#pragma once

#include "fs/edits.h"

/*
 * Afterwards the edits rest on the entry's newest value, and their new leaves on its newest keys.
 * STATUS_CONFLICT if that value first had to be kept as a conflict copy: look again. STATUS_EXISTS
 * if no whole copy of it can be made, or another writer is too fast for that.
 */
enum status merge_if_needed(struct inode *inode);
/* The file is gone, or cannot take the edits: keeps the edited version as a conflict copy. */
enum status merge_rescue(struct inode *inode, struct inode **copy);
