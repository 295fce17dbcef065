/*
 * A proposer among rivals: which key and turn it uses, what beats it, and how long it yields.
 *
 * Each prepare claims the entry for a few of its sender's round trips, and whoever it beats waits
 * for that. The waiters then prepare again, and the one that has waited longest has the highest
 * round.
 */
#include "dht/client/operation.h"

#include "acl/numbers.h"
#include "dht/client/claim.h"

/* To finish a change that it finds, fetch what its edit rests on, and offer its own. */
#define CLAIM_TRIPS 6
#define CLAIM_SLACK_MS 32
#define CLAIM_DOUBLINGS_MAX 7
/* For a client that knows nothing of claims. */
#define UNSTATED_CLAIM_MS 256
#define PROBES_PER_CLAIM 16
/* An urgent handle's wait counts so many times over, and outweighs the longest of any other. */
#define URGENCY 128
#define WAIT_COUNTED_MAX_MS (CLAIM_WAIT_MAX_MS / 2)
#define URGENT_YIELD_MAX_MS (CLAIM_MAX_MS / 2)
/* An entry is crowded if it forgets a writer's change within so many versions. */
#define CROWD_VERSIONS (UINT64_C(16) * CHANGES_MAX)

void contest_begin(struct operation *operation)
{
    struct seniority *seniority = &operation->job->entry->seniority;
    uint64_t now_ms = operation->calls->now_ms;
    if (now_ms >= seniority->until_ms)
        *seniority = (struct seniority){.since_ms = now_ms};
    seniority->until_ms = 0;
    operation->proposer.started_ms = now_ms;
    operation->proposer.seen_fate = CHANGE_FORGOTTEN;
}

void contest_end(struct operation *operation)
{
    struct entry *entry = operation->job->entry;
    if (operation->verdict == STATUS_CONFLICT)
        entry->seniority.until_ms = operation->calls->now_ms + CLAIM_MAX_MS;
    else if (entry->seniority.was_refused) /* rivals are waiting, and will override the promise */
        entry->promises[operation->proposer.tier] = (struct turn){0};
}

static uint64_t draw(const struct operation *operation)
{
    return operation->calls->io.random(operation->calls->io.context);
}

/* Finds the key for the newest chain that this job has seen. */
static enum status take_mandate(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    enum tier tier = proposer->tier;
    for (unsigned above = 0; above < TIER_COUNT; above++)
        record_assign(&proposer->lessons[above],
                      above < tier ? operation->found.records[above] : NULL);
    proposer->mandate = (struct mandate){.network = operation->calls->network, .tier = tier};
    TRY(acl_find_signer(&proposer->mandate.signer, tier, operation->found.records,
                        operation->job->credentials));
    if (tier != TIER_CHARTER)
        proposer->mandate.parent = &proposer->lessons[tier - 1]->proof;
    return STATUS_OK;
}

static void take_turn(struct proposer *proposer, struct turn turn)
{
    proposer->turn = turn;
    proposer->ballot =
        proposer->mandate.parent ? proof_ballot(proposer->mandate.parent) : (struct ballot){0};
    proposer->ballot.turns[proposer->tier] = turn;
    proposer->refused = false;
    proposer->yield = (struct yield){0};
}

/* The highest round seen under the chain in force. Rounds under older chains do not matter. */
static uint64_t highest_round(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    take_turn(proposer, (struct turn){0});
    struct ballot seen[] = {proposer->rival,
                            record_ballot(operation->found.records[proposer->tier]),
                            operation->job->entry->doubt.ballot};
    uint64_t round = 0;
    for (unsigned i = 0; i < COUNT(seen); i++) {
        struct turn turn = seen[i].turns[proposer->tier];
        seen[i].turns[proposer->tier] = (struct turn){0};
        if (ballot_compare(&seen[i], &proposer->ballot) == 0 && turn.round > round)
            round = turn.round;
    }
    return round;
}

static uint64_t trip_ms(const struct operation *operation)
{
    uint64_t longest_ms = operation->proposer.prepare_took_ms;
    for (unsigned i = 0; i < operation->calls->roster->n; i++) {
        uint32_t peer = operation->phase.holders[i].peer;
        if (!link_is_silent(operation->calls, peer, LANE_METADATA))
            longest_ms = larger(longest_ms, peer_trip_ms(operation->calls, peer));
    }
    return longest_ms;
}

