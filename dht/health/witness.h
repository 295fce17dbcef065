/*
 * Keeps what a client has caught peers doing. Every reply comes over a connection that the peer's
 * key has authenticated, so it is that peer's own word. Any thread may call in.
 */
#pragma once

#include "dht/wire.h"

#define SUSPECTS_MAX 64

enum offence {
    /* No honest peer does these two, whatever happens to its disk. */
    OFFENCE_FORGERY, /* a record or a proof that does not verify */
    OFFENCE_GARBAGE, /* a reply that does not parse */
    /* It denied a version that it had confirmed: a lie, or a store restored from an old copy. */
    OFFENCE_ROLLBACK,
    /* A block that does not match its hash: a lie, or a failing disk. */
    OFFENCE_BAD_BLOCK,
    OFFENCE_COUNT,
};

struct suspect {
    struct public_key peer;
    uint64_t counts[OFFENCE_COUNT];
};

/* Start from {0}. */
struct evidence {
    uint64_t count;
    struct suspect suspects[SUSPECTS_MAX];
};

/* Once the list is full, further peers are left out. */
void evidence_add(struct evidence *evidence, const struct public_key *peer, enum offence offence,
                  uint64_t count);
void evidence_merge(struct evidence *evidence, const struct evidence *more);
/* NULL if nothing is held against the peer. */
const struct suspect *evidence_against(const struct evidence *evidence,
                                       const struct public_key *peer);

/* What is wrong with a reply that reply_decode() gave `decoded` for; OFFENCE_COUNT if nothing. */
enum offence offence_in(enum status decoded, const struct reply *reply, const struct hash *network,
                        const struct hash *index);

struct witness;

/* NULL if memory ran out. The other functions accept NULL, and then do nothing. */
struct witness *witness_new(const struct hash *network);
void witness_free(struct witness *witness);

/* One holder's reply about one entry. */
struct testimony {
    const struct public_key *peer;
    const struct hash *index;
    uint64_t roster_number;
    enum status decoded;
    const struct reply *reply;
    bool agreed;          /* it counted as a vote, so the client has checked what it rests on */
    struct ballot stored; /* of the committed value that a vote of "done" confirms; zero if none */
    uint64_t asked_ms, now_ms; /* the request was sent no earlier than the first */
};

void witness_hear(struct witness *witness, const struct testimony *testimony);
void witness_accuse(struct witness *witness, const struct public_key *peer, enum offence offence);
/* Adds all that it has seen to `evidence`. */
void witness_testify(struct witness *witness, struct evidence *evidence);
