/* chmod, chown and the ACL attributes, with all that follows from them. */
#pragma once

#include "fs/inode.h"

/*
 * Runs `edit` as a set that also moves the ctime. If a directory's audience changes, what is below
 * it is queued first. The caller holds no lock.
 */
enum status change_policy(struct inode *inode, enum status (*edit)(struct policy *, void *),
                          void *context);
