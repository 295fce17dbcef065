/* While a program walks a tree, loads the entries that it will want next. */
#pragma once

#include "fs/inode.h"

/* A program is listing this directory. Takes no inode's lock, and does not wait. */
void foresight_note_listing(struct inode *directory);
/*
 * A lookup there must ask the peers. If that keeps happening, as when git goes through its index,
 * this loads all that a small directory names. It takes the locks that it needs.
 */
void foresight_note_miss(struct inode *directory);
/* The chore that may follow a listing. It takes the locks that it needs. */
void foresight_run(struct inode *directory);
