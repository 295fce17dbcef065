/*
 * The inodes in use, each with a lock. A thread may wait for a directory's lock while it holds a
 * file's, and never otherwise for a second lock. What an idle inode has loaded may be evicted.
 */
#pragma once

#include <uthash.h>

#include "fs/contents/slot.h"
#include "fs/fs.h"

/* The id that FUSE wants of a mount's root. */
#define ROOT_INODE_ID 1
#define ANCESTORS_MAX 4096

struct state;

/* Two slots may claim different types for one entry; at most one of them is right. */
struct inode_key {
    struct hash index;
    uint32_t type;
};

struct inode {
    struct fs *fs;
    uint64_t id;
    struct inode_key key; /* the index changes only under the inode's lock, and the table's */

    /* The inode's lock. */
    struct state *state;
    uint64_t revision;             /* of the bytes that the kernel may have cached */
    bool pages_stale;              /* they have changed since the last open */
    uint64_t listed_ms;            /* when a directory was last listed */
    uint64_t changed_elsewhere_ms; /* when a change by another client was last met */
    uint64_t names_cached_until_ms, contended_until_ms; /* see lock_refresh_caches() */
    struct secret guide;                                /* see acl_guide(); zero until known */

    atomic_bool is_superseded;     /* its entry now holds another file; see snapshot_supersede() */
    _Atomic uint64_t backed_up_ms; /* when it was renamed as an editor's backup is */
    atomic_uint running_count;     /* of the open files that the kernel runs as programs */
    atomic_bool was_committed;     /* a slot has shown that, so a missing entry is a lost one */
    atomic_uint removals;          /* of its names, which this mount is in the middle of */
    atomic_bool wants_review;      /* of a directory's hidden slots */
    _Atomic uint64_t review_after_ms;
    atomic_bool wants_foresight;
    _Atomic uint64_t missed_ms; /* when a lookup in this directory last had to ask the peers */
    atomic_uint misses;         /* how many have, in quick succession */
    _Atomic uint64_t walked_position; /* of the subdirectory that was last listed in a walk */
    _Atomic uint64_t linked_into;     /* the id of the directory that last got a hard link to it */

    /* The table's lock. */
    uint64_t references;
    bool locked;
    bool is_lent, is_borrowed; /* see inode_lend(); a borrower may read the second unlocked */
    uint64_t number;
    struct secret links[2];
    uint64_t parent_id; /* where it was last seen; 0 if nowhere */
    char *name;
    size_t idle_size; /* not 0 while it is in the idle list */
    struct inode *prev, *next;
    UT_hash_handle by_id, by_key;

    /* The chores' lock. */
    uint64_t chore_due_ms; /* 0 if none is queued */
    struct inode *prev_chore, *next_chore;
};

struct inode_table *inode_table_new(void);
void inode_table_free(struct inode_table *table);

/* Where a slot leads that must not be followed: to no entry, so that the name can only be removed.
 */
struct hash index_of_nowhere(const struct hash *index);

/*
 * Finds or makes the inode that a slot names. `parent` may be NULL. A
 * slot that leads back up to an ancestor leads nowhere.
 */
enum status inode_of_slot(struct fs *fs, const struct inode *parent, const struct slot *slot,
                          struct inode **inode);
/* Notes where the inode is, once the slot is known to be no plant. A first sighting does that too.
 */
void inode_place(struct inode *inode, const struct inode *parent, const struct slot *slot);
/* Gives the inode ROOT_INODE_ID. Only before other threads know it. */
enum status inode_make_root(struct inode *inode);
/* NULL if there is none. */
struct inode *inode_by_id(struct fs *fs, uint64_t id);
struct inode *inode_ref(struct inode *inode);
/* Drops *inode, which may be NULL, and clears it. */
void inode_drop(struct inode **inode);
void inodes_drop(struct inode **inodes, size_t count);
void inode_forget(struct fs *fs, uint64_t id, uint64_t references);

/* A slot for the inode, with the name and link secrets that it was last seen with. */
void inode_describe(struct inode *inode, struct slot *slot);
/* The directory that it was last seen in, or NULL. */
struct inode *inode_parent(struct inode *inode);
/* A directory and those above it, nearest first. */
struct lineage {
    struct inode **inodes;
    size_t count;
};

/* `directory` may be NULL. Call lineage_free() whatever the result. */
enum status lineage_of(struct lineage *lineage, struct inode *directory, size_t count_max);
void lineage_free(struct lineage *lineage);

void inode_set_link(struct inode *inode, const struct secret *link);
/* Lets a locked inode stand for another entry. */
enum status inode_rebind(struct inode *inode, const struct slot *slot);

/* From now on a slot of this entry leads to another inode. */
void inode_detach(struct inode *inode);

/*
 * Sets *held. Each step of a holder has a deadline, so this waits for a slow one. It gives up only
 * in an outage, or when the caller is interrupted.
 */
enum status inode_lock(struct inode *inode, struct inode **held);
bool inode_try_lock(struct inode *inode, struct inode **held);
/*
 * A file's holder lends the lock while it waits for blocks, which may take minutes on a slow link,
 * and so lets others look at what the state shows. It then waits for the last borrower.
 */
void inode_lend(struct inode *inode, bool lends);
/* As inode_lock(), but it may borrow. The state must then stay as it is, and is not refreshed. */
enum status inode_lock_to_look(struct inode *inode, struct inode **held);
/* Accepts NULL in *held, and clears it. */
void inode_unlock(struct inode **held);

/* Holds the lock to the end of the scope, or returns the failure. */
#define LOCK_INODE(target)                                                                         \
    struct inode *held_ CLEANUP(inode_unlock) = NULL;                                              \
    TRY(inode_lock(target, &held_))

#define LOOK_AT_INODE(target)                                                                      \
    struct inode *held_ CLEANUP(inode_unlock) = NULL;                                              \
    TRY(inode_lock_to_look(target, &held_))

/* The newest ballots seen of entries whose state has been evicted; a fixed number are remembered.
 */
struct floor {
    uint64_t tag;
    struct ballot acl, value;
};

/* Zero ballots if nothing is remembered. */
struct floor inode_floor(struct inode *inode);
