#include <stdlib.h>
#include <string.h>

#include "dht/named/run.h"

#define BACKOFF_MAX_MS 500
#define BACKOFF_DOUBLINGS_MAX 6

enum status named_job_init(struct named_job *job, const struct hash *network, struct bytes name,
                           const struct identity *identity, const struct named_change *change)
{
    *job = (struct named_job){.change = *change};
    if (entry_name_init(&job->name, network, name) != STATUS_OK)
        return fail(&job->error, STATUS_INVALID, "an index takes from 1 to %d bytes",
                    NAMED_NAME_MAX);
    job->user = (struct named_user){.identity = identity, .index = job->name.index};
    job->job = (struct job){.kind = JOB_NAMED, .index = job->name.index, .named = job};
    return STATUS_OK;
}

/* Forgets all that rests on the holders being who they were. */
static void run_clear(struct named_run *run)
{
    for (unsigned i = 0; run->answers && i < run->venue.n; i++)
        buffer_free(&run->answers[i].message);
    if (run->showings)
        wipe(run->showings, run->venue.n * sizeof(*run->showings));
    free(run->answers);
    free(run->showings);
    run->answers = NULL;
    run->showings = NULL;
    kept_record_free(&run->newest);
    kept_ticket_free(&run->newest_certificate);
    kept_record_free(&run->base);
    kept_ticket_free(&run->certificate);
    bid_forget(run);
}

void named_job_free(struct named_job *job)
{
    if (job->run) {
        run_clear(job->run);
        kept_record_free(&job->run->own);
        wipe(job->run, sizeof(*job->run));
    }
    free(job->run);
    job->run = NULL;
    kept_record_free(&job->found);
    signer_wipe(&job->name.signer);
    secret_wipe(&job->user.handed_key);
}

struct enrolment named_job_holders(const struct named_job *job)
{
    return (struct enrolment){.holders = job->run->venue.holders,
                              .holder_count = job->run->venue.n};
}

enum status named_job_outcome(const struct named_job *job)
{
    const struct named_run *run = job->run;
    bool in_doubt = run && (run->own.record.version || run->applied);
    return job->job.status != STATUS_OK && in_doubt ? STATUS_UNCERTAIN : job->job.status;
}

void named_start(struct operation *operation)
{
    struct named_job *job = operation->job->named;
    const struct calls *calls = operation->calls;
    if (!job->run) {
        job->run = calloc(1, sizeof(*job->run));
        operation->deadline_ms = calls->now_ms + NAMED_DEADLINE_MS;
    }
    struct named_run *run = job->run;
    if (!run) {
        operation_finish(operation, STATUS_NO_MEMORY);
        return;
    }
    run_clear(run);
    run->job = job;
    run->operation = operation;
    venue_init(&run->venue, calls->roster, calls->placement, &job->name.index);
    run->answers = calloc(run->venue.n, sizeof(*run->answers));
    run->showings = calloc(run->venue.n, sizeof(*run->showings));
    if (run_survives(run, run->answers && run->showings ? STATUS_OK : STATUS_NO_MEMORY))
        settle_read(run);
}

void run_finish(struct named_run *run, enum status status)
{
    operation_finish(run->operation, status);
}

bool run_survives(struct named_run *run, enum status status)
{
    if (status != STATUS_OK)
        run_finish(run, status);
    return status == STATUS_OK;
}

static void resume(struct operation *operation, enum status status)
{
    (void)status;
    settle_read(operation->job->named->run);
}

void run_retry(struct named_run *run, bool contested)
{
    struct operation *operation = run->operation;
    const struct calls *calls = operation->calls;
    const struct named_record *own = &run->own.record;
    /* Looking now spares doubt later, when the record's ancestors may no longer reach back. */
    if (own->version && own->version <= run->newest.record.version &&
        named_record_lineage(&run->newest.record, own->version, &own->id) == LINEAGE_EXCLUDES)
        kept_record_free(&run->own);

    run->contested |= contested;
    if (contested || !run->stalled_ms)
        run->stalled_ms = contested ? 0 : calls->now_ms;
    unsigned doublings =
        ++run->retries < BACKOFF_DOUBLINGS_MAX ? run->retries : BACKOFF_DOUBLINGS_MAX;
    uint64_t span_ms = (run->took_ms + 2) << doublings;
    uint64_t resume_ms =
        calls->now_ms + 1 +
        calls->io.random(calls->io.context) % (span_ms < BACKOFF_MAX_MS ? span_ms : BACKOFF_MAX_MS);
    if (run->stalled_ms && calls->now_ms > run->stalled_ms + OUTAGE_MS) {
        run_finish(run, STATUS_NO_QUORUM);
    } else {
        phase_stop(&operation->phase);
        operation->resume_ms = resume_ms;
        operation->next = resume;
    }
}
