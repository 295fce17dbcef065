#include "fs/check/replicas.h"

#include <stdlib.h>

#include "dht/health/witness.h"

#define RECORDS_PATIENCE_MS 10000

enum status inspector_init(struct inspector *inspector, const struct invite *invite)
{
    *inspector = (struct inspector){.roster = &invite->roster,
                                    .placement = placement_new(&invite->roster),
                                    .network = roster_network_id(&invite->roster)};
    return inspector->placement ? probe_open(&inspector->probe, invite) : STATUS_NO_MEMORY;
}

void inspector_free(struct inspector *inspector)
{
    probe_close(&inspector->probe);
    placement_free(inspector->placement);
    inspector->placement = NULL;
}

void inspection_init(struct inspection *inspection, const struct inspector *inspector,
                     const struct hash *index)
{
    *inspection = (struct inspection){.index = *index, .copy_count = inspector->roster->n};
    uint32_t holders[REPLICAS_MAX];
    placement_holders(inspector->placement, index, holders);
    for (unsigned i = 0; i < inspection->copy_count; i++)
        inspection->copies[i].peer = holders[i];
}

void inspection_free(struct inspection *inspection)
{
    records_drop(inspection->newest);
}

unsigned inspection_count(const struct inspection *inspection, enum flaw flaw)
{
    unsigned count = 0;
    for (unsigned i = 0; i < inspection->copy_count; i++)
        count += inspection->copies[i].flaw == flaw;
    return count;
}

unsigned inspection_unknown(const struct inspection *inspection)
{
    return inspection_count(inspection, FLAW_UNHEARD) +
           inspection_count(inspection, FLAW_CATCHING_UP);
}

static enum flaw flaw_in_answer(const struct inspector *inspector, const struct hash *index,
                                const struct question *question)
{
    const struct reply *reply = &question->reply;
    if (offence_in(question->status, reply, &inspector->network, index) != OFFENCE_COUNT)
        return FLAW_FORGED;
    if (question->status != STATUS_OK)
        return FLAW_UNHEARD;
    if (reply->kind == REPLY_FAILED && reply->cause == STATUS_DAMAGED)
        return FLAW_DAMAGED_RECORD;
    if (reply->kind == REPLY_FAILED && reply->cause == STATUS_CATCHING_UP)
        return FLAW_CATCHING_UP;
    return reply->kind == REPLY_STATE ? FLAW_NONE : FLAW_UNHEARD;
}

static enum flaw flaw_in_state(const struct reply *reply, struct record *const *expected)
{
    if (!reply->committed[TIER_VALUE])
        return FLAW_ABSENT;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        if (record_compare(reply->committed[tier], expected[tier]) < 0)
            return FLAW_OUTDATED;
    return FLAW_NONE;
}

/*
 * A second look judges the copies by the first one's records, since holders of an entry that is
 * being written never all have the very newest.
 */
static void judge(const struct inspector *inspector, struct inspection *inspection,
                  const struct question *answers)
{
    struct record *expected[TIER_COUNT] = {0};
    records_assign(expected, inspection->newest);
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        struct copy *copy = &inspection->copies[i];
        *copy = (struct copy){.peer = copy->peer,
                              .flaw = flaw_in_answer(inspector, &inspection->index, &answers[i])};
        for (unsigned tier = 0; copy->flaw == FLAW_NONE && tier < TIER_COUNT; tier++) {
            struct record *record = answers[i].reply.committed[tier];
            copy->value = record_ballot(record);
            if (record_compare(record, inspection->newest[tier]) > 0)
                record_assign(&inspection->newest[tier], record);
        }
    }
    if (!expected[TIER_VALUE])
        records_assign(expected, inspection->newest);
    for (unsigned i = 0; i < inspection->copy_count; i++)
        if (inspection->copies[i].flaw == FLAW_NONE)
            inspection->copies[i].flaw = flaw_in_state(&answers[i].reply, expected);
    records_drop(expected);
}

enum status inspect_records(struct inspector *inspector, struct inspection *const *inspections,
                            size_t count)
{
    if (!count)
        return STATUS_OK;
    size_t n = inspector->roster->n;
    struct request *requests = calloc(count, sizeof(*requests));
    struct question *questions = calloc(count * n, sizeof(*questions));
    enum status status = requests && questions ? STATUS_OK : STATUS_NO_MEMORY;
    for (size_t i = 0; status == STATUS_OK && i < count; i++) {
        requests[i] = (struct request){.kind = REQUEST_GET, .index = inspections[i]->index};
        for (size_t holder = 0; holder < n; holder++)
            questions[i * n + holder] = (struct question){
                .peer = inspections[i]->copies[holder].peer, .request = &requests[i]};
    }
    if (status == STATUS_OK) {
        probe_ask(inspector->probe, questions, count * n, RECORDS_PATIENCE_MS);
        for (size_t i = 0; i < count; i++)
            judge(inspector, inspections[i], &questions[i * n]);
        questions_free(questions, count * n);
    }
    free(questions);
    free(requests);
    return probe_is_outdated(inspector->probe) ? STATUS_CONFLICT : status;
}
