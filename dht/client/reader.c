/*
 * Reading. A reader takes the highest committed record of each tier, never the commonest, and
 * writes it back before it answers. Committed records only move forward, so that needs no key and
 * no ballot.
 */
#include "dht/client/operation.h"

/* A hasty put's commit follows its accept by a round trip. After this, its writer is taken for
 * gone.
 */
#define VIGIL_MS 500
#define VIGIL_PAUSE_FIRST_MS 2

void findings_reset(struct operation *operation)
{
    struct findings *found = &operation->found;
    records_assign(found->records, operation->job->entry->records);
    records_assign(operation->known, found->records);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        found->reporters[tier] = 0;
    found->heard = 0;
    found->asked_ms = operation->calls->now_ms;
}

/*
 * Liars can get a client that knows nothing to sign an old version in a new turn. So a higher
 * ballot alone does not make a record newer than the one that this client has seen.
 */
bool goes_back(const struct operation *operation, const struct record *record)
{
    const struct record *seen = operation->known[record->proof.tier];
    if (!seen || record_compare(record, seen) <= 0 || record_same_content(record, seen))
        return false;
    /* The count may wrap, since any writer can set it. */
    return (int64_t)(record->version - seen->version) <= 0;
}

static bool is_superseded(const struct record *record, const struct record *parent)
{
    struct ballot generation = proof_generation(&record->proof);
    struct ballot in_force = record_ballot(parent);
    return ballot_compare(&generation, &in_force) < 0 && !record_follows(record, parent);
}

/*
 * Whether to disbelieve a holder that has committed this. Not if the key has since been replaced:
 * the record is then merely overlooked, or a writer could hold up its own revocation with such
 * records.
 */
static bool is_rollback(const struct operation *operation, const struct record *record)
{
    enum tier tier = record->proof.tier;
    const struct record *parent = tier == TIER_CHARTER ? NULL : operation->known[tier - 1];
    return goes_back(operation, record) && (!parent || !is_superseded(record, parent));
}

/* An honest holder has every committed record that anything else it holds was signed under. */
static bool is_sound(const struct operation *operation, const struct reply *reply,
                     const struct proof *proof)
{
    if (proof->tier != TIER_CHARTER) {
        struct ballot generation = proof_generation(proof);
        struct ballot parent = record_ballot(reply->committed[proof->tier - 1]);
        if (ballot_compare(&generation, &parent) > 0)
            return false;
    }
    const struct record *known = operation->known[proof->tier];
    return (known && proof == &known->proof) ||
           proof_verify(proof, &operation->calls->network, &operation->phase.index);
}

bool findings_add(struct operation *operation, unsigned holder, const struct reply *reply)
{
    if (reply->kind != REPLY_STATE)
        return false;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        const struct record *record = reply->committed[tier];
        if (record &&
            (!is_sound(operation, reply, &record->proof) || is_rollback(operation, record)))
            return false;
    }
    if ((reply->accepted && !is_sound(operation, reply, &reply->accepted->proof)) ||
        (reply->has_prepare && !is_sound(operation, reply, &reply->prepare)))
        return false;

    struct findings *found = &operation->found;
    found->heard |= (holder_set)1 << holder;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        if (reply->committed[tier] && goes_back(operation, reply->committed[tier]))
            continue;
        int order = record_compare(reply->committed[tier], found->records[tier]);
        if (order > 0) {
            record_assign(&found->records[tier], reply->committed[tier]);
            found->reporters[tier] = 0;
            found->grew = true;
        }
        if (order >= 0)
            found->reporters[tier] |= (holder_set)1 << holder;
    }
    return true;
}

static void adopt_findings(struct operation *operation)
{
    struct entry *entry = operation->job->entry;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        entry_adopt(entry, tier, operation->found.records[tier]);
    entry->confirmed_ms = operation->found.asked_ms;
}

static void settle_ended(struct operation *operation, enum status status)
{
    struct findings *found = &operation->found;
    if (status == STATUS_OK && found->grew) {
        /* What a proposer had concluded rested on the records that have just been outranked. */
        settle_then(operation,
                    operation->job->kind == JOB_GET ? operation->settled : proposer_retry);
    } else if (status == STATUS_OK) {
        adopt_findings(operation);
        operation->settled(operation);
    } else if (operation->phase.blocks_unavailable && found->reporters[TIER_VALUE] &&
               record_compare(found->records[TIER_VALUE],
                              operation->job->entry->records[TIER_VALUE])) {
        found->shunned |= found->reporters[TIER_VALUE];
        if (operation->job->kind == JOB_GET)
            read_then(operation, operation->settled);
        else
            proposer_retry(operation);
    } else {
        operation_finish(operation, status);
    }
}

/*
 * A holder that lacks the blocks of a committed value missed its accept, which reached a quorum
 * without it, so safety does not need it. But a draft's value has had no accept.
 */
static uint64_t copy_patience_for(const struct record *value)
{
    return value && record_is_drafted(value) ? REPLY_DEADLINE_MS : LAGGARD_PATIENCE_MS;
}

/*
 * A liar may answer a read late, with what a user signed after being revoked, while the honest
 * answered before the revocation. They get this chance to say so.
 */
static bool judge_write_back(struct operation *operation, unsigned holder, struct reply *reply)
{
    /* No other news counts, or a liar could keep the read chasing a busy writer. */
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        if (record_replaces_key(reply->committed[tier], operation->found.records[tier]))
            return findings_add(operation, holder, reply);
    return judge_done(operation, holder, reply);
}

