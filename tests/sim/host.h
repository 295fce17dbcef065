/* A peer's machine: the product's replica over a store that commits in batches, and may crash. */
#pragma once

#include "dht/repair/member.h"
#include "dht/replica.h"
#include "tests/sim/link.h"
#include "tests/sim/memory_store.h"

#define HELD_REPLIES_MAX 64
#define FOR_GOOD_MS (UINT64_C(1) << 40)

struct host {
    unsigned number;
    bool lying, flaky;
    unsigned distance_ms; /* added to each message */
    unsigned held_count;  /* replies that wait for the commit */
    struct memory_store *store;
    struct replica *replica;
    uint64_t down_until_ms;

    /* With churn, in place of the replica. */
    struct member *member; /* NULL while it is down */
    struct invite invite;
    struct blob *kept_invite;
    struct link links[HOSTS_MAX][LANE_COUNT];
    uint64_t tick_ms;
    unsigned requests_sent; /* other than summaries */

    bool commit_pending;
    uint64_t batch; /* counts commits and crashes */
    struct {
        struct caller caller;
        struct blob *reply;
    } held[HELD_REPLIES_MAX];
};

extern struct host hosts[HOSTS_MAX];

void hosts_open(void);
void hosts_close(void);

void host_receive(struct host *host, const struct caller *caller, struct blob *request);
/* The replica's reply. Its changes are not committed yet. */
struct blob *host_handle(struct host *host, const struct caller *caller, struct bytes request);
void host_commit_soon(struct host *host);
void host_crash(struct host *host, uint64_t duration_ms);
void host_sweep(struct host *host);
void host_sweep_as_of(struct host *host, uint64_t now_ms);
/* Gives the peer an empty store. With churn it must be down, and knows afterwards what it lost. */
void host_wipe(struct host *host);
