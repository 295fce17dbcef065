/*
 * Bids for the version after the base. If the bid comes first at every holder, it has won.
 * Otherwise its endorsements are a signed ballot, and Paxos decides.
 */
#include <string.h>

#include "dht/named/run.h"

static void bid(struct named_run *run);

void bid_forget(struct named_run *run)
{
    kept_record_free(&run->adopted);
    kept_ticket_free(&run->warrant);
    kept_ticket_free(&run->rival);
    kept_ticket_free(&run->endorsement);
}

static holder_set gather(const struct named_run *run, struct kept_ticket *ticket,
                         enum ticket_kind kind, const struct motion *motion, unsigned enough)
{
    holder_set voters = 0;
    kept_ticket_start(ticket, &run->venue, kind, motion);
    FOR_EACH_ANSWER (run, i) {
        const struct named_reply *reply = &run->answers[i].reply;
        bool first = kind == TICKET_FIRST;
        if (holders_in(voters) < enough && (first ? reply->has_first : reply->has_vote) &&
            kept_ticket_add(ticket, &run->venue, i, first ? &reply->first : &reply->vote))
            voters |= holder_bit(i);
    }
    return voters;
}

static unsigned count_refusals(const struct named_run *run, enum refusal refusal)
{
    unsigned count = 0;
    FOR_EACH_ANSWER (run, i) {
        count += run->answers[i].reply.refusal == refusal;
    }
    return count;
}

static void note_rival(struct named_run *run, const struct ticket *ticket)
{
    if (ticket->motion.version == run->motion.version &&
        ticket_outranks(ticket, &run->rival.ticket) && ticket_may_prepare(ticket, &run->venue))
        (void)kept_ticket_set(&run->rival, ticket); /* without it, the next bid only loses again */
}

/* Retries if a holder has proven that the base or the ballot is out of date. */
static bool yields(struct named_run *run)
{
    FOR_EACH_ANSWER (run, i) {
        const struct named_reply *reply = &run->answers[i].reply;
        if (motion_compare(&reply->promise.motion, &run->motion) > 0)
            note_rival(run, &reply->promise);
        if (motion_compare(&reply->accepted.motion, &run->motion) > 0)
            note_rival(run, &reply->accepted);
    }
    bool beaten = !hash_equal(&run->newest.record.id, &run->base.record.id) ||
                  motion_compare(&run->rival.ticket.motion, &run->motion) > 0;
    if (beaten)
        run_retry(run, true);
    return beaten;
}

/* Commits the bid if `needed` holders have voted for it. */
static bool wins(struct named_run *run, enum ticket_kind kind, const struct motion *motion,
                 unsigned needed)
{
    if (holders_in(run->answered) < needed ||
        !hash_equal(&run->newest.record.id, &run->base.record.id))
        return false;
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    holder_set voters = gather(run, &certificate, kind, motion, needed);
    if (holders_in(voters) < needed)
        return false;
    FOR_EACH_ANSWER (run, i) {
        if (run->answers[i].reply.has_vote)
            voters |= holder_bit(i);
    }
    settle_victory(run, &certificate.ticket, voters);
    return true;
}

static void accept_ended(struct named_run *run)
{
    if (!wins(run, TICKET_ACCEPTED, &run->motion, run->venue.n - run->venue.k) && !yields(run))
        run_retry(run, count_refusals(run, REFUSAL_RESERVED) > 0);
}

/* The record that may have won already, and its warrant: the highest accepted, or first at k+1. */
static const struct named_record *find_pending(const struct named_run *run,
                                               struct kept_ticket *warrant, enum status *status)
{
    const struct named_record *pending = NULL;
    FOR_EACH_ANSWER (run, i) {
        const struct named_reply *reply = &run->answers[i].reply;
        if (*status == STATUS_OK && motion_is_for(&reply->accepted.motion, &reply->pending) &&
            hash_equal(&reply->accepted.motion.base, &run->motion.base) &&
            ticket_outranks(&reply->accepted, &warrant->ticket) &&
            ticket_may_be_accepted(&reply->accepted, &run->venue)) {
            pending = &reply->pending;
            *status = kept_ticket_set(warrant, &reply->accepted);
        }
    }
    FOR_EACH_ANSWER (run, i) {
        const struct named_record *first = &run->answers[i].reply.pending;
        unsigned alike = 0;
        FOR_EACH_ANSWER (run, j) {
            alike += hash_equal(&run->answers[j].reply.pending.id, &first->id);
        }
        struct motion motion = motion_without_ballot(&run->motion);
        motion.record = first->id;
        if (pending || alike <= run->venue.k || !motion_is_for(&motion, first))
            continue;
        if (holders_in(gather(run, warrant, TICKET_FIRST, &motion, run->venue.k + 1)) >
            run->venue.k)
            pending = first;
        else if (*status == STATUS_OK)
            *status = buffer_status(&warrant->votes);
    }
    return pending;
}

static void prepare_ended(struct named_run *run)
{
    if (yields(run))
        return;
    holder_set promised = 0;
    FOR_EACH_ANSWER (run, i) {
        if (motion_compare(&run->answers[i].reply.promise.motion, &run->motion) == 0)
            promised |= holder_bit(i);
    }
    if (!survey_is_quorum(run, promised)) {
        run_retry(run, false);
        return;
    }
    struct kept_ticket warrant CLEANUP(kept_ticket_free) = {0};
    enum status status = STATUS_OK;
    const struct named_record *pending = find_pending(run, &warrant, &status);
    if (!run_survives(run, status))
        return;
    if (pending && !motion_is_for(&run->motion, pending)) {
        if (run_survives(run, kept_record_set(&run->adopted, pending->encoded)) &&
            run_survives(run, kept_ticket_set(&run->warrant, &warrant.ticket)))
            bid(run);
        return;
    }
    struct named_request request = {
        .step = STEP_ACCEPT, .ticket = run->endorsement.ticket, .record = run_bid(run)->encoded};
    request.ticket.unlock = run->unlock;
    survey_start(run, &request, NULL, accept_ended);
}

