/*
 * Anyone who can write a directory can remove a name from it, but only a writer of the entry can
 * delete that. So the slot of such a name stays, hidden, until a writer's mount lists the directory
 * and deletes the entry. If the entry has been written to since it was removed, it gets a name
 * back.
 *
 * All but the first take the locks that they need.
 */
#pragma once

#include "fs/state.h"

/* STATUS_NOT_EMPTY unless a loaded directory, whose lock is held, has at most hidden slots. */
enum status hidden_require_empty(struct inode *directory);

/* For a listing: gives back the names that are due, among some slots from that position on. */
enum status hidden_revive(struct inode *directory, uint64_t from, bool *revived);
/* Revives or deletes what this user can, there and in hidden directories. */
void hidden_review(struct inode *directory);
/* The same, and forgets the other hidden slots, if they may write. */
enum status hidden_clear(struct inode *directory);
/* Has a mount's background review it. */
void hidden_review_later(struct inode *directory);
/* The chore that follows. */
void hidden_review_if_due(struct inode *directory);
