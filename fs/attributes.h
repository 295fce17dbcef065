/* stat, chmod, chown, truncate and times. These take the inode's lock. */
#pragma once

#include <sys/stat.h>

#include "fs/state.h"

/*
 * An entry that cannot be opened shows as empty, with no permissions. `life_ms` is how long the
 * answer holds.
 */
enum status attributes_get(struct inode *inode, struct stat *stat, uint64_t *life_ms);
/* The same for a caller who holds the lock, but false unless the answer is at hand. */
bool attributes_peek(struct inode *inode, struct stat *stat, uint64_t *life_ms);

/* What to change; NULL leaves a thing as it is. */
struct attribute_change {
    const uint32_t *mode, *uid, *gid;
    const uint64_t *size;
    const struct timespec *accessed, *modified;
    const struct file *file; /* if it comes through one, whose close will commit it */
};

enum status attributes_set(struct inode *inode, const struct attribute_change *change);

bool policy_is_mine(const struct fs *fs, const struct policy *policy);
/* Fills in st_uid and st_gid. */
void policy_describe_owner(const struct fs *fs, const struct policy *policy, struct stat *stat);
/* The local uid that stands for a user. */
uint32_t local_uid_of(const struct fs *fs, const struct public_key *user);
