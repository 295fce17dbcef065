/*
 * A file or directory may lose its name while a program still has it open, and its entry need not
 * show that. A rekey may give the name to a copy, and the original's owner may be the revoked user.
 * Whoever removes a name may be unable to delete the entry, or crash first. So only the directories
 * above can say that this has happened.
 */
#pragma once

#include "fs/inode.h"

struct succession {
    struct inode *parent; /* the directory that now stands where the inode's did; or NULL */
    struct inode *heir;   /* the copy that has its name; NULL if there is none */
};

void succession_free(struct succession *succession);

/*
 * Walks down from the root to where the inode was last seen, which also renews its link secrets. It
 * locks only the directories above the inode.
 */
enum status succession_find(struct succession *succession, struct inode *inode);

/* STATUS_DELETED if a directory, whose lock is not held, has been replaced or removed. */
enum status succession_check(struct inode *directory);
/* The same for a loaded file, whose lock is held. */
enum status succession_check_file(struct inode *inode);
