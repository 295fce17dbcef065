/*
 * The checker of each entry's history. It sees what callers see, and judges by the bytes that they
 * wrote, never by a ballot or a signature.
 *
 * Every write is unique and names the one that it replaces. So a tier is linearizable if the writes
 * that took effect form one chain, and no job ends on an earlier link than some job that had ended
 * before it began.
 */
#pragma once

#include "dht/client/job.h"
#include "tests/sim/rights.h"
#include "tests/sim/tree.h"

enum outcome {
    OUTCOME_UNKNOWN,
    OUTCOME_VOID, /* its writer was told that it will never take effect */
    OUTCOME_EFFECTIVE,
};

struct write {
    unsigned number, entry;
    enum tier tier;
    enum user user;
    struct write *base;
    unsigned depth;  /* 1 for a first version */
    unsigned update; /* shared by a caller's retries; 0 if there are none */
    struct blob *payload;
    struct content content;
    const struct tree *tree;
    uint64_t written_ms;
    struct rights_standing standing; /* of its writer, at that time */
    enum outcome outcome;
    bool abandoned; /* its put ended without a verdict */
};

/* A job, as it began. The caller fills in the first six members. */
struct ticket {
    unsigned entry;
    enum user user;
    unsigned update;     /* put */
    uint64_t written_ms; /* put, create: when the caller had the data, and went to check its keys */
    const struct tree *tree; /* put, create */
    struct write *write;     /* resolve: the one in doubt; put: filled in here */

    unsigned floors[TIER_COUNT];    /* the deepest that any job had ended on */
    struct write *seen[TIER_COUNT]; /* what the handle knew */
    struct doubt doubt;
    bool left_in_doubt; /* once a put has ended */
};

void history_begin(struct ticket *ticket, const struct job *job);
void history_end(struct ticket *ticket, const struct job *job);
void history_close(void);

/* The write with exactly this content. NULL if nobody made it, or for NULL. */
struct write *history_identify(const struct record *record);
/* The last link of the chain that some job has ended on, or NULL. */
const struct write *history_head(unsigned entry, enum tier tier);
/* In order of number; NULL past the end. */
const struct write *history_write(unsigned number);
