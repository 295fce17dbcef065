/*
 * One request to all holders of an entry, and the rule that says when enough have agreed.
 *
 * Two majorities of 2k+1 may meet only in a liar. So a phase ends at once on ceil((n+k+1)/2) votes,
 * and otherwise on n-k, but only when every other holder has answered or is silent. A holder that
 * lags is brought up to date on the way. Its time for that starts when n-k have agreed: from then
 * on some honest holder has all that it needs, so liars can neither starve it nor stretch the
 * phase. What n-k took is also the measure of silence, since our own traffic slows all alike.
 */
#pragma once

#include "dht/client/fetch.h"

/* How long to wait for a holder to catch up, when safety does not depend on it. */
#define LAGGARD_PATIENCE_MS 100

/* A bit for each of an entry's holders, in placement order. */
typedef uint64_t holder_set;

struct phase_plan {
    struct request *request;
    const struct buffer *bodies; /* optional: request->body for each holder in turn */
    enum lane lane;
    /* Says whether a reply, other than "behind", "missing" or "failed", is a vote in favour. */
    bool (*judge)(struct operation *operation, unsigned holder, struct reply *reply);
    holder_set agreed;  /* need not be asked */
    holder_set ignored; /* are not asked, and count as faulty */
    holder_set helped;  /* are known to lag, and get a moment to catch up even if not needed */
    bool wait_for_all;  /* never end early: keeps a stream of blocks to the slowest peer's pace */

    struct record *const *known;   /* the records that request->known names */
    struct record *const *lessons; /* committed records for a holder that is behind; NULL-able */
    bool lessons_suffice;          /* learning them is as good as a vote */
    const struct batch *blocks;    /* at hand for a holder that misses them */
    uint64_t copy_patience_ms; /* how long to wait for such a holder once n-k others have agreed */
};

enum vote {
    VOTE_AWAITED,
    VOTE_AGREED,
    VOTE_FAULTY,
};

struct holder {
    struct phase *phase;
    uint32_t peer;
    enum vote vote;
    struct call *call;
    uint64_t asked_ms, heard_ms; /* of its last call; a pause does not move them */
    struct blob *request;        /* what it is to agree to */
    bool catching_up;            /* the call is a lesson or a copy; `request` follows again */
    bool taught, lacks_blocks;
    bool copied_early; /* its last copy began before n-k had agreed, so a failure proves nothing */
    bool stranded;     /* such a copy failed */
    struct batch *copies; /* the blocks that it lacks */
    struct fetch *fetch;
};

struct phase {
    struct calls *calls;
    struct operation *operation;
    struct hash index;
    uint64_t patient_until_ms;
    struct holder *holders;

    struct phase_plan plan;
    struct ballot stored; /* of the committed value that a holder has once it says "done" */
    bool stores;          /* its votes say that a record is on a disk */
    uint64_t started_ms, paused_ms;
    uint64_t quorum_ms;      /* when n-k had agreed, or UINT64_MAX */
    uint64_t par_ms;         /* from then on, what to measure the others by */
    bool met_outage;         /* more than k were silent at once */
    enum status cause;       /* of the most telling failure so far */
    bool blocks_unavailable; /* some holder lacks blocks that no other could supply */
};

enum status phase_init(struct phase *phase, struct calls *calls, struct operation *operation,
                       const struct hash *index);
void phase_free(struct phase *phase);

/* Ends the phase before, if any. What the plan points to, bar request and bodies, must outlast it.
 */
void phase_start(struct phase *phase, const struct phase_plan *plan);
void phase_stop(struct phase *phase);
/* As calls_resume(). */
void phase_resume(struct phase *phase, uint64_t paused_ms);
/* Whether it waits for a transfer that is slow, but moving. */
bool phase_is_moving(const struct phase *phase);
/* Returns true, with a status, once the phase has ended. */
bool phase_advance(struct phase *phase, enum status *status);

/* The holders whose answers are not worth waiting for, given that those in `agreed` suffice. */
holder_set phase_dispensable(const struct phase *phase, holder_set agreed);
