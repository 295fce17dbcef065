/* All that krac status has found out, and what follows from it. */
#pragma once

#include "dht/health/census.h"
#include "tools/health/mounts.h"

/* Start from {0}. */
struct overview {
    struct census census;
    struct mounts mounts;
    bool local; /* all peers are on this machine */
    bool knows_revocations;
    unsigned revocations;
    unsigned set_aside; /* files whose writes are in this home, and not at the peers */

    const char *path; /* if one was given, and then who holds its entry */
    unsigned holder_count;
    uint32_t holders[REPLICAS_MAX];
};

enum safety {
    SAFETY_SAFE,
    SAFETY_AT_RISK,     /* exactly k peers are faulty, or a mount's writes are in doubt */
    SAFETY_UNAVAILABLE, /* more than k are */
    SAFETY_UNSAFE,      /* more than k are, and some of them lie or have lost data */
};

struct assessment {
    enum safety safety;
    unsigned faulty;
    int margin; /* further faults that every entry can bear */
    enum outage cause;
};

/* The worst that has become of writes on this machine. */
enum writes overview_writes(const struct overview *overview);
/* Assumes the worst: that some entry has all the faulty peers among its holders. */
struct assessment overview_assess(const struct overview *overview);
/* The same for the holders of the path's own entry. */
struct assessment overview_assess_path(const struct overview *overview);

const char *safety_name(enum safety safety);
const char *peer_state_name(enum peer_state state);

void overview_print(const struct overview *overview);
enum status overview_print_json(const struct overview *overview, struct error *error);
