/* Keeps the address book in the network too, in a private entry, for the user's other devices. */
#pragma once

#include <pthread.h>

#include "tools/workspace.h"

/* A mount holds this lock in the home, shared, so that its identity is not replaced under it. */
#define MOUNTED_LOCK "mounted.lock"

/* Leaves `book` and the network's copy alike. It writes only if the network lacks something. */
enum status contact_sync_exchange(struct fs *fs, struct book *book);

/*
 * Merges the home's book and the network's into each other, and loads the workspace's contacts
 * again. It needs a connected workspace, and takes the home's lock. Without peers it gives up soon.
 */
enum status contact_sync(struct workspace *workspace, struct error *error);

/*
 * workspace_connect(), for a command that goes by names: call it before resolving any. If the
 * network's book cannot be read, the home's serves.
 */
enum status contact_sync_connect(struct workspace *workspace, struct error *error);

/* Sends a change that has been saved in the home, or says that it has to wait. */
void contact_sync_publish(struct workspace *workspace);
void contact_sync_note_delay(const struct error *cause);

/* Connects, unless the home has no network in use or its local peers are not running. */
bool contact_sync_try_connect(struct workspace *workspace);

/* A thread that keeps the home's file up to date, for a mount to read. Start from {0}. */
struct contact_watch {
    const struct workspace *workspace;
    int mounted_lock;
    bool running;
    atomic_bool stopping;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
};

/* Returns after a first merge. Stop it before the workspace's `fs` is closed. */
enum status contact_watch_start(struct contact_watch *watch, const struct workspace *workspace,
                                struct error *error);
void contact_watch_stop(struct contact_watch *watch);
