/*
 * Keeps this mount's locks alive. A term is one unbroken stretch for which a file's value records
 * them. One thread renews all terms side by side, each through an entry handle of its own, so that
 * a renewal waits for no inode's lock and no other work. Any thread may call in.
 */
#pragma once

#include "fs/inode.h"

/* A lease lapses once another mount has seen it stand still for so long. */
#define LEASE_MS 10000

/* Both clocks, since a paused virtual machine stops the first, and the second may be set. */
struct lease_time {
    uint64_t boot_ms, wall_ms;
};

struct lease_time lease_time_now(void);

struct renewer *renewer_new(struct fs *fs);
/* Ends the thread. Terms can still be dropped. */
void renewer_stop(struct renewer *renewer);
/* Drop all terms first. */
void renewer_free(struct renewer *renewer);

struct term;

/* A term that is about to be recorded under `holder`. The caller holds the inode's lock. */
enum status term_new(struct term **term, struct inode *inode, uint64_t holder);
struct term *term_ref(struct term *term);
/* Drops *term, which may be NULL, and clears it. */
void term_drop(struct term **term);
/* Whether anything but the one who calls, and the renewer, still refers to it. */
bool term_is_shared(struct term *term);

/* While the inode's holder changes the record itself, only it can tell why the locks are gone. */
void term_set_changing(struct term *term, bool is_changing);
/* A put that was begun at that time has recorded the locks. Renewals start with the first. */
void term_extend(struct term *term, struct lease_time begun);
/* Only the first end counts. */
void term_end(struct term *term, bool is_lost);
bool term_is_lost(struct term *term);
bool term_has_ended(struct term *term);
/* Whether nobody can have taken the locks yet. */
bool term_is_running(struct term *term);
/*
 * Makes sure that the locks were never lost, by a renewal if need be, and lowers *until_ms to the
 * time for which that holds. STATUS_LEASE_LOST if they were.
 */
enum status term_confirm(struct term *term, uint64_t *until_ms);
