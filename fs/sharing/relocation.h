/* What a new name in another directory means for who can reach an entry. These take no lock. */
#pragma once

#include "fs/sharing/queue.h"

struct relocation {
    struct inode *inode, *to;
    enum reach reach;
    bool is_admin;
    struct queued queued;
};

/*
 * Before a move. If it shuts anyone out, the entry is queued. STATUS_CROSS_DEVICE if this user
 * could not take their keys away: mv then makes a copy.
 */
enum status relocation_begin(struct relocation *relocation, struct inode *inode, struct inode *from,
                             struct inode *to, const char *name);
/* After it, with the inode placed under its new name if `moved` is STATUS_OK. */
enum status relocation_end(struct relocation *relocation, enum status moved);

/*
 * Before a write. A file that was signed before a revocation can get its name after it, as a
 * conflict copy by an older mount. This does what the sweep would have done, if the user may.
 */
enum status relocation_catch_up(struct inode *inode);

/* After a hard link: gives back what is withheld from those who can now reach the file. */
void relocation_linked(struct inode *inode, struct inode *directory);
/* After an unlink: if only the name that this mount has linked is left, the two were a move. */
void relocation_unlinked(struct inode *inode, struct inode *directory);
