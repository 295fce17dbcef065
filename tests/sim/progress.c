#include "tests/sim/progress.h"

#include "tests/sim/churn.h"

/* Each new roster makes a job start over, and wait once more for a peer that is silent. */
#define STARVING_ROSTERS 4

struct contest {
    unsigned running;
    uint64_t begun;
    bool littered; /* a proposer gave up, and liars may hold a request of it that others lack */
    unsigned jammed_depth;
};

static struct contest contests[ENTRIES_MAX];
static uint64_t stalled_until_ms, stalled_pulls_until_ms, new_roster_ms;

void progress_open(void)
{
    stalled_until_ms = stalled_pulls_until_ms = new_roster_ms = 0;
    for (unsigned entry = 0; entry < ENTRIES_MAX; entry++)
        contests[entry] = (struct contest){0};
}

void progress_note_new_roster(void)
{
    new_roster_ms = timeline_now();
}

void progress_note_stall(void)
{
    stalled_pulls_until_ms = timeline_now() + REPLY_DEADLINE_MS;
    /* With 3k+1 peers, nobody waits for a liar. */
    if (world.settings.n < 3 * world.settings.k + 1)
        stalled_until_ms = timeline_now() + REPLY_DEADLINE_MS;
}

void progress_note_jam(unsigned entry, unsigned acl_depth)
{
    if (acl_depth > contests[entry].jammed_depth)
        contests[entry].jammed_depth = acl_depth;
}

bool progress_is_jammed(unsigned entry)
{
    const struct write *acl = history_head(entry, TIER_ACL);
    return contests[entry].jammed_depth && (!acl || acl->depth <= contests[entry].jammed_depth);
}

static bool proposes(const struct job *job)
{
    return job->kind == JOB_PUT || job->kind == JOB_RESTAMP || job->kind == JOB_RESOLVE;
}

void progress_begin(struct stopwatch *watch, const struct ticket *ticket, const struct job *job)
{
    struct contest *contest = &contests[ticket->entry];
    *watch = (struct stopwatch){.begun_ms = timeline_now(),
                                .roster_number = world.roster.number,
                                .rivals = contest->running,
                                .standing = rights_standing(ticket->entry, ticket->user)};
    contest->running += proposes(job);
    contest->begun += proposes(job);
    watch->proposals = contest->begun;
}

static enum tier tier_of(const struct ticket *ticket, const struct job *job)
{
    return job->kind == JOB_RESOLVE ? ticket->write->tier : job->tier;
}

static bool surely_entitled(const struct stopwatch *watch, enum tier tier)
{
    return rights_held_since(&watch->standing, tier == TIER_VALUE ? RIGHT_WRITE : RIGHT_ADMIN);
}

/* The three ways in which a proposer may go without a verdict; docs/simulator.md explains them. */
static bool meets_known_limit(const struct stopwatch *watch, const struct ticket *ticket,
                              const struct job *job)
{
    if (!proposes(job) || (job->status != STATUS_BUSY && job->status != STATUS_UNCERTAIN))
        return false;
    const struct contest *contest = &contests[ticket->entry];
    enum tier tier = tier_of(ticket, job);
    bool contested = watch->rivals || contest->littered || contest->begun != watch->proposals;
    bool nothing_there = job->kind == JOB_RESOLVE && !job->entry->records[tier];
    if (tier == TIER_VALUE && contest->jammed_depth &&
        ticket->floors[TIER_ACL] <= contest->jammed_depth)
        tally(TALLY_JAMMED);
    else if (job->status == STATUS_UNCERTAIN && (nothing_there || !surely_entitled(watch, tier)))
        tally(TALLY_UNDECIDED);
    else if (contested && stalled_until_ms > watch->begun_ms)
        tally(TALLY_STARVED);
    else
        return false;
    return true;
}

static bool is_verdict(const struct stopwatch *watch, const struct ticket *ticket,
                       const struct job *job)
{
    switch (job->status) {
    case STATUS_OK:
        return true;
    case STATUS_CANCELLED:
        return watch->cancelled;
    case STATUS_NOT_FOUND:
        return job->kind == JOB_GET;
    case STATUS_DELETED:
        return job->kind == JOB_GET || job->kind == JOB_PUT;
    case STATUS_CONFLICT:
        return job->kind == JOB_PUT || job->kind == JOB_RESOLVE;
    case STATUS_DENIED:
        return (job->kind == JOB_PUT || job->kind == JOB_RESTAMP) &&
               !surely_entitled(watch, tier_of(ticket, job));
    default:
        return false;
    }
}

void progress_end(const struct stopwatch *watch, const struct ticket *ticket, const struct job *job)
{
    contests[ticket->entry].running -= proposes(job);
    uint64_t took_ms = timeline_now() - watch->begun_ms;
    if (took_ms > OPERATION_DEADLINE_MS)
        report_violation(CHECK_DEADLINE, "a job took %u ms", (unsigned)took_ms);
    if (proposes(job) && job->status == STATUS_CANCELLED)
        contests[ticket->entry].littered = true;
    if (is_verdict(watch, ticket, job))
        return;
    if (job->kind == JOB_GET_BLOCKS && job->status == STATUS_DAMAGED && world_is_consistent())
        report_violation(CHECK_DURABLE, "the blocks of a committed value are gone");
    if ((world.settings.regime != REGIME_MINORITY || churn_adds_fault()) && !world.healed)
        tally(TALLY_NO_QUORUM);
    else if (world.settings.churn && stalled_pulls_until_ms > watch->begun_ms &&
             (new_roster_ms >= watch->begun_ms || world.roster.moving))
        tally(TALLY_MOVE_STARVED);
    else if (world.settings.flaky && took_ms == OPERATION_DEADLINE_MS &&
             world.roster.number - watch->roster_number >= STARVING_ROSTERS)
        tally(TALLY_ROSTERS_STARVED);
    else if (!meets_known_limit(watch, ticket, job))
        report_violation(CHECK_COMPLETES, "a job of the %s failed after %u ms: %s",
                         user_name(ticket->user), (unsigned)took_ms, status_text(job->status));
    contests[ticket->entry].littered |= proposes(job);
}
