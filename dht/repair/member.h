/*
 * A peer's whole logic, as a state machine: the replica and, around it, rosters, catching up and
 * repair. Messages, time and randomness come in as arguments. It opens no entry: it has no keys.
 *
 * Any call may change the store. The driver commits after it, before any reply goes out.
 */
#pragma once

#include "dht/repair/messages.h"

struct member;

struct moment {
    uint64_t now_ms;  /* never set back */
    uint64_t wall_ms; /* outlasts the process */
};

enum member_event {
    MEMBER_ADOPTED,       /* a later roster */
    MEMBER_REFUSED_FORK,  /* a later roster that does not follow from its own */
    MEMBER_REFUSED_NEWER, /* a roster in a format that it cannot read */
    MEMBER_HELD_UP,       /* a pass fell short: see the standing's obstacle */
    MEMBER_CAUGHT_UP,
    MEMBER_REPAIRED, /* a pass has brought something */
    MEMBER_SHED,     /* it has dropped entries that have moved */
    MEMBER_SCRUBBED, /* a scrub has ended that found damage */
};

/* Links are as in dht/client/client.h, by position in the roster. None of these may call back. */
struct member_io {
    void *context;
    void (*send)(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request);
    uint64_t (*random)(void *context);
    /* Closes every link. Nothing that was sent on them may be delivered as a reply. */
    void (*hang_up)(void *context);
    /* Makes a later invite durable. Only then does the member move on to it. */
    enum status (*keep)(void *context, const struct invite *invite);
    /* May ask for the standing. */
    void (*tell)(void *context, enum member_event event);
};

/* The member borrows all that this points to. */
struct member_options {
    struct invite *invite; /* replaced in place by each later one, after a hang-up */
    const struct signer *key;
    struct store *store;
    uint64_t grace_ms;           /* how long a dropped block stays readable */
    uint64_t repair_interval_ms; /* 0 for the default */
    uint64_t scrub_interval_ms;  /* 0 for the default */
    struct member_io io;
};

enum status member_new(struct member **member, const struct member_options *options,
                       struct moment moment);
/* Accepts NULL. */
void member_free(struct member *member);

/* Whether the holder of a key may send requests: a client, an active peer or the authority. */
bool member_admits(const struct member *member, const struct public_key *key);

struct member_request {
    struct bytes message;
    const struct public_key *caller;
    uint64_t origin;
};

/* As replica_handle(). */
void member_handle(struct member *member, const struct member_request *request,
                   struct moment moment, struct buffer *reply);

void member_receive(struct member *member, uint32_t peer, enum lane lane, uint64_t id,
                    struct bytes reply, struct moment moment);
void member_link_up(struct member *member, uint32_t peer, enum lane lane, struct moment moment);
void member_link_down(struct member *member, uint32_t peer, enum lane lane, struct moment moment);
/* Takes a signed roster from elsewhere, if it is a later one of this network. */
void member_offer(struct member *member, struct bytes signed_roster, struct moment moment);

/* When member_tick() is next due. Deliver all that has arrived first. */
uint64_t member_next_tick(const struct member *member);
void member_tick(struct member *member, struct moment moment);

/* Call it before any other once a commit has failed: the member forgets what rested on it. */
void member_undo(struct member *member, enum status cause, struct moment moment);

/* As replica_sweep(). */
unsigned member_sweep(struct member *member, uint64_t wall_ms, unsigned limit);

struct standing member_standing(struct member *member);
