#include "fs/check/diagnosis.h"

#include "dht/thread.h"
#include "fs/birth.h"

#define WRITE_IN_FLIGHT_MS 200 /* for a write that some holders have to reach the rest */
#define ATTEMPTS_MAX 3
#define MENDING_POLL_MS 100
#define MENDING_PATIENCE_MS 5000

static bool is_flawed(const struct inspection *inspection)
{
    return inspection_count(inspection, FLAW_NONE) + inspection_unknown(inspection) <
           inspection->copy_count;
}

static bool lags(const struct inspection *inspection)
{
    return inspection_count(inspection, FLAW_ABSENT) || inspection_count(inspection, FLAW_OUTDATED);
}

/* Readers fall back on an older version when the newest is whole nowhere. */
static bool has_older_version(const struct inspection *inspection)
{
    struct ballot newest = record_ballot(inspection->newest[TIER_VALUE]);
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        const struct ballot *held = &inspection->copies[i].value;
        if (ballot_compare(held, &(struct ballot){0}) > 0 && ballot_compare(held, &newest) < 0)
            return true;
    }
    return false;
}

static enum verdict_on_file verdict_on(const struct inspection *inspection)
{
    bool incomplete = !inspection->newest[TIER_VALUE] || inspection->lost_blocks;
    bool all_heard = !inspection_unknown(inspection);
    if (incomplete && all_heard && !has_older_version(inspection))
        return FILE_LOST;
    if (is_flawed(inspection))
        return FILE_DAMAGED;
    return all_heard ? FILE_SOUND : FILE_UNCONFIRMED;
}

/* Looks again, after a pause, at the entries that some holder lags on. */
static enum status let_writes_land(struct inspector *inspector, struct diagnosis *diagnoses,
                                   size_t count)
{
    for (uint64_t waited_ms = 0; waited_ms < BIRTH_WAIT_MS; waited_ms += WRITE_IN_FLIGHT_MS) {
        struct inspection *lagging[DIAGNOSES_MAX];
        size_t lagging_count = 0;
        for (size_t i = 0; i < count; i++) {
            struct inspection *found = &diagnoses[i].found;
            bool unborn = diagnoses[i].is_new && inspection_count(found, FLAW_ABSENT);
            if (waited_ms ? unborn : lags(found))
                lagging[lagging_count++] = found;
        }
        if (!lagging_count)
            break;
        sleep_ms(WRITE_IN_FLIGHT_MS);
        TRY(inspect_records(inspector, lagging, lagging_count));
    }
    return STATUS_OK;
}

static bool same_tree(const struct record *a, const struct record *b)
{
    return hash_equal(&a->content.root, &b->content.root);
}

static bool misses_blocks(const struct inspection *inspection)
{
    return inspection->lost_blocks || inspection_count(inspection, FLAW_BAD_BLOCKS);
}

/*
 * A holder need not have the blocks of a version that it has yet to get, or that has been replaced.
 * STATUS_BUSY if that kept happening.
 */
static enum status check_blocks(struct inspector *inspector, struct inspection *inspection,
                                bool mend)
{
    for (unsigned attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
        TRY(inspect_blocks(inspector, inspection, mend));
        if (!misses_blocks(inspection))
            return STATUS_OK;
        struct inspection again CLEANUP(inspection_free);
        inspection_init(&again, inspector, &inspection->index);
        records_assign(again.newest, inspection->newest);
        TRY(inspect_records(inspector, &(struct inspection *){&again}, 1));
        bool in_flight = false;
        struct ballot checked = record_ballot(inspection->newest[TIER_VALUE]);
        for (unsigned i = 0; i < inspection->copy_count; i++)
            in_flight |= inspection->copies[i].flaw == FLAW_BAD_BLOCKS &&
                         ballot_compare(&inspection->copies[i].value, &checked) < 0 &&
                         again.copies[i].flaw == FLAW_NONE;
        if (!in_flight && same_tree(again.newest[TIER_VALUE], inspection->newest[TIER_VALUE]))
            return STATUS_OK;
        inspection_free(inspection);
        *inspection = again;
        again = (struct inspection){0};
    }
    return STATUS_BUSY;
}

static enum status conclude(struct inspector *inspector, struct inspection *inspection, bool mend,
                            enum verdict_on_file *verdict)
{
    enum status status = check_blocks(inspector, inspection, mend);
    *verdict = status == STATUS_BUSY ? FILE_CHANGING : verdict_on(inspection);
    return status == STATUS_BUSY ? STATUS_OK : status;
}

/* A peer replaces a damaged record by itself, from the other holders, once it has met it. */
static bool is_being_mended(const struct inspection *inspection)
{
    return inspection->newest[TIER_VALUE] && (inspection_count(inspection, FLAW_DAMAGED_RECORD) ||
                                              inspection_count(inspection, FLAW_CATCHING_UP));
}

/* `deadline_ms` is 0 until some entry has had to wait. */
static enum status confirm_repair(struct inspector *inspector, struct diagnosis *diagnosis,
                                  uint64_t *deadline_ms)
{
    struct inspection after CLEANUP(inspection_free);
    inspection_init(&after, inspector, &diagnosis->index);
    records_assign(after.newest, diagnosis->found.newest);
    for (;;) {
        TRY(inspect_records(inspector, &(struct inspection *){&after}, 1));
        if (!is_being_mended(&after))
            break;
        if (!*deadline_ms)
            *deadline_ms = clock_now_ms() + MENDING_PATIENCE_MS;
        if (clock_now_ms() >= *deadline_ms)
            break;
        sleep_ms(MENDING_POLL_MS);
    }
    enum verdict_on_file verdict = FILE_DAMAGED;
    TRY(conclude(inspector, &after, false, &verdict));
    /* A holder that was flawed and now is silent has not been repaired. */
    bool repaired = verdict == FILE_SOUND || verdict == FILE_UNCONFIRMED;
    for (unsigned i = 0; i < after.copy_count; i++)
        repaired &=
            after.copies[i].flaw == FLAW_NONE || diagnosis->found.copies[i].flaw == FLAW_UNHEARD;
    if (repaired) {
        diagnosis->verdict = FILE_REPAIRED;
        return STATUS_OK;
    }
    diagnosis->verdict = verdict;
    inspection_free(&diagnosis->found);
    diagnosis->found = after;
    after = (struct inspection){0};
    return STATUS_OK;
}

enum status diagnose(struct inspector *inspector, struct diagnosis *diagnoses, size_t count,
                     bool repair)
{
    struct inspection *inspections[DIAGNOSES_MAX] = {0};
    for (size_t i = 0; i < count; i++) {
        inspections[i] = &diagnoses[i].found;
        inspection_init(inspections[i], inspector, &diagnoses[i].index);
    }
    TRY(inspect_records(inspector, inspections, count));
    TRY(let_writes_land(inspector, diagnoses, count));
    for (size_t i = 0; i < count; i++) {
        TRY(conclude(inspector, inspections[i], repair, &diagnoses[i].verdict));
        if (diagnoses[i].is_unconfirmed &&
            inspection_count(inspections[i], FLAW_ABSENT) == inspections[i]->copy_count)
            diagnoses[i].verdict = FILE_SOUND;
    }
    uint64_t deadline_ms = 0;
    for (size_t i = 0; repair && i < count; i++)
        if (diagnoses[i].verdict == FILE_DAMAGED ||
            (diagnoses[i].verdict == FILE_UNCONFIRMED && is_being_mended(inspections[i])))
            TRY(confirm_repair(inspector, &diagnoses[i], &deadline_ms));
    return STATUS_OK;
}
