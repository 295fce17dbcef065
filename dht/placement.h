/* Which peers hold an entry: replica i lives at the peer that follows h(index, i) on a ring. */
#pragma once

#include "dht/roster.h"

struct placement;

/* NULL if memory ran out or the roster has fewer than n peers. Keeps no pointer to the roster. */
struct placement *placement_new(const struct roster *roster);
void placement_free(struct placement *placement);

/* Fills holders[0..n) with distinct positions in the roster. */
void placement_holders(const struct placement *placement, const struct hash *index,
                       uint32_t holders[REPLICAS_MAX]);
/* The same for the generation before, which has previous_n holders. The first has none before it.
 */
void placement_previous_holders(const struct placement *placement, const struct hash *index,
                                uint32_t holders[REPLICAS_MAX]);

bool peer_is_among(const uint32_t *holders, unsigned count, uint32_t peer);
