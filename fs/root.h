/* Ways into the files: a link, or the user's home directory. */
#pragma once

#include "fs/inode.h"

#define ROOT_HOME_PURPOSE "krac home salt"

struct link {
    struct hash index;
    struct secret secret; /* the link secret, which carries the rights of "other"; or zero */
    struct secret guide;  /* see acl_guide(); or zero */
};

void link_wipe(struct link *link);

/* STATUS_DENIED if the user has no right to it at all. */
enum status root_open(struct fs *fs, const struct link *link, struct inode **inode);
/* The home directory follows from the identity and the network. It is made at first use. */
enum status root_open_home(struct fs *fs, struct inode **inode);
/* Likewise a nameless file for each `purpose`. STATUS_NOT_FOUND until a caller `makes` it. */
enum status root_open_private(struct fs *fs, const char *purpose, bool makes, struct inode **inode);
/* What the charter of either kind is salted with. */
struct salt root_salt(const struct identity *identity, const struct hash *network,
                      const char *purpose);

/* With the link secret, if this user knows the current one. */
enum status root_link_of(struct inode *inode, struct link *link);
/* Notes on the entry that a link to it is about to be given out. `mark` is a MARK_ flag. */
enum status root_mark(struct inode *inode, uint8_t mark);
