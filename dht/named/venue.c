#include "dht/named/venue.h"

#include <string.h>

#include "acl/named/authenticator.h"

_Static_assert(REPLICAS_MAX <= OTH_HOLDERS_MAX, "OTH has a hash for each holder");

static void seat(struct venue *venue, const struct roster *roster, const uint32_t *peers,
                 const struct hash *index)
{
    venue->network = roster_network_id(roster);
    venue->index = *index;
    for (unsigned i = 0; i < venue->n; i++)
        venue->holders[i] = roster->peers[peers[i]].key;
    for (unsigned i = 0; i < venue->n; i++) {
        for (unsigned j = 0; j < venue->n; j++)
            if (memcmp(&venue->holders[j], &venue->holders[i], sizeof(struct public_key)) < 0)
                venue->seats[i]++;
        venue->positions[venue->seats[i]] = (uint8_t)i;
    }
}

void venue_init(struct venue *venue, const struct roster *roster, const struct placement *placement,
                const struct hash *index)
{
    *venue = (struct venue){.generation = roster->generation, .k = roster->k, .n = roster->n};
    uint32_t peers[REPLICAS_MAX];
    placement_holders(placement, index, peers);
    seat(venue, roster, peers, index);
}

bool venue_init_previous(struct venue *venue, const struct roster *roster,
                         const struct placement *placement, const struct hash *index)
{
    if (!roster->generation)
        return false;
    *venue = (struct venue){
        .generation = roster->generation - 1, .k = roster->previous_k, .n = roster->previous_n};
    uint32_t peers[REPLICAS_MAX];
    placement_previous_holders(placement, index, peers);
    seat(venue, roster, peers, index);
    return true;
}
