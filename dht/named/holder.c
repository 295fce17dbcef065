#include "dht/named/holder.h"

#include <string.h>

#include "acl/named/name.h"
#include "acl/named/rules.h"
#include "dht/named/message.h"
#include "dht/named/precedence.h"

/* One request on its way to a reply. */
struct visit {
    const struct named_holder *holder;
    const struct venue *venue;
    struct named_request request;
    struct ledger ledger;
    bool votes_changed;
    struct named_reply reply;
};

static struct signature vote_for(const struct visit *visit, enum ticket_kind kind,
                                 const struct motion *motion)
{
    struct hash digest = vote_digest(visit->venue, kind, motion);
    return sign_digest(visit->holder->key, &digest);
}

static bool is_next(const struct visit *visit, const struct motion *motion)
{
    const struct named_record *committed = &visit->ledger.committed;
    return motion->version == committed->version + 1 && hash_equal(&motion->base, &committed->id);
}

/* Leaves RIGHTS_NONE for a bad proof. Whoever knows the name may claim a vacant entry. */
static enum status authenticate(const struct visit *visit, unsigned *rights)
{
    const struct named_request *request = &visit->request;
    const struct named_record *committed = &visit->ledger.committed;
    struct showing showing = {
        .request = bid_digest(visit->venue, &request->motion, request->author, request->insists),
        .verifier = visit->holder->key->public_key};
    *rights = RIGHTS_NONE;
    if (!committed->owned) {
        if (claim_verify(request->proof, &visit->venue->index, &showing.request))
            *rights = RIGHTS_OWNER;
        return STATUS_OK;
    }
    if (request->author >= committed->acl.count)
        return STATUS_OK;
    const struct named_item *item = &committed->acl.items[request->author];
    showing.authenticator = item->authenticator;
    enum status status =
        committed->acl.mechanism->verify(request->proof, &showing, &visit->holder->key->seed);
    if (status == STATUS_OK)
        *rights = item->rights;
    return status == STATUS_FORGED ? STATUS_OK : status;
}

static bool is_allowed(const struct visit *visit, const struct named_record *record,
                       unsigned rights)
{
    const struct named_request *request = &visit->request;
    const struct ticket *rival = &request->rival;
    struct rounds rounds = rounds_after(rival, rights);
    if (!rights_include(rights, RIGHTS_WRITE) || !motion_is_for(&request->motion, record) ||
        memcmp(&rounds, &request->motion.rounds, sizeof(rounds)) != 0)
        return false;
    if (rival->kind &&
        (rival->motion.version != record->version || !ticket_may_prepare(rival, visit->venue)))
        return false;
    if (!request->ticket.kind)
        return named_change_allowed(&visit->ledger.committed, record, request->author);
    /* Any writer may finish a change that was allowed to someone else. */
    return motion_is_for(&request->ticket.motion, record) &&
           is_next(visit, &request->ticket.motion) &&
           ticket_authorises(&request->ticket, visit->venue);
}

static void vote_first(struct visit *visit, const struct named_record *record)
{
    struct motion motion = {
        .version = record->version, .base = visit->ledger.committed.id, .record = record->id};
    visit->reply.has_first = true;
    visit->reply.first = vote_for(visit, TICKET_FIRST, &motion);
}

static enum status refuse(struct visit *visit, enum refusal refusal)
{
    visit->reply.refusal = refusal;
    return STATUS_OK;
}

static enum status handle_propose(struct visit *visit)
{
    const struct named_request *request = &visit->request;
    struct ledger *ledger = &visit->ledger;
    unsigned rights = RIGHTS_NONE;
    if (request->insists || is_next(visit, &request->motion))
        TRY(authenticate(visit, &rights));
    if (request->insists)
        visit->votes_changed |=
            precedence_reserve(ledger, &request->motion, role_of(rights), visit->holder->now_ms);
    if (!is_next(visit, &request->motion))
        return refuse(visit, REFUSAL_STALE);
    if (!rights)
        return refuse(visit, REFUSAL_UNPROVEN);
    struct named_record record;
    TRY(named_record_decode(&record, request->record));
    if (!is_allowed(visit, &record, rights))
        return refuse(visit, REFUSAL_FORBIDDEN);
    if (precedence_holds_off(ledger, role_of(rights), visit->holder->now_ms))
        return refuse(visit, REFUSAL_RESERVED);

    visit->reply.has_vote = true;
    visit->reply.vote = vote_for(visit, TICKET_ENDORSED, &request->motion);
    if (ledger->promise.kind || ledger->dissent.kind)
        return STATUS_OK;
    if (!ledger->pending.size) {
        ledger->pending = record.encoded;
        visit->votes_changed = true;
    }
    if (bytes_equal(ledger->pending, record.encoded))
        vote_first(visit, &record);
    return STATUS_OK;
}

