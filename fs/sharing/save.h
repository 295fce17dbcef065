/*
 * Editors save by putting a new file in the old one's place. Grants and links belong to an entry,
 * so if the old one has any of its own, it takes the new bytes and gets its name back.
 */
#pragma once

#include "fs/state.h"

/*
 * `old` has just lost its last name, and `name` in the same directory is its new version. True if
 * the old entry lives on; otherwise it is for the caller to release. The caller holds no lock.
 */
bool save_in_place(struct inode *directory, const struct slot *old, const char *name);

/* vim renames the old version to NAME~ first, and removes that last. */
void save_note_rename(struct inode *inode, const char *name, const char *new_name);
/* As save_in_place(), for a name that was just removed, if it was such a backup. */
bool save_after_backup(struct inode *directory, const struct slot *backup);
