#include "tests/sim/handover.h"

#include <stdlib.h>
#include <string.h>

#include "dht/acceptor.h"
#include "dht/placement.h"
#include "tests/sim/peering.h"

enum part {
    PART_COMMIT,
    PART_ACCEPT,
    PART_PROMISE,
    PART_COUNT,
};

struct marks {
    struct ballot ballots[TIER_COUNT][PART_COUNT];
};

static struct debt {
    uint64_t generation;
    struct marks marks;
} debts[HOSTS_MAX][ENTRIES_MAX];

void handover_open(void)
{
    memset(debts, 0, sizeof(debts));
}

static struct marks marks_of(const struct host *host, unsigned entry)
{
    struct marks marks = {0};
    struct acceptor acceptor CLEANUP(acceptor_free);
    (void)acceptor_load(&acceptor,
                        &(struct retention){.store = memory_store_interface(host->store)},
                        &world.plots[entry].index);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        const struct tier_state *state = &acceptor.tiers[tier];
        const struct record *newest = state->accepted ? state->accepted : state->committed;
        marks.ballots[tier][PART_COMMIT] = record_ballot(state->committed);
        marks.ballots[tier][PART_ACCEPT] = record_ballot(newest);
        if (state->has_prepare || newest)
            marks.ballots[tier][PART_PROMISE] =
                proof_promise(state->has_prepare ? &state->prepare : &newest->proof);
    }
    return marks;
}

static int compare_ballots(const void *a, const void *b)
{
    return ballot_compare(a, b);
}

/* Only what is on an honest disk counts. */
static void incur(unsigned debtor, unsigned entry, const uint32_t *holders, unsigned n, unsigned k)
{
    struct marks held[HOSTS_MAX] = {0};
    for (unsigned i = 0; i < n; i++) {
        const struct host *host = &hosts[host_at(&world.roster, holders[i])];
        if (!(world.settings.liars >> host->number & 1) && !memory_store_has_changes(host->store))
            held[i] = marks_of(host, entry);
    }
    struct debt *debt = &debts[debtor][entry];
    debt->generation = world.roster.generation;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        for (unsigned part = 0; part < PART_COUNT; part++) {
            struct ballot ballots[HOSTS_MAX];
            for (unsigned i = 0; i < n; i++)
                ballots[i] = held[i].ballots[tier][part];
            qsort(ballots, n, sizeof(*ballots), compare_ballots);
            debt->marks.ballots[tier][part] = ballots[k];
        }
    }
}

/* `wiped` is NULL for a move. */
static void note(const struct host *wiped)
{
    const struct roster *roster = &world.roster;
    struct placement *placement = placement_new(roster);
    REQUIRE(placement);
    for (unsigned entry = 0; entry < world.settings.entries; entry++) {
        uint32_t holders[REPLICAS_MAX];
        uint32_t previous[REPLICAS_MAX];
        placement_holders(placement, &world.plots[entry].index, holders);
        placement_previous_holders(placement, &world.plots[entry].index, previous);
        for (unsigned i = 0; i < roster->n; i++) {
            unsigned host = host_at(roster, holders[i]);
            bool held = peer_is_among(previous, wiped ? 0 : roster->previous_n, holders[i]);
            if (wiped && host == wiped->number)
                incur(host, entry, holders, roster->n, roster->k);
            else if (!wiped && !held)
                incur(host, entry, previous, roster->previous_n, roster->previous_k);
        }
    }
    placement_free(placement);
}

void handover_note_move(void)
{
    note(NULL);
}

void handover_note_wipe(const struct host *host)
{
    note(host);
}

void handover_check(const struct host *host, struct bytes request, struct bytes reply)
{
    static const char *const names[] = {"commit", "accept", "promise"};
    struct reader in = reader_of(request);
    struct header header;
    header_read(&in, &header);
    unsigned entry = world_entry_of(&header.index);
    if (!host->member || world.healed || entry == ENTRIES_MAX || header.kind > REQUEST_LEARN ||
        (message_kind(reply) != REPLY_STATE && message_kind(reply) != REPLY_DONE))
        return;
    const struct debt *debt = &debts[host->number][entry];
    struct marks marks = marks_of(host, entry);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        for (unsigned part = 0; part < PART_COUNT; part++)
            if (host->invite.roster.generation >= debt->generation &&
                ballot_compare(&marks.ballots[tier][part], &debt->marks.ballots[tier][part]) < 0)
                report_violation(CHECK_HANDOVER, "p%u votes on e%u without a quorum's %s",
                                 host->number, entry, names[part]);
}
