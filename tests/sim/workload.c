#include "tests/sim/workload.h"

#include "tests/sim/audit.h"
#include "tests/sim/liar.h"
#include "tests/sim/task.h"

#define ONE_OF(...)                                                                                \
    ((const unsigned[]){__VA_ARGS__})[dice_below(COUNT(((const unsigned[]){__VA_ARGS__})))]

static unsigned pause_ms, set_percent;

/* `count` more peers, from those not in `taken`. */
static unsigned choose_hosts(const struct settings *settings, unsigned count, unsigned taken)
{
    unsigned chosen = 0;
    while ((unsigned)__builtin_popcount(chosen) < count)
        chosen |= 1U << dice_below(settings->hosts) & ~taken;
    return chosen;
}

static void choose_faulty(struct settings *settings)
{
    unsigned k = settings->k;
    unsigned liars[REGIME_COUNT] = {[REGIME_MINORITY] = dice_one_in(3) ? dice_below(k + 1) : k,
                                    [REGIME_UNTIMED] = k,
                                    [REGIME_MAJORITY] = k + 1,
                                    [REGIME_ALL_LIE] = settings->hosts};
    unsigned count = liars[settings->regime];
    unsigned faulty = settings->regime == REGIME_MINORITY ? k : settings->hosts;
    settings->liars = choose_hosts(settings, count, 0);
    settings->flaky = choose_hosts(settings, faulty - count, settings->liars);
}

static void make_room_for_churn(struct settings *settings)
{
    settings->churn = true;
    settings->regime =
        ONE_OF(REGIME_MINORITY, REGIME_MINORITY, REGIME_OUTAGES, REGIME_OUTAGES, REGIME_UNTIMED);
    settings->k = ONE_OF(1, 1, 1, 1, 2);
    settings->n = (settings->regime == REGIME_UNTIMED || dice_one_in(8) ? 3 : 2) * settings->k + 1;
    settings->peer_distance_ms = ONE_OF(0, 20, 150);
    settings->spares = ONE_OF(1, 1, 2, 3);
    settings->hosts = settings->n + settings->spares + dice_below(2);
}

static struct settings choose_settings(void)
{
    struct settings settings = {0};
    settings.regime =
        ONE_OF(REGIME_MINORITY, REGIME_MINORITY, REGIME_MINORITY, REGIME_MINORITY, REGIME_MINORITY,
               REGIME_OUTAGES, REGIME_OUTAGES, REGIME_UNTIMED, REGIME_MAJORITY, REGIME_ALL_LIE);
    settings.k = ONE_OF(1, 1, 1, 2, 2, 3);
    settings.n = (settings.regime == REGIME_UNTIMED || dice_one_in(5) ? 3 : 2) * settings.k + 1;
    settings.hosts = settings.n + (dice_one_in(100) ? 2 : 0);
    settings.entries = dice_one_in(5) ? 2 : 1;
    if (churning)
        make_room_for_churn(&settings);
    choose_faulty(&settings);
    settings.latency_ms = ONE_OF(2, 5, 20);
    settings.fault_odds = ONE_OF(8, 25, 80);
    settings.crash_odds = ONE_OF(0, 10, 25, 60);
    settings.lull_odds = ONE_OF(0, 2, 10);
    settings.raid_odds = ONE_OF(0, 2, 6);
    /* A few tactics at a time go deeper than all at once. */
    for (unsigned count = ONE_OF(1, 2, 3, 12); count; count--)
        settings.tactics |= 1U << dice_between(TACTIC_ECHO, TACTIC_COUNT - 1);
    if (dice_one_in(2))
        settings.tactics |= 1U << TACTIC_ECHO;
    settings.lie_percent = ONE_OF(30, 70, 100);
    settings.stalling = dice_one_in(6);
    settings.scanning = dice_one_in(16);
    return settings;
}

