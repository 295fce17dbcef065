#include "dht/placement.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define POINTS_PER_PEER 256

/* A point is a ring position whose low bits are replaced by its peer, so that one sort does all. */
#define PEER_MASK UINT64_C(0xffff)
_Static_assert(ROSTER_PEERS_MAX <= PEER_MASK, "a peer must fit in a point");

/* Points are sorted by their top bits first, into runs of about this many. */
#define RUN_POINTS 4

/* One ring serves two generations, each of which skips the peers that it lacks. */
enum era {
    ERA_PRESENT = 1,
    ERA_PREVIOUS = 2,
};

struct placement {
    uint32_t n, previous_n;
    uint8_t *eras;      /* for each peer, a bit for each era that has it */
    size_t point_count; /* 0 when every peer holds every entry, and always has */
    uint64_t points[];  /* ascending */
};

static uint64_t short_hash(const uint8_t key[crypto_shorthash_KEYBYTES], struct bytes bytes)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, bytes.data, bytes.size, key);
    struct reader in = reader_of(BYTES_OF(hash));
    return get_u64(&in);
}

/* h(index, i) */
static uint64_t replica_position(const struct hash *index, uint32_t replica)
{
    static const uint8_t key[crypto_shorthash_KEYBYTES] = "krac placement";
    uint8_t input[sizeof(*index) + 1];
    memcpy(input, index, sizeof(*index));
    input[sizeof(*index)] = (uint8_t)replica;
    return short_hash(key, BYTES_OF(input));
}

static uint64_t point_at(const struct roster *roster, size_t number)
{
    size_t peer = number / POINTS_PER_PEER;
    uint8_t own_number = (uint8_t)(number % POINTS_PER_PEER);
    return (short_hash(roster->peers[peer].ring_seed, BYTES_OF(own_number)) & ~PEER_MASK) | peer;
}

/* A tie goes by the seeds, since a peer's place in the roster changes when others leave. */
static bool precedes(const struct roster *roster, uint64_t a, uint64_t b)
{
    if ((a ^ b) > PEER_MASK)
        return a < b;
    return memcmp(roster->peers[a & PEER_MASK].ring_seed, roster->peers[b & PEER_MASK].ring_seed,
                  sizeof(roster->peers->ring_seed)) < 0;
}

static size_t run_of(uint64_t point, size_t run_count)
{
    return (size_t)((point >> 32) * run_count >> 32);
}

/* Points are uniform, so this takes linear time. A client waits for it at each new roster. */
static bool fill_ring(struct placement *placement, const struct roster *roster)
{
    size_t count = placement->point_count;
    size_t run_count = count / RUN_POINTS;
    uint32_t *starts = calloc(run_count + 1, sizeof(*starts));
    if (!starts)
        return false;
    for (size_t i = 0; i < count; i++)
        starts[run_of(point_at(roster, i), run_count) + 1]++;
    for (size_t run = 0; run < run_count; run++)
        starts[run + 1] += starts[run];
    uint64_t *points = placement->points;
    for (size_t i = 0; i < count; i++) {
        uint64_t point = point_at(roster, i);
        points[starts[run_of(point, run_count)]++] = point;
    }
    free(starts);
    for (size_t i = 1; i < count; i++) {
        uint64_t point = points[i];
        size_t place = i;
        for (; place > 0 && precedes(roster, point, points[place - 1]); place--)
            points[place] = points[place - 1];
        points[place] = point;
    }
    return true;
}

struct placement *placement_new(const struct roster *roster)
{
    if (roster->n == 0 || roster->peer_count < roster->n)
        return NULL;
    size_t listed = (size_t)roster->peer_count + roster->leaving_count;
    size_t count = listed == roster->n && !roster->generation ? 0 : listed * POINTS_PER_PEER;
    struct placement *placement = calloc(1, sizeof(*placement) + count * sizeof(uint64_t) + listed);
    if (!placement)
        return NULL;
    placement->n = roster->n;
    placement->previous_n = roster->generation ? roster->previous_n : 0;
    placement->point_count = count;
    placement->eras = (uint8_t *)&placement->points[count];
    for (size_t peer = 0; peer < listed; peer++)
        placement->eras[peer] = (peer < roster->peer_count ? ERA_PRESENT : 0) |
                                (roster->peers[peer].joining ? 0 : ERA_PREVIOUS);
    if (fill_ring(placement, roster))
        return placement;
    free(placement);
    return NULL;
}

void placement_free(struct placement *placement)
{
    free(placement);
}

/* The first point at or after `position`; point_count if there is none. */
static size_t first_point_from(const struct placement *placement, uint64_t position)
{
    size_t low = 0;
    size_t high = placement->point_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (placement->points[middle] < (position & ~PEER_MASK))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool peer_is_among(const uint32_t *holders, unsigned count, uint32_t peer)
{
    for (uint32_t i = 0; i < count; i++)
        if (holders[i] == peer)
            return true;
    return false;
}

static void walk_ring(const struct placement *placement, const struct hash *index, enum era era,
                      uint32_t n, uint32_t holders[REPLICAS_MAX])
{
    for (uint32_t i = 0; i < n; i++) {
        size_t point = first_point_from(placement, replica_position(index, i));
        /* Ends within one turn of the ring, which has n peers of the era or more. */
        do
            holders[i] =
                (uint32_t)(placement->points[point++ % placement->point_count] & PEER_MASK);
        while (!(placement->eras[holders[i]] & era) || peer_is_among(holders, i, holders[i]));
    }
}

void placement_previous_holders(const struct placement *placement, const struct hash *index,
                                uint32_t holders[REPLICAS_MAX])
{
    walk_ring(placement, index, ERA_PREVIOUS, placement->previous_n, holders);
}

void placement_holders(const struct placement *placement, const struct hash *index,
                       uint32_t holders[REPLICAS_MAX])
{
    if (placement->point_count == 0) {
        /* The order still follows the index, because clients spread their reads by it. */
        uint32_t first = (uint32_t)(replica_position(index, 0) % placement->n);
        for (uint32_t i = 0; i < placement->n; i++)
            holders[i] = (first + i) % placement->n;
        return;
    }
    walk_ring(placement, index, ERA_PRESENT, placement->n, holders);
}
