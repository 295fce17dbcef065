#include "dht/client/phase.h"

#include <stdlib.h>

#include "acl/numbers.h"

/* A holder that waits for a copy is short of time, so one slow source must not hold it up. */
#define COPY_HEDGE_MS 50
/* What one slow phase, such as one that met an outage, may add to the par of the next. */
#define QUORUM_TRIP_MAX_MS 1500

static unsigned holder_count(const struct phase *phase)
{
    return phase->calls->roster->n;
}

static unsigned slow_quorum(const struct roster *roster)
{
    return (unsigned)(roster->n - roster->k);
}

static unsigned fast_quorum(const struct roster *roster)
{
    return (roster->n + roster->k + 2U) / 2;
}

enum status phase_init(struct phase *phase, struct calls *calls, struct operation *operation,
                       const struct hash *index)
{
    *phase = (struct phase){.calls = calls,
                            .operation = operation,
                            .index = *index,
                            .patient_until_ms = calls_patient_until(calls)};
    phase->holders = calloc(holder_count(phase), sizeof(*phase->holders));
    if (!phase->holders)
        return STATUS_NO_MEMORY;
    uint32_t peers[REPLICAS_MAX];
    placement_holders(calls->placement, index, peers);
    for (unsigned i = 0; i < holder_count(phase); i++)
        phase->holders[i] = (struct holder){.phase = phase, .peer = peers[i]};
    return STATUS_OK;
}

static void stop_copying(struct holder *holder)
{
    fetch_free(&holder->fetch);
    if (holder->copies)
        batch_clear(holder->copies);
    free(holder->copies);
    holder->copies = NULL;
}

void phase_stop(struct phase *phase)
{
    for (unsigned i = 0; phase->holders && i < holder_count(phase); i++) {
        struct holder *holder = &phase->holders[i];
        call_abandon(phase->calls, &holder->call);
        stop_copying(holder);
        blob_drop(&holder->request);
    }
}

void phase_free(struct phase *phase)
{
    phase_stop(phase);
    free(phase->holders);
}

static void holder_fails(struct holder *holder, enum status cause)
{
    holder->vote = VOTE_FAULTY;
    bool telling = cause == STATUS_NO_SPACE || cause == STATUS_NO_MEMORY ||
                   cause == STATUS_NEWER_FORMAT || cause == STATUS_DAMAGED;
    if (telling)
        holder->phase->cause = cause;
}

static void holder_hear(void *context, struct bytes message);

static void holder_send(struct holder *holder, enum lane lane, struct blob *message)
{
    struct phase *phase = holder->phase;
    holder->catching_up = message != holder->request;
    holder->asked_ms = phase->calls->now_ms;
    holder->call = call_start_patient(phase->calls, holder->peer, lane, message,
                                      &(struct listener){holder_hear, holder, phase->operation});
    if (!holder->call)
        holder_fails(holder, STATUS_NO_MEMORY);
    else if (phase->quorum_ms != UINT64_MAX)
        call_set_par(phase->calls, holder->call, phase->par_ms);
}

static void teach(struct holder *holder)
{
    struct phase *phase = holder->phase;
    if (holder->taught || !phase->plan.lessons) {
        holder_fails(holder, STATUS_MALFORMED);
        return;
    }
    holder->taught = true;
    struct request request = {.kind = REQUEST_LEARN, .index = phase->index};
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        request.committed[tier] = phase->plan.lessons[tier];
    struct blob *lesson CLEANUP(blob_drop) = calls_encode(phase->calls, &request);
    if (phase->plan.lessons_suffice) {
        blob_drop(&holder->request);
        holder->request = blob_ref(lesson);
    }
    holder_send(holder, phase->plan.lane, lesson);
}

