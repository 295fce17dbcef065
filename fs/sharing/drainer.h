/* A mount's background thread that sweeps the queued trees, as a client of its own. */
#pragma once

#include "fs/fs.h"

/* It begins with whatever an earlier mount or command left undone. */
enum status drainer_start(struct fs *fs);
/* Unfinished work stays in the queue. Does nothing if it never started. */
void drainer_stop(struct fs *fs);

/* Something was queued. Waits a few seconds for it, so that a small tree is done on return. */
void drainer_kick(struct fs *fs);
