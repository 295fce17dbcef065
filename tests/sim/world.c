#include "tests/sim/world.h"

#include <stdlib.h>

#include "dht/health/witness.h"
#include "tests/sim/actor.h"
#include "tests/sim/archive.h"
#include "tests/sim/churn.h"
#include "tests/sim/faults.h"
#include "tests/sim/host.h"
#include "tests/sim/liar.h"
#include "tests/sim/named_entry.h"
#include "tests/sim/privacy.h"
#include "tests/sim/progress.h"

/* Far more than any run needs: reaching it means that something spins. */
#define STEPS_MAX 2000000

struct world world;
static bool alarm_rang;

static void roster_make(struct roster *roster, const struct settings *settings)
{
    *roster = (struct roster){.number = 1,
                              .k = (uint8_t)settings->k,
                              .n = (uint8_t)settings->n,
                              .peer_count = settings->hosts,
                              .peers = calloc(settings->hosts, sizeof(*roster->peers))};
    REQUIRE(roster->peers);
    random_fill(&roster->authority, sizeof(roster->authority));
    for (unsigned i = 0; i < settings->hosts; i++)
        random_fill(roster->peers[i].ring_seed, sizeof(roster->peers[i].ring_seed));
}

static void plot_make(struct plot *plot)
{
    unsigned writer = RIGHT_READ | RIGHT_WRITE;
    unsigned admin = writer | RIGHT_ADMIN;
    *plot = (struct plot){.first_rights = {[USER_OWNER] = admin,
                                           [USER_ADMIN] = admin,
                                           [USER_DEPUTY] = dice_one_in(2) ? admin : writer,
                                           [USER_WRITER] = writer,
                                           [USER_READER] = RIGHT_READ}};
    random_fill(&plot->salt, sizeof(plot->salt));
    struct signer owner;
    owner_key_derive(&owner, &world.users[USER_OWNER], &plot->salt);
    plot->index = index_of_owner(&owner.public_key);
}

void world_open(const struct settings *settings)
{
    world = (struct world){.settings = *settings};
    violation.check = CHECK_NONE;
    timeline_reset();
    if (settings->churn)
        churn_open();
    else
        roster_make(&world.roster, settings);
    world.network = roster_network_id(&world.roster);
    for (unsigned user = 0; user < USER_COUNT; user++) {
        struct secret seed;
        secret_random(&seed);
        identity_from_seed(&world.users[user], &seed);
    }
    for (unsigned entry = 0; entry < settings->entries; entry++)
        plot_make(&world.plots[entry]);
    hosts_open();
    rights_open();
    progress_open();
    privacy_open();
    faults_open();
    liars_open();
    if (settings->churn)
        churn_start();
}

void world_close(void)
{
    actors_close();
    devices_close();
    hosts_close();
    timeline_reset();
    archive_close();
    history_close();
    trees_close();
    for (unsigned entry = 0; entry < ENTRIES_MAX; entry++)
        records_drop(world.plots[entry].signed_draft);
    roster_free(&world.roster);
    blob_drop(&world.signed_roster);
    named_entry_close();
    witness_free(world.witness);
    world = (struct world){0};
}

void world_run_until(bool (*done)(void))
{
    for (unsigned steps = 0; !violation.check && !done(); steps++) {
        if (!timeline_step())
            report_violation(CHECK_DEADLINE, "a job waits for nothing, and will never end");
        if (steps == STEPS_MAX)
            report_violation(CHECK_DEADLINE, "the run does not end");
    }
}

static void alarm_ring(const struct event *event)
{
    (void)event;
    alarm_rang = true;
}

static bool alarm_has_rung(void)
{
    return alarm_rang;
}

void world_run_for(uint64_t duration_ms)
{
    alarm_rang = false;
    timeline_after(duration_ms, (struct event){.fire = alarm_ring});
    world_run_until(alarm_has_rung);
}

bool world_is_consistent(void)
{
    return world.settings.regime < REGIME_MAJORITY;
}

unsigned world_entry_of(const struct hash *index)
{
    for (unsigned entry = 0; entry < world.settings.entries; entry++)
        if (hash_equal(index, &world.plots[entry].index))
            return entry;
    return ENTRIES_MAX;
}

const char *user_name(enum user user)
{
    static const char *const names[] = {"owner", "admin", "deputy", "writer", "reader", "stranger"};
    return names[user];
}
