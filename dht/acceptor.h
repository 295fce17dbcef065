/* What a peer remembers of one entry, and the Paxos rules by which that changes. */
#pragma once

#include "dht/retention.h"

struct tier_state {
    struct record *committed;
    struct record *accepted; /* only while it is above `committed` */
    bool has_prepare;        /* only while it is above both */
    struct proof prepare;
};

/* Parses a stored row, but checks no signature. Call tier_state_free() whatever the result. */
enum status tier_state_read(struct tier_state *state, enum tier tier, struct bytes row);
void tier_state_free(struct tier_state *state);
/* Raises each part of `state` to the other's, where that is higher. Returns whether any rose. */
bool tier_state_absorb(struct tier_state *state, const struct tier_state *other);

struct acceptor {
    struct retention retention;
    struct hash index;
    struct tier_state tiers[TIER_COUNT];
    unsigned damaged; /* a bit for each tier that the disk has lost, and that is empty here */
};

enum verdict {
    VERDICT_TAKEN,
    VERDICT_REFUSED, /* the entry's state shows why */
    VERDICT_BEHIND,  /* it rests on a committed record that this peer lacks */
};

/* Call acceptor_free() whatever the result. After STATUS_DAMAGED the sound tiers are loaded. */
enum status acceptor_load(struct acceptor *acceptor, const struct retention *retention,
                          const struct hash *index);
void acceptor_free(struct acceptor *acceptor);

/* Whether a prepare or an accept may be taken. */
enum verdict acceptor_judge(const struct acceptor *acceptor, const struct proof *proof);
/* Whether the accepted record has not been outranked. It may be here by repair, and not by vote. */
bool acceptor_stands_by(const struct acceptor *acceptor, enum tier tier);
/* Whether a committed record may be taken, and is news. */
enum verdict acceptor_judge_committed(const struct acceptor *acceptor, const struct record *record);

/* These save what was judged fit. STATUS_NOT_FOUND comes with a list of missing blocks. */
enum status acceptor_promise(struct acceptor *acceptor, const struct proof *prepare);
enum status acceptor_take(struct acceptor *acceptor, struct record *record,
                          struct hash_list *missing);

/* For repair: saves a state that has absorbed this tier's, and whose trees are complete. */
enum status acceptor_replace(struct acceptor *acceptor, enum tier tier,
                             const struct tier_state *next);
/* Forgets the entry, and lets go of its blocks. */
enum status acceptor_drop(struct acceptor *acceptor);
