#include "tests/sim/churn.h"

#include <stdio.h>

#include "dht/health/witness.h"
#include "tests/sim/device.h"
#include "tests/sim/faults.h"
#include "tests/sim/handover.h"
#include "tests/sim/mended.h"
#include "tests/sim/named_entry.h"
#include "tests/sim/peering.h"

#define SETTLE_MS_MAX 600000
#define POLL_IDLE_MS 1000
#define NOBODY HOSTS_MAX

static struct authority {
    unsigned changes_wanted; /* now */
    unsigned changes_left;   /* to be wanted later */
    unsigned unconfirmed;    /* machines that a move has gone on without */
    unsigned doomed;         /* the one machine whose disk may fail, or NOBODY */
    bool doomed_is_dead;
    uint64_t poll_number;
} authority;

static void sign(void)
{
    struct buffer out = {0};
    world.roster.number++;
    roster_encode(&out, &world.roster, &world.authority);
    blob_drop(&world.signed_roster);
    world.signed_roster = blob_take(&out);
    REQUIRE(world.signed_roster);
    TRACE("the authority signs roster %u%s", (unsigned)world.roster.number,
          world.roster.moving ? ", moving" : "");
}

static void add(unsigned host)
{
    char name[16];
    struct error error;
    (void)snprintf(name, sizeof(name), "p%u", host);
    REQUIRE(roster_add(&world.roster, name, &world.peer_keys[host].public_key, "", &error) ==
            STATUS_OK);
}

void churn_open(void)
{
    const struct settings *settings = &world.settings;
    world.authority = dice_signer();
    world.access = dice_signer();
    world.roster = (struct roster){.authority = world.authority.public_key,
                                   .k = (uint8_t)settings->k,
                                   .n = (uint8_t)settings->n,
                                   .access = world.access.public_key};
    for (unsigned host = 0; host < settings->hosts; host++)
        world.peer_keys[host] = dice_signer();
    for (unsigned host = 0; host < settings->hosts - settings->spares; host++)
        add(host);
    sign();
    struct hash network = roster_network_id(&world.roster);
    world.witness = witness_new(&network);
    REQUIRE(world.witness);
}

static void offer_arrives(const struct event *event)
{
    host_receive(event->subject, &(struct caller){.authority = true}, event->message);
}

/* It reaches only some at a time. The rest hear from other peers, from clients, or later. */
static void offer_roster(void)
{
    struct blob *offer CLEANUP(blob_drop) = roster_request(
        &(struct invite){.roster = world.roster, .signed_roster = world.signed_roster},
        OFFER_ROSTER);
    for (uint32_t peer = 0; peer < world.roster.peer_count + world.roster.leaving_count; peer++) {
        struct host *host = &hosts[host_at(&world.roster, peer)];
        if (host->member && host->invite.roster.number < world.roster.number && dice_one_in(2))
            timeline_after(dice_below(4 * world.settings.latency_ms),
                           (struct event){offer_arrives, host, .message = offer});
    }
}

/* Whether the peers bear the next step: none is at work, and at most k are absent. */
static bool peers_are_ready(unsigned leaver, unsigned *absent)
{
    const struct roster *roster = &world.roster;
    *absent = 0;
    for (uint32_t peer = 0; peer < roster->peer_count; peer++) {
        struct host *host = &hosts[host_at(roster, peer)];
        struct standing standing =
            host->member ? member_standing(host->member) : (struct standing){0};
        if (host->lying ||
            (standing.caught_up && standing.compared && standing.roster_number == roster->number))
            authority.unconfirmed &= ~(1U << host->number);
        else if (host->number == leaver ||
                 (!host->member && !(roster->moving && roster->peers[peer].joining)))
            *absent |= 1U << host->number;
        else
            return false;
    }
    return (unsigned)__builtin_popcount(*absent) <= roster_faults_borne(roster);
}

