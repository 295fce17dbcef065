/* Extended attributes: "user." ones in the value, and POSIX ACLs from the policy. These take the
 * lock. */
#pragma once

#include "fs/inode.h"

enum status xattr_get(struct inode *inode, const char *name, struct buffer *value);
/* Appends each name and a terminator. */
enum status xattr_list(struct inode *inode, struct buffer *names);
/* An ACL is being carried over from another file, so its new items count as inherited. */
#define XATTR_CARRIED_OVER 0x100
/* `flags` are setxattr(2)'s, and the one above. A NULL value removes the attribute. */
enum status xattr_set(struct inode *inode, const char *name, const struct bytes *value, int flags);
