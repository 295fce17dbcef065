/*
 * A prepare is also a claim: its round tells rivals how long to leave the entry alone. Peers give
 * no meaning to that, and safety does not rest on it.
 */
#pragma once

#include "acl/record.h"

#define CLAIM_MAX_MS 4096
/* Longer waits count as this one, which leaves rounds for 2^27 of them. */
#define CLAIM_WAIT_MAX_MS 131072

struct claim {
    uint64_t above_round;
    uint64_t waited_ms; /* of two claims above the same round, the one that waited longer wins */
    uint64_t lasts_ms;
    uint64_t writer; /* the handle's name in records' changes */
    bool has_change; /* it will put a change of its own, even if it must first finish another's */
};

/* False if the rounds are used up. */
bool claim_turn(struct turn *turn, const struct claim *claim, uint64_t random);
/* How long a rival's prepare asks for. `unstated_ms` if it does not say. */
uint64_t claim_of_prepare(const struct proof *prepare, uint64_t unstated_ms);
/* The same for a record whose proposer has only finished another's change with it; otherwise 0. */
uint64_t claim_of_record(const struct record *record);
