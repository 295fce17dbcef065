/*
 * The work of a save in place: the old entry, which has no name, takes the new file's bytes and
 * then its name. The copying holds no lock but the old entry's. What another mount writes to either
 * of the two meanwhile is kept as a conflict copy.
 */
#pragma once

#include "fs/state.h"

/* The bytes go over in one commit, and peers hold only so much that no record names. */
#define REFILL_LEAVES_MAX (256 * MIB / LEAF_SIZE)

struct refill_side {
    struct inode *inode; /* borrowed, like the slot */
    const struct slot *slot;
    uint64_t revision;      /* that the save knows of */
    struct value displaced; /* a later version that it did away with; else not readable */
};

/* The caller sets the directory, its epoch, and each side's inode and slot. */
struct refill {
    struct inode *directory;
    uint32_t directory_epoch;
    struct refill_side old, fresh;

    /* The new file as it was at the start, to be read without its lock. */
    struct acl acl;
    struct value value;
    struct vault vault;

    struct tree copy;
    uint32_t copy_epoch;
    unsigned copy_count;
};

void refill_free(struct refill *refill);
/* From here on no write is lost. These two take the locks that they need. */
enum status refill_begin(struct refill *refill);
/* `is_named` if the old entry has the name, or may yet get it. The new inode then stands for it. */
enum status refill_run(struct refill *refill, bool *is_named);