static void start_copying(struct holder *holder, const struct hash_list *missing)
{
    struct phase *phase = holder->phase;
    if (!phase->plan.copy_patience_ms) {
        holder_fails(holder, STATUS_MALFORMED);
        return;
    }
    holder->lacks_blocks = true;
    holder->copied_early = phase->quorum_ms == UINT64_MAX;
    holder->copies = calloc(1, sizeof(*holder->copies));
    if (holder->copies) {
        /* Half of the list, as full leaves, fills one message. */
        for (unsigned i = 0; i < missing->count && i < BATCH_BLOCKS_MAX / 2; i++)
            batch_add(holder->copies, &missing->hashes[i],
                      batch_find(phase->plan.blocks, &missing->hashes[i]));
        holder->fetch = fetch_new(phase->calls, &(struct fetch_plan){.operation = phase->operation,
                                                                     .index = phase->index,
                                                                     .batch = holder->copies,
                                                                     .avoid = holder->peer,
                                                                     .hedge_ms = COPY_HEDGE_MS});
    }
    if (!holder->fetch)
        holder_fails(holder, STATUS_NO_MEMORY);
}

static void continue_copying(struct holder *holder)
{
    struct phase *phase = holder->phase;
    enum status status;
    if (!fetch_advance(holder->fetch, &status))
        return;
    if (status == STATUS_OK) {
        struct request request = {.kind = REQUEST_PUT_BLOCKS, .index = phase->index};
        holder->copies->frees_space = phase->plan.blocks && phase->plan.blocks->frees_space;
        request_attach(&request, holder->copies);
        for (size_t size = holder->copies->size; size > BATCH_SIZE_MAX;)
            size -= request.blocks.blocks[--request.blocks.count].size;
        struct blob *message CLEANUP(blob_drop) = calls_encode(phase->calls, &request);
        holder_send(holder, LANE_BULK, message);
    } else {
        phase->blocks_unavailable = true;
        holder->stranded = holder->copied_early;
        holder_fails(holder, status);
    }
    stop_copying(holder);
}

static void holder_hear(void *context, struct bytes message)
{
    struct holder *holder = context;
    struct phase *phase = holder->phase;
    holder->call = NULL;
    holder->heard_ms = phase->calls->now_ms;
    struct reply reply CLEANUP(reply_free);
    enum status status = reply_decode(&reply, message, phase->plan.known);
    if (status != STATUS_OK || reply.kind == REPLY_FAILED) {
        holder_fails(holder, status != STATUS_OK ? status : reply.cause);
    } else if (holder->catching_up) {
        holder_send(holder, phase->plan.lane, holder->request);
    } else if (reply.kind == REPLY_BEHIND) {
        teach(holder);
    } else if (reply.kind == REPLY_MISSING) {
        start_copying(holder, &reply.missing);
    } else {
        unsigned position = (unsigned)(holder - phase->holders);
        holder->vote =
            phase->plan.judge(phase->operation, position, &reply) ? VOTE_AGREED : VOTE_FAULTY;
    }
    const struct calls *calls = phase->calls;
    witness_hear(calls->witness,
                 &(struct testimony){.peer = &calls->roster->peers[holder->peer].key,
                                     .index = &phase->index,
                                     .roster_number = calls->roster->number,
                                     .decoded = status,
                                     .reply = &reply,
                                     .agreed = holder->vote == VOTE_AGREED,
                                     .stored = phase->stored,
                                     .asked_ms = phase->started_ms,
                                     .now_ms = calls->now_ms});
}

