/* The cast of one run, and the settings that its seed chose. */
#pragma once

#include "acl/set.h"
#include "dht/roster.h"
#include "tests/sim/dice.h"
#include "tests/sim/report.h"
#include "tests/sim/timeline.h"

#define HOSTS_MAX 12
#define ENTRIES_MAX 2
#define DEVICES_MAX 7
/* Longer than any read of a tree takes. */
#define GRACE_MS 60000
#define REPAIR_INTERVAL_MS 30000
#define SCRUB_INTERVAL_MS 60000

enum user {
    USER_OWNER,
    USER_ADMIN,
    USER_DEPUTY, /* an admin of some entries, and a writer of the others */
    USER_WRITER,
    USER_READER,
    USER_STRANGER, /* never has a right */
    USER_COUNT,
};

enum regime {
    REGIME_MINORITY, /* at most k peers lie, crash or lag: every promise holds */
    REGIME_OUTAGES,  /* any number crash or lag, none lies: safety */
    REGIME_UNTIMED,  /* n = 3k+1, k lie, any number crash or lag: safety */
    REGIME_MAJORITY, /* k+1 lie, the rest crash or lag: no forgery, no going back */
    REGIME_ALL_LIE,  /* the same */
    REGIME_COUNT,
};

/* Sets of peers have a bit for each machine. Odds of 0 mean never. */
struct settings {
    enum regime regime;
    unsigned k, n, hosts, entries;
    bool churn;      /* peers repair each other, and the roster changes */
    unsigned spares; /* the last machines, which the first roster lacks */
    unsigned liars, flaky;
    unsigned latency_ms;
    unsigned peer_distance_ms; /* added between peers, so that clients act while they catch up */
    unsigned fault_odds;       /* for each request to a flaky peer */
    unsigned crash_odds;       /* for each step of a client */
    unsigned lull_odds;        /* for each job */
    unsigned raid_odds;        /* for each job */
    unsigned tactics;          /* a bit for each that the liars use */
    unsigned lie_percent;      /* of their answers */
    bool stalling;             /* liars may answer at the last moment */
    bool scanning;             /* requests are searched for secrets */
};

/* An entry, as its owner means to create it. */
struct plot {
    struct salt salt;
    struct hash index;
    bool raced; /* built from draft plans, not from one signed draft */
    bool hasty; /* a put of its value ends at the accept, as a directory's does */
    unsigned first_rights[USER_COUNT];
    struct record *signed_draft[TIER_COUNT];
    bool created;
};

struct world {
    struct settings settings;
    bool healed; /* the faults have ended */
    struct roster roster;
    struct hash network;
    struct identity users[USER_COUNT];
    struct plot plots[ENTRIES_MAX];

    /* Only with churn, where `roster` is the authority's newest. */
    struct signer authority, access, peer_keys[HOSTS_MAX];
    struct blob *signed_roster;
    struct witness *witness; /* of all devices */
    unsigned rotten;         /* machines whose disks have damaged something */
};

extern struct world world;

/* Sets up peers, users and checkers. Seed the dice first. */
void world_open(const struct settings *settings);
void world_close(void);

/* Fires events until `done` holds, a promise is broken, or none is left. */
void world_run_until(bool (*done)(void));
void world_run_for(uint64_t duration_ms);

/* Whether so few peers lie that each entry has one history. */
bool world_is_consistent(void);
/* ENTRIES_MAX for an index that is none of the plots'. */
unsigned world_entry_of(const struct hash *index);
const char *user_name(enum user user);