void settle_then(struct operation *operation, void (*settled)(struct operation *))
{
    struct findings *found = &operation->found;
    struct request request = {.kind = REQUEST_LEARN};
    holder_set current = found->heard;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        current &= found->reporters[tier];
        request.committed[tier] = found->records[tier];
    }
    operation->settled = settled;
    operation->next = settle_ended;
    found->grew = false;
    phase_start(&operation->phase,
                &(struct phase_plan){
                    .request = &request,
                    .judge = judge_write_back,
                    .agreed = current,
                    .helped = found->heard & ~current,
                    .ignored = found->shunned | phase_dispensable(&operation->phase, current),
                    .copy_patience_ms = copy_patience_for(found->records[TIER_VALUE])});
}

static bool judge_state(struct operation *operation, unsigned holder, struct reply *reply)
{
    if (!findings_add(operation, holder, reply))
        return false;
    struct vigil *vigil = &operation->vigil;
    const struct record *accepted = reply->accepted;
    if (vigil->until_ms || !accepted || accepted->proof.tier != TIER_VALUE)
        return true;
    struct ballot ballot = record_ballot(accepted);
    if (ballot_compare(&ballot, &vigil->ballot) > 0)
        vigil->ballot = ballot;
    return true;
}

/*
 * A draft's value was committed without a quorum, and may turn up at any time. Until it has, the
 * entry does not exist: a first value of someone else's would not be a compare-and-swap against it.
 */
static void overlook_partial_draft(struct findings *found)
{
    const struct record *charter = found->records[TIER_CHARTER];
    if (!charter || !record_is_drafted(charter) || found->records[TIER_VALUE])
        return;
    records_drop(found->records);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        found->reporters[tier] = found->heard;
}

static void read_ended(struct operation *operation, enum status status)
{
    if (status != STATUS_OK) {
        operation_finish(operation, status);
        return;
    }
    if (!operation->job->entry->records[TIER_CHARTER])
        overlook_partial_draft(&operation->found);
    settle_then(operation, operation->settled);
}

void read_then(struct operation *operation, void (*settled)(struct operation *))
{
    findings_reset(operation);
    operation->settled = settled;
    operation->next = read_ended;
    phase_start(&operation->phase,
                &(struct phase_plan){.request = &(struct request){.kind = REQUEST_GET},
                                     .judge = judge_state,
                                     .ignored = operation->found.shunned,
                                     .known = operation->known});
}

static void vigil_settled(struct operation *operation);

static void read_again(struct operation *operation, enum status status)
{
    (void)status;
    read_then(operation, vigil_settled);
}

/*
 * A hasty put that has ended is accepted at a quorum, so this get has met it, or something later,
 * at an honest holder. Returns whether the get goes on until that is committed.
 */
static bool keep_vigil(struct operation *operation)
{
    struct entry *entry = operation->job->entry;
    struct vigil *vigil = &operation->vigil;
    uint64_t now_ms = operation->calls->now_ms;
    if (!vigil->until_ms) {
        vigil->first_asked_ms = entry->confirmed_ms;
        vigil->until_ms = now_ms + VIGIL_MS;
    }
    entry->confirmed_ms = vigil->first_asked_ms;
    struct ballot committed = record_ballot(entry->records[TIER_VALUE]);
    entry->is_stalled = false;
    if (ballot_compare(&vigil->ballot, &committed) <= 0)
        return false;
    if (now_ms >= vigil->until_ms || ballot_compare(&vigil->ballot, &entry->stalled_at) == 0) {
        entry->is_stalled = true;
        entry->stalled_at = vigil->ballot;
        return false;
    }
    entry->confirmed_ms = 0;
    vigil->pause_ms = vigil->pause_ms ? 2 * vigil->pause_ms : VIGIL_PAUSE_FIRST_MS;
    operation->resume_ms = now_ms + vigil->pause_ms;
    operation->next = read_again;
    phase_stop(&operation->phase);
    return true;
}

static void vigil_settled(struct operation *operation)
{
    const struct record *value = operation->job->entry->records[TIER_VALUE];
    if (value && operation->job->entry->is_hasty && keep_vigil(operation))
        return;
    operation->vigil.ended(operation);
}

void get_then(struct operation *operation, void (*ended)(struct operation *))
{
    operation->vigil = (struct vigil){.ended = ended};
    read_then(operation, vigil_settled);
}

static void get_ended(struct operation *operation)
{
    const struct record *value = operation->job->entry->records[TIER_VALUE];
    if (!value)
        operation_finish(operation, STATUS_NOT_FOUND);
    else
        operation_finish(operation, value->content.deleted ? STATUS_DELETED : STATUS_OK);
}

void get_start(struct operation *operation)
{
    get_then(operation, get_ended);
}

static void create_ended(struct operation *operation, enum status status)
{
    struct entry *entry = operation->job->entry;
    if (status == STATUS_OK && !entry->records[TIER_CHARTER]) {
        records_assign(entry->records, operation->job->records);
        entry->confirmed_ms = operation->first_create ? operation->phase.started_ms : 0;
        for (unsigned tier = 0; operation->first_create && tier < TIER_COUNT; tier++)
            entry->promises[tier] = proof_promise(&entry->records[tier]->proof).turns[tier];
    }
    operation_finish(operation, status);
}

void create_start(struct operation *operation)
{
    struct request request = {.kind = REQUEST_LEARN};
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        request.committed[tier] = operation->job->records[tier];
    request_attach(&request, operation->job->blocks);
    /* After a failed attempt others may have met the entry and moved on, so a repeat proves less.
     */
    operation->first_create = !operation->job->entry->create_sent;
    operation->job->entry->create_sent = true;
    operation->next = create_ended;
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .judge = judge_done,
                                                        .blocks = operation->job->blocks,
                                                        .copy_patience_ms = REPLY_DEADLINE_MS});
}
