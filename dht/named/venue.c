#include "dht/named/venue.h"

#include "acl/named/authenticator.h"

_Static_assert(REPLICAS_MAX <= OTH_HOLDERS_MAX, "OTH has a hash for each holder");

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index)
{
    *venue = (struct venue){.network = roster_network_id(roster),
                            .index = *index,
                            .generation = roster->generation,
                            .k = roster->k,
                            .n = roster->n};
    uint32_t peers[REPLICAS_MAX];
    placement_holders(placement, index, peers);
    for (unsigned i = 0; i < venue->n; i++)
        venue->holders[i] = roster->peers[peers[i]].key;
}