void phase_start(struct phase *phase, const struct phase_plan *plan)
{
    phase_stop(phase);
    phase->plan = *plan;
    phase->plan.request = NULL;
    phase->stored = record_ballot(plan->lessons_suffice ? plan->lessons[TIER_VALUE]
                                                        : plan->request->committed[TIER_VALUE]);
    phase->started_ms = phase->calls->now_ms;
    phase->paused_ms = 0;
    phase->quorum_ms = UINT64_MAX;
    phase->met_outage = false;
    phase->stores = plan->request->kind == REQUEST_ACCEPT ||
                    plan->request->kind == REQUEST_COMMIT || plan->request->kind == REQUEST_LEARN;
    phase->cause = STATUS_NO_QUORUM;
    phase->blocks_unavailable = false;

    plan->request->index = phase->index;
    for (unsigned tier = 0; plan->known && tier < TIER_COUNT; tier++)
        if (plan->known[tier])
            plan->request->known[tier] = plan->known[tier]->id;
    struct blob *message CLEANUP(blob_drop) = NULL;
    for (unsigned i = 0; i < holder_count(phase); i++) {
        struct holder *holder = &phase->holders[i];
        *holder = (struct holder){.phase = phase, .peer = holder->peer};
        if ((plan->agreed | plan->ignored) >> i & 1) {
            holder->vote = plan->ignored >> i & 1 ? VOTE_FAULTY : VOTE_AGREED;
            continue;
        }
        if (plan->bodies) {
            blob_drop(&message);
            plan->request->body = buffer_bytes(&plan->bodies[i]);
        }
        if (!message)
            message = calls_encode(phase->calls, plan->request);
        holder->request = blob_ref(message);
        holder_send(holder, plan->lane, message);
    }
}

static bool is_late(const struct holder *holder)
{
    return holder->call && call_is_late(holder->phase->calls, holder->call);
}

/* Whether `time_ms` has come. If not, the client wakes then. */
static bool has_come(struct phase *phase, uint64_t time_ms)
{
    if (time_ms > phase->calls->now_ms)
        calls_wake_at(phase->calls, time_ms);
    return time_ms <= phase->calls->now_ms;
}

void phase_resume(struct phase *phase, uint64_t paused_ms)
{
    phase->paused_ms += paused_ms;
    if (phase->quorum_ms != UINT64_MAX)
        phase->quorum_ms += paused_ms;
}

bool phase_is_moving(const struct phase *phase)
{
    for (unsigned i = 0; phase->holders && i < holder_count(phase); i++) {
        const struct holder *holder = &phase->holders[i];
        /* A holder could ask for one lesson after another. */
        if (holder->call && !holder->lacks_blocks && call_is_moving(phase->calls, holder->call) &&
            call_age_ms(phase->calls, holder->call) >= REPLY_DEADLINE_MS)
            return true;
    }
    return false;
}

static bool must_wait_for(struct holder *holder)
{
    struct phase *phase = holder->phase;
    bool has_quorum = phase->quorum_ms != UINT64_MAX;
    if (holder->vote != VOTE_AWAITED)
        return false;
    /* An outage is most likely our own, and its links do not all come back at the same moment. */
    if (is_late(holder))
        return has_quorum && phase->met_outage &&
               !has_come(phase, phase->quorum_ms + REPLY_DEADLINE_MS);
    if (!has_quorum || (!holder->taught && !holder->lacks_blocks))
        return true;
    uint64_t patience_ms = holder->lacks_blocks ? phase->plan.copy_patience_ms : REPLY_DEADLINE_MS;
    if (patience_ms >= REPLY_DEADLINE_MS)
        patience_ms = calls_allowance_ms(phase->par_ms);
    return !has_come(phase, phase->quorum_ms + patience_ms);
}

static bool is_hopeless(struct holder *holder)
{
    struct phase *phase = holder->phase;
    return holder->vote == VOTE_FAULTY ||
           (is_late(holder) &&
            has_come(phase, call_hopeless_at(phase->calls, holder->call, phase->patient_until_ms)));
}

static void help_along(struct holder *holder)
{
    struct phase *phase = holder->phase;
    if (holder->fetch)
        continue_copying(holder);
    /* A liar may have given the blocks to just one honest holder, which can now pass them on. */
    if (holder->stranded && phase->quorum_ms != UINT64_MAX) {
        holder->stranded = false;
        holder->vote = VOTE_AWAITED;
        holder_send(holder, phase->plan.lane, holder->request);
    }
}

