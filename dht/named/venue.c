#include "dht/named/venue.h"

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index)
{
    *venue = (struct venue){.network = roster_network_id(roster),
                            .index = *index,
                            .roster_number = roster->number,
                            .k = roster->k,
                            .n = roster->n};
    uint32_t peers[REPLICAS_MAX];
    placement_holders(placement, index, peers);
    for (unsigned i = 0; i < venue->n; i++)
        venue->holders[i] = roster->peers[peers[i]].key;
}
