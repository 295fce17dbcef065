/* New files, directories, symlinks and special files. */
#pragma once

#include "fs/inode.h"

struct creation {
    const char *name;
    uint32_t mode, umask; /* the mode includes the type */
    uint32_t uid, gid;    /* of the calling process */
    uint64_t device;
    const char *target; /* of a symlink */
    bool opens;         /* a file that is about to be written: its entry can wait for the data */
};

/* Of those who race for one name, exactly one wins; the others get STATUS_EXISTS. */
enum status create_in(struct inode *directory, const struct creation *creation,
                      struct inode **inode);
/* What a new entry inherits from a loaded directory, whose lock is held. */
enum status create_policy(struct policy *policy, const struct inode *directory,
                          const struct creation *creation);
