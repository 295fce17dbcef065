/* Files that are made without a name, by O_TMPFILE. These take the locks that they need. */
#pragma once

#include "fs/create.h"

/* It is deleted once closed, unless it is linked first. `creation` has no name. */
enum status nameless_create(struct inode *directory, const struct creation *creation,
                            struct inode **inode);
/* STATUS_NOT_FOUND, with nothing changed, if the inode is no such file. */
enum status nameless_link(struct inode *inode, struct inode *directory, const char *name);
