#include "dht/health/witness.h"

#include <pthread.h>
#include <stdlib.h>

#define PLEDGES 4096

/* The newest value that one peer has confirmed of one entry. A colliding pair takes its place. */
struct pledge {
    struct hash subject;
    uint64_t roster_number, heard_ms;
    struct ballot ballot;
};

struct witness {
    struct hash network;
    pthread_mutex_t lock;
    struct evidence evidence;
    struct pledge pledges[PLEDGES];
};

static uint32_t position_of(const struct evidence *evidence, const struct public_key *peer)
{
    uint32_t position = 0;
    while (position < evidence->count &&
           !public_key_equal(&evidence->suspects[position].peer, peer))
        position++;
    return position;
}

void evidence_add(struct evidence *evidence, const struct public_key *peer, enum offence offence,
                  uint64_t count)
{
    uint32_t position = position_of(evidence, peer);
    if (!count || position == SUSPECTS_MAX)
        return;
    if (position == evidence->count)
        evidence->suspects[evidence->count++] = (struct suspect){.peer = *peer};
    evidence->suspects[position].counts[offence] += count;
}

void evidence_merge(struct evidence *evidence, const struct evidence *more)
{
    for (uint32_t i = 0; i < more->count && i < SUSPECTS_MAX; i++)
        for (enum offence offence = 0; offence < OFFENCE_COUNT; offence++)
            evidence_add(evidence, &more->suspects[i].peer, offence,
                         more->suspects[i].counts[offence]);
}

const struct suspect *evidence_against(const struct evidence *evidence,
                                       const struct public_key *peer)
{
    uint32_t position = position_of(evidence, peer);
    return position < evidence->count ? &evidence->suspects[position] : NULL;
}

enum offence offence_in(enum status decoded, const struct reply *reply, const struct hash *network,
                        const struct hash *index)
{
    if (decoded == STATUS_MALFORMED)
        return OFFENCE_GARBAGE;
    if (decoded == STATUS_FORGED)
        return OFFENCE_FORGERY;
    if (decoded != STATUS_OK || reply->kind != REPLY_STATE)
        return OFFENCE_COUNT;
    bool sound = (!reply->accepted || proof_verify(&reply->accepted->proof, network, index)) &&
                 (!reply->has_prepare || proof_verify(&reply->prepare, network, index));
    for (unsigned tier = 0; sound && tier < TIER_COUNT; tier++)
        sound =
            !reply->committed[tier] || proof_verify(&reply->committed[tier]->proof, network, index);
    return sound ? OFFENCE_COUNT : OFFENCE_FORGERY;
}

struct witness *witness_new(const struct hash *network)
{
    struct witness *witness = calloc(1, sizeof(*witness));
    if (witness) {
        witness->network = *network;
        pthread_mutex_init(&witness->lock, NULL);
    }
    return witness;
}

void witness_free(struct witness *witness)
{
    if (witness)
        pthread_mutex_destroy(&witness->lock);
    free(witness);
}

/* Under another roster the peer may rightly have handed the entry over, and got it back since. */
static struct pledge *pledge_for(struct witness *witness, const struct testimony *testimony)
{
    struct hash subject = *testimony->index;
    for (size_t i = 0; i < sizeof(subject.bytes); i++)
        subject.bytes[i] ^= testimony->peer->bytes[i];
    struct reader in = reader_of(BYTES_OF(subject));
    struct pledge *pledge = &witness->pledges[get_u32(&in) % PLEDGES];
    if (!hash_equal(&pledge->subject, &subject) ||
        pledge->roster_number != testimony->roster_number)
        *pledge = (struct pledge){.subject = subject, .roster_number = testimony->roster_number};
    return pledge;
}

static void note_pledge(struct witness *witness, const struct testimony *testimony,
                        struct ballot ballot)
{
    struct pledge *pledge = pledge_for(witness, testimony);
    int order = ballot_compare(&ballot, &pledge->ballot);
    if (order > 0) {
        pledge->ballot = ballot;
        pledge->heard_ms = testimony->now_ms;
    }
    /* Requests on different lanes may overtake each other, so only a later one counts. */
    if (order < 0 && testimony->reply->kind == REPLY_STATE &&
        testimony->asked_ms > pledge->heard_ms)
        evidence_add(&witness->evidence, testimony->peer, OFFENCE_ROLLBACK, 1);
}

/* A peer that owns up to a loss has withdrawn its word. */
static void release_pledge(struct witness *witness, const struct testimony *testimony)
{
    pledge_for(witness, testimony)->ballot = (struct ballot){0};
}

void witness_hear(struct witness *witness, const struct testimony *testimony)
{
    if (!witness)
        return;
    const struct reply *reply = testimony->reply;
    enum offence offence = testimony->agreed ? OFFENCE_COUNT
                                             : offence_in(testimony->decoded, reply,
                                                          &witness->network, testimony->index);
    if (offence != OFFENCE_COUNT)
        witness_accuse(witness, testimony->peer, offence);
    if (offence != OFFENCE_COUNT || testimony->decoded != STATUS_OK)
        return;
    pthread_mutex_lock(&witness->lock);
    if (reply->kind == REPLY_STATE)
        note_pledge(witness, testimony, record_ballot(reply->committed[TIER_VALUE]));
    else if (reply->kind == REPLY_DONE && testimony->agreed)
        note_pledge(witness, testimony, testimony->stored);
    else if (reply->kind == REPLY_FAILED &&
             (reply->cause == STATUS_DAMAGED || reply->cause == STATUS_CATCHING_UP))
        release_pledge(witness, testimony);
    pthread_mutex_unlock(&witness->lock);
}

void witness_accuse(struct witness *witness, const struct public_key *peer, enum offence offence)
{
    if (!witness)
        return;
    pthread_mutex_lock(&witness->lock);
    evidence_add(&witness->evidence, peer, offence, 1);
    pthread_mutex_unlock(&witness->lock);
}

void witness_testify(struct witness *witness, struct evidence *evidence)
{
    if (!witness)
        return;
    pthread_mutex_lock(&witness->lock);
    evidence_merge(evidence, &witness->evidence);
    pthread_mutex_unlock(&witness->lock);
}
