/* A proposer among rivals: which key and turn it uses, what beats it, and how long it yields. */
#include "dht/client/operation.h"

#include "acl/numbers.h"

/* A prepare jumps this far ahead, so that a rival who is streaming updates cannot outrun it. */
#define ROUND_LEAP UINT64_C(1024)
#define BACKOFF_WINDOW_MS_MAX 1000
#define BACKOFF_DOUBLINGS_MAX 6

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
    proposer->refused = proposer->rival_done = false;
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

enum status contest_enter(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    TRY(take_mandate(operation));
    uint64_t round = highest_round(operation);
    /* Someone with this key has used up its rounds. Only a change to the tier above frees it. */
    if (round > UINT64_MAX - 2 * ROUND_LEAP)
        return STATUS_BUSY;
    take_turn(proposer, (struct turn){round + ROUND_LEAP, draw(operation)});
    return STATUS_OK;
}

enum status contest_resume(struct operation *operation, struct turn promised)
{
    TRY(take_mandate(operation));
    take_turn(&operation->proposer, promised);
    return STATUS_OK;
}

static void note_rival(struct proposer *proposer, const struct proof *proof)
{
    struct ballot ballot = proof_ballot(proof);
    struct ballot promise = proof_promise(proof);
    /* Our own accept implies a higher promise, but shown back to us it refutes nothing. */
    if (proof->tier != proposer->tier || ballot_compare(&ballot, &proposer->ballot) == 0 ||
        ballot_compare(&promise, &proposer->ballot) <= 0)
        return;
    proposer->refused = true;
    proposer->rival_done = proof->stamps[proof->tier].stage == STAGE_COMMIT;
    if (ballot_compare(&promise, &proposer->rival) > 0)
        proposer->rival = promise;
}

bool contest_allows(struct operation *operation, unsigned holder, const struct reply *reply)
{
    struct proposer *proposer = &operation->proposer;
    if (!findings_add(operation, holder, reply))
        return false;
    if (proposer->tier != TIER_CHARTER) {
        struct ballot theirs = record_ballot(reply->committed[proposer->tier - 1]);
        struct ballot ours = record_ballot(proposer->lessons[proposer->tier - 1]);
        int order = ballot_compare(&theirs, &ours);
        proposer->refused |= order > 0;
        if (order)
            return false;
    }
    if (reply->committed[proposer->tier])
        note_rival(proposer, &reply->committed[proposer->tier]->proof);
    if (reply->accepted)
        note_rival(proposer, &reply->accepted->proof);
    if (reply->has_prepare)
        note_rival(proposer, &reply->prepare);
    return !proposer->refused;
}

uint64_t contest_backoff_ms(struct operation *operation)
{
    struct proposer *proposer = &operation->proposer;
    uint64_t trip_ms = operation->calls->now_ms - operation->phase.started_ms + 1;
    /* A refusal may come at once from an honest holder, while the rival waits for a slow one. */
    if (trip_ms < proposer->prepare_took_ms)
        trip_ms = proposer->prepare_took_ms;
    uint64_t window_ms = trip_ms << (smaller(proposer->refusals++, BACKOFF_DOUBLINGS_MAX) + 1);
    /* A liar can make a trip as long as the deadline, and the job still needs three more. */
    return smaller(2 * trip_ms, REPLY_DEADLINE_MS) +
           draw(operation) % smaller(window_ms, BACKOFF_WINDOW_MS_MAX);
}
