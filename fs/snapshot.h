/*
 * Keeps a read in progress on one version of a file. When another mount changes the file meanwhile,
 * the inode freezes and leaves the table, so that the name gets a new inode with pages of its own.
 * It thaws once its readers are done. All but snapshot_watch() need the inode's lock.
 */
#pragma once

#include "fs/inode.h"

struct value;

struct snapshot {
    uint64_t pinned_until_ms;
    bool is_frozen;
    uint64_t current_until_ms; /* when the frozen version was last known to be the newest */
    uint64_t kept_ms;          /* when the peers were last asked to keep its blocks */
    bool was_current;          /* it was the newest then, so a change may have undone that */
};

/* A reader has opened the file, or, if `streaming`, is well on its way through it. */
void snapshot_pin(struct inode *inode, bool streaming);
/*
 * Whether `newer` is another file, put there by a save, or would change a running program. If so,
 * the inode leaves the table, and for those who have it open it is a deleted file from then on.
 */
bool snapshot_supersede(struct inode *inode, const struct value *newer);
/* Whether to stay on the present version, now that `newer` is known. */
bool snapshot_holds(struct inode *inode, const struct value *newer);
/* Whether a frozen version is too old to be opened anew. */
bool snapshot_is_outdated(const struct inode *inode);
/* Asks the peers, now and then, to keep the blocks of a version that was replaced or deleted. */
void snapshot_keep_blocks(struct inode *inode);
/* Finds out whether an open file is in need of that, and if so does it. */
enum status snapshot_watch(struct inode *inode);
