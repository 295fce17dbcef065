/* Members in one process and in virtual time, whose messages arrive in order. */
#pragma once

#include "dht/repair/member.h"
#include "dht/wire.h"

#define SEATS_MAX 4

/* Seat i has the key and the name of peer i in numbered_roster(). */
struct seat {
    struct signer key;
    struct invite invite;
    struct store *store;
    struct member *member; /* NULL while it is down */
    struct blob *kept;     /* the invite on its disk */
    uint64_t delay_ms;     /* of what is sent to it */
    /* Optional: may replace its reply to the member in seat `to`. */
    void (*tamper)(unsigned to, struct bytes request, struct buffer *reply);
};

struct circle {
    struct roster roster; /* the authority's */
    struct signer authority, access;
    struct blob *signed_roster;
    struct seat seats[SEATS_MAX];
    uint64_t now_ms;
    uint64_t bytes_sent; /* between members, both ways */
};

extern struct circle circle;

/* The first `listed` seats are in the roster. No member runs yet. */
void circle_open(unsigned k, unsigned n, unsigned listed);
void circle_close(void);

/* Borrows the store. The member starts on the invite that the seat has kept, or else the newest. */
void circle_start(unsigned number, struct store *store);
void circle_stop(unsigned number);

/* Signs circle.roster under the next number. */
void circle_sign(void);
void circle_offer(unsigned seat);

void circle_run(uint64_t duration_ms);
/* Appends the seat's reply. */
void circle_ask(unsigned seat, const struct public_key *caller, struct bytes request,
                struct buffer *reply);
