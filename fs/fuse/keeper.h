/*
 * Peers free the blocks of a deleted or replaced file after a grace period, and a program may leave
 * an open file untouched for longer than that. So a thread looks at each open file now and then,
 * and has the peers keep what is gone. With nothing open it sleeps for good.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "acl/status.h"

struct driver;
struct handle;

/* A handle's part in this. The driver's lock. */
struct keeping {
    uint64_t opened_ms, due_ms;
    bool runs;
};

enum status keeper_start(struct driver *driver);
void keeper_stop(struct driver *driver);

/* These two need the driver's lock. `flags` are those of the kernel's request. */
void keeper_add(struct driver *driver, struct handle *handle, int flags);
void keeper_remove(struct handle *handle);
