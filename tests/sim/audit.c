#include "tests/sim/audit.h"

#include "dht/acceptor.h"
#include "dht/placement.h"
#include "tests/sim/churn.h"
#include "tests/sim/faults.h"
#include "tests/sim/peering.h"
#include "tests/sim/task.h"

/* One read heals a holder, or copies a good part of the widest tree. */
#define HEALING_READS_MAX 3

static void load(struct acceptor *acceptor, struct host *host, unsigned entry)
{
    struct retention retention = {.store = memory_store_interface(host->store)};
    if (acceptor_load(acceptor, &retention, &world.plots[entry].index) != STATUS_OK)
        report_violation(CHECK_REPAIRS, "p%u keeps a damaged record", host->number);
}

static bool is_current(struct host *host, unsigned entry)
{
    struct acceptor acceptor CLEANUP(acceptor_free);
    load(&acceptor, host, entry);
    /* Part of a draft may be left from an entry that never came to exist. */
    if (!history_head(entry, TIER_CHARTER) && !world.plots[entry].raced)
        return true;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        if (history_identify(acceptor.tiers[tier].committed) != history_head(entry, tier))
            return false;
    return true;
}

/* A reader helps the laggards that it hears from, so each gets a turn at being the nearest. */
static void heal_by_reading(struct actor *auditor, struct host *host, unsigned entry)
{
    for (unsigned reads = 0; !violation.check && !is_current(host, entry); reads++) {
        if (reads == HEALING_READS_MAX)
            report_violation(CHECK_CONVERGES, "p%u stays behind on e%u", host->number, entry);
        tally(TALLY_HEALED);
        for (unsigned other = 0; other < world.settings.hosts; other++)
            hosts[other].distance_ms = other != host->number;
        task_run(auditor, (struct task){.kind = TASK_READ, .entry = entry});
        world_run_for(10);
    }
}

/* The holder has every block that its records name, and no other. */
static void check_blocks(struct host *host, unsigned entry)
{
    struct acceptor acceptor CLEANUP(acceptor_free);
    load(&acceptor, host, entry);
    const struct tier_state *state = &acceptor.tiers[TIER_VALUE];
    const struct write *values[] = {history_identify(state->committed),
                                    history_identify(state->accepted)};
    struct tree_list needed = {0};
    for (unsigned i = 0; i < COUNT(values); i++)
        tree_collect(values[i] ? values[i]->tree : NULL, &needed);
    struct block_id id = {.index = world.plots[entry].index};
    for (unsigned i = 0; i < needed.count; i++) {
        id.hash = needed.trees[i]->hash;
        if (!bytes_equal(blob_bytes(memory_store_block(host->store, &id)),
                         blob_bytes(needed.trees[i]->block)))
            report_violation(CHECK_DURABLE, "p%u lacks a block of e%u", host->number, entry);
    }
    /* The blocks of a record that the disk has lost can no longer be found, and stay. */
    if (memory_store_block_count(host->store, &id.index) > needed.count &&
        !(world.rotten >> host->number & 1))
        report_violation(CHECK_CONVERGES, "p%u keeps blocks that e%u does not need", host->number,
                         entry);
}

static void settle_doubts(unsigned entry)
{
    for (struct actor *actor = actors; actor < actors + actor_count; actor++)
        if (actor->handles[entry].doubt.open)
            task_run(actor, (struct task){.kind = TASK_RESOLVE, .entry = entry});
}

static void audit_entry(struct actor *auditor, unsigned entry, const uint32_t *holders)
{
    settle_doubts(entry);
    actor_drop_handle(auditor, entry);
    task_run(auditor, (struct task){.kind = TASK_READ, .entry = entry});
    /* A new proposer brings out whatever was left half done, if it is ever to appear. */
    if (history_head(entry, TIER_VALUE) && progress_is_jammed(entry))
        task_run(auditor,
                 (struct task){.kind = TASK_SET, .entry = entry, .grantee = USER_STRANGER});
    else if (history_head(entry, TIER_ACL))
        task_run(auditor, (struct task){.kind = TASK_RESTAMP, .entry = entry});
    world_run_for(10);
    for (unsigned i = 0; i < world.roster.n; i++)
        heal_by_reading(auditor, &hosts[host_at(&world.roster, holders[i])], entry);
}

void audit_run(void)
{
    rights_check_secrecy();
    if (!world_is_consistent() || violation.check)
        return;
    if (world.settings.churn)
        churn_heal();
    else
        faults_heal();
    for (unsigned i = 0; world.settings.churn && i < device_count; i++)
        if (device_roster(&devices[i])->number < world.roster.number)
            device_take_newest(&devices[i]);
    struct placement *placement = placement_new(&world.roster);
    REQUIRE(placement);
    for (unsigned entry = 0; entry < world.settings.entries; entry++) {
        uint32_t holders[REPLICAS_MAX];
        placement_holders(placement, &world.plots[entry].index, holders);
        audit_entry(&actors[0], entry, holders);
    }
    placement_free(placement);

    for (uint32_t peer = 0; peer < world.roster.peer_count; peer++) {
        struct host *host = &hosts[host_at(&world.roster, peer)];
        host_sweep_as_of(host,
                         timeline_now() + (world.settings.churn ? FOR_GOOD_MS
                                                                : STAGED_BLOCK_LIFE_MS + GRACE_MS));
        for (unsigned entry = 0; entry < world.settings.entries; entry++)
            check_blocks(host, entry);
    }
}
