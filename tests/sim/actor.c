#include "tests/sim/actor.h"

#include <string.h>

#include "dht/client/operation.h"
#include "tests/sim/churn.h"
#include "tests/sim/faults.h"
#include "tests/sim/raid.h"

struct actor actors[ACTORS_MAX];
unsigned actor_count;

static const char *const job_names[] = {"get",    "put",        "restamp",    "resolve",
                                        "create", "put-blocks", "get-blocks", "space"};

static void open_handle(struct actor *actor, unsigned entry)
{
    entry_init(&actor->handles[entry], &world.plots[entry].index);
    actor->handles[entry].is_hasty = world.plots[entry].hasty;
}

struct actor *actor_add(struct device *device)
{
    REQUIRE(actor_count < ACTORS_MAX);
    struct actor *actor = &actors[actor_count];
    memset(actor, 0, sizeof(*actor));
    actor->number = actor_count++;
    actor->device = device;
    actor->credentials.identity = &world.users[device->user];
    for (unsigned entry = 0; entry < world.settings.entries; entry++)
        open_handle(actor, entry);
    return actor;
}

static void scratch_free(struct scratch *scratch)
{
    buffer_free(&scratch->payload);
    batch_clear(&scratch->batch);
    set_driver_free(&scratch->driver);
    if (scratch->drafting)
        draft_free(&scratch->draft);
    memset(scratch, 0, sizeof(*scratch));
}

void actor_drop_handle(struct actor *actor, unsigned entry)
{
    entry_free(&actor->handles[entry]);
    open_handle(actor, entry);
    actor->doubted[entry] = NULL;
}

void actors_close(void)
{
    while (actor_count) {
        struct actor *actor = &actors[--actor_count];
        if (actor->job.operation)
            client_cancel(actor->device->client, &actor->job);
        scratch_free(&actor->scratch);
        for (unsigned entry = 0; entry < ENTRIES_MAX; entry++)
            entry_free(&actor->handles[entry]);
    }
}

bool actors_are_idle(void)
{
    for (unsigned i = 0; i < actor_count; i++)
        if (actors[i].busy || actors[i].tasks_left)
            return false;
    return true;
}

void actor_finish(struct actor *actor, enum status status)
{
    TRACE("a%u ends its task: %s", actor->number, status_text(status));
    if (actor->scratch.granting)
        rights_end(&actor->scratch.grant, status == STATUS_OK);
    scratch_free(&actor->scratch);
    actor->job_number++;
    actor->status = status;
    actor->busy = false;
    if (actor->idle)
        actor->idle(actor);
}

void actors_forget(const struct device *device)
{
    for (struct actor *actor = actors; actor < actors + actor_count; actor++) {
        if (actor->device != device)
            continue;
        for (unsigned entry = 0; entry < world.settings.entries; entry++)
            actor_drop_handle(actor, entry);
        if (actor->busy)
            actor_finish(actor, STATUS_CANCELLED);
    }
}

static void tally_once(struct actor *actor, enum tally which, bool happened)
{
    _Static_assert(TALLY_SHUNNED - TALLY_JOBS < 32, "a bit for each path");
    unsigned bit = 1U << (which - TALLY_JOBS);
    if (happened && !(actor->paths & bit)) {
        actor->paths |= bit;
        tally(which);
    }
}

/* Looks inside the client, but only to count: no checker does. */
void actors_tally_paths(const struct device *device)
{
    for (struct actor *actor = actors; actor < actors + actor_count; actor++) {
        const struct operation *operation = actor->job.operation;
        if (actor->device != device || !operation)
            continue;
        tally_once(actor, TALLY_SHUNNED, operation->found.shunned);
        tally_once(actor, TALLY_ADOPTED,
                   operation->proposer.pending && operation->proposer.proposal_reporters);
        tally_once(actor, TALLY_WRITE_BACK,
                   actor->job.kind == JOB_GET && operation->phase.plan.copy_patience_ms);
    }
}

static void tally_outcome(const struct actor *actor)
{
    const struct job *job = &actor->job;
    bool ok = job->status == STATUS_OK;
    if (job->kind == JOB_PUT && ok)
        tally(job->content.deleted ? TALLY_DELETED : TALLY_WRITTEN);
    if (job->kind == JOB_PUT && ok && job->tier == TIER_CHARTER && actor->scratch.granting)
        tally(TALLY_CHARTER);
    if (job->kind == JOB_PUT && job->status == STATUS_CONFLICT)
        tally(actor->scratch.driver.draft ? TALLY_DRAFT_RACE : TALLY_CONFLICT);
    if (job->kind == JOB_PUT && actor->ticket.left_in_doubt)
        tally(TALLY_DOUBT);
    if (job->kind == JOB_RESOLVE && (ok || job->status == STATUS_CONFLICT))
        tally(ok ? TALLY_RESOLVED_YES : TALLY_RESOLVED_NO);
    if (job->kind == JOB_GET && ok && job->entry->is_stalled)
        tally(TALLY_STALLED_GET);
    if (job->kind == JOB_RESTAMP && ok)
        tally(TALLY_RESTAMPED);
    if (job->status == STATUS_DENIED)
        tally(TALLY_DENIED);
}

static void resume(const struct event *event)
{
    struct actor *actor = event->subject;
    if (event->generation == actor->job_number)
        actor->next(actor);
}

static void job_done(struct job *job)
{
    struct actor *actor = job->context;
    struct ticket *ticket = &actor->ticket;
    TRACE("a%u %s e%u: %s", actor->number, job_names[job->kind], ticket->entry,
          status_text(job->status));
    /* A device that is going down cancels its jobs. */
    actor->watch.cancelled |= actor->device->dying;
    history_end(ticket, job);
    progress_end(&actor->watch, ticket, job);
    tally_outcome(actor);
    if (ticket->left_in_doubt)
        actor->doubted[ticket->entry] = ticket->write;
    timeline_after(0, (struct event){resume, actor, .generation = actor->job_number});
}

static void cancel_due(const struct event *event)
{
    struct actor *actor = event->subject;
    if (event->generation != actor->job_number || !actor->job.operation)
        return;
    tally(TALLY_CANCEL);
    actor->watch.cancelled = true;
    client_cancel(actor->device->client, &actor->job);
    device_settle(actor->device);
}

void actor_start_job(struct actor *actor, void (*next)(struct actor *))
{
    struct job *job = &actor->job;
    unsigned entry = actor->task.entry;
    TRACE("a%u starts %s e%u", actor->number, job_names[job->kind], entry);
    tally(TALLY_JOBS);
    faults_at_job();
    churn_at_job();
    raid_at_job(entry);

    job->index = world.plots[entry].index;
    job->credentials = &actor->credentials;
    job->done = job_done;
    job->context = actor;
    actor->next = next;
    actor->paths = 0;
    actor->job_number++;
    actor->ticket = (struct ticket){.entry = entry,
                                    .user = actor->device->user,
                                    .update = actor->scratch.update,
                                    .written_ms = actor->scratch.written_ms,
                                    .tree = actor->scratch.tree,
                                    .write = actor->doubted[entry]};
    history_begin(&actor->ticket, job);
    progress_begin(&actor->watch, &actor->ticket, job);
    if (!world.healed && dice_one_in(world.settings.crash_odds))
        timeline_after(dice_below(6 * world.settings.latency_ms),
                       (struct event){cancel_due, actor, .generation = actor->job_number});
    client_start(actor->device->client, job, timeline_now());
    if (job->operation && job->operation->proposer.proposal)
        tally(TALLY_NO_PREPARE);
    device_settle(actor->device);
}
