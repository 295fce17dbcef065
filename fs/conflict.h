/* Conflict copies: a version that cannot stay under its file's name gets one of its own. */
#pragma once

#include "fs/state.h"

/*
 * Keeps `version` beside the file if that can be; else, and then for its writer alone, in a
 * directory above. If the inode's vault salvages, and has met gaps, the name says so. `copy` may be
 * NULL.
 *
 * The caller holds the inode's lock, which others get between the steps: all but `version` and the
 * edits may have changed on return.
 */
enum status conflict_keep(struct inode *inode, const struct value *version, struct inode **copy);
/*
 * Gives an unlinked file itself such a name, which takes no room. STATUS_DENIED if a sweep may have
 * passed it by. The caller holds its lock.
 */
enum status conflict_rename(struct inode *inode);
