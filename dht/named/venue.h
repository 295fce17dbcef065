/* Where a named entry lives under one roster: whose votes count, and how many it takes. */
#pragma once

#include "dht/placement.h"

struct venue {
    struct hash network, index;
    uint64_t roster_number;
    unsigned k, n;
    struct public_key holders[REPLICAS_MAX]; /* in placement order */
};

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index);
