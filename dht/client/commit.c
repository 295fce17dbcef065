/*
 * The last step of a put: revealing the secret that lets readers believe a chosen record.
 *
 * A hasty put ends before that, since a record that a quorum has accepted cannot be lost. Its
 * commit trails behind as a job of the client's own, and waits a moment for the next update, so
 * that the two share a sync on each peer.
 */
#include <stdlib.h>

#include "dht/client/operation.h"

#define TRAIL_MS 5

struct trailer {
    struct job job;
    struct entry entry;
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

/* A failure needs no report: the next reader with the key finishes the commit. */
static void trailer_done(struct job *job)
{
    struct trailer *trailer = job->context;
    entry_free(&trailer->entry);
    free(trailer);
}

bool commit_trail(struct operation *operation, struct record *const records[TIER_COUNT])
{
    struct trailer *trailer = malloc(sizeof(*trailer));
    struct operation *trailing = trailer ? calloc(1, sizeof(*trailing)) : NULL;
    if (!trailing) {
        free(trailer);
        return false;
    }
    entry_init(&trailer->entry, &operation->phase.index);
    records_assign(trailer->entry.records, records);
    trailer->job = (struct job){
        .kind = JOB_COMMIT, .entry = &trailer->entry, .done = trailer_done, .context = trailer};
    operation_launch(operation->client, trailing, &trailer->job);
    return true;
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
