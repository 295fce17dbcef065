/*
 * Trees whose audience has changed, and that are yet to be swept. The queue is a private file of
 * the user's in the network, so whichever of their mounts comes next finishes what a crash left.
 */
#pragma once

#include "fs/sharing/sweep.h"

struct queued {
    uint64_t id;
    bool top_exposed, below_exposed;
    /* The change comes after it is queued: it is due once the top's ACL is past this version. */
    uint64_t acl_version;
};

/*
 * `directory`, which may be NULL, is to name `top` as `name`. Sets `id`. The caller holds no lock.
 */
enum status queue_add(struct queued *queued, struct inode *directory, const char *name,
                      struct inode *top);
enum status queue_remove(struct fs *fs, uint64_t id);
enum status queue_count(struct fs *fs, unsigned *count);

/*
 * Sweeps each tree that is due, and counts the rest as `waiting`.
 * `fs` must not be a mount's, as this opens directories above its top.
 */
enum status queue_drain(struct fs *fs, const struct sweep_listener *listener,
                        struct sweep_result *result, unsigned *waiting);
