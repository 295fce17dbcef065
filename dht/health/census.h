/* Asks every peer of a roster how it is. */
#pragma once

#include "dht/health/outage.h"
#include "dht/health/witness.h"
#include "dht/net/address.h"
#include "dht/net/tls.h"
#include "dht/repair/messages.h"

/* From the best to the worst. All but the first make a peer one of the k that may be faulty. */
enum peer_state {
    PEER_OK,
    PEER_CATCHING_UP,
    PEER_FULL,
    PEER_DAMAGED,
    PEER_SLOW,
    PEER_REFUSING,
    PEER_DOWN,
    PEER_ROLLED_BACK,
    PEER_LYING,
};

struct peer_health {
    bool answered, has_standing;
    uint64_t latency_us;
    struct standing standing;        /* its own word */
    char address[ADDRESS_TEXT_SIZE]; /* where it was reached; "" if it was not */
    char failure[TLS_FAILURE_SIZE];  /* why there is no standing */
};

/* Start from {0}. */
struct census {
    const struct roster *roster;
    struct peer_health *peers; /* for each active peer */
    struct evidence evidence;  /* others may add to it */
};

/* Borrows the invite. Replaces an earlier count, and keeps its evidence. */
enum status census_take(struct census *census, const struct invite *invite);
void census_free(struct census *census);

enum peer_state census_state(const struct census *census, uint32_t peer);
/* What lies behind that state. */
enum outage census_outage(const struct census *census, uint32_t peer);
/* The highest roster number that some peer claims. */
uint64_t census_newest_roster(const struct census *census);
