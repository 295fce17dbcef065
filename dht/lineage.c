#include "dht/lineage.h"

#include <string.h>

/* All that decides who holds an entry. The order of the peers does not. */
struct assignment {
    uint8_t k, n;
    struct hash peers; /* the XOR of a hash for each */
};

static struct assignment assignment_of(const struct roster *roster, bool previous)
{
    struct assignment assignment = {.k = previous ? roster->previous_k : roster->k,
                                    .n = previous ? roster->previous_n : roster->n};
    uint32_t count = roster->peer_count + (previous ? roster->leaving_count : 0);
    for (const struct roster_peer *peer = roster->peers; peer < roster->peers + count; peer++) {
        if (previous && peer->joining)
            continue;
        uint8_t identity[sizeof(peer->key) + sizeof(peer->ring_seed)];
        memcpy(identity, &peer->key, sizeof(peer->key));
        memcpy(identity + sizeof(peer->key), peer->ring_seed, sizeof(peer->ring_seed));
        struct hash hash = hash_of(BYTES_OF(identity));
        for (size_t i = 0; i < sizeof(hash.bytes); i++)
            assignment.peers.bytes[i] ^= hash.bytes[i];
    }
    return assignment;
}

bool roster_may_follow(const struct roster *next, const struct roster *present)
{
    if (next->generation < present->generation)
        return false;
    uint64_t steps = next->generation - present->generation;
    if (steps > 1)
        return true;
    struct assignment had = assignment_of(present, false);
    struct assignment claimed = assignment_of(next, steps == 1);
    return claimed.k == had.k && claimed.n == had.n && hash_equal(&claimed.peers, &had.peers) &&
           (steps == 1 || present->moving || !next->moving);
}
