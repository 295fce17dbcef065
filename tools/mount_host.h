/* What a mount asks of the program around it: who has which uid, and where to report a loss. */
#pragma once

#include <pthread.h>

#include "tools/people/contact_watch.h"

struct mount_host {
    struct workspace *workspace;
    struct contact_watch watch;
    pthread_mutex_t lock; /* the workspace's contacts, which are read again as they age */
    uint64_t loaded_ms;
};

struct fs_host mount_host_init(struct mount_host *host, struct workspace *workspace);
void mount_host_free(struct mount_host *host);
