/* One named entry on a simulated network: the real client and replica, in virtual time. */
#pragma once

#include "dht/client/client.h"
#include "dht/named/job.h"
#include "dht/named/message.h"
#include "tests/sim/dice.h"
#include "tests/sim/memory_store.h"
#include "tests/sim/report.h"
#include "tests/sim/timeline.h"

#define HOSTS_MAX 12
#define DEVICES 4 /* Alice has two */
#define ENTRY_NAME "the simulated entry"

enum {
    ALICE,
    BOB,
    CAROL,
    MALLORY, /* has no device; see rogue.c */
    USERS,
};

enum climate {
    CLIMATE_MINORITY, /* liars and flaky hosts are k together: all is promised */
    CLIMATE_OUTAGES,  /* no liars, and any host may fail: safety is */
    CLIMATE_UNTIMED,  /* n = 3k+1, k liars, and any host may be slow: safety is */
};

struct host {
    struct signer key;
    struct memory_store *store;
    struct replica *replica;
    bool lies, flaky, down;
    uint64_t connection; /* counts crashes */
    uint64_t slow_until_ms;
};

struct wire {
    struct device *device;
    struct host *host;
    uint64_t requests_due_ms, replies_due_ms;
};

struct device {
    unsigned user;
    struct client *client;
    uint64_t life; /* counts crashes */
    uint64_t tick_ms;
    struct wire wires[HOSTS_MAX];
    unsigned sends_left; /* until it crashes; 0 for never */
    bool crashes_in_commit, dying;

    struct deed *deed; /* NULL while it is idle */
    struct named_job job;
    struct named_grant grant;
    unsigned deeds_left;
};

struct world {
    enum climate climate;
    const struct mechanism *mechanism;
    bool is_public;
    bool has_rogue; /* Mallory knows the name, and works with the liars */
    bool calm;      /* no more crashes or delays */
    unsigned lull_odds;

    struct roster roster;
    struct roster_peer peers[HOSTS_MAX];
    struct placement *placement;
    struct venue venue;
    struct entry_name name;
    struct host hosts[HOSTS_MAX];
    unsigned installed; /* hosts, those that were replaced included */
    struct device devices[DEVICES];
    struct identity identities[USERS];
    struct buffer authenticators[USERS]; /* as handed over at the start */
};

extern struct world world;

void world_open(unsigned k, unsigned n);
void world_close(void);
/* Starts a move to a new generation. All devices must be idle. */
void world_reshape(unsigned k, unsigned n, struct host *replaced);

/* By position in the venue. */
struct host *holder_at(unsigned position);
unsigned position_of(const struct host *host);
/* Runs a request through the host's replica, and commits its store. */
void host_serve(struct host *host, struct bytes request, struct buffer *reply);
/* Fills an empty buffer with the row that repair compares. */
void host_row(struct host *host, struct buffer *row);
/* The same, and returns the record in it. */
struct bytes host_record(struct host *host, struct buffer *row);
void host_crash(struct host *host, uint64_t duration_ms);

/* Call after anything that may have changed when its client is next due. */
void device_wind(struct device *device);
void device_restart(struct device *device);

/* The body of a named request or reply inside a whole message. */
bool open_request(struct named_request *request, struct bytes message);
void wrap_request(struct buffer *out, const struct named_request *request);
