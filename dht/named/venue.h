/* Where a named entry lives in one generation: whose votes count, and how many it takes. */
#pragma once

#include "dht/placement.h"

struct venue {
    struct hash network, index;
    uint64_t generation; /* votes from another are void */
    unsigned k, n;
    struct public_key holders[REPLICAS_MAX]; /* in placement order */
    /* A vote names its holder's seat, the rank of its key, since a later roster loses the order. */
    uint8_t seats[REPLICAS_MAX];     /* by position */
    uint8_t positions[REPLICAS_MAX]; /* by seat */
};

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index);
/* The same for the generation before. False if there was none. */
bool venue_init_previous(struct venue *venue, const struct roster *roster,
                         const struct placement *placement, const struct hash *index);
