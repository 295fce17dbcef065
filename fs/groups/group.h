/*
 * A group is a directory that nothing names. Its readers are the members, its key pair derives from
 * its data key, and its names are the roots: the entries on which it has a direct item. Only its
 * owner writes to it, or a member could hide a root before being removed.
 */
#pragma once

#include "fs/contents/directory.h"
#include "fs/root.h"
#include "fs/state.h"

enum status group_create(struct fs *fs, struct grantee *group);

/* These give STATUS_FOREIGN_GROUP for a group that is not this user's. */
enum status group_add_member(struct fs *fs, const struct grantee *group,
                             const struct public_key *user);
/* Changes the group's key even if the user is no member. Its roots keep the former one. */
enum status group_remove_member(struct fs *fs, const struct grantee *group,
                                const struct public_key *user);

enum status group_add_root(struct fs *fs, const struct grantee *group, const struct link *root);
enum status group_remove_root(struct fs *fs, const struct grantee *group, const struct link *root);
/* Appends a struct link for each, without its secret. */
enum status group_list_roots(struct fs *fs, const struct grantee *group, struct buffer *roots);
/* Leaves *inode NULL for a root that needs no more keys. `is_granted` if it names the group. */
enum status group_open_root(struct fs *fs, const struct grantee *group, const struct link *root,
                            struct inode **inode, bool *is_granted);
