/*
 * Writing. Each tier is a single-register Paxos whose ballots and values are signed: prepare,
 * accept, then commit, which makes the record visible to readers. An accept also prepares the
 * proposer's next round. A holder refuses by showing the signed request that beat ours; without one
 * it is at fault.
 */
#include "dht/client/operation.h"

#define DOUBT_POLL_MS 200
/* A put that has waited so long reports the conflict, and leaves the rest of the wait to the next.
 */
#define QUEUE_PATIENCE_MS (OPERATION_DEADLINE_MS / 4)

static void prepare(struct operation *operation);
static void send_prepare(struct operation *operation);
static void yielded(struct operation *operation);

static bool may_offer(const struct operation *operation)
{
    const struct job *job = operation->job;
    return job->kind == JOB_PUT &&
           (!job->not_after_ms || operation->calls->now_ms <= job->not_after_ms);
}

bool proposer_is_overdue(struct operation *operation)
{
    uint64_t not_after_ms = operation->job->not_after_ms;
    if (!operation->proposer.offering || !not_after_ms || not_after_ms == UINT64_MAX)
        return false;
    if (!may_offer(operation))
        return true;
    calls_wake_at(operation->calls, not_after_ms + 1);
    return false;
}

static void retry_due(struct operation *operation, enum status status)
{
    (void)status;
    prepare(operation);
}

static void retry_in(struct operation *operation, uint64_t delay_ms)
{
    phase_stop(&operation->phase);
    operation->resume_ms = operation->calls->now_ms + delay_ms;
    operation->next = retry_due;
}

void proposer_retry(struct operation *operation)
{
    operation->proposer.offering = false;
    findings_reset(operation);
    prepare(operation);
}

static void conclude(struct operation *operation)
{
    struct entry *entry = operation->job->entry;
    /* A doubt is over once something at or above its ballot is committed. */
    struct ballot committed = record_ballot(entry->records[entry->doubt.tier]);
    if (ballot_compare(&committed, &entry->doubt.ballot) >= 0)
        entry->doubt.open = false;
    operation->proposer.attempt.open = false;
    contest_end(operation);
    operation_finish(operation, operation->verdict);
}

static void keep_promise(struct operation *operation, struct turn turn)
{
    operation->job->entry->promises[operation->proposer.tier] = turn;
}

static void commit_ended(struct operation *operation, enum status status)
{
    if (status != STATUS_OK) {
        operation_finish(operation, status);
        return;
    }
    struct proposer *proposer = &operation->proposer;
    struct entry *entry = operation->job->entry;
    for (unsigned tier = 0; tier <= proposer->tier; tier++)
        entry_adopt(entry, tier, proposer->lessons[tier]);
    /* Holders refuse a value under an old ACL, so its accept vouches for the ACL too. */
    if (proposer->tier == TIER_VALUE)
        entry->confirmed_ms = operation->found.asked_ms;
    else if (proposer->tier == TIER_CHARTER)
        entry->confirmed_ms = 0;
    if (proposer->turn.round < UINT64_MAX)
        keep_promise(operation, (struct turn){proposer->turn.round + 1, proposer->turn.nonce});
    conclude(operation);
}

static void commit(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    const struct job *job = operation->job;
    struct secret unlock = proof_unlock(&proposer->proposal->proof, &proposer->mandate.signer);
    enum status status =
        record_commit(&proposer->lessons[proposer->tier], proposer->proposal, &unlock);
    if (status != STATUS_OK) {
        operation_finish(operation, status);
        return;
    }
    /* No get waits for an entry's first value. */
    bool hasty = job->entry->is_hasty && job->kind == JOB_PUT && proposer->tier == TIER_VALUE &&
                 proposer->base;
    if (hasty && commit_trail(operation, proposer->lessons)) {
        commit_ended(operation, STATUS_OK);
        return;
    }
    operation->next = commit_ended;
    commit_send(operation, proposer->lessons, proposer->tier);
}