/* Whether the request's ticket is now the promised one. */
static bool promise(struct visit *visit)
{
    const struct ticket *ticket = &visit->request.ticket;
    struct ledger *ledger = &visit->ledger;
    if (!is_next(visit, &ticket->motion) || ticket_outranks(&ledger->promise, ticket))
        return false;
    if (ticket_outranks(ticket, &ledger->promise)) {
        ledger->promise = *ticket;
        visit->votes_changed = true;
    }
    return true;
}

static enum status handle_prepare(struct visit *visit)
{
    if (!ticket_may_prepare(&visit->request.ticket, visit->venue))
        return STATUS_FORGED;
    (void)promise(visit);
    visit->reply.accepted = visit->ledger.accepted;
    TRY(named_record_decode(&visit->reply.pending, visit->ledger.pending));
    if (!visit->ledger.accepted.kind && visit->reply.pending.version)
        vote_first(visit, &visit->reply.pending);
    return STATUS_OK;
}

static enum status handle_accept(struct visit *visit)
{
    const struct ticket *ticket = &visit->request.ticket;
    struct ledger *ledger = &visit->ledger;
    struct named_record record;
    TRY(named_record_decode(&record, visit->request.record));
    if (!motion_is_for(&ticket->motion, &record) || !ticket_may_be_accepted(ticket, visit->venue))
        return STATUS_FORGED;
    if (!promise(visit))
        return STATUS_OK;
    if (ticket_outranks(ticket, &ledger->accepted)) {
        if (!precedence_admits(ledger, &ticket->motion, visit->holder->now_ms))
            return refuse(visit, REFUSAL_RESERVED);
        if (!motion_is_for(&ledger->accepted.motion, &record))
            ledger->displaced = ledger->accepted;
        ledger->accepted = *ticket;
        ledger->pending = record.encoded;
        visit->votes_changed = true;
    }
    visit->reply.has_vote = true;
    visit->reply.vote = vote_for(visit, TICKET_ACCEPTED, &ticket->motion);
    return STATUS_OK;
}

static enum status handle_commit(struct visit *visit)
{
    const struct ticket *certificate = &visit->request.ticket;
    struct ledger *ledger = &visit->ledger;
    /* Lost votes were for the version after the committed one. */
    uint64_t oldest = ledger->committed.version + ledger->votes_lost;
    if (certificate->motion.version < oldest || !ticket_outranks(certificate, &ledger->certificate))
        return STATUS_OK;
    struct named_record record = ledger->committed;
    if (!motion_is_for(&certificate->motion, &record))
        TRY(named_record_decode(&record, visit->request.record.size ? visit->request.record
                                                                    : ledger->pending));
    if (!motion_is_for(&certificate->motion, &record))
        return STATUS_OK;
    if (!ticket_commits(certificate, visit->venue))
        return STATUS_FORGED;
    return ledger_commit(ledger, visit->holder->store, visit->venue, &record, certificate);
}

static enum status handle_vote(struct visit *visit)
{
    if (visit->ledger.votes_lost)
        return STATUS_DAMAGED;
    if (visit->request.step == STEP_PROPOSE)
        TRY(handle_propose(visit));
    else if (visit->request.step == STEP_PREPARE)
        TRY(handle_prepare(visit));
    else
        TRY(handle_accept(visit));
    visit->reply.promise = visit->ledger.promise;
    if (!visit->votes_changed)
        return STATUS_OK;
    return ledger_save_votes(&visit->ledger, visit->holder->store, visit->venue);
}

static void visit_free(struct visit *visit)
{
    ledger_free(&visit->ledger);
}

enum status named_serve(const struct named_holder *holder, struct bytes request,
                        struct buffer *reply)
{
    struct visit visit CLEANUP(visit_free) = {.holder = holder, .venue = holder->venue};
    TRY(named_request_decode(&visit.request, request));
    enum named_step step = visit.request.step;
    if (step == STEP_CHALLENGE) {
        struct secret challenge =
            challenge_for(&holder->key->seed, &visit.request.bid, &visit.request.commitment);
        put_fixed(reply, challenge);
        return buffer_status(reply);
    }
    TRY(ledger_load(&visit.ledger, holder->store, holder->venue));
    if (step == STEP_COMMIT) {
        TRY(handle_commit(&visit));
        visit.reply.accepted = visit.ledger.dissent;
    } else if (step != STEP_READ) {
        TRY(handle_vote(&visit));
    }
    visit.reply.committed = visit.ledger.committed;
    if (step == STEP_READ ||
        !hash_equal(&visit.ledger.committed.id, &visit.request.known[KNOWN_BASE]))
        visit.reply.certificate = visit.ledger.certificate;
    named_reply_encode(reply, &visit.reply, visit.request.known);
    return buffer_status(reply);
}
