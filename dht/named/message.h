/* The bodies of named requests and replies. What is decoded points into the message. */
#pragma once

#include "dht/named/ticket.h"

enum named_step {
    STEP_READ = 1,
    STEP_CHALLENGE, /* its reply is the bare challenge */
    STEP_PROPOSE,
    STEP_PREPARE,
    STEP_ACCEPT,
    STEP_COMMIT,
};

enum {
    KNOWN_BASE,
    KNOWN_BID,
    KNOWN_COUNT,
};

struct named_request {
    enum named_step step;
    struct hash known[KNOWN_COUNT]; /* records not to send back */
    struct hash bid, commitment;    /* challenge */

    struct motion motion; /* propose, as are the next four */
    uint8_t author;       /* the bidder's position in the ACL */
    bool insists;         /* asks that lower roles be held off */
    struct ticket rival;  /* justifies the rounds */
    struct bytes proof;

    /* To propose another's record, what authorises it. In a commit, the certificate. */
    struct ticket ticket;
    struct bytes record; /* propose, accept; in a commit only for a holder that lacks it */
};

void named_request_encode(struct buffer *out, const struct named_request *request);
enum status named_request_decode(struct named_request *request, struct bytes message);

/* Why a proposal or an accept got no vote. */
enum refusal {
    REFUSAL_NONE,
    REFUSAL_STALE,
    REFUSAL_UNPROVEN,
    REFUSAL_FORBIDDEN,
    REFUSAL_RESERVED,
};

struct named_reply {
    struct named_record committed;
    struct ticket certificate;
    struct ticket promise;       /* propose, prepare, accept */
    struct ticket accepted;      /* prepare; in answer to a commit, one that threatens it */
    struct named_record pending; /* prepare: the record that is accepted, or else came first */

    enum refusal refusal;
    bool has_vote, has_first;
    struct signature vote;  /* endorses a proposal, or accepts */
    struct signature first; /* for the proposal, or for `pending` */
};

void named_reply_encode(struct buffer *out, const struct named_reply *reply,
                        const struct hash known[KNOWN_COUNT]);
enum status named_reply_decode(struct named_reply *reply, struct bytes message,
                               const struct named_record *const known[KNOWN_COUNT]);
