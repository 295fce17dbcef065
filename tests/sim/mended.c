#include "tests/sim/mended.h"

#include "dht/health/witness.h"
#include "dht/placement.h"
#include "tests/sim/named_entry.h"
#include "tests/sim/peering.h"

/* Its holders have the same rows, and no other peer of the roster has any. */
static void check_entry(const struct placement *placement, const struct hash *index)
{
    uint32_t holders[REPLICAS_MAX];
    placement_holders(placement, index, holders);
    struct hash digests[HOSTS_MAX] = {0};
    for (uint32_t peer = 0; peer < world.roster.peer_count; peer++) {
        struct store *store = memory_store_interface(hosts[host_at(&world.roster, peer)].store);
        struct hash found = *index;
        if (store->methods->next_entry(store, &found, &digests[peer]) != STATUS_OK ||
            !hash_equal(&found, index))
            digests[peer] = (struct hash){0};
    }
    struct hash first = digests[holders[0]];
    for (unsigned i = 0; i < world.roster.n; i++) {
        if (!hash_equal(&digests[holders[i]], &first))
            report_violation(CHECK_REPAIRS, "p%u and p%u go on differing",
                             host_at(&world.roster, holders[0]),
                             host_at(&world.roster, holders[i]));
        digests[holders[i]] = (struct hash){0};
    }
    for (uint32_t peer = 0; peer < world.roster.peer_count; peer++)
        if (!hash_is_zero(&digests[peer]))
            report_violation(CHECK_REPAIRS, "p%u keeps an entry that has moved",
                             host_at(&world.roster, peer));
}

static void check_named_entry(const struct placement *placement)
{
    uint32_t holders[REPLICAS_MAX];
    placement_holders(placement, named_entry_index(), holders);
    struct store *store = memory_store_interface(hosts[host_at(&world.roster, holders[0])].store);
    struct buffer found CLEANUP(buffer_free) = {0};
    (void)store->methods->load_tier(store, named_entry_index(), NAMED_TIER, &found);
    if (!bytes_equal(buffer_bytes(&found), named_entry_row(NAMED_TRUE)))
        report_violation(CHECK_DURABLE, "the named entry is lost or false");
}

void mended_check_stores(void)
{
    world_run_for(SCRUB_INTERVAL_MS + 2 * REPAIR_INTERVAL_MS);
    struct placement *placement = placement_new(&world.roster);
    REQUIRE(placement);
    check_named_entry(placement);
    check_entry(placement, named_entry_index());
    for (unsigned entry = 0; entry < world.settings.entries; entry++)
        check_entry(placement, &world.plots[entry].index);
    placement_free(placement);

    /* With nothing to do, a peer sends summaries and, after a scrub, one list to each other. */
    for (unsigned host = 0; host < world.settings.hosts; host++)
        hosts[host].requests_sent = 0;
    world_run_for(REPAIR_INTERVAL_MS);
    for (uint32_t peer = 0; peer < world.roster.peer_count; peer++)
        if (hosts[host_at(&world.roster, peer)].requests_sent >= world.roster.peer_count)
            report_violation(CHECK_REPAIRS, "p%u stays busy", host_at(&world.roster, peer));
}

void mended_check_charges(unsigned guilty)
{
    struct evidence evidence = {0};
    witness_testify(world.witness, &evidence);
    for (unsigned host = 0; host < world.settings.hosts; host++)
        if (!(guilty >> host & 1) && evidence_against(&evidence, &world.peer_keys[host].public_key))
            report_violation(CHECK_REPAIRS, "a client takes the honest p%u for a liar", host);
}
