/* What holders vote on, and which of two bids outranks the other. */
#pragma once

#include "acl/named/record.h"

/* The owner's, the admins' and the writers', so that nobody can outbid a higher role for good. */
#define ROLE_COUNT 3

struct rounds {
    uint64_t of_role[ROLE_COUNT];
};

/* A bid to make `record` the version after `base`. Its ballot is the rounds, then the lock. */
struct motion {
    uint64_t version;
    struct hash base, record;
    struct rounds rounds;
    struct hash lock; /* of a secret that the bidder shows only once it has prepared */
};

unsigned role_of(unsigned rights);
struct hash lock_of(const struct secret *unlock);

void motion_write(struct buffer *out, const struct motion *motion);
void motion_read(struct reader *in, struct motion *motion);
int motion_compare(const struct motion *a, const struct motion *b);
struct motion motion_without_ballot(const struct motion *motion);
bool motion_is_for(const struct motion *motion, const struct named_record *record);