static unsigned choose_outsider(void)
{
    uint32_t peer;
    unsigned first = dice_below(world.settings.hosts);
    for (unsigned i = 0; i < world.settings.hosts; i++) {
        unsigned host = (first + i) % world.settings.hosts;
        if (!position_of(&world.roster, host, &peer) &&
            !(host == authority.doomed && authority.doomed_is_dead))
            return host;
    }
    return NOBODY;
}

static bool dead_is_listed(void)
{
    uint32_t peer;
    return authority.doomed_is_dead && position_of(&world.roster, authority.doomed, &peer) &&
           peer < world.roster.peer_count;
}

static void try_change(void)
{
    struct roster *roster = &world.roster;
    unsigned step = roster->n > 3 * roster->k ? 3 : 2;
    unsigned joiner = choose_outsider();
    unsigned leaver = NOBODY;
    if (roster->peer_count > roster->n && (dead_is_listed() || joiner == NOBODY || !dice_one_in(4)))
        leaver =
            dead_is_listed() ? authority.doomed : host_at(roster, dice_below(roster->peer_count));
    unsigned absent;
    if ((roster->moving && leaver == NOBODY) || !peers_are_ready(leaver, &absent))
        return;
    authority.unconfirmed = absent;
    authority.changes_wanted -= authority.changes_wanted > 0;
    if (roster->moving)
        tally(TALLY_SUPERSEDED);
    bool replicates = !roster->moving && !dead_is_listed();
    roster_begin_move(roster);
    uint32_t peer;
    if (replicates && roster->peer_count >= roster->n + step && dice_one_in(2)) {
        tally(TALLY_K_RAISED);
        roster->k++;
        roster->n = (uint8_t)(roster->n + step);
    } else if (replicates && roster->k > world.settings.k && dice_one_in(2)) {
        tally(TALLY_K_LOWERED);
        roster->k--;
        roster->n = (uint8_t)(roster->n - step);
    } else if (leaver != NOBODY && position_of(roster, leaver, &peer)) {
        tally(hosts[leaver].member ? TALLY_REMOVED : TALLY_REMOVED_DEAD);
        TRACE("p%u leaves", leaver);
        roster_remove(roster, peer);
    } else if (joiner != NOBODY) {
        tally(TALLY_JOINED);
        TRACE("p%u joins", joiner);
        add(joiner);
    }
    handover_note_move();
    if (!world.healed && dice_one_in(2))
        faults_partition();
    sign();
}

static bool all_have_roster(void)
{
    for (uint32_t peer = 0; peer < world.roster.peer_count + world.roster.leaving_count; peer++) {
        const struct host *host = &hosts[host_at(&world.roster, peer)];
        if (host->member && host->invite.roster.number < world.roster.number)
            return false;
    }
    return true;
}

static void poll_due(const struct event *event);

static void poll_after(uint64_t delay_ms)
{
    timeline_after(delay_ms, (struct event){poll_due, .generation = ++authority.poll_number});
}

static void poll_due(const struct event *event)
{
    if (event->generation != authority.poll_number)
        return;
    uint64_t number = world.roster.number;
    unsigned absent;
    if (world.roster.moving && !dice_one_in(8) && peers_are_ready(NOBODY, &absent)) {
        authority.unconfirmed = absent;
        if (absent)
            tally(TALLY_LEFT_BEHIND);
        world.roster.moving = world.roster.salvaging = false;
        sign();
    } else if (authority.changes_wanted || dead_is_listed()) {
        try_change();
    } else if (authority.unconfirmed) {
        (void)peers_are_ready(NOBODY, &absent);
    }
    /* Mounts on the authority's machine may have it before any peer. */
    if (world.roster.number != number && device_count && dice_one_in(3))
        device_take_newest(&devices[dice_below(device_count)]);
    offer_roster();
    if (world.roster.number != number || dice_one_in(2))
        poll_after(dice_between(1, 10 * world.settings.latency_ms));
    else if (world.roster.moving || authority.changes_wanted || authority.unconfirmed ||
             dead_is_listed() || !all_have_roster())
        poll_after(dice_between(1, POLL_IDLE_MS));
}

