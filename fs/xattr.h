/* Extended attributes: "user." ones in the value, and POSIX ACLs from the policy. These take the
 * lock. */
#pragma once

#include "fs/inode.h"

enum status xattr_get(struct inode *inode, const char *name, struct buffer *value);
/* Appends each name and a terminator. */
enum status xattr_list(struct inode *inode, struct buffer *names);
/* Not for ACLs. `flags` are setxattr(2)'s. A NULL value removes the attribute. */
enum status xattr_set(struct inode *inode, const char *name, const struct bytes *value, int flags);
