/*
 * A running named job. It reads the entry and settles what it finds (settle.c), and then bids for
 * the next version (proposer.c). Each step asks all holders, and goes on with all that they said
 * (survey.c).
 */
#pragma once

#include "dht/client/operation.h"
#include "dht/named/job.h"
#include "dht/named/message.h"

struct answer {
    struct buffer message;
    struct named_reply reply;
};

struct named_run {
    struct named_job *job;
    struct operation *operation;
    struct venue venue;

    enum named_step step;
    void (*then)(struct named_run *run);
    uint64_t asked_ms, took_ms;
    holder_set answered;
    struct answer *answers;

    unsigned retries;
    bool contested;
    uint64_t stalled_ms; /* since when nothing has explained the lack of a quorum, or 0 */

    /* The highest record that is proven to be committed. */
    struct kept_record newest;
    struct kept_ticket newest_certificate; /* or none, if k+1 holders were the proof */
    /* The one that it is settling, or building on. */
    struct kept_record base;
    struct kept_ticket certificate;
    holder_set have_base;
    bool confirming; /* the commit that is running decides whether the job has succeeded */

    struct access access;
    struct kept_record own;     /* has been sent, unless its version is 0 */
    bool applied;               /* an earlier one was committed, but under a threat */
    struct kept_record adopted; /* someone else's, which must be finished first */
    struct kept_ticket warrant; /* what authorises that */
    struct kept_ticket rival;   /* the highest known bid for the version after `base` */

    struct motion motion;
    struct secret unlock;
    struct showing *showings; /* for each holder */
    struct kept_ticket endorsement;
};

static inline unsigned holders_in(holder_set set)
{
    return (unsigned)__builtin_popcountll(set);
}

static inline holder_set holder_bit(unsigned position)
{
    return (holder_set)1 << position;
}

/* The first position from `from` on whose holder has answered soundly; or n. */
static inline unsigned answer_from(const struct named_run *run, unsigned from)
{
    holder_set rest = run->answered >> from;
    return rest ? from + (unsigned)__builtin_ctzll(rest) : run->venue.n;
}

#define FOR_EACH_ANSWER(run, i)                                                                    \
    for (unsigned(i) = answer_from(run, 0); (i) < (run)->venue.n; (i) = answer_from(run, (i) + 1))

/* job.c */
void run_finish(struct named_run *run, enum status status);
/* Ends the job unless `status` is STATUS_OK, and returns whether it goes on. */
bool run_survives(struct named_run *run, enum status status);
/* Reads again after a pause, unless a rival has not been the reason for too long. */
void run_retry(struct named_run *run, bool contested);

/* survey.c */
/* The record that the job bids for. */
const struct named_record *run_bid(const struct named_run *run);
/* Sends the request to all holders. `tailor`, unless NULL, adapts a copy of it to each. */
void survey_start(struct named_run *run, const struct named_request *request,
                  enum status (*tailor)(struct named_run *, unsigned position,
                                        struct named_request *, struct buffer *scratch),
                  void (*then)(struct named_run *));
/* The holders that have committed the record with this id. */
holder_set survey_holders_of(const struct named_run *run, const struct hash *id);
bool survey_is_quorum(const struct named_run *run, holder_set holders);

/* settle.c */
void settle_read(struct named_run *run);
/* Commits the bid, which has won. */
void settle_victory(struct named_run *run, const struct ticket *certificate, holder_set voters);

/* proposer.c */
/* Makes the job's own record unless it has one, and bids. */
void bid_on_base(struct named_run *run);
void bid_forget(struct named_run *run);
