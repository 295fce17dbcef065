#include "dht/client/client.h"

#include <stdlib.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/client/operation.h"

struct client {
    struct calls calls;
    struct admission admission;
    struct operation *running; /* oldest first; not those that wait for room */
    unsigned drains;           /* among them */
    struct trailers trailers;
};

struct client *client_new(const struct roster *roster, const struct client_io *io)
{
    struct client *client = calloc(1, sizeof(*client));
    if (client && calls_init(&client->calls, roster, io) != STATUS_OK) {
        client_free(client);
        return NULL;
    }
    if (client)
        admission_init(&client->admission, roster->n);
    return client;
}

void client_use_witness(struct client *client, struct witness *witness)
{
    client->calls.witness = witness;
}

static void operation_end(struct client *client, struct operation *operation);

static void cancel(struct client *client, struct operation *operation)
{
    operation_finish(operation, STATUS_CANCELLED);
    operation_end(client, operation);
}

void client_free(struct client *client)
{
    if (!client)
        return;
    struct operation *operation = NULL;
    struct operation *next = NULL;
    DL_FOREACH_SAFE2 (client->running, operation, next, next_running)
        cancel(client, operation);
    for (enum flow_kind kind = 0; kind < FLOW_COUNT; kind++)
        DL_FOREACH_SAFE2 (client->admission.flows[kind].waiting, operation, next, passage.next)
            cancel(client, operation);
    trailers_free(&client->trailers);
    calls_free(&client->calls);
    free(client);
}

void operation_finish(struct operation *operation, enum status status)
{
    if (status == STATUS_NO_QUORUM)
        operation->calls->gave_up_ms = operation->calls->now_ms;
    operation->job->status = proposer_abort(operation, status);
    operation->finished = true;
}

static bool has_verdict(const struct job *job)
{
    return job->status != STATUS_NO_QUORUM && job->status != STATUS_UNCERTAIN &&
           job->status != STATUS_CANCELLED;
}

static void operation_end(struct client *client, struct operation *operation)
{
    struct job *job = operation->job;
    if (!operation->passage.waiting)
        // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is in the list
        DL_DELETE2(client->running, operation, prev_running, next_running);
    admission_release(&client->admission, operation, has_verdict(job));
    client->drains -= job->kind == JOB_DRAIN;
    if (job->kind == JOB_COMMIT && client->drains)
        calls_wake_at(&client->calls, 0);
    phase_free(&operation->phase);
    fetch_free(&operation->fetch);
    proposer_free(&operation->proposer);
    records_drop(operation->known);
    records_drop(operation->found.records);
    free(operation);
    job->operation = NULL;
    job->done(job);
}

/* Whether the current stage has ended, and how. */
static bool stage_ended(struct operation *operation, enum status *status)
{
    *status = STATUS_OK;
    if (operation->resume_ms > operation->calls->now_ms) {
        calls_wake_at(operation->calls, operation->resume_ms);
        return false;
    }
    if (operation->resume_ms) {
        operation->resume_ms = 0;
        return true;
    }
    if (operation->job->kind == JOB_DRAIN)
        return drain_ended(operation, status);
    if (operation->fetch)
        return fetch_advance(operation->fetch, status);
    /* One proven refusal ends a prepare or an accept, whatever the other holders say. */
    if (operation->proposer.refused || phase_advance(&operation->phase, status))
        return true;
    /* A link that comes back would send the accept again. */
    *status = STATUS_NO_QUORUM;
    return proposer_is_overdue(operation);
}

static void next_stage(struct operation *operation, enum status status)
{
    struct passage *passage = &operation->passage;
    uint64_t now_ms = operation->calls->now_ms;
    passage->slowest_ms = larger(passage->slowest_ms, minus(now_ms, operation->stage_started_ms));
    operation->next(operation, status);
    operation->proposer.refused = false;
    operation->stage_started_ms = larger(now_ms, operation->resume_ms);
}

static void operation_advance(struct client *client, struct operation *operation)
{
    struct calls *calls = &client->calls;
    enum status status;
    while (!operation->finished && stage_ended(operation, &status))
        next_stage(operation, status);
    uint64_t deadline_ms = larger(operation->deadline_ms, calls->hold_until_ms);
    if (!operation->finished && deadline_ms <= calls->now_ms)
        operation_finish(operation, operation->proposer.refusals ? STATUS_BUSY : STATUS_NO_QUORUM);
    if (operation->finished) {
        operation_end(client, operation);
        return;
    }
    calls_wake_at(calls, deadline_ms);
    /* One that is stuck on its holders or on a rival takes up no link, and must not block others.
     */
    uint64_t stuck_ms = operation->passage.moved_ms + OUTAGE_MS;
    if (stuck_ms <= calls->now_ms)
        admission_release(&client->admission, operation, false);
    else
        calls_wake_at(calls, stuck_ms);
}

