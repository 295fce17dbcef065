#include <string.h>

#include "dht/wire.h"
#include "tests/named/adversary.h"
#include "tests/named/coverage.h"

static const struct secret unlock = {{'r'}};
static unsigned raid_odds;

/* A forgery that waits for a user to answer the challenge that an honest holder has set for it. */
static struct {
    struct host *victim;
    struct hash commitment;
    struct buffer record;
    struct named_request proposal;
} relay;

void raids_reset(void)
{
    buffer_free(&relay.record);
    relay.victim = NULL;
    raid_odds = dice_between(1, 12);
}

struct host *raid_victim(void)
{
    for (unsigned tries = 0; tries < 8; tries++) {
        struct host *host = holder_at(dice_below(world.venue.n));
        if (!host->lies && !host->down)
            return host;
    }
    return NULL;
}

static struct bytes exchange(struct host *host, const struct named_request *request,
                             struct buffer *message)
{
    struct buffer wrapped CLEANUP(buffer_free) = {0};
    struct reply reply CLEANUP(reply_free) = {0};
    if (host->down)
        return (struct bytes){0};
    wrap_request(&wrapped, request);
    host_serve(host, buffer_bytes(&wrapped), message);
    REQUIRE(reply_decode(&reply, buffer_bytes(message), NULL) == STATUS_OK);
    return reply.body;
}

bool raid_ask(struct host *host, const struct named_request *request, struct named_reply *reply,
              struct buffer *message)
{
    static const struct named_record none;
    struct bytes body = exchange(host, request, message);
    return body.size &&
           named_reply_decode(reply, body, (const struct named_record *[]){&none, &none}) ==
               STATUS_OK;
}

struct secret raid_challenge(struct host *host, const struct hash *bid,
                             const struct hash *commitment)
{
    struct buffer message CLEANUP(buffer_free) = {0};
    struct named_request request = {.step = STEP_CHALLENGE, .bid = *bid, .commitment = *commitment};
    struct reader in = reader_of(exchange(host, &request, &message));
    struct secret challenge;
    get_fixed(&in, challenge);
    return challenge;
}

bool raid_votes(struct kept_ticket *ticket, enum ticket_kind kind, struct named_request request,
                void (*prove)(struct host *, struct named_request *, struct buffer *proof))
{
    const struct venue *venue = &world.venue;
    struct motion motion = kind == TICKET_ENDORSED ? request.motion : request.ticket.motion;
    struct hash digest = vote_digest(venue, kind, &motion);
    int wanted = (int)(kind == TICKET_ENDORSED ? venue->k + 1 : venue->n - venue->k);
    struct signature signatures[HOSTS_MAX] = {0};
    for (unsigned i = 0; i < venue->n; i++)
        if (holder_at(i)->lies) {
            signatures[i] = sign_digest(&holder_at(i)->key, &digest);
            wanted--;
        }
    for (unsigned step = 0, first = dice_below(venue->n); step < venue->n && wanted > 0; step++) {
        unsigned i = (first + step) % venue->n;
        struct buffer proof CLEANUP(buffer_free) = {0};
        struct buffer message CLEANUP(buffer_free) = {0};
        struct named_reply reply;
        if (holder_at(i)->lies)
            continue;
        if (prove) {
            prove(holder_at(i), &request, &proof);
            request.proof = buffer_bytes(&proof);
        }
        if (raid_ask(holder_at(i), &request, &reply, &message) && reply.has_vote) {
            signatures[i] = reply.vote;
            wanted--;
        }
    }
    kept_ticket_start(ticket, venue, kind, &motion);
    for (unsigned i = 0; i < venue->n; i++)
        (void)kept_ticket_add(ticket, venue, i, &signatures[i]);
    return wanted <= 0;
}

bool raid_certify(struct kept_ticket *certificate, struct named_request proposal,
                  void (*prove)(struct host *, struct named_request *, struct buffer *proof))
{
    struct kept_ticket endorsement CLEANUP(kept_ticket_free) = {0};
    if (!raid_votes(&endorsement, TICKET_ENDORSED, proposal, prove))
        return false;
    endorsement.ticket.unlock = unlock;
    liars_remember(&endorsement.ticket);
    return raid_votes(certificate, TICKET_ACCEPTED,
                      (struct named_request){.step = STEP_ACCEPT,
                                             .ticket = endorsement.ticket,
                                             .record = proposal.record},
                      NULL);
}

void raid_commit(struct host *host, const struct ticket *certificate, struct bytes record)
{
    struct buffer message CLEANUP(buffer_free) = {0};
    (void)exchange(
        host,
        &(struct named_request){.step = STEP_COMMIT, .ticket = *certificate, .record = record},
        &message);
}