static bool judge_accept(struct operation *operation, unsigned holder, struct reply *reply)
{
    if (reply->kind != REPLY_DONE)
        contest_allows(operation, holder, reply);
    return reply->kind == REPLY_DONE;
}

static void accept_ended(struct operation *operation, enum status status)
{
    struct proposer *proposer = &operation->proposer;
    bool overdue = proposer_is_overdue(operation);
    proposer->offering = false;
    if (proposer->refused) {
        struct seniority *seniority = &operation->job->entry->seniority;
        seniority->claims_lost += seniority->has_claimed;
        contest_yield_then(operation, yielded);
    } else if (status == STATUS_OK) {
        commit(operation);
    } else if (overdue) {
        proposer_retry(operation);
    } else if (operation->phase.blocks_unavailable && proposer->proposal_reporters) {
        operation->found.shunned |= proposer->proposal_reporters;
        proposer_retry(operation);
    } else {
        operation_finish(operation, status);
    }
}

static void accept(struct operation *operation, const struct batch *blocks)
{
    struct proposer *proposer = &operation->proposer;
    struct request request = {.kind = REQUEST_ACCEPT, .proposal = proposer->proposal};
    request_attach(&request, blocks);
    /* Nothing, not even a delete, can follow a found change until full peers have taken it too. */
    static const struct batch from_reserve = {.frees_space = true};
    const struct batch *at_hand = operation->job->blocks;
    if (!proposer->offering) {
        request.frees_space = true;
        at_hand = at_hand ? at_hand : &from_reserve;
    }
    operation->found.asked_ms = operation->calls->now_ms;
    operation->next = accept_ended;
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .judge = judge_accept,
                                                        .known = operation->known,
                                                        .lessons = proposer->lessons,
                                                        .blocks = at_hand,
                                                        .copy_patience_ms = REPLY_DEADLINE_MS});
}

static void propose_change(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    struct job *job = operation->job;
    record_drop(&proposer->proposal);
    enum status status = record_propose(&proposer->proposal, &proposer->mandate, proposer->turn,
                                        proposer->base, &job->content, proposer->attempt.change);
    if (status != STATUS_OK) {
        operation_finish(operation, status);
        return;
    }
    proposer->proposal_reporters = 0;
    proposer->attempt = (struct doubt){true, proposer->tier, proposer->attempt.change,
                                       proposer->proposal->version, proposer->ballot};
    operation->verdict = STATUS_OK;
    proposer->seen_fate = CHANGE_FORGOTTEN;
    proposer->offering = true;
    accept(operation, job->blocks);
}

/* In a crowd, first makes sure that the claim has held. An offer that was not made leaves no doubt.
 */
static void use_turn(struct operation *operation)
{
    if (operation->proposer.prepared_again || !contest_is_crowded(operation)) {
        propose_change(operation);
        return;
    }
    operation->proposer.prepared_again = true;
    send_prepare(operation);
}

static void propose_again(struct operation *operation, const struct record *head,
                          holder_set reporters)
{
    struct proposer *proposer = &operation->proposer;
    record_drop(&proposer->proposal);
    enum status status =
        record_restamp(&proposer->proposal, &proposer->mandate, proposer->turn, head);
    proposer->proposal_reporters = reporters;
    if (status == STATUS_OK)
        accept(operation, NULL);
    else
        operation_finish(operation, status);
}

static enum change_fate attempt_fate(const struct proposer *proposer, const struct record *head)
{
    const struct doubt *attempt = &proposer->attempt;
    if (!attempt->open)
        return CHANGE_ABSENT;
    enum change_fate fate = record_change_fate(head, attempt->change, attempt->version);
    return fate == CHANGE_FORGOTTEN ? proposer->seen_fate : fate;
}

/* Whether this job's own change could still be picked up from some holder, despite `head`. */
static bool attempt_outranks(const struct proposer *proposer, const struct record *head)
{
    struct ballot ballot = record_ballot(head);
    return proposer->attempt.open && ballot_compare(&proposer->attempt.ballot, &ballot) > 0;
}

