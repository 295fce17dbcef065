#include "dht/named/repair.h"

#include <stdlib.h>

#include "dht/named/ledger.h"

struct exhibit {
    struct bytes row;
    bool sound;
    struct named_record record;
    struct ticket certificate;
    bool certified; /* in the present generation */
};

struct hearing {
    const struct named_evidence *evidence;
    struct venue venue;
    size_t count;
    struct exhibit exhibits[REPLICAS_MAX + 1]; /* the peer's own is the first */
};

static void hearing_free(struct hearing **hearing)
{
    free(*hearing);
}

/* Returns whether the row is of a newer format. */
static bool admit(struct hearing *hearing, struct bytes row)
{
    struct exhibit *exhibit = &hearing->exhibits[hearing->count++];
    exhibit->row = row;
    enum status status = record_row_decode(&exhibit->record, &exhibit->certificate, row);
    exhibit->sound = status == STATUS_OK;
    exhibit->certified = exhibit->sound && ticket_commits(&exhibit->certificate, &hearing->venue);
    /* A holder believes a stored certificate of its own generation, now or later. */
    if (row.size && !exhibit->certified &&
        exhibit->certificate.generation >= hearing->venue.generation)
        exhibit->sound = false;
    if (!exhibit->sound)
        *exhibit = (struct exhibit){0};
    return status == STATUS_NEWER_FORMAT;
}

/* How many holders have the exhibit's record or, if `exactly`, its very row. */
static unsigned support(const struct hearing *hearing, const struct exhibit *exhibit, bool exactly)
{
    unsigned count = 0;
    for (size_t i = !hearing->evidence->own_counts; i < hearing->count; i++) {
        const struct exhibit *other = &hearing->exhibits[i];
        count += other->sound && hash_equal(&other->record.id, &exhibit->record.id) &&
                 (!exactly || bytes_equal(other->row, exhibit->row));
    }
    return count;
}

static bool is_proven(const struct hearing *hearing, const struct exhibit *exhibit)
{
    return exhibit->certified ||
           (exhibit->sound && support(hearing, exhibit, false) > hearing->evidence->k);
}

static bool is_above(const struct hearing *hearing, const struct exhibit *exhibit,
                     const struct exhibit *best)
{
    if (exhibit->record.version != best->record.version)
        return exhibit->record.version > best->record.version;
    if (exhibit->certified || best->certified)
        return !best->certified ||
               (exhibit->certified && ticket_outranks(&exhibit->certificate, &best->certificate));
    /* So that the rows of one record end up equal. */
    return hash_equal(&exhibit->record.id, &best->record.id) &&
           support(hearing, exhibit, true) > support(hearing, best, true);
}

/*
 * A commit that a change of holders cut short has only a certificate of the generation before. That
 * counts while entries move, or if enough of its voters remain. It may outrank another of its
 * generation, but can only extend anything else.
 */
static const struct exhibit *look_back(const struct hearing *hearing, const struct exhibit *known,
                                       bool *decided)
{
    const struct named_evidence *evidence = hearing->evidence;
    struct venue then;
    if (known->certified ||
        !venue_init_previous(&then, evidence->roster, evidence->placement, evidence->index))
        return known;
    bool ranks = !known->record.version || ticket_commits(&known->certificate, &then);
    const struct exhibit *best = known;
    for (size_t i = 0; i < hearing->count; i++) {
        const struct exhibit *exhibit = &hearing->exhibits[i];
        const struct ticket *certificate = &exhibit->certificate;
        bool fits = ranks || named_record_lineage(&exhibit->record, known->record.version,
                                                  &known->record.id) == LINEAGE_INCLUDES;
        if (!fits || !ticket_commits(certificate, &then) ||
            (!evidence->roster->moving &&
             ticket_voters_left(certificate, &then, &hearing->venue) <= hearing->venue.k))
            continue;
        *decided = true;
        best = ticket_outranks(certificate, &best->certificate) ? exhibit : best;
    }
    return best;
}

enum status named_repair_decide(const struct named_evidence *evidence, struct bytes *picked)
{
    *picked = (struct bytes){0};
    bool shown = false;
    for (size_t i = 0; i < evidence->count; i++)
        shown |= evidence->rows[i].size > 0;
    if (!shown)
        return STATUS_OK;
    struct hearing *hearing CLEANUP(hearing_free) = calloc(1, sizeof(*hearing));
    if (!hearing)
        return STATUS_NO_MEMORY;
    hearing->evidence = evidence;
    venue_init(&hearing->venue, evidence->roster, evidence->placement, evidence->index);
    bool own_is_newer = admit(hearing, evidence->own);
    unsigned newer = 0;
    for (size_t i = 0; i < evidence->count; i++)
        newer += admit(hearing, evidence->rows[i]);
    if (own_is_newer || newer > evidence->k)
        return STATUS_NEWER_FORMAT;

    const struct exhibit *own = hearing->exhibits;
    const struct exhibit *end = own + hearing->count;
    const struct exhibit *best = own;
    bool decided = false;
    for (const struct exhibit *exhibit = own; exhibit < end; exhibit++) {
        if (!is_proven(hearing, exhibit))
            continue;
        decided = true;
        best = is_above(hearing, exhibit, best) ? exhibit : best;
    }
    best = look_back(hearing, best, &decided);
    if (best != own)
        *picked = best->row;
    return decided ? STATUS_OK : STATUS_CONFLICT;
}
