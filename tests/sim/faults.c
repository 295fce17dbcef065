#include "tests/sim/faults.h"

#include "tests/sim/device.h"

#define OUTAGE_MS_MAX 20000
/* A lull leaves a sound peer time to answer, and even to catch up, within the deadline. */
#define LULL_MS_MAX 1200
#define LULL_GAP_MS (2 * REPLY_DEADLINE_MS)

static uint64_t next_lull_ms;

void faults_open(void)
{
    next_lull_ms = 0;
}

uint64_t faults_duration_ms(void)
{
    static const unsigned longest[] = {20, 300, 3000, OUTAGE_MS_MAX};
    return dice_between(1, longest[dice_below(COUNT(longest))]);
}

static bool strikes(const struct host *host)
{
    return host->flaky && !world.healed && dice_one_in(world.settings.fault_odds);
}

enum commit_fault faults_at_commit(const struct host *host)
{
    static const enum tally tallies[] = {[COMMIT_FAILS] = TALLY_DISK_ERROR,
                                         [COMMIT_CRASH_BEFORE] = TALLY_CRASH_UNSAVED,
                                         [COMMIT_CRASH_AFTER] = TALLY_CRASH_SAVED};
    if (!strikes(host) || dice_one_in(2))
        return COMMIT_SUCCEEDS;
    enum commit_fault fault = dice_between(COMMIT_FAILS, COMMIT_CRASH_AFTER);
    tally(tallies[fault]);
    return fault;
}

void faults_at_request(const struct host *host, struct link *link)
{
    if (!strikes(host))
        return;
    uint64_t duration_ms = faults_duration_ms();
    if (dice_one_in(2)) {
        tally(TALLY_LINK_BROKEN);
        link_break(link, duration_ms);
        return;
    }
    if (duration_ms > REPLY_DEADLINE_MS)
        tally(TALLY_LINK_SLOW);
    link_hold(link, duration_ms);
}

void faults_partition(void)
{
    tally(TALLY_PARTITION);
    uint64_t device_sides = dice_u64();
    uint64_t host_sides = dice_u64();
    uint64_t duration_ms = faults_duration_ms();
    for (unsigned i = 0; i < device_count; i++)
        for (unsigned host = 0; host < world.settings.hosts; host++)
            if (hosts[host].flaky && (device_sides >> i ^ host_sides >> host) & 1)
                for (unsigned lane = 0; lane < LANE_COUNT; lane++)
                    link_break(&devices[i].links[host][lane], duration_ms);
    for (unsigned i = 0; world.settings.churn && i < world.settings.hosts; i++)
        for (unsigned host = 0; host < world.settings.hosts; host++)
            if ((hosts[i].flaky || hosts[host].flaky) && (host_sides >> i ^ host_sides >> host) & 1)
                for (unsigned lane = 0; lane < LANE_COUNT; lane++)
                    link_break(&hosts[i].links[host][lane], duration_ms);
}

static void lull(void)
{
    tally(TALLY_LULL);
    unsigned longest_ms = dice_one_in(2) ? LULL_MS_MAX : 10 * world.settings.latency_ms;
    for (unsigned i = 0; i < device_count; i++)
        for (unsigned host = 0; host < world.settings.hosts; host++)
            for (unsigned lane = 0; lane < LANE_COUNT; lane++)
                if (!hosts[host].lying && dice_one_in(3))
                    link_hold(&devices[i].links[host][lane], dice_between(1, longest_ms));
    next_lull_ms = timeline_now() + longest_ms + LULL_GAP_MS;
}

void faults_at_job(void)
{
    if (world.healed)
        return;
    if (world.settings.flaky && dice_one_in(world.settings.fault_odds))
        faults_partition();
    if (timeline_now() >= next_lull_ms && dice_one_in(world.settings.lull_odds))
        lull();
    if (dice_one_in(4))
        host_sweep(&hosts[dice_below(world.settings.hosts)]);
}

void faults_heal(void)
{
    TRACE("the faults end");
    world.healed = true;
    for (unsigned host = 0; host < world.settings.hosts; host++) {
        if (!hosts[host].lying)
            continue;
        hosts[host].lying = false;
        host_crash(&hosts[host], 1);
        if (!world.settings.churn)
            host_wipe(&hosts[host]);
    }
    /* A held request may be followed by a held reply. */
    world_run_for(2 * OUTAGE_MS_MAX + REPLY_DEADLINE_MS);
    world.settings.latency_ms = 1;
}
