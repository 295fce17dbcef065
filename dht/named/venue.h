/* Where a named entry lives in one generation: whose votes count, and how many it takes. */
#pragma once

#include "dht/placement.h"

struct venue {
    struct hash network, index;
    uint64_t generation; /* votes from another are void */
    unsigned k, n;
    struct public_key holders[REPLICAS_MAX]; /* in placement order */
};

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index);