static enum status verdict_of(enum change_fate fate, enum status if_absent)
{
    if (fate == CHANGE_ABSENT)
        return if_absent;
    return fate == CHANGE_APPLIED ? STATUS_OK : STATUS_UNCERTAIN;
}

static void conclude_with_promise(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    keep_promise(operation, proposer->turn);
    conclude(operation);
}

/* A quorum has promised. What it holds decides: make the change, or first finish what is there. */
static void decide(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    enum tier tier = proposer->tier;
    const struct record *parent = tier == TIER_CHARTER ? NULL : proposer->lessons[tier - 1];
    const struct record *head = operation->found.records[tier];
    holder_set reporters = operation->found.reporters[tier];
    if (record_compare(proposer->pending, head) > 0) {
        head = proposer->pending;
        reporters = proposer->pending_reporters;
    }

    enum job_kind kind = operation->job->kind;
    enum change_fate fate = attempt_fate(proposer, head);
    if (may_offer(operation) && fate == CHANGE_ABSENT &&
        record_same_content(head, proposer->base) &&
        record_same_content(parent, proposer->base_parent)) {
        use_turn(operation);
        return;
    }
    operation->verdict = verdict_of(fate, kind == JOB_RESTAMP ? STATUS_OK : STATUS_CONFLICT);
    bool final = !head || (record_is_committed(head) && (!parent || record_follows(head, parent)));
    if (final && !attempt_outranks(proposer, head))
        settle_then(operation, conclude_with_promise);
    else if (head)
        propose_again(operation, head, reporters);
    else
        operation_finish(operation, STATUS_UNCERTAIN);
}

static bool judge_prepare(struct operation *operation, unsigned holder, struct reply *reply)
{
    struct proposer *proposer = &operation->proposer;
    if (!contest_allows(operation, holder, reply))
        return false;
    /* An honest holder may have such a proposal, from a writer who cheats. It binds nobody. */
    if (!reply->accepted || goes_back(operation, reply->accepted))
        return true;
    if (reply->accepted->proof.tier != proposer->tier)
        return false;
    int order = record_compare(reply->accepted, proposer->pending);
    if (order > 0) {
        record_assign(&proposer->pending, reply->accepted);
        proposer->pending_reporters = 0;
    }
    if (order >= 0)
        proposer->pending_reporters |= (holder_set)1 << holder;
    return true;
}

static void prepare_ended(struct operation *operation, enum status status)
{
    struct proposer *proposer = &operation->proposer;
    if (!proposer->refused)
        proposer->prepare_took_ms = operation->calls->now_ms - operation->phase.started_ms;
    if (proposer->refused)
        contest_yield_then(operation, yielded);
    else if (status == STATUS_OK)
        decide(operation);
    else
        operation_finish(operation, status);
}

/* Whether rivals have committed something that gives the job its verdict. */
static bool is_overtaken(const struct operation *operation)
{
    const struct proposer *proposer = &operation->proposer;
    enum tier tier = proposer->tier;
    const struct record *head = operation->found.records[tier];
    return head && !record_same_content(head, proposer->base) &&
           (tier == TIER_CHARTER || (operation->found.records[tier - 1] &&
                                     record_follows(head, operation->found.records[tier - 1]))) &&
           !attempt_outranks(proposer, head);
}

static void overtaken(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    const struct job *job = operation->job;
    if (job->entry->is_stalled || !is_overtaken(operation)) {
        prepare(operation);
        return;
    }
    operation->verdict = verdict_of(attempt_fate(proposer, job->entry->records[proposer->tier]),
                                    job->kind == JOB_RESTAMP ? STATUS_OK : STATUS_CONFLICT);
    conclude(operation);
}

