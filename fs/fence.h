/*
 * Keeps a program that may have lost a lock from changing what the lock was guarding.
 *
 * Nothing says what that is: a database's lock guards its journal, and a lock file may guard any
 * tree. So a lock guards every change that its program makes on this mount. The program is the
 * process that took the lock, the one that opened the file, and their descendants. Each change
 * carries its guards, the terms of those locks, and is sent only while all of them are running.
 */
#pragma once

#include "fs/renewer.h"

struct fence *fence_new(void);
void fence_free(struct fence *fence);

/* Who holds a lock, through which open file. A process that is not known is 0. */
struct holding {
    uint64_t inode_id, inode_number, handle;
    pid_t locker, opener;
    struct term *term;
};

/* Takes a reference on the term. */
enum status fence_add(struct fs *fs, const struct holding *holding);
/* Forgets an inode's holdings, but for the handles that have a lock in one of these tables. */
void fence_retain(struct fs *fs, uint64_t inode_id, struct bytes held, struct bytes lapsed);

/* A set of terms, shared and never changed. NULL is the empty one. */
struct guards;

/* Those of the program that a thread belongs to. Hold no lock, as this may read /proc. */
enum status guards_of(struct guards **guards, struct fs *fs, pid_t thread);
/* Drops *guards, and clears it. */
void guards_drop(struct guards **guards);
/* Makes *guards include this thread's, and `term`, which may be NULL. */
enum status guards_adopt(struct guards **guards, struct term *term);

/* Makes `guards`, which it borrows, this thread's. Returns the ones to put back. */
struct guards *guards_enter(struct guards *guards);
void guards_leave(struct guards **outer);

#define UNDER_GUARDS(set)                                                                          \
    __attribute__((unused)) struct guards *outer_ CLEANUP(guards_leave) = guards_enter(set)

/* STATUS_LEASE_LOST if one of this thread's is known to be lost. It does not wait. */
enum status guards_check(void);
/* As term_confirm(), for each of this thread's. *until_ms ends as 0 if nothing limits it. */
enum status guards_confirm(uint64_t *until_ms);
