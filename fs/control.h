/*
 * How krac's commands talk to a mount: by ioctl on a directory, and as the user who mounted it. The
 * mount only says where things are. The command then does its work as a client of its own.
 */
#pragma once

#include <sys/ioctl.h>

#include "dht/health/witness.h"
#include "fs/root.h"

#define CONTROL_MAGIC "kracfs-1"

struct control_location {
    char magic[sizeof(CONTROL_MAGIC) - 1];
    struct hash network;
    struct public_key user;
    struct link link;
    uint8_t is_root, is_read_only;
};

#define CONTROL_LOCATE _IOR('k', 0xa0, struct control_location)
/* Makes the mount ask the peers before it trusts anything that it has cached. */
#define CONTROL_DISTRUST _IO('k', 0xa1)

struct control_health {
    char magic[sizeof(CONTROL_MAGIC) - 1];
    struct hash network;
    uint32_t dirty_files, lost_data;
    struct evidence evidence;
};

/* What the mount has caught peers doing, and what it has yet to store. It asks no peer. */
#define CONTROL_HEALTH _IOR('k', 0xaf, struct control_health)

/* How many of its dirty files the peers have failed or refused to take. Release 0.1 cannot say. */
#define CONTROL_STUCK _IOR('k', 0xae, uint32_t)

struct control_sync {
    uint64_t until_ms;       /* 0 at first; the mount then sets it, and it is to be sent back */
    uint32_t waiting, stuck; /* files; see struct dirty_count */
    uint32_t set_aside;      /* files in the mount's home; see fs/unsaved.h */
    uint32_t lost;           /* whether some could not even be that, since the last sync */
    char cause[128];
};

/* One sync_step(). Any user of the mount may ask for it. */
#define CONTROL_SYNC _IOWR('k', 0xa2, struct control_sync)
