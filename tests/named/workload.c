/* One seed: a storm of operations and faults, then calm, a change of holders, and a last look. */
#include "tests/sim/workload.h"

#include "dht/named/repair.h"
#include "tests/named/adversary.h"
#include "tests/named/coverage.h"

static unsigned crash_percent, pause_max_ms;

static void act(const struct event *event);

static void on_done(struct job *job)
{
    struct device *device = job->context;
    oracle_end(device->deed, &device->job);
    named_job_free(&device->job);
    device->deed = NULL;
    device->crashes_in_commit = false;
    if (device->deeds_left)
        timeline_after(1 + dice_below(pause_max_ms),
                       (struct event){.fire = act, .subject = device});
}

static void start(struct device *device, enum named_verb verb)
{
    struct deed *deed = device->deed = oracle_begin(device->user, verb);
    static const uint8_t rights[] = {RIGHTS_NONE,
                                     RIGHTS_NONE,
                                     RIGHTS_READ,
                                     RIGHTS_WRITE,
                                     RIGHTS_READ | RIGHTS_WRITE,
                                     RIGHTS_READ | RIGHTS_WRITE,
                                     RIGHTS_ADMIN};
    deed->target =
        world.has_rogue && dice_one_in(2) ? MALLORY : (deed->user + dice_between(1, 2)) % MALLORY;
    deed->rights = rights[dice_below(COUNT(rights))];
    device->grant = (struct named_grant){world.identities[deed->target].signer.public_key,
                                         (uint8_t)deed->rights,
                                         buffer_bytes(&world.authenticators[deed->target])};
    struct named_change change = {.verb = verb,
                                  .mechanism = world.mechanism,
                                  .visibility =
                                      world.is_public ? VISIBILITY_PUBLIC : VISIBILITY_ANY,
                                  .zkp_rounds = ZKP_ROUNDS_MIN,
                                  .value = bytes_of_text(deed->value),
                                  .grants = &device->grant,
                                  .grant_count = 1};
    TRACE("operation %u: user %u, verb %u, target %u, rights %u", deed->number, deed->user, verb,
          deed->target, deed->rights);
    cover(COVER_DEEDS);
    struct named_job *job = &device->job;
    REQUIRE(named_job_init(job, &world.venue.network, bytes_of_text(ENTRY_NAME),
                           &world.identities[device->user], &change) == STATUS_OK);
    const struct revision *newest = oracle_newest();
    if (verb == NAMED_SET && world.mechanism != &mechanism_pk &&
        newest->meaning.rights[device->user] == RIGHTS_ADMIN)
        job->user.handed_key = oracle_data_key(newest);
    job->job.done = on_done;
    job->job.context = device;
    device->sends_left =
        !world.calm && dice_percent(crash_percent) ? dice_between(1, 5 * world.venue.n) : 0;
    client_start(device->client, &job->job, timeline_now());
    device_wind(device);
}

static void act(const struct event *event)
{
    struct device *device = event->subject;
    const struct meaning *meaning = &oracle_newest()->meaning;
    unsigned rights = meaning->owner == NOBODY ? RIGHTS_OWNER : meaning->rights[device->user];
    unsigned roll = dice_below(100);
    enum named_verb verb = roll < (rights & RIGHTS_WRITE ? 75U : 30U) ? NAMED_PUT : NAMED_GET;
    if (roll < (rights >= RIGHTS_ADMIN ? 45U : 5U))
        verb = dice_one_in(6) ? NAMED_DELETE : NAMED_SET;
    device->deeds_left--;
    start(device, verb);
}

static bool any_at_work(void)
{
    for (unsigned i = 0; i < DEVICES; i++)
        if (world.devices[i].deed || world.devices[i].deeds_left)
            return true;
    return false;
}

/* `rows` are those of the holders to pull from. */
static void repair(struct host *host, const struct buffer *rows, unsigned count, unsigned k)
{
    struct buffer own CLEANUP(buffer_free) = {0};
    host_row(host, &own);
    struct named_evidence evidence = {.roster = &world.roster,
                                      .placement = world.placement,
                                      .index = &world.name.index,
                                      .k = k,
                                      .own = buffer_bytes(&own),
                                      .count = count};
    for (unsigned i = 0; i < count; i++)
        evidence.rows[i] = buffer_bytes(&rows[i]);
    struct bytes picked;
    if (host->lies || named_repair_decide(&evidence, &picked) != STATUS_OK || !picked.size)
        return;
    cover(COVER_REPAIRED);
    struct store *store = memory_store_interface(host->store);
    REQUIRE(store->methods->save_tier(store, &world.name.index, NAMED_TIER, picked, ROOM_RESERVE) ==
            STATUS_OK);
    memory_store_commit(host->store);
    oracle_inspect(host);
}

static void collect_rows(struct buffer *rows)
{
    struct buffer lie CLEANUP(buffer_free) = {0};
    liars_row(&lie);
    for (unsigned i = 0; i < world.venue.n; i++)
        if (world.hosts[i].lies)
            REQUIRE(buffer_assign(&rows[i], buffer_bytes(&lie)) == STATUS_OK);
        else if (!world.hosts[i].down)
            host_row(&world.hosts[i], &rows[i]);
}

