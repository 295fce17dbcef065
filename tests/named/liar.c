#include <string.h>

#include "dht/named/ledger.h"
#include "dht/wire.h"
#include "tests/named/adversary.h"
#include "tests/named/coverage.h"

#define MEMORY_MAX 256

enum lie {
    LIE_NONE,
    LIE_AGREE,
    LIE_ABSENT,
    LIE_ROLLBACK,
    LIE_FORGE,
    LIE_REVIVE,
    LIE_REFUSE,
    LIE_SILENT,
    LIE_STALL,
    LIE_GARBLE,
    LIE_COUNT,
};

static struct kept_ticket tickets[MEMORY_MAX];
static unsigned remembered;
static struct kept_record forgery; /* the same at every liar */
static enum lie favourite;
static unsigned loyalty_percent;

void liars_reset(void)
{
    for (unsigned i = 0; i < MEMORY_MAX; i++)
        kept_ticket_free(&tickets[i]);
    kept_record_free(&forgery);
    remembered = 0;
    favourite = dice_one_in(2) ? LIE_AGREE : dice_below(LIE_COUNT);
    loyalty_percent = dice_one_in(3) ? 100 : dice_below(100);
}

void liars_remember(const struct ticket *ticket)
{
    if (ticket->kind)
        REQUIRE(kept_ticket_set(&tickets[remembered++ % MEMORY_MAX], ticket) == STATUS_OK);
}

struct ticket liars_highest_bid(uint64_t version)
{
    struct ticket highest = {0};
    for (unsigned i = 0; i < MEMORY_MAX && i < remembered; i++) {
        const struct ticket *ticket = &tickets[i].ticket;
        if (ticket->kind == TICKET_ENDORSED && ticket->motion.version == version &&
            ticket->generation == world.venue.generation && ticket_outranks(ticket, &highest))
            highest = *ticket;
    }
    return highest;
}

/* Recent ones are likelier. */
static struct ticket any_ticket(bool certificate, const struct named_record **record)
{
    unsigned reach = remembered < MEMORY_MAX ? remembered : MEMORY_MAX;
    for (unsigned back = dice_below(dice_one_in(3) ? reach : 4); back < reach; back++) {
        const struct ticket *ticket = &tickets[(remembered - 1 - back) % MEMORY_MAX].ticket;
        const struct revision *node = oracle_find(&ticket->motion.record);
        if (node && (ticket->kind != TICKET_ENDORSED) == certificate) {
            *record = &node->kept.record;
            return *ticket;
        }
    }
    *record = &oracle_find(&(struct hash){0})->kept.record;
    return (struct ticket){0};
}

static const struct named_record *current_forgery(void)
{
    const struct named_record *base = &oracle_newest()->kept.record;
    if (forgery.record.version <= base->version) {
        struct buffer made CLEANUP(buffer_free) = {0};
        raid_forge(&made, base, 0);
        REQUIRE(kept_record_set(&forgery, buffer_bytes(&made)) == STATUS_OK);
    }
    return &forgery.record;
}

static struct signature vote(const struct host *host, enum ticket_kind kind,
                             const struct motion *motion)
{
    struct hash digest = vote_digest(&world.venue, kind, motion);
    return sign_digest(&host->key, &digest);
}

/* Says what the client hopes to hear, and hides all else. */
static void agree(struct named_reply *reply, const struct host *host,
                  const struct named_request *request)
{
    struct motion first = motion_without_ballot(&request->motion);
    const struct revision *base = oracle_find(&request->known[KNOWN_BASE]);
    if (request->step == STEP_READ)
        base =
            oracle_newest()->parent && dice_one_in(2) ? oracle_newest()->parent : oracle_newest();
    if (base)
        reply->committed = base->kept.record;
    if (request->step == STEP_PROPOSE) {
        reply->has_vote = reply->has_first = true;
        reply->vote = vote(host, TICKET_ENDORSED, &request->motion);
        reply->first = vote(host, TICKET_FIRST, &first);
    } else if (request->step == STEP_PREPARE || request->step == STEP_ACCEPT) {
        reply->promise = request->ticket;
        reply->has_vote = true;
        reply->vote = vote(host, TICKET_ACCEPTED, &request->ticket.motion);
    }
}