static void propose_ended(struct named_run *run)
{
    unsigned k = run->venue.k;
    struct motion first = motion_without_ballot(&run->motion);
    /* Coming first is the lowest ballot, so whoever threatened the change could do so again. */
    if ((!run->applied && wins(run, TICKET_FIRST, &first, run->venue.n)) || yields(run))
        return;
    if (holders_in(gather(run, &run->endorsement, TICKET_ENDORSED, &run->motion, k + 1)) > k) {
        note_rival(run, &run->endorsement.ticket);
        survey_start(
            run, &(struct named_request){.step = STEP_PREPARE, .ticket = run->endorsement.ticket},
            NULL, prepare_ended);
    } else if (count_refusals(run, REFUSAL_UNPROVEN) + count_refusals(run, REFUSAL_FORBIDDEN) > k) {
        run_finish(run, fail(&run->job->error, STATUS_DENIED, "the peers refuse the change"));
    } else {
        run_retry(run, count_refusals(run, REFUSAL_RESERVED) > 0);
    }
}

/* NULL for a claim, which the name's key proves whatever the mechanism. */
static const struct mechanism *mechanism_of(const struct named_run *run)
{
    return run->base.record.owned ? run->base.record.acl.mechanism : NULL;
}

static enum status add_proof(struct named_run *run, unsigned position,
                             struct named_request *request, struct buffer *scratch)
{
    const struct mechanism *mechanism = mechanism_of(run);
    struct showing *showing = &run->showings[position];
    enum status status = STATUS_OK;
    if (!mechanism) {
        claim_prove(scratch, &run->job->name, &showing->request);
    } else if (!mechanism->commit) {
        status = mechanism->prove(scratch, showing, &run->access.secret);
    } else if (run->answered & holder_bit(position)) {
        memcpy(&showing->challenge, run->answers[position].message.data, sizeof(struct secret));
        status = mechanism->prove(scratch, showing, &run->access.secret);
    }
    secret_wipe(&showing->coins);
    request->proof = buffer_bytes(scratch);
    return status == STATUS_OK ? buffer_status(scratch) : status;
}

static bool insists(const struct named_run *run)
{
    return (run->retries > 0 || run->applied) && rights_include(run->access.rights, RIGHTS_ADMIN);
}

static void propose(struct named_run *run)
{
    const struct mechanism *mechanism = mechanism_of(run);
    struct named_request request = {.step = STEP_PROPOSE,
                                    .motion = run->motion,
                                    .author = (uint8_t)run->access.position,
                                    .insists = insists(run),
                                    .rival = run->rival.ticket,
                                    .ticket = run->warrant.ticket,
                                    .record = run_bid(run)->encoded};
    struct buffer proof CLEANUP(buffer_free) = {0};
    if (mechanism && !mechanism->same_for_all)
        survey_start(run, &request, add_proof, propose_ended);
    else if (run_survives(run, add_proof(run, 0, &request, &proof)))
        survey_start(run, &request, NULL, propose_ended);
}

static enum status add_commitment(struct named_run *run, unsigned position,
                                  struct named_request *request, struct buffer *scratch)
{
    (void)scratch;
    struct showing *showing = &run->showings[position];
    TRY(mechanism_of(run)->commit(showing));
    request->bid = showing->request;
    request->commitment = showing->commitment;
    return STATUS_OK;
}

static void bid(struct named_run *run)
{
    const struct named_record *base = &run->base.record;
    secret_random(&run->unlock);
    run->motion = (struct motion){.version = base->version + 1,
                                  .base = base->id,
                                  .record = run_bid(run)->id,
                                  .rounds = rounds_after(&run->rival.ticket, run->access.rights),
                                  .lock = lock_of(&run->unlock)};
    struct hash digest = bid_digest(&run->venue, &run->motion, run->access.position, insists(run));
    for (unsigned i = 0; i < run->venue.n; i++)
        run->showings[i] =
            (struct showing){.authenticator = base->acl.items[run->access.position].authenticator,
                             .request = digest,
                             .verifier = run->venue.holders[i]};
    if (mechanism_of(run) && mechanism_of(run)->commit)
        survey_start(run, &(struct named_request){.step = STEP_CHALLENGE}, add_commitment, propose);
    else
        propose(run);
}

static enum status make_own(struct named_run *run)
{
    struct named_job *job = run->job;
    const struct named_record *base = &run->base.record;
    struct change_effects effects = {0};
    struct buffer next CLEANUP(buffer_free) = {0};
    TRY(access_open(&run->access, base, &job->user));
    if (run->applied && job->change.verb == NAMED_DELETE && !base->owned) {
        run->access.rights = RIGHTS_OWNER;
        named_record_encode(&next, base, NULL, NULL);
        TRY(buffer_status(&next));
    } else {
        TRY(named_change_apply(&next, base, &job->change, &job->user, &run->access,
                               named_job_holders(job), &effects, &job->error));
    }
    if (!run->applied)
        job->effects = effects;
    return kept_record_set(&run->own, buffer_bytes(&next));
}

void bid_on_base(struct named_run *run)
{
    /* One that was made on another base lost its place to a dishonest writer's fork. */
    if (run->own.record.version && !named_record_follows(&run->own.record, &run->base.record)) {
        run->applied = true;
        kept_record_free(&run->own);
    }
    if (run->own.record.version || run_survives(run, make_own(run)))
        bid(run);
}
