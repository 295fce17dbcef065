/* The two kinds of value that peers put into OpenDHT. Anyone may have stored anything there. */
#pragma once

#include "dht/discovery/rendezvous.h"
#include "dht/discovery/whereabouts.h"

/* An announcement is ignored if it is older than this, or as far in the future. */
#define ANNOUNCEMENT_AGE_MAX_MS (UINT64_C(24) * 60 * 60 * 1000)
/* OpenDHT's values stop at 64 KiB. A larger roster is not published. */
#define PUBLISHED_ROSTER_SIZE_MAX (56 * KIB)

struct announcement {
    struct public_key peer;
    uint64_t issued_ms; /* wall clock; of two announcements the later counts */
    uint64_t roster_number;
    struct hash roster_hash;
    struct whereabouts whereabouts; /* empty for a peer with a fixed address */
};

/* Appends it, signed and sealed. */
void announcement_seal(struct buffer *out, const struct announcement *announcement,
                       const struct signer *signer, const struct rendezvous *rendezvous);
/* STATUS_FORGED unless the peer that it names signed it; STATUS_ROLLED_BACK if it is stale. */
enum status announcement_open(struct announcement *announcement, struct bytes value,
                              const struct rendezvous *rendezvous, uint64_t now_ms);

void published_roster_seal(struct buffer *out, struct bytes signed_roster,
                           const struct rendezvous *rendezvous);
/* Gives a signed roster only if it is this network's, and newer than the rendezvous's. */
enum status published_roster_open(struct blob **signed_roster, uint64_t *number, struct bytes value,
                                  const struct rendezvous *rendezvous);
