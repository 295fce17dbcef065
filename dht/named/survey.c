/* One step of a named job: asks all holders, and weighs what they have committed. */
#include <stdlib.h>

#include "dht/named/run.h"

const struct named_record *run_bid(const struct named_run *run)
{
    return run->adopted.record.version ? &run->adopted.record : &run->own.record;
}

holder_set survey_holders_of(const struct named_run *run, const struct hash *id)
{
    holder_set holders = 0;
    FOR_EACH_ANSWER (run, i) {
        if (hash_equal(&run->answers[i].reply.committed.id, id))
            holders |= holder_bit(i);
    }
    return holders;
}

bool survey_is_quorum(const struct named_run *run, holder_set holders)
{
    return holders_in(holders) >= run->venue.n - run->venue.k;
}

static enum status take_newest(struct named_run *run, const struct named_record *record,
                               const struct ticket *certificate)
{
    if (!hash_equal(&record->id, &run->newest.record.id))
        TRY(kept_record_set(&run->newest, record->encoded));
    return kept_ticket_set(&run->newest_certificate, certificate);
}

/* A record is proven by a certificate, or by k+1 holders that have it. */
static enum status weigh(struct named_run *run)
{
    FOR_EACH_ANSWER (run, i) {
        const struct named_reply *reply = &run->answers[i].reply;
        const struct named_record *record = &reply->committed;
        if (record->version < run->newest.record.version)
            continue;
        holder_set holders = survey_holders_of(run, &record->id);
        /* With nobody to teach and no change to confirm, the signatures need not be checked. */
        bool needless = holders == run->answered && !run->own.record.version &&
                        record->version > run->base.record.version;
        if (!needless && motion_is_for(&reply->certificate.motion, record) &&
            ticket_outranks(&reply->certificate, &run->newest_certificate.ticket) &&
            ticket_commits(&reply->certificate, &run->venue))
            TRY(take_newest(run, record, &reply->certificate));
        else if (record->version > run->newest.record.version && holders_in(holders) > run->venue.k)
            TRY(take_newest(run, record, &(struct ticket){0}));
    }
    return STATUS_OK;
}

/* Any sound reply counts as a vote, so the phase ends when all have answered or are silent. */
static bool judge(struct operation *operation, unsigned holder, struct reply *reply)
{
    struct named_run *run = operation->job->named->run;
    struct answer *answer = &run->answers[holder];
    const struct named_record *known[] = {&run->base.record, run_bid(run)};
    if (reply->kind != REPLY_NAMED || buffer_assign(&answer->message, reply->body) != STATUS_OK)
        return false;
    struct bytes message = buffer_bytes(&answer->message);
    enum status status = message.size == sizeof(struct secret) ? STATUS_OK : STATUS_MALFORMED;
    if (run->step != STEP_CHALLENGE)
        status = named_reply_decode(&answer->reply, message, known);
    if (status == STATUS_NEWER_FORMAT)
        operation->phase.cause = status;
    if (status != STATUS_OK)
        return false;
    run->answered |= holder_bit(holder);
    return true;
}

static void survey_ended(struct operation *operation, enum status status)
{
    struct named_run *run = operation->job->named->run;
    run->took_ms = operation->calls->now_ms - run->asked_ms;
    if (status == STATUS_OK && run->step != STEP_CHALLENGE)
        status = weigh(run);
    if (run_survives(run, status))
        run->then(run);
}

void survey_start(struct named_run *run, const struct named_request *request,
                  enum status (*tailor)(struct named_run *, unsigned position,
                                        struct named_request *, struct buffer *scratch),
                  void (*then)(struct named_run *))
{
    struct buffer bodies[REPLICAS_MAX] = {0};
    struct buffer scratch CLEANUP(buffer_free) = {.secret = true};
    unsigned count = tailor ? run->venue.n : 1;
    enum status status = STATUS_OK;
    /* The client's own deadline would blame the peers. */
    uint64_t due_ms = run->operation->calls->now_ms + REPLY_DEADLINE_MS;
    if (run->contested && request->step != STEP_COMMIT && due_ms >= run->operation->deadline_ms)
        status = STATUS_CONFLICT;
    for (unsigned i = 0; i < count && status == STATUS_OK; i++) {
        struct named_request own = *request;
        own.known[KNOWN_BASE] = run->base.record.id;
        own.known[KNOWN_BID] = run_bid(run)->id;
        scratch.size = 0;
        status = tailor ? tailor(run, i, &own, &scratch) : STATUS_OK;
        named_request_encode(&bodies[i], &own);
        if (status == STATUS_OK)
            status = buffer_status(&bodies[i]);
    }
    if (run_survives(run, status)) {
        run->step = request->step;
        run->then = then;
        run->answered = 0;
        run->asked_ms = run->operation->calls->now_ms;
        run->operation->next = survey_ended;
        struct request outer = {.kind = REQUEST_NAMED, .body = buffer_bytes(&bodies[0])};
        phase_start(&run->operation->phase, &(struct phase_plan){.request = &outer,
                                                                 .bodies = tailor ? bodies : NULL,
                                                                 .judge = judge,
                                                                 .wait_for_all = true});
    }
    for (unsigned i = 0; i < count; i++)
        buffer_free(&bodies[i]);
}