/* A job that has nothing left to offer needs no turn, and one that has must not run out of time. */
static void yielded(struct operation *operation)
{
    const struct proposer *proposer = &operation->proposer;
    bool wants_turn = may_offer(operation) && proposer->seen_fate != CHANGE_APPLIED &&
                      operation->calls->now_ms < proposer->started_ms + QUEUE_PATIENCE_MS;
    if (!wants_turn && is_overtaken(operation))
        get_then(operation, overtaken);
    else
        prepare(operation);
}

/*
 * A read has confirmed that this job has no key, or no round left. It can only watch what others
 * make of a change that it has already sent.
 */
static void locked_out(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    const struct record *head = operation->found.records[proposer->tier];
    enum status status = contest_enter(operation);
    if (status == STATUS_OK) {
        prepare(operation);
    } else if (attempt_outranks(proposer, head)) {
        /* The peers do answer, so even a hard client must not watch for ever. */
        if (operation->calls->now_ms + DOUBT_POLL_MS >= operation->deadline_ms)
            operation_finish(operation, STATUS_BUSY);
        else
            retry_in(operation, DOUBT_POLL_MS);
    } else {
        bool resolving = operation->job->kind == JOB_RESOLVE;
        operation->verdict =
            verdict_of(attempt_fate(proposer, head), resolving ? STATUS_CONFLICT : status);
        conclude(operation);
    }
}

static void prepare(struct operation *operation)
{
    operation->proposer.prepared_again = false;
    if (contest_enter(operation) == STATUS_OK)
        send_prepare(operation);
    else
        read_then(operation, locked_out);
}

static void send_prepare(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    proposer->rival = proposer->ballot;
    record_drop(&proposer->pending);
    findings_reset(operation);
    for (unsigned above = 0; above < proposer->tier; above++)
        record_assign(&operation->found.records[above], proposer->lessons[above]);

    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, &proposer->mandate, proposer->turn);
    operation->next = prepare_ended;
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .judge = judge_prepare,
                                                        .ignored = operation->found.shunned,
                                                        .known = operation->known,
                                                        .lessons = proposer->lessons});
}

void proposer_start(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    struct job *job = operation->job;
    struct entry *entry = job->entry;
    const struct client_io *io = &operation->calls->io;
    if (job->kind == JOB_RESOLVE && !entry->doubt.open) {
        operation_finish(operation, STATUS_INVALID);
        return;
    }
    if (!entry->writer)
        entry->writer = io->random(io->context);
    proposer->attempt.change = (struct change){entry->writer, io->random(io->context)};
    if (job->kind == JOB_RESOLVE)
        proposer->attempt = entry->doubt;
    proposer->tier = job->kind == JOB_RESOLVE ? entry->doubt.tier : job->tier;
    proposer->base = record_ref(entry->records[proposer->tier]);
    if (proposer->tier != TIER_CHARTER)
        proposer->base_parent = record_ref(entry->records[proposer->tier - 1]);
    if (job->kind == JOB_PUT && proposer->base && proposer->base->content.deleted) {
        operation_finish(operation, STATUS_DELETED);
        return;
    }
    findings_reset(operation);
    contest_begin(operation);

    /* A turn is used once, whatever comes of it. */
    struct turn promised = entry->promises[proposer->tier];
    entry->promises[proposer->tier] = (struct turn){0};
    if (promised.round && may_offer(operation) && contest_resume(operation, promised) == STATUS_OK)
        use_turn(operation);
    else if (!promised.round && contest_is_claimed(operation))
        contest_yield_then(operation, yielded);
    else
        prepare(operation);
}

enum status proposer_abort(struct operation *operation, enum status cause)
{
    if (!operation->proposer.attempt.open)
        return cause;
    operation->job->entry->doubt = operation->proposer.attempt;
    return cause == STATUS_NO_QUORUM || cause == STATUS_BUSY ? STATUS_UNCERTAIN : cause;
}

void proposer_free(struct proposer *proposer)
{
    record_drop(&proposer->base);
    record_drop(&proposer->base_parent);
    record_drop(&proposer->pending);
    record_drop(&proposer->proposal);
    records_drop(proposer->lessons);
    signer_wipe(&proposer->mandate.signer);
}