void raid_forge(struct buffer *out, const struct named_record *base, unsigned author)
{
    struct named_acl acl = base->acl;
    struct buffer renewed CLEANUP(buffer_free) = {0};
    struct bytes value = bytes_of_text("forged");
    if (!base->owned)
        acl =
            (struct named_acl){.mechanism = &mechanism_pk,
                               .count = 1,
                               .items = {{RIGHTS_OWNER, BYTES_OF(world.hosts[0].key.public_key)}}};
    if (acl.mechanism->renews) {
        REQUIRE(buffer_assign(&renewed, acl.items[author].authenticator) == STATUS_OK);
        renewed.data[sizeof(struct public_key)]++; /* the salt */
        acl.items[author].authenticator = buffer_bytes(&renewed);
    }
    named_record_encode(out, base, &acl, &value);
}

struct named_request raid_proposal(const struct named_record *base, struct bytes record,
                                   unsigned author)
{
    struct named_request proposal = {.step = STEP_PROPOSE,
                                     .author = (uint8_t)author,
                                     .rival = liars_highest_bid(base->version + 1),
                                     .record = record};
    unsigned rights = base->owned ? base->acl.items[author].rights : RIGHTS_OWNER;
    proposal.motion = (struct motion){base->version + 1, base->id, hash_of(record),
                                      rounds_after(&proposal.rival, rights), lock_of(&unlock)};
    return proposal;
}

static struct hash digest_of(const struct named_request *proposal)
{
    return bid_digest(&world.venue, &proposal->motion, proposal->author, proposal->insists);
}

/* Carries a forgery as far as the honest holders let it; the oracle notices if they commit it. */
static void push(struct named_request proposal,
                 void (*prove)(struct host *, struct named_request *, struct buffer *proof))
{
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    struct host *victim = raid_victim();
    if (raid_certify(&certificate, proposal, prove) && victim)
        raid_commit(victim, &certificate.ticket, proposal.record);
}

static void prove_with_zeros(struct host *host, struct named_request *request, struct buffer *proof)
{
    (void)host;
    (void)request;
    static const uint8_t zeros[ZKP_ROUNDS_MIN * ZKP_NUMBER_SIZE];
    struct hash commitment = hash_of(BYTES_OF(zeros));
    put_fixed(proof, commitment);
    put_fixed(proof, zeros);
}

static void prove_with_other_name(struct host *host, struct named_request *request,
                                  struct buffer *proof)
{
    struct hash digest = digest_of(request);
    (void)host;
    claim_prove(proof, &(struct entry_name){.signer = world.identities[MALLORY].signer}, &digest);
}

static void misuse_proof(const struct named_request *request)
{
    const struct revision *node = oracle_find(&request->motion.base);
    if (!node)
        return;
    const struct named_record *base = &node->kept.record;
    struct buffer record CLEANUP(buffer_free) = {0};
    raid_forge(&record, base, request->author);
    struct named_request proposal = raid_proposal(base, buffer_bytes(&record), request->author);
    proposal.proof = request->proof;
    push(proposal, NULL);
    if (!base->owned) {
        cover(COVER_FRONT_RUN);
        push(proposal, prove_with_other_name);
    } else if (world.mechanism == &mechanism_zkp) {
        cover(COVER_REPLAY_ZKP);
        cover(COVER_ZEROS);
        push(proposal, prove_with_zeros);
    } else {
        cover(world.mechanism == &mechanism_pk ? COVER_REPLAY_PK : COVER_REUSE_OTH);
    }
}

static bool start_relay(const struct named_request *request, struct secret *challenge)
{
    const struct named_record *base = &oracle_newest()->kept.record;
    relay.victim = base->owned ? raid_victim() : NULL;
    if (!relay.victim)
        return false;
    unsigned author = dice_below(base->acl.count);
    relay.record.size = 0;
    raid_forge(&relay.record, base, author);
    relay.proposal = raid_proposal(base, buffer_bytes(&relay.record), author);
    relay.proposal.rival = (struct ticket){0};
    relay.proposal.motion.rounds =
        rounds_after(&relay.proposal.rival, base->acl.items[author].rights);
    relay.commitment = request->commitment;
    struct hash bid = digest_of(&relay.proposal);
    *challenge = raid_challenge(relay.victim, &bid, &request->commitment);
    return true;
}

static void replay(const struct event *event)
{
    struct host *victim = raid_victim();
    struct buffer ignored CLEANUP(buffer_free) = {0};
    if (!victim)
        return;
    cover(COVER_REPLAY);
    host_serve(victim, blob_bytes(event->message), &ignored);
}

bool raid_on(const struct named_request *request, struct bytes message, struct secret *challenge)
{
    if (relay.victim && request->proof.size > sizeof(relay.commitment) &&
        memcmp(request->proof.data, &relay.commitment, sizeof(relay.commitment)) == 0) {
        cover(COVER_RELAY);
        relay.victim = NULL;
        relay.proposal.proof = request->proof;
        push(relay.proposal, NULL);
    }
    if (request->step == STEP_READ || !dice_one_in(raid_odds))
        return false;
    if (request->step == STEP_CHALLENGE)
        return start_relay(request, challenge);
    if (request->step == STEP_PROPOSE)
        misuse_proof(request);
    struct blob *copy CLEANUP(blob_drop) = blob_copy(message);
    timeline_after(dice_below(dice_one_in(2) ? 50 : 3000),
                   (struct event){.fire = replay, .message = copy});
    return false;
}
