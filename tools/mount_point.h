/* Directories to mount on, and those that are mounted. */
#pragma once

#include <sys/types.h>

#include "tools/home.h"

/* Resolves and checks a directory to mount on. Clears away a dead kracfs mount. */
enum status mount_point_prepare(char path[PATH_MAX], const char *directory, const struct home *home,
                                struct error *error);

/* Whether a resolved path is on a kracfs mount, and whether it is that mount's top. */
bool mount_point_covers(const char *path, bool *is_top);
/* How much of it is that top; 0 if it is on none. */
size_t mount_point_top_length(const char *path);
/* Whether the directory is on a FUSE mount whose process has ended. */
bool mount_point_is_dead(const char *directory);

/*
 * For root, before it becomes `user`. An automount covers the user's directory with a trigger of
 * root's, on which fusermount3 would not let them mount. Any other directory is left alone.
 */
void mount_point_claim_trigger(const char *directory, uid_t user);