enum status contest_enter(struct operation *operation)
{
    const struct job *job = operation->job;
    struct seniority *seniority = &job->entry->seniority;
    TRY(take_mandate(operation));
    uint64_t waited_ms = minus(operation->calls->now_ms, seniority->since_ms);
    struct claim claim = {.above_round = highest_round(operation),
                          .waited_ms = job->entry->is_urgent
                                           ? URGENCY * waited_ms
                                           : smaller(waited_ms, WAIT_COUNTED_MAX_MS),
                          .lasts_ms = (CLAIM_TRIPS * trip_ms(operation) + CLAIM_SLACK_MS)
                                      << smaller(seniority->claims_lost, CLAIM_DOUBLINGS_MAX),
                          .writer = job->entry->writer,
                          .has_change = job->kind == JOB_PUT};
    struct turn turn;
    /* Someone with this key has used up its rounds. Only a change to the tier above frees it. */
    if (!claim_turn(&turn, &claim, draw(operation)))
        return STATUS_BUSY;
    take_turn(&operation->proposer, turn);
    seniority->has_claimed = true;
    return STATUS_OK;
}

enum status contest_resume(struct operation *operation, struct turn promised)
{
    TRY(take_mandate(operation));
    take_turn(&operation->proposer, promised);
    return STATUS_OK;
}

static void note_rival(struct proposer *proposer, const struct proof *proof, uint64_t claim_ms)
{
    struct ballot ballot = proof_ballot(proof);
    struct ballot promise = proof_promise(proof);
    /* Our own accept implies a higher promise, but shown back to us it refutes nothing. */
    if (proof->tier != proposer->tier || ballot_compare(&ballot, &proposer->ballot) == 0 ||
        ballot_compare(&promise, &proposer->ballot) <= 0)
        return;
    proposer->refused = true;
    if (ballot_compare(&promise, &proposer->rival) <= 0)
        return;
    proposer->rival = promise;
    /* A claim that is awaited stands until its change is committed. */
    if (ballot_compare(&ballot, &proposer->yield.claim) > 0) {
        proposer->yield.claim = ballot;
        proposer->yield.claim_ms = claim_ms;
    }
}

static void note_record(struct proposer *proposer, const struct record *record)
{
    if (record)
        note_rival(proposer, &record->proof, claim_of_record(record));
}

static void note_rivals(struct proposer *proposer, const struct reply *reply)
{
    note_record(proposer, reply->committed[proposer->tier]);
    note_record(proposer, reply->accepted);
    if (reply->has_prepare)
        note_rival(proposer, &reply->prepare, claim_of_prepare(&reply->prepare, UNSTATED_CLAIM_MS));
}

/* Records list few writers, so by the time this job has its turn they may no longer tell. */
static void note_fate(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    const struct doubt *attempt = &proposer->attempt;
    const struct record *head = operation->found.records[proposer->tier];
    struct ballot ballot = record_ballot(head);
    if (attempt->open && proposer->seen_fate == CHANGE_FORGOTTEN &&
        ballot_compare(&ballot, &attempt->ballot) >= 0)
        proposer->seen_fate = record_change_fate(head, attempt->change, attempt->version);
}

/* Compares the holder's tier above with the one that the mandate rests on. */
static int compare_parents(const struct proposer *proposer, const struct reply *reply)
{
    if (proposer->tier == TIER_CHARTER)
        return 0;
    struct ballot theirs = record_ballot(reply->committed[proposer->tier - 1]);
    struct ballot ours = record_ballot(proposer->lessons[proposer->tier - 1]);
    return ballot_compare(&theirs, &ours);
}

bool contest_allows(struct operation *operation, unsigned holder, const struct reply *reply)
{
    struct proposer *proposer = &operation->proposer;
    if (!findings_add(operation, holder, reply))
        return false;
    note_fate(operation);
    int order = compare_parents(proposer, reply);
    proposer->refused |= order > 0;
    if (order)
        return false;
    note_rivals(proposer, reply);
    return !proposer->refused;
}

