/* What discovery needs of an invite: where to enter OpenDHT, and what to look for there. */
#pragma once

#include "dht/roster.h"

#define FIXED_BOOTSTRAPS_MAX 8

struct rendezvous {
    struct secret secret; /* from the access key: seals every value, and hides where they are */
    struct public_key authority;
    uint64_t roster_number;
    struct hash roster_hash;
    unsigned bootstrap_count;
    char bootstrap[BOOTSTRAP_NODES_MAX + FIXED_BOOTSTRAPS_MAX][PEER_ADDRESS_MAX + 1];
};

/* Whether some peer has no fixed address, or the roster names a bootstrap node. */
bool roster_uses_discovery(const struct roster *roster);
/* Refuses a roster with a peer that nobody could find. */
enum status roster_check_findable(const struct roster *roster, struct error *error);
/* STATUS_UNSUPPORTED if some peer must be discovered, and this machine has no OpenDHT. */
enum status roster_check_discovery(const struct roster *roster, struct error *error);

/* The bootstrap nodes are those that the roster names, and some of its fixed peers. */
void rendezvous_init(struct rendezvous *rendezvous, const struct invite *invite);
void rendezvous_wipe(struct rendezvous *rendezvous);

/* Where a peer's announcements are. The zero key stands for the place that several peers share. */
struct hash rendezvous_of_peer(const struct rendezvous *rendezvous, const struct public_key *peer);
struct hash rendezvous_of_roster(const struct rendezvous *rendezvous,
                                 const struct hash *roster_hash);
/*
 * Clients come and go, and OpenDHT would keep each as a dead node that slows every search. So they
 * share one node id.
 */
struct hash rendezvous_client_id(const struct rendezvous *rendezvous);
