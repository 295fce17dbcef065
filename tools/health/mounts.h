/* Asks this user's mounts of one network what they have caught, and what they have yet to store. */
#pragma once

#include <sys/types.h>

#include "dht/health/witness.h"

#define MOUNTS_MAX 32

struct asked_mount {
    char *path;
    pid_t asker;
    int fd;
    bool answered, ended, lost_data;
    uint32_t dirty_files, stuck_files;
};

/* From the best to the worst. */
enum writes {
    WRITES_SAVED,
    WRITES_UNSAVED, /* some are stuck */
    WRITES_UNKNOWN,
    WRITES_LOST,
};

enum writes mount_writes(const struct asked_mount *mount);

/* Start from {0}. */
struct mounts {
    struct hash network;
    unsigned count;
    struct asked_mount mounts[MOUNTS_MAX];
};

/* Returns at once. It forks, so call it before any thread starts. */
void mounts_ask(struct mounts *mounts, const struct hash *network);
/* Waits a little for the answers, and adds what they hold against peers. */
void mounts_hear(struct mounts *mounts, struct evidence *evidence);
enum writes mounts_worst(const struct mounts *mounts);
void mounts_free(struct mounts *mounts);
