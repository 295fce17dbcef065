/* An entry that a revoked user controls cannot be taken from them, so its name goes to a copy. */
#pragma once

#include "fs/sharing/task.h"

/* STATUS_NOT_EMPTY, with no copy made, if it holds a directory that this user cannot write. */
enum status takeover(struct task *task);
