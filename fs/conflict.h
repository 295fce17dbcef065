/* Conflict copies: a version that cannot stay under its file's name gets one of its own. */
#pragma once

#include "fs/state.h"

/*
 * Keeps `version` beside the file if that can be; else, and then for this user alone, in a
 * directory above. What the peers no longer have of it becomes holes, and the name then says so, as
 * it does if it `is_partial` already. `copy` may be NULL.
 *
 * The caller holds the inode's lock, which others get between the steps: all but `version` and the
 * edits may have changed on return.
 */
enum status conflict_keep(struct inode *inode, const struct value *version, bool is_partial,
                          struct inode **copy);
