/* Waiting until a quorum has what a mount has accepted. These take the locks that they need. */
#pragma once

#include "fs/dirty.h"

/* All changes to a directory, so that those who may only read see them too. */
enum status sync_directory(struct inode *directory);

/*
 * Hurries all that was accepted up to that time, and counts the files that are still waiting. Call
 * it again until none is, and none is stuck.
 */
struct dirty_count sync_step(struct fs *fs, uint64_t until_ms);