static void free_rows(struct buffer (*rows)[HOSTS_MAX])
{
    for (unsigned i = 0; i < HOSTS_MAX; i++)
        buffer_free(&(*rows)[i]);
}

static void weather(const struct event *event)
{
    (void)event;
    struct host *host = &world.hosts[dice_below(world.venue.n)];
    if (!any_at_work())
        return;
    if (host->flaky && dice_one_in(2)) {
        host_crash(host, dice_below(dice_one_in(4) ? 9000 : 600));
    } else if (host->flaky && dice_one_in(3)) {
        cover(COVER_HOST_SLOW);
        host->slow_until_ms = timeline_now() + dice_between(REPLY_DEADLINE_MS, 5000);
    } else if (!host->lies && !host->down) {
        struct buffer rows[HOSTS_MAX] CLEANUP(free_rows) = {0};
        collect_rows(rows);
        repair(host, rows, world.venue.n, world.venue.k);
    }
    timeline_after(dice_between(20, 600), (struct event){.fire = weather});
}

static void run_out(void)
{
    while (!violation.check && timeline_step())
        ;
}

static void perform(unsigned user, enum named_verb verb)
{
    if (violation.check)
        return;
    start(&world.devices[user], verb);
    run_out();
}

/* Everyone who has the right can still write, and all read the result. */
static void roll_call(void)
{
    perform(BOB, NAMED_GET);
    for (unsigned user = 0; user < MALLORY; user++)
        if (oracle_newest()->meaning.rights[user] & RIGHTS_WRITE)
            perform(user, NAMED_PUT);
    perform(dice_below(MALLORY), NAMED_GET);
}

/* A peer that is faulty anyway may be dead by the time that it is replaced. */
static void change_holders(void)
{
    unsigned k = world.venue.k;
    unsigned n = world.venue.n;
    struct host *replaced = dice_one_in(2) ? &world.hosts[dice_below(n)] : NULL;
    cover(replaced ? COVER_REPLACED : COVER_RAISED);
    struct buffer rows[HOSTS_MAX] CLEANUP(free_rows) = {0};
    collect_rows(rows);
    if (replaced && replaced < world.hosts + k)
        rows[replaced - world.hosts].size = 0;
    if (replaced)
        world_reshape(k, n, replaced);
    else
        world_reshape(k + 2, n + 4, NULL);
    for (unsigned i = 0; i < world.venue.n; i++)
        repair(&world.hosts[i], rows, n, k);
    world.roster.moving = false;
}

/* Leaves a commit at just one holder. */
static void cut_a_commit_short(void)
{
    unsigned owner = oracle_newest()->meaning.owner;
    if (violation.check || owner >= MALLORY)
        return;
    cover(COVER_MOVED_UNSETTLED);
    world.devices[owner].crashes_in_commit = true;
    perform(owner, NAMED_PUT);
}

static void choose_world(void)
{
    unsigned mechanism = dice_below(3);
    unsigned roll = dice_below(10);
    unsigned k = dice_one_in(3) ? 2 : 1;
    world.mechanism = mechanism_by_id(MECHANISM_PK + mechanism);
    world.climate = roll < 7 ? CLIMATE_MINORITY : CLIMATE_OUTAGES + roll / 9;
    world.is_public = dice_one_in(4);
    world.lull_odds = dice_one_in(2) ? 0 : dice_between(3, 30);
    cover(COVER_PK + mechanism);
    cover(COVER_MINORITY + world.climate);
    world_open(k, world.climate == CLIMATE_UNTIMED ? 3 * k + 1 : 2 * k + 1);

    unsigned liars = world.climate == CLIMATE_MINORITY && dice_one_in(4) ? dice_below(k) : k;
    if (world.climate == CLIMATE_OUTAGES)
        liars = 0;
    for (unsigned i = 0; i < world.venue.n; i++) {
        world.hosts[i].lies = i < liars;
        world.hosts[i].flaky = i >= liars && (i < k || world.climate != CLIMATE_MINORITY);
    }
    world.has_rogue = liars && dice_one_in(3);
    crash_percent = dice_one_in(3) ? 0 : dice_below(40);
    pause_max_ms = dice_one_in(2) ? 10 : 400;
    TRACE("k = %u, n = %u, %u liars, %s rogue", k, world.venue.n, liars,
          world.has_rogue ? "a" : "no");
}

void workload_run(uint64_t seed)
{
    dice_seed(seed);
    timeline_reset();
    violation = (struct violation){0};
    oracle_reset();
    liars_reset();
    raids_reset();
    rogue_reset();
    choose_world();
    for (unsigned i = 0; i < DEVICES; i++) {
        world.devices[i].deeds_left = dice_between(2, 6);
        timeline_after(dice_below(pause_max_ms),
                       (struct event){.fire = act, .subject = &world.devices[i]});
    }
    timeline_after(dice_below(100), (struct event){.fire = weather});
    run_out();

    world.calm = true;
    for (unsigned i = 0; i < 8; i++)
        rogue_reveal();
    bool moves = dice_one_in(4);
    if (!moves || dice_one_in(2))
        roll_call();
    if (moves && dice_one_in(2))
        cut_a_commit_short();
    if (moves && !violation.check) {
        change_holders();
        roll_call();
    }
    oracle_conclude();
    world_close();
    timeline_reset();
}