static void admit_waiting(struct client *client);

static void advance_all(struct client *client)
{
    struct operation *operation = NULL;
    struct operation *next = NULL;
    DL_FOREACH_SAFE2 (client->running, operation, next, next_running)
        operation_advance(client, operation);
    admit_waiting(client);
}

bool judge_done(struct operation *operation, unsigned holder, struct reply *reply)
{
    (void)operation;
    (void)holder;
    /* A holder that is taught records may show that it has gone past them. */
    return reply->kind == REPLY_DONE || reply->kind == REPLY_STATE;
}

struct trailers *client_trailers(struct client *client)
{
    return &client->trailers;
}

/* Finds the holders, and starts the job or, if it has run under another roster, starts it over. */
static void operation_begin(struct client *client, struct operation *operation, bool again)
{
    static void (*const starts[])(struct operation *) = {
        [JOB_GET] = get_start,
        [JOB_PUT] = proposer_start,
        [JOB_RESTAMP] = proposer_start,
        [JOB_RESOLVE] = proposer_start,
        [JOB_CREATE] = create_start,
        [JOB_PUT_BLOCKS] = put_blocks_start,
        [JOB_GET_BLOCKS] = get_blocks_start,
        [JOB_SPACE] = space_start,
        [JOB_NAMED] = named_start,
        [JOB_DRAIN] = drain_start,
        [JOB_COMMIT] = trailer_start,
    };
    const struct job *job = operation->job;
    const struct hash *index = job->entry ? &job->entry->index : &job->index;
    if (phase_init(&operation->phase, &client->calls, operation, index) != STATUS_OK)
        operation_finish(operation, STATUS_NO_MEMORY);
    else if (again && starts[job->kind] == proposer_start)
        proposer_retry(operation); /* it remembers a change that it has sent */
    else
        starts[job->kind](operation);
    operation_advance(client, operation);
}

/* No vote under one roster counts under another. */
static void operation_suspend(struct operation *operation)
{
    phase_free(&operation->phase);
    fetch_free(&operation->fetch);
    operation->resume_ms = 0;
    operation->space_count = 0;
    operation->found.shunned = 0;
}

enum status client_set_roster(struct client *client, const struct roster *roster, uint64_t now_ms)
{
    struct calls calls;
    enum status status = calls_init(&calls, roster, &client->calls.io);
    if (status != STATUS_OK) {
        calls_free(&calls);
        return status;
    }
    struct operation *operation = NULL;
    struct operation *next = NULL;
    DL_FOREACH2 (client->running, operation, next_running)
        operation_suspend(operation);
    calls.now_ms = now_ms;
    calls.last_id = client->calls.last_id;
    calls.witness = client->calls.witness;
    calls.hold_until_ms = client->calls.hold_until_ms;
    calls.gave_up_ms = client->calls.gave_up_ms;
    calls_free(&client->calls);
    client->calls = calls;
    DL_FOREACH_SAFE2 (client->running, operation, next, next_running)
        operation_begin(client, operation, true);
    admit_waiting(client);
    return STATUS_OK;
}

static void operation_run(struct client *client, struct operation *operation)
{
    operation->passage.moved_ms = operation->stage_started_ms = client->calls.now_ms;
    client->drains += operation->job->kind == JOB_DRAIN;
    DL_APPEND2(client->running, operation, prev_running, next_running);
    operation_begin(client, operation, false);
}

/* A wait for room counts, but behind jobs that got on it leaves the time to tell an outage. */
static void admit_waiting(struct client *client)
{
    for (struct operation *operation; (operation = admission_next(&client->admission));) {
        uint64_t least_ms =
            larger(operation->passage.flow->moved_ms + OUTAGE_MS, client->calls.now_ms);
        operation->deadline_ms = larger(operation->deadline_ms, least_ms + REPLY_DEADLINE_MS);
        operation_run(client, operation);
    }
}