bool contest_is_crowded(const struct operation *operation)
{
    const struct record *base = operation->proposer.base;
    return base && operation->job->entry->seniority.was_refused &&
           record_change_fate(base, (struct change){0}, minus(base->version, CROWD_VERSIONS)) ==
               CHANGE_FORGOTTEN;
}

bool contest_is_claimed(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    if (!proposer->base || !claim_of_record(proposer->base) ||
        contest_resume(operation, (struct turn){0}) != STATUS_OK)
        return false;
    note_record(proposer, proposer->base);
    return proposer->yield.claim_ms;
}

/* Whatever is sent next takes as long to arrive as the answer that showed the claim did. */
static void time_claim(struct operation *operation)
{
    struct yield *yield = &operation->proposer.yield;
    uint64_t asked_ms = larger(operation->phase.started_ms, operation->proposer.started_ms);
    yield->until_ms = smaller(asked_ms + yield->claim_ms, yield->limit_ms);
}

static bool ends_claim(const struct yield *yield, const struct record *committed)
{
    struct ballot ballot = record_ballot(committed);
    return ballot_compare(&ballot, &yield->claim) >= 0 && !claim_of_record(committed);
}

static bool judge_probe(struct operation *operation, unsigned holder, struct reply *reply)
{
    struct proposer *proposer = &operation->proposer;
    struct yield *yield = &proposer->yield;
    enum tier tier = proposer->tier;
    if (!findings_add(operation, holder, reply))
        return false;
    note_fate(operation);
    if (compare_parents(proposer, reply) > 0 || ends_claim(yield, reply->committed[tier])) {
        yield->until_ms = 0;
    } else {
        /* An older claim may have displaced the one that is awaited. */
        struct ballot awaited = yield->claim;
        note_rivals(proposer, reply);
        bool displaced = ballot_compare(&yield->claim, &awaited);
        if (displaced && operation->job->entry->is_urgent)
            yield->until_ms = 0;
        else if (displaced)
            time_claim(operation);
    }
    /* One honest answer will do, so a slow holder does not stretch the wait. */
    proposer->refused = !yield->until_ms || (unsigned)__builtin_popcountll(operation->found.heard) >
                                                operation->calls->roster->k;
    return true;
}

static void keep_yielding(struct operation *operation, enum status status);

/* A get shows no prepare. This one, the lowest there is, shows it and displaces nobody. */
static void probe(struct operation *operation, enum status status)
{
    (void)status;
    struct proposer *proposer = &operation->proposer;
    if (operation->calls->now_ms >= proposer->yield.until_ms) {
        proposer->yield.ended(operation);
        return;
    }
    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, &proposer->mandate, (struct turn){.round = 1});
    records_assign(operation->known, operation->found.records);
    operation->found.heard = 0;
    operation->next = keep_yielding;
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .judge = judge_probe,
                                                        .ignored = operation->found.shunned,
                                                        .known = operation->known,
                                                        .lessons = proposer->lessons});
}

static void keep_yielding(struct operation *operation, enum status status)
{
    struct yield *yield = &operation->proposer.yield;
    uint64_t now_ms = operation->calls->now_ms;
    if (status != STATUS_OK || now_ms >= yield->until_ms) {
        yield->ended(operation);
        return;
    }
    uint64_t pause_ms = yield->claim_ms / PROBES_PER_CLAIM;
    phase_stop(&operation->phase);
    operation->resume_ms =
        smaller(now_ms + 1 + pause_ms / 2 + draw(operation) % (pause_ms + 1), yield->until_ms);
    operation->next = probe;
}

void contest_yield_then(struct operation *operation, void (*ended)(struct operation *))
{
    struct proposer *proposer = &operation->proposer;
    proposer->refusals++;
    operation->job->entry->seniority.was_refused = true;
    proposer->yield.ended = ended;
    proposer->yield.limit_ms =
        operation->calls->now_ms +
        (operation->job->entry->is_urgent ? URGENT_YIELD_MAX_MS : CLAIM_MAX_MS);
    time_claim(operation);
    keep_yielding(operation, STATUS_OK);
}
