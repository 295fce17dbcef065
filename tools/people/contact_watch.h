/*
 * A thread that brings other devices' changes to the home's address book when a mount is about to
 * use it. While the mount is idle, so is the thread.
 */
#pragma once

#include <pthread.h>

#include "tools/workspace.h"

/* A mount holds this lock in the home, shared, so that its identity is not replaced under it. */
#define MOUNTED_LOCK "mounted.lock"

struct contact_watch {
    const struct workspace *workspace;
    int mounted_lock;
    pthread_t thread;
    atomic_bool stopping;
    pthread_mutex_t mutex; /* all below */
    pthread_cond_t changed;
    bool running, wanted;
    uint64_t merged_ms; /* when the last attempt ended */
};

void contact_watch_init(struct contact_watch *watch, const struct workspace *workspace);
void contact_watch_free(struct contact_watch *watch);

/* Returns after a first merge. Stop it before the workspace's `fs` is closed. */
enum status contact_watch_start(struct contact_watch *watch, struct error *error);
void contact_watch_stop(struct contact_watch *watch);

/* Starts a merge unless there was one lately, and waits up to `patience_ms` for it. */
void contact_watch_use(struct contact_watch *watch, uint64_t patience_ms);
