/* Copies of an inode as new entries of this user's, under new keys. */
#pragma once

#include "fs/state.h"

/* The same rights, with `owner` as the owner. The former one becomes an admin. */
enum status clone_policy(struct policy *policy, const struct policy *source,
                         const struct identity *owner);

/* Drops the users whom the directory does not know. Fails unless this user may write there. */
enum status clone_vet_policy(struct policy *policy, struct inode *directory);

/*
 * Makes a copy of one version of `source`, whose lock the caller holds, for `directory` to name.
 * Takes over the policy. `number` is its inode number, or 0 for a new one.
 */
enum status clone_create(struct inode **copy, struct inode *source, const struct value *version,
                         struct policy *policy, const struct inode *directory, uint64_t number);

/* Names it as a conflict copy of `source`. */
enum status clone_name_aside(struct inode *copy, struct inode *source, struct inode *directory,
                             bool is_partial);
/* Both. */
enum status clone_aside(struct inode *source, const struct value *version, struct policy *policy,
                        struct inode *directory);