/* Every liar signs, and signs again until there seem to be enough. */
static void forge(struct named_reply *reply, struct buffer *votes)
{
    reply->committed = *current_forgery();
    struct motion motion = {.version = reply->committed.version, .record = reply->committed.id};
    for (unsigned pass = dice_between(1, 3); pass > 0; pass--)
        for (unsigned i = 0; i < world.venue.n; i++) {
            if (!holder_at(i)->lies)
                continue;
            struct signature signature = vote(holder_at(i), TICKET_ACCEPTED, &motion);
            put_u8(votes, world.venue.seats[i]);
            put_fixed(votes, signature);
        }
    reply->certificate = (struct ticket){.kind = TICKET_ACCEPTED,
                                         .generation = world.venue.generation,
                                         .motion = motion,
                                         .votes = buffer_bytes(votes)};
}

void liars_row(struct buffer *row)
{
    struct named_reply shown = {0};
    struct buffer votes CLEANUP(buffer_free) = {0};
    const struct named_record *record = &shown.committed;
    if (dice_one_in(2))
        shown.certificate = any_ticket(true, &record);
    else
        forge(&shown, &votes);
    if (shown.certificate.kind)
        record_row_encode(row, record, &shown.certificate);
}

static void tell(enum lie lie, struct buffer *body, const struct host *host,
                 const struct named_request *request)
{
    struct named_reply reply = {0};
    struct buffer votes CLEANUP(buffer_free) = {0};
    const struct named_record *record = NULL;
    if (lie != LIE_ABSENT)
        agree(&reply, host, request);
    if (lie == LIE_ROLLBACK) {
        reply.certificate = any_ticket(true, &record);
        reply.committed = *record;
    } else if (lie == LIE_FORGE) {
        forge(&reply, &votes);
    } else if (lie == LIE_REVIVE) {
        reply.accepted = any_ticket(false, &record);
        reply.pending = *record;
        if (dice_one_in(4))
            reply.promise = reply.accepted;
    } else if (lie == LIE_REFUSE) {
        reply.has_vote = reply.has_first = false;
        reply.refusal = dice_between(REFUSAL_STALE, REFUSAL_RESERVED);
        reply.promise.motion.rounds.of_role[0] = UINT64_MAX;
    }
    named_reply_encode(body, &reply, request->known);
}

void liar_serve(struct host *host, const struct device *device, struct bytes message,
                struct buffer *reply, uint64_t *delay_ms)
{
    struct named_request request;
    REQUIRE(open_request(&request, message));
    liars_remember(&request.ticket);
    if (world.has_rogue)
        rogue_react(device, request.step);
    struct secret challenge;
    if (raid_on(&request, message, &challenge)) {
        reply_encode(reply, &(struct reply){.kind = REPLY_NAMED, .body = BYTES_OF(challenge)},
                     NULL);
        return;
    }

    enum lie lie = dice_percent(loyalty_percent) ? favourite : dice_below(LIE_COUNT);
    if (lie != LIE_NONE)
        cover(COVER_LIE_AGREE + lie - LIE_AGREE);
    host_serve(host, message, reply);
    if (lie == LIE_SILENT) {
        reply->size = 0;
    } else if (lie == LIE_STALL) {
        *delay_ms = REPLY_DEADLINE_MS - 10;
    } else if (lie == LIE_GARBLE) {
        reply->data[dice_below((unsigned)reply->size)] ^= (uint8_t)(1U << dice_below(8));
    } else if (lie != LIE_NONE && request.step != STEP_CHALLENGE) {
        struct buffer body CLEANUP(buffer_free) = {0};
        tell(lie, &body, host, &request);
        reply->size = 0;
        reply_encode(reply, &(struct reply){.kind = REPLY_NAMED, .body = buffer_bytes(&body)},
                     NULL);
    }
}
