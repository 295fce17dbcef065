/* Reads a named entry, makes sure that a quorum holds what was read, and learns a change's fate. */
#include "dht/named/run.h"

static void commit_ended(struct named_run *run);

static bool is_overtaken(const struct named_run *run)
{
    return !hash_equal(&run->newest.record.id, &run->base.record.id);
}

static enum status rebase(struct named_run *run)
{
    if (is_overtaken(run)) {
        TRY(kept_record_set(&run->base, run->newest.record.encoded));
        bid_forget(run);
    }
    run->have_base = survey_holders_of(run, &run->base.record.id);
    return kept_ticket_set(&run->certificate, &run->newest_certificate.ticket);
}

/* Those that have the base, or a later version that is proven. */
static holder_set up_to_date(const struct named_run *run)
{
    holder_set holders = survey_holders_of(run, &run->base.record.id);
    FOR_EACH_ANSWER (run, i) {
        uint64_t version = run->answers[i].reply.committed.version;
        if (version > run->base.record.version && version <= run->newest.record.version)
            holders |= holder_bit(i);
    }
    return holders;
}

static enum status add_record(struct named_run *run, unsigned position,
                              struct named_request *request, struct buffer *scratch)
{
    (void)scratch;
    if (request->ticket.kind && !(run->have_base & holder_bit(position)))
        request->record = run->base.record.encoded;
    return STATUS_OK;
}

static void commit(struct named_run *run, bool confirming)
{
    run->confirming = confirming;
    survey_start(run,
                 &(struct named_request){.step = STEP_COMMIT, .ticket = run->certificate.ticket},
                 add_record, commit_ended);
}

/* Whether some holder has accepted a record that a dishonest writer could yet put in its place. */
static bool is_threatened(const struct named_run *run)
{
    FOR_EACH_ANSWER (run, i) {
        const struct ticket *dissent = &run->answers[i].reply.accepted;
        if (ticket_threatens(dissent, &run->base.record, &run->certificate.ticket) &&
            ticket_may_be_accepted(dissent, &run->venue))
            return true;
    }
    return false;
}

/* The base includes the job's own change. */
static void confirm(struct named_run *run)
{
    if (!run->confirming) {
        commit(run, true);
    } else if (!is_threatened(run)) {
        run_finish(run, STATUS_OK);
    } else if (run->base.record.version > run->own.record.version) {
        run_finish(run, STATUS_UNCERTAIN);
    } else {
        /* The same change once more, on top, outranks every rival of the first. */
        run->applied = true;
        kept_record_free(&run->own);
        bid_on_base(run);
    }
}

/* A quorum holds the base. */
static void settled(struct named_run *run)
{
    const struct named_record *own = &run->own.record;
    if (run->job->change.verb == NAMED_GET) {
        run->job->found = run->base;
        run->base = (struct kept_record){0};
        run_finish(run, STATUS_OK);
        return;
    }
    if (own->version && own->version <= run->base.record.version) {
        enum lineage lineage = named_record_lineage(&run->base.record, own->version, &own->id);
        if (lineage == LINEAGE_INCLUDES) {
            confirm(run);
            return;
        }
        if (!run_survives(run, lineage == LINEAGE_FORGOTTEN ? STATUS_CONFLICT : STATUS_OK))
            return;
        kept_record_free(&run->own);
    }
    bid_on_base(run);
}

static void commit_ended(struct named_run *run)
{
    holder_set current = up_to_date(run);
    holder_set spared_wrongly = run->answered & ~current & run->have_base;
    /* A later version does not hold up a read, or a quick writer could starve it. */
    bool superseded = is_overtaken(run) && (run->confirming || !survey_is_quorum(run, current) ||
                                            run->newest.record.version == run->base.record.version);
    if (superseded) {
        if (run_survives(run, rebase(run)))
            commit(run, run->confirming);
    } else if (spared_wrongly && run->certificate.ticket.kind) {
        run->have_base = 0;
        commit(run, run->confirming);
    } else if (survey_is_quorum(run, current)) {
        settled(run);
    } else {
        run_retry(run, false);
    }
}

static void read_ended(struct named_run *run)
{
    if (!run_survives(run, rebase(run)))
        return;
    run->confirming = false;
    if (run->have_base != run->answered && run->certificate.ticket.kind)
        commit(run, false);
    else if (survey_is_quorum(run, run->have_base))
        settled(run);
    else
        run_retry(run, false);
}

void settle_read(struct named_run *run)
{
    survey_start(run, &(struct named_request){.step = STEP_READ}, NULL, read_ended);
}

void settle_victory(struct named_run *run, const struct ticket *certificate, holder_set voters)
{
    bool is_own = !run->adopted.record.version;
    if (!run_survives(run, kept_record_set(&run->newest, run_bid(run)->encoded)) ||
        !run_survives(run, kept_ticket_set(&run->newest_certificate, certificate)) ||
        !run_survives(run, rebase(run)))
        return;
    run->have_base = voters;
    commit(run, is_own);
}
