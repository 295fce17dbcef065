/* While a program walks a tree, loads the entries of the directories that it will list next. */
#pragma once

#include "fs/inode.h"

/* A program is listing this directory. Takes no inode's lock, and does not wait. */
void foresight_note_listing(struct inode *directory);
/* The chore that may follow. It takes the locks that it needs. */
void foresight_run(struct inode *directory);
