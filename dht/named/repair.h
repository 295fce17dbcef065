/*
 * What repair needs of named entries: no keys, no client, and the same for every mechanism. Row
 * NAMED_TIER holds the committed record and its certificate. A tombstone is a record like any
 * other.
 */
#pragma once

#include "dht/placement.h"

struct named_evidence {
    const struct roster *roster;
    const struct placement *placement;
    const struct hash *index;
    unsigned k; /* how many of those who were asked may lie */

    struct bytes own;
    bool own_counts; /* as one more of theirs */
    size_t count;
    struct bytes rows[REPLICAS_MAX]; /* each from a different holder; may be empty or hostile */
};

/*
 * Picks the row to store: the highest that is proven, if it is above the peer's own; else nothing.
 * STATUS_CONFLICT if some were shown and none is proven, not even that there is no such entry.
 * STATUS_NEWER_FORMAT if a later release wrote the peer's own, or more than k of the others.
 */
enum status named_repair_decide(const struct named_evidence *evidence, struct bytes *picked);
