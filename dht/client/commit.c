/*
 * The last step of a put: revealing the secret that lets readers believe a chosen record.
 *
 * A hasty put ends before that, since a record that a quorum has accepted cannot be lost. Its
 * commit trails behind as a job of the client's own, and waits a moment for the next update, so
 * that the two share a sync on each peer. One that fails is kept, and tried again with the next
 * hasty put or drain: until then a user who may only read does not see the change.
 */
#include <stdlib.h>
#include <utlist.h>

#include "dht/client/operation.h"

#define TRAIL_MS 5
/* While so many are unfinished, a put waits for its own commit. */
#define TRAILERS_MAX 256

struct trailer {
    struct job job;
    struct entry entry;
    struct trailers *all;
    uint64_t number;
    bool is_running; /* otherwise job.status says why it failed */
    struct trailer *prev, *next;
};

void commit_send(struct operation *operation, struct record *const records[TIER_COUNT],
                 enum tier tier)
{
    struct request request = {.kind = REQUEST_COMMIT,
                              .tier = tier,
                              .id = records[tier]->id,
                              .unlock = records[tier]->proof.stamps[tier].unlock};
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .judge = judge_done,
                                                        .lessons = records,
                                                        .lessons_suffice = true,
                                                        .blocks = operation->job->blocks,
                                                        .copy_patience_ms = LAGGARD_PATIENCE_MS});
}

static void trailer_free(struct trailer *trailer)
{
    DL_DELETE(trailer->all->list, trailer);
    trailer->all->count--;
    entry_free(&trailer->entry);
    free(trailer);
}

void trailers_free(struct trailers *trailers)
{
    struct trailer *trailer = NULL;
    struct trailer *next = NULL;
    DL_FOREACH_SAFE (trailers->list, trailer, next)
        trailer_free(trailer);
}

static void trailer_done(struct job *job)
{
    struct trailer *trailer = job->context;
    trailer->is_running = false;
    if (job->status == STATUS_OK)
        trailer_free(trailer);
}

/* A holder that has gone past the record counts as having it, so a late try does no harm. */
static void launch_idle_trailers(struct client *client)
{
    struct trailer *trailer = NULL;
    struct trailer *next = NULL;
    DL_FOREACH_SAFE (client_trailers(client)->list, trailer, next) {
        if (trailer->is_running)
            continue;
        trailer->job = (struct job){.kind = JOB_COMMIT,
                                    .entry = &trailer->entry,
                                    .done = trailer_done,
                                    .context = trailer,
                                    .status = STATUS_NO_MEMORY};
        struct operation *operation = calloc(1, sizeof(*operation));
        trailer->is_running = operation != NULL;
        if (operation)
            operation_launch(client, operation, &trailer->job);
    }
}

bool commit_trail(struct operation *operation, struct record *const records[TIER_COUNT])
{
    struct trailers *trailers = client_trailers(operation->client);
    struct trailer *trailer = trailers->count < TRAILERS_MAX ? malloc(sizeof(*trailer)) : NULL;
    if (trailer) {
        *trailer = (struct trailer){.all = trailers, .number = ++trailers->last_number};
        entry_init(&trailer->entry, &operation->phase.index);
        records_assign(trailer->entry.records, records);
        DL_APPEND(trailers->list, trailer);
        trailers->count++;
    }
    launch_idle_trailers(operation->client);
    return trailer != NULL;
}

static void trailer_due(struct operation *operation, enum status status)
{
    (void)status;
    operation->next = operation_finish;
    commit_send(operation, operation->job->entry->records, TIER_VALUE);
}

void trailer_start(struct operation *operation)
{
    operation->resume_ms = operation->calls->now_ms + TRAIL_MS;
    operation->next = trailer_due;
}

bool trailer_is_waiting(const struct operation *operation)
{
    return operation->job->kind == JOB_COMMIT && operation->resume_ms;
}

void drain_start(struct operation *operation)
{
    operation->next = operation_finish;
    if (operation->drains_before)
        return; /* it only starts over under a new roster */
    operation->drains_before = client_trailers(operation->client)->last_number + 1;
    launch_idle_trailers(operation->client);
}

bool drain_ended(const struct operation *operation, enum status *status)
{
    *status = STATUS_OK;
    for (const struct trailer *trailer = client_trailers(operation->client)->list;
         trailer && trailer->number < operation->drains_before; trailer = trailer->next) {
        if (trailer->is_running)
            return false;
        *status = trailer->job.status;
    }
    return true;
}
