/*
 * New entries. A new file gets its name first, and its entry at close or after a second, with its
 * data and its final ACL in one round trip. A name whose entry never came is an empty file: a
 * ghost. fs/confirm.h tells it from a file that is lost.
 */
#pragma once

#include "fs/state.h"

/* How long another mount waits for a new name's entry. */
#define BIRTH_WAIT_MS 2500

struct birth {
    struct draft draft;
    struct record *records[TIER_COUNT]; /* once signed; only these may ever be sent */
    /* Set once it has a name: the directory's epoch then, and the time. */
    uint32_t parent_epoch;
    uint64_t named_ms;
};

void birth_free(struct birth **birth);
/* Whether the policy can still be changed in place. Accepts NULL. */
bool birth_is_editable(const struct birth *birth);

/*
 * Makes an inode whose empty edits, once committed, create its entry. Takes over the policy, and
 * gives the inode locked. `directory` is the index of the one that is to name it.
 */
enum status birth_new(struct inode **inode, struct inode **held, struct fs *fs,
                      struct policy *policy, const struct hash *directory, uint64_t number);

/* Inherited items become what the directory would hand down now. */
enum status birth_inherit_again(struct policy *policy, const struct policy *parent);

/* The rest needs the inode's lock. */
void birth_named(struct inode *inode, uint32_t parent_epoch);
/*
 * The steps of a commit: before its value is sealed, after that, and whatever came of it.
 * STATUS_DELETED if its name has been taken for a ghost's.
 */
enum status birth_prepare(struct inode *inode);
enum status birth_finish(struct inode *inode, struct value *value);
void birth_end(struct inode *inode);
/* After that failure: gives up the entry, and lets the inode stand for `copy`. */
enum status birth_move_to(struct inode *inode, struct inode *copy);

/* Polls for the entry of a name that may be new. Returns as state_reload() does. */
enum status birth_await(struct inode *inode);
/* If the inode is a ghost, gives its name a new, empty file of this user's. */
enum status birth_replace_ghost(struct inode *inode);