void churn_start(void)
{
    authority = (struct authority){.changes_left = dice_between(0, 5), .doomed = NOBODY};
    handover_open();
    unsigned host = dice_below(world.settings.hosts - world.settings.spares);
    for (unsigned tries = 0; tries < 4 && !hosts[host].flaky; tries++)
        host = dice_below(world.settings.hosts - world.settings.spares);
    if (hosts[host].flaky && world.settings.regime != REGIME_UNTIMED && !dice_one_in(3))
        authority.doomed = host;
    /* Beside k liars, a laggard would be one fault too many. */
    unsigned laggards = world.settings.regime == REGIME_UNTIMED ? 0 : world.settings.flaky;
    named_entry_plant(authority.doomed == NOBODY ? laggards : 1U << authority.doomed);
}

/* A second peer that must catch up from the present holders would be one fault too many. */
static void strike_doomed(void)
{
    struct host *host = &hosts[authority.doomed];
    bool minority = world.settings.regime == REGIME_MINORITY;
    uint32_t peer;
    if (authority.doomed_is_dead || (!minority && authority.unconfirmed))
        return;
    if (minority && !dice_one_in(3)) {
        memory_store_commit(host->store);
        if (memory_store_damage(host->store, dice_u64())) {
            tally(TALLY_ROT);
            world.rotten |= 1U << host->number;
        }
        host_crash(host, 1);
    } else if (dice_one_in(3) && !world.roster.moving && world.settings.hosts > world.roster.n &&
               position_of(&world.roster, host->number, &peer)) {
        tally(TALLY_DIED);
        authority.doomed_is_dead = true;
        host_crash(host, FOR_GOOD_MS);
        poll_after(faults_duration_ms());
    } else {
        tally(TALLY_WIPED);
        host_crash(host, dice_one_in(2) ? 1 : faults_duration_ms());
        handover_note_wipe(host);
        host_wipe(host);
    }
}

void churn_at_job(void)
{
    if (!world.settings.churn || world.healed)
        return;
    if (authority.changes_left && dice_one_in(4)) {
        unsigned count = dice_one_in(3) ? authority.changes_left : 1;
        authority.changes_left -= count;
        authority.changes_wanted += count;
        poll_after(dice_below(6 * world.settings.latency_ms));
    }
    if (authority.doomed != NOBODY && dice_one_in(10))
        strike_doomed();
}

bool churn_adds_fault(void)
{
    return world.settings.churn && authority.unconfirmed & ~world.settings.flaky;
}

static bool is_settled(void)
{
    unsigned absent;
    return !world.roster.moving && !dead_is_listed() && all_have_roster() &&
           peers_are_ready(NOBODY, &absent) && !absent;
}

/* A liar that claims to have caught up, and a peer that has not, are more than k faults. */
static void force(void)
{
    tally(TALLY_FORCED);
    if (!world.roster.moving)
        roster_begin_move(&world.roster);
    world.roster.salvaging = true;
    sign();
}

static void settle(void)
{
    for (uint64_t waited_ms = 0; !violation.check && !is_settled(); waited_ms += POLL_IDLE_MS) {
        if (waited_ms > SETTLE_MS_MAX)
            report_violation(CHECK_CONVERGES, "the peers never catch up with roster %u",
                             (unsigned)world.roster.number);
        if (waited_ms == SETTLE_MS_MAX / 4 && world.settings.liars)
            force();
        poll_after(1);
        world_run_for(POLL_IDLE_MS);
    }
}

void churn_heal(void)
{
    authority.changes_wanted = 0;
    faults_heal();
    settle();
    /* Whatever the liars had is lost, so that all rests on what honest peers have kept. */
    for (unsigned host = 0; host < world.settings.hosts; host++) {
        if (world.settings.liars >> host & 1) {
            host_crash(&hosts[host], 1);
            host_wipe(&hosts[host]);
        }
    }
    world_run_for(2);
    settle();
    mended_check_stores();
    mended_check_charges(world.settings.liars | 1U << authority.doomed);
}
