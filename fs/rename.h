/*
 * Renames. Within a directory that is one compare-and-swap. Across directories the source slot is
 * marked, the destination takes or refuses the move and remembers which, and the source is cleared.
 * Whoever meets a mark that stays can do the last two steps, so a crash loses nothing.
 */
#pragma once

#include "fs/inode.h"

/* What becomes of a file that has the new name. */
enum rename_mode {
    RENAME_MODE_REPLACE,
    RENAME_MODE_KEEP,     /* STATUS_EXISTS */
    RENAME_MODE_EXCHANGE, /* it gets the old name; within one directory only */
};

enum status rename_slot(struct inode *from, const char *name, struct inode *to,
                        const char *new_name, enum rename_mode mode);

/* Waits a moment for the move that marks `slot`, then ends it one way or the other. */
enum status rename_settle(struct inode *directory, const struct slot *slot);
/* Takes the mark off a slot whose move cannot be followed. At worst its inode keeps two names. */
enum status rename_unmark(struct inode *directory, const struct slot *slot);
/* As names_find(), after settling any move. */
enum status rename_find_settled(struct inode *directory, const char *name, struct slot *slot);
