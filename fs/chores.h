/* Background work: committing edits, releasing locks, renewing caches, and deleting unlinked files.
 */
#pragma once

#include "fs/inode.h"

enum status chores_start(struct fs *fs);
/* Makes a last attempt at what is queued, and reports the edits that it cannot save. */
void chores_finish(struct fs *fs);

/* Queues the inode, once however often it is asked. Its state says what is to be done. */
void chores_schedule(struct inode *inode, uint64_t delay_ms);
/* For an inode whose state has nothing left to do. The caller holds a reference. */
void chores_cancel(struct inode *inode);
/* Whether callers should do their own work instead. */
bool chores_are_backed_up(struct fs *fs);
/* Whether long work should stop. */
bool chores_are_finishing(struct fs *fs);
