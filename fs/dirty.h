/*
 * The files that have edits, and how much the peers hold for them that no record names.
 *
 * A peer stages 512 MiB for a connection. A block stops counting once it is committed; one that is
 * overwritten or given up before that counts for 15 minutes. So both kinds have a budget here, and
 * a writer who would exceed one commits first. Any thread may call in.
 */
#pragma once

#include "fs/inode.h"

/* One file's part in this. */
struct dirty_file {
    struct inode *inode;
    uint64_t since_ms;
    _Atomic enum status failure; /* of the last try to send or commit it */
    uint64_t staged_leaves, abandoned_leaves;
    struct dirty_file *prev, *next;
};

struct dirty *dirty_new(void);
void dirty_free(struct dirty *dirty);

void dirty_add(struct dirty_file *file, struct inode *inode);
void dirty_remove(struct dirty_file *file);

void dirty_note_staged(struct dirty_file *file, uint64_t leaves);
/* Whether so many staged leaves may be overwritten. If so, they are charged. */
bool dirty_try_abandon(struct dirty_file *file, uint64_t leaves);
/* All that the file has staged will never be committed. */
void dirty_abandon(struct dirty_file *file);
/* Whether the file should be committed now, for the sake of the mount or of a sync. */
bool dirty_is_pressed(struct dirty_file *file);

struct dirty_count {
    uint32_t files;
    uint32_t stuck;    /* those of them whose commit has failed, and is being tried again */
    enum status cause; /* of one of those */
};

/* Counts the files whose edits began up to that time. */
struct dirty_count dirty_count(struct fs *fs, uint64_t until_ms);
/* Has the background commit those at once. */
void dirty_flush(struct fs *fs, uint64_t until_ms);
