/*
 * flock and fcntl locks, as leases. A mount records its locks in the file's value, fs/renewer.h
 * keeps them alive, and others remove those that they have seen stand still. No machine's wall
 * clock decides that. fs/fence.h stops a program whose lease has lapsed.
 */
#pragma once

#include "fs/inode.h"
#include "fs/lock_queue.h"

struct file;
struct term;
struct value;

/* A state's part in this. */
struct lease {
    uint64_t holder;
    struct buffer locks;  /* what this mount holds */
    struct buffer lapsed; /* what it has lost, and its programs have yet to let go of */
    /* NULL unless they are in the value; without the write key they bind this mount only. */
    struct term *term;
    bool is_behind; /* the value has locks that were let go of here */
    uint64_t loss_count;
    struct buffer sightings; /* since when each other holder has shown no sign of life */
    struct lock_queue queue;
};

void lease_free(struct lease *lease);

struct blocker {
    struct lock lock; /* its pid is 0 if it is another mount's */
    /* It looks long dead, but that may be a wrong clock. Within LEASE_MS it is known. */
    bool is_doubtful;
    /* Nobody holds it, but it is a waiter's turn. Within TURN_MAX_MS of tries that ends. */
    bool is_waiter;
};

/*
 * `lock` needs its owner, pid, kind, mode and range. `process` takes it. Gives STATUS_CONFLICT, and
 * fills `blocker`, if someone is in the way.
 */
enum status lock_try(struct file *file, const struct lock *lock, pid_t process,
                     struct lock_call *call, struct blocker *blocker);
enum status lock_test(struct file *file, const struct lock *lock, struct blocker *blocker);
/*
 * After a lock is taken: makes sure that nothing older than it is cached, bar the file's pages, and
 * tells whether the caller must have the kernel drop those. It cannot fail, since a program that
 * is told of a failure would never let go of the lock.
 */
bool lock_refresh_caches(struct file *file);

/* The rest needs the inode's lock. */

/* Drops the fcntl locks of an owner, or if that is NULL all that were taken through one open file.
 */
enum status locks_release(struct inode *inode, uint64_t handle, const uint64_t *owner);
/* Records a release that did not reach the peers at the time. */
enum status lease_catch_up(struct inode *inode);
/* STATUS_LEASE_LOST if `newest` lacks the locks that this mount believes that it holds. */
enum status lease_check(struct inode *inode, const struct value *newest);
/* Whether a lock that was taken through this open file is gone, by the value that is cached. */
bool lease_has_lost(struct inode *inode, uint64_t handle);
/* How often this mount has lost its locks on the file. */
uint64_t lease_loss_count(struct inode *inode);