static struct task choose_set(const struct actor *actor, unsigned entry)
{
    struct task task = {.kind = TASK_SET, .entry = entry};
    unsigned writer = RIGHT_READ | RIGHT_WRITE;
    task.grantee = dice_between(USER_ADMIN, USER_READER);
    task.rights = ONE_OF(0, 0, 0, RIGHT_READ, writer, writer | RIGHT_ADMIN);
    /* Only the owner can change admins, so the others seldom try. */
    if (actor->device->user != USER_OWNER && !dice_one_in(8)) {
        task.grantee = dice_between(USER_WRITER, USER_READER);
        task.rights &= writer;
    }
    return task;
}

static struct task choose_task(const struct actor *actor)
{
    unsigned entry = dice_below(world.settings.entries);
    enum user user = actor->device->user;
    const struct plot *plot = &world.plots[entry];
    struct task task = {.kind = TASK_READ, .entry = entry};
    if (!plot->created && user == USER_OWNER && (plot->raced || actor->number == 0))
        task.kind = TASK_CREATE;
    else if (actor->handles[entry].doubt.open && !dice_one_in(4))
        task.kind = TASK_RESOLVE;
    else if (user <= USER_DEPUTY && dice_percent(set_percent))
        task = choose_set(actor, entry);
    else if (dice_one_in(100))
        task.kind = TASK_SPACE;
    else if (dice_percent(user == USER_READER ? 20 : 65))
        task.kind = dice_one_in(25) ? TASK_DELETE : TASK_WRITE;
    return task;
}

static void task_due(const struct event *event)
{
    struct actor *actor = event->subject;
    actor->tasks_left--;
    if (dice_one_in(12))
        actor_drop_handle(actor, dice_below(world.settings.entries));
    task_start(actor, choose_task(actor));
}

static void schedule_task(struct actor *actor)
{
    uint64_t delay_ms = dice_below(pause_ms);
    /* Long enough for caches, then dropped blocks, then staged blocks to expire. */
    if (dice_one_in(10))
        delay_ms = ONE_OF(CACHE_TRUST_MS, 2 * CACHE_TRUST_MS, GRACE_MS,
                          world.settings.churn ? OPERATION_DEADLINE_MS : STAGED_BLOCK_LIFE_MS);
    if (actor->tasks_left)
        timeline_after(delay_ms, (struct event){task_due, actor, .last = false});
}

static void cast_actors(void)
{
    struct device *first = device_add(USER_OWNER);
    actor_add(first);
    if (dice_one_in(5))
        actor_add(first);
    if (world.plots[0].raced || dice_one_in(3))
        actor_add(device_add(USER_OWNER));
    for (unsigned user = USER_ADMIN; user <= USER_READER; user++)
        if (dice_percent(60))
            actor_add(device_add(user));

    unsigned tasks = dice_one_in(50) ? 40 : dice_between(6, 14);
    while (tasks--)
        actors[dice_below(actor_count)].tasks_left++;
    actors[0].tasks_left += world.settings.entries;
    for (struct actor *actor = actors; actor < actors + actor_count; actor++) {
        actor->idle = schedule_task;
        /* Most of the others wait until there is something to work on. */
        uint64_t delay_ms =
            actor->device->user == USER_OWNER ? dice_below(10) : dice_below(2 * pause_ms + 60);
        if (actor->tasks_left)
            timeline_after(delay_ms, (struct event){task_due, actor, .last = false});
    }
}

void workload_run(uint64_t seed)
{
    dice_seed(seed);
    struct settings settings = choose_settings();
    world_open(&settings);
    TRACE("k = %u, n = %u of %u peers; lying %#x, flaky %#x", settings.k, settings.n,
          settings.hosts, settings.liars, settings.flaky);
    tally(TALLY_MINORITY + settings.regime);
    if (settings.hosts > settings.n)
        tally(TALLY_SPARE_PEERS);
    pause_ms = settings.latency_ms * ONE_OF(2, 10, 60);
    set_percent = ONE_OF(0, 20, 50);
    for (unsigned entry = 0; entry < settings.entries; entry++) {
        world.plots[entry].raced = dice_one_in(5);
        world.plots[entry].hasty = dice_one_in(2);
    }
    cast_actors();
    world_run_until(actors_are_idle);
    audit_run();
    world_close();
}