void operation_launch(struct client *client, struct operation *operation, struct job *job)
{
    job->operation = operation;
    operation->job = job;
    operation->client = client;
    operation->calls = &client->calls;
    operation->deadline_ms = client->calls.now_ms + OPERATION_DEADLINE_MS;
    if (!admission_request(&client->admission, operation))
        operation_run(client, operation);
}

/* A commit must go ahead of the next accept on its entry, which would displace its record. */
static void hurry_trailers(struct client *client)
{
    struct operation *operation = NULL;
    struct operation *next = NULL;
    DL_FOREACH_SAFE2 (client->running, operation, next, next_running) {
        if (trailer_is_waiting(operation)) {
            operation->resume_ms = client->calls.now_ms;
            operation_advance(client, operation);
        }
    }
}

void client_start(struct client *client, struct job *job, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    /* Sent with a read, a commit would make that wait for a sync. */
    if (job->kind != JOB_GET && job->kind != JOB_GET_BLOCKS)
        hurry_trailers(client);
    struct operation *operation = calloc(1, sizeof(*operation));
    if (!operation) {
        job->status = STATUS_NO_MEMORY;
        job->done(job);
        return;
    }
    operation_launch(client, operation, job);
    admit_waiting(client);
}

void client_cancel(struct client *client, struct job *job)
{
    cancel(client, job->operation);
    calls_wake_at(&client->calls, 0); /* others may have room now */
}

void client_receive(struct client *client, uint32_t peer, enum lane lane, uint64_t id,
                    struct bytes reply, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    struct operation *operation = calls_receive(&client->calls, peer, lane, id, reply);
    if (!operation)
        return;
    operation->passage.largest_reply = larger(operation->passage.largest_reply, reply.size);
    operation_advance(client, operation);
    admit_waiting(client);
}

void client_link_up(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    calls_link_up(&client->calls, peer, lane);
}

void client_link_down(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    calls_link_down(&client->calls, peer, lane);
    advance_all(client);
}

void client_link_moved(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    calls_link_moved(&client->calls, peer, lane);
    for (struct operation *each = client->running; each; each = each->next_running) {
        if (!fetch_is_moving(each->fetch) && !phase_is_moving(&each->phase))
            continue;
        each->deadline_ms = larger(each->deadline_ms, now_ms + OPERATION_DEADLINE_MS);
        each->passage.moved_ms = now_ms;
        if (each->passage.flow)
            each->passage.flow->moved_ms = now_ms;
    }
}

void client_resume(struct client *client, uint64_t paused_ms, uint64_t now_ms)
{
    client->calls.now_ms = now_ms;
    calls_resume(&client->calls, paused_ms);
    for (enum flow_kind kind = 0; kind < FLOW_COUNT; kind++)
        client->admission.flows[kind].moved_ms = now_ms;
    for (struct operation *each = client->running; each; each = each->next_running) {
        each->deadline_ms += paused_ms;
        each->stage_started_ms += paused_ms;
        each->passage.moved_ms += paused_ms;
        phase_resume(&each->phase, paused_ms);
        fetch_resume(each->fetch, paused_ms);
    }
}

void client_set_hard(struct client *client, bool is_hard)
{
    if (is_hard == (client->calls.hold_until_ms == UINT64_MAX))
        return;
    client->calls.hold_until_ms = is_hard ? UINT64_MAX : 0;
    calls_wake_at(&client->calls, 0);
}

struct client_gauges client_gauges(const struct client *client)
{
    const struct flow *flows = client->admission.flows;
    return (struct client_gauges){.upload_window =
                                      flows[FLOW_UPLOAD].window.size / client->calls.roster->n,
                                  .download_window = flows[FLOW_DOWNLOAD].window.size,
                                  .gave_up_ms = client->calls.gave_up_ms,
                                  .is_busy = client->running != NULL};
}

bool client_is_stalled(const struct client *client, uint64_t now_ms)
{
    for (const struct operation *each = client->running; each; each = each->next_running)
        if (now_ms >= larger(each->passage.moved_ms, each->stage_started_ms) + REPLY_DEADLINE_MS ||
            (each->proposer.refusals && now_ms >= each->deadline_ms))
            return true;
    return false;
}

uint64_t client_next_tick(const struct client *client)
{
    return client->calls.next_tick_ms;
}

void client_tick(struct client *client, uint64_t now_ms)
{
    if (now_ms > client->calls.now_ms)
        client->calls.now_ms = now_ms;
    client->calls.next_tick_ms = UINT64_MAX;
    calls_mark_overdue(&client->calls, now_ms);
    advance_all(client);
}
