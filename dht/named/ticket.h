/*
 * Holders' signed votes. A ZKP or an OTH secret is made for the one holder that it is shown to; a
 * ticket of k+1 votes convinces anyone, since one of them is honest.
 */
#pragma once

#include "dht/named/motion.h"
#include "dht/named/venue.h"

enum ticket_kind {
    TICKET_NONE,
    TICKET_ENDORSED, /* the bidder has authenticated, and may make this change */
    TICKET_FIRST,    /* and no bid for this version came before it; the ballot is zero */
    TICKET_ACCEPTED,
};

struct ticket {
    enum ticket_kind kind;
    uint64_t generation;
    struct motion motion;
    struct secret unlock; /* or zero */
    struct bytes votes;   /* borrowed: a holder's seat and its signature, for each */
};

/* The only rounds in which one with these rights may bid against `rival`, which may be none. */
struct rounds rounds_after(const struct ticket *rival, unsigned rights);

/* What a holder signs. */
struct hash vote_digest(const struct venue *venue, enum ticket_kind kind,
                        const struct motion *motion);
/* What a bidder's proof is for. */
struct hash bid_digest(const struct venue *venue, const struct motion *motion, unsigned author,
                       bool insists);

void ticket_write(struct buffer *out, const struct ticket *ticket);
void ticket_read(struct reader *in, struct ticket *ticket);

/* These check the signatures. */
bool ticket_authorises(const struct ticket *ticket, const struct venue *venue);
bool ticket_may_prepare(const struct ticket *ticket, const struct venue *venue);
bool ticket_may_be_accepted(const struct ticket *ticket, const struct venue *venue);
bool ticket_commits(const struct ticket *ticket, const struct venue *venue);

/* How many voters of a ticket, which is sound at `then`, are holders at `now`. */
unsigned ticket_voters_left(const struct ticket *ticket, const struct venue *then,
                            const struct venue *now);

/* These check no signature. No ticket ranks below any. */
bool ticket_outranks(const struct ticket *ticket, const struct ticket *other);
/* Whether it would displace `record`, were it committed. `certificate` may be none. */
bool ticket_threatens(const struct ticket *ticket, const struct named_record *record,
                      const struct ticket *certificate);

/* A ticket that owns its votes. Start from {0}. */
struct kept_ticket {
    struct ticket ticket;
    struct buffer votes;
};

enum status kept_ticket_set(struct kept_ticket *kept, const struct ticket *ticket);
void kept_ticket_start(struct kept_ticket *kept, const struct venue *venue, enum ticket_kind kind,
                       const struct motion *motion);
/* Adds a vote if it is sound. */
bool kept_ticket_add(struct kept_ticket *kept, const struct venue *venue, unsigned position,
                     const struct signature *signature);
void kept_ticket_free(struct kept_ticket *kept);