/* A peer that has lost its disk votes again after OPERATION_DEADLINE_MS, having forgotten this. */
static bool vote_has_lapsed(const struct holder *holder)
{
    const struct calls *calls = holder->phase->calls;
    /* The vote was cast once the request had arrived. After a pause, that may be long ago. */
    return holder->phase->stores && holder->vote == VOTE_AGREED && holder->request &&
           calls->now_ms > holder->asked_ms + OPERATION_DEADLINE_MS &&
           (calls->now_ms > holder->heard_ms + OUTAGE_MS || calls->resumed_ms > holder->asked_ms);
}

static unsigned count_agreed(const struct phase *phase)
{
    unsigned agreed = 0;
    for (unsigned i = 0; i < holder_count(phase); i++)
        agreed += phase->holders[i].vote == VOTE_AGREED;
    return agreed;
}

static void renew_lapsed_votes(struct phase *phase)
{
    for (unsigned i = 0; i < holder_count(phase); i++) {
        struct holder *holder = &phase->holders[i];
        if (vote_has_lapsed(holder)) {
            *holder =
                (struct holder){.phase = phase, .peer = holder->peer, .request = holder->request};
            holder_send(holder, phase->plan.lane, holder->request);
        }
    }
}

/* Liars cannot hold this moment back, as n-k holders are honest. */
static void note_quorum(struct phase *phase)
{
    struct calls *calls = phase->calls;
    uint64_t took_ms = minus(calls->now_ms, phase->started_ms + phase->paused_ms);
    phase->quorum_ms = calls->now_ms;
    phase->par_ms = larger(phase->met_outage ? 0 : took_ms, calls->quorum_trip_ms);
    if (calls->now_ms > phase->started_ms)
        calls->quorum_trip_ms =
            smaller(QUORUM_TRIP_MAX_MS, (3 * calls->quorum_trip_ms + took_ms) / 4);
    for (unsigned i = 0; i < holder_count(phase); i++)
        if (phase->holders[i].call)
            call_set_par(calls, phase->holders[i].call, phase->par_ms);
}

bool phase_advance(struct phase *phase, enum status *status)
{
    const struct roster *roster = phase->calls->roster;
    if (count_agreed(phase) >= slow_quorum(roster))
        renew_lapsed_votes(phase);
    unsigned agreed = count_agreed(phase);
    if (agreed >= slow_quorum(roster) && phase->quorum_ms == UINT64_MAX)
        note_quorum(phase);

    unsigned late = 0;
    unsigned awaited = 0;
    unsigned hopeless = 0;
    bool helping = false;
    for (unsigned i = 0; i < holder_count(phase); i++) {
        struct holder *holder = &phase->holders[i];
        help_along(holder);
        bool waiting = must_wait_for(holder);
        awaited += waiting;
        helping |= waiting && phase->plan.helped >> i & 1;
        hopeless += is_hopeless(holder);
        late += is_late(holder);
    }
    phase->met_outage |= late > roster->k;
    *status = STATUS_OK;
    if (agreed >= fast_quorum(roster) && !phase->plan.wait_for_all &&
        (!helping || has_come(phase, phase->started_ms + LAGGARD_PATIENCE_MS)))
        return true;
    if (agreed >= slow_quorum(roster) && !awaited)
        return true;
    *status = phase->cause;
    return hopeless > roster->k && agreed + awaited < fast_quorum(roster);
}

holder_set phase_dispensable(const struct phase *phase, holder_set agreed)
{
    const struct roster *roster = phase->calls->roster;
    unsigned count = (unsigned)__builtin_popcountll(agreed);
    holder_set dispensable = 0;
    for (unsigned i = 0; i < holder_count(phase); i++) {
        const struct holder *holder = &phase->holders[i];
        if (holder->vote == VOTE_AWAITED &&
            (count >= fast_quorum(roster) || (count >= slow_quorum(roster) && is_late(holder))))
            dispensable |= (holder_set)1 << i;
    }
    return dispensable;
}
