/* What a caller asks of the quorum client. */
#pragma once

#include "acl/acl.h"
#include "dht/block.h"

/* An update that was sent, and may or may not take effect. */
struct doubt {
    bool open;
    enum tier tier;
    struct change change;
    uint64_t version;
    struct ballot ballot;
};

/* A handle's wait for its change to get in. It lasts from a put that meets a conflict to the next.
 */
struct seniority {
    uint64_t since_ms, until_ms;
    unsigned claims_lost;
    bool has_claimed, was_refused;
};

/* One caller's knowledge of an entry. It serves one job at a time, and must never be copied. */
struct entry {
    struct hash index;
    struct record *records[TIER_COUNT]; /* committed; no job ever goes back to older ones */
    uint64_t confirmed_ms; /* when the quorum that last vouched for them was asked, or 0 */
    uint64_t writer;       /* this handle's name in records' changes; chosen at first use */
    struct doubt doubt;
    bool create_sent;

    /*
     * Every client of an entry must agree on this. A put of its value then ends once a quorum has
     * accepted, a round trip sooner, and a get waits for the commit of what it finds accepted.
     */
    bool is_hasty;
    /* That wait was in vain, as the writer has gone. A restamp brings its update to light. */
    bool is_stalled;
    struct ballot stalled_at; /* no get waits for this one again */

    /* Turns that a quorum has promised on top of `records`, so a put needs no prepare; or zeros. */
    struct turn promises[TIER_COUNT];

    struct seniority seniority;
    /* Its puts go ahead of rivals that have waited longer. For rare ones, as a lease's renewals. */
    bool is_urgent;
};

void entry_init(struct entry *entry, const struct hash *index);
void entry_free(struct entry *entry);
/* Takes a committed record. Promises that rested on the one before it are void. */
void entry_adopt(struct entry *entry, enum tier tier, struct record *record);
/* Whether the records may still be trusted without asking. */
bool entry_is_fresh(const struct entry *entry, uint64_t now_ms);

enum job_kind {
    /* Brings `entry` up to date. STATUS_NOT_FOUND without a value; STATUS_DELETED for a tombstone.
     */
    JOB_GET,
    /*
     * Compare-and-swap: replaces entry->records[tier] with `content`, if neither it nor the tier
     * above has changed. Otherwise STATUS_CONFLICT, with `entry` up to date and nothing changed,
     * now or later. A failure that may yet take effect leaves entry->doubt open. A change of key
     * above is sure to stop a put only once that set has returned.
     */
    JOB_PUT,
    /* Makes sure that the newest version of `tier` is signed with the key now in force. */
    JOB_RESTAMP,
    /* Settles entry->doubt: STATUS_OK if that update took effect, STATUS_CONFLICT if it never will.
     * STATUS_UNCERTAIN while that is open, and for good after CHANGES_MAX other writers.
     */
    JOB_RESOLVE,
    /* Stores the `records` of a draft. After a failure, repeat it with the very same records. */
    JOB_CREATE,
    JOB_PUT_BLOCKS,
    /* Fills in the NULL blocks of `blocks`, each checked against its hash. */
    JOB_GET_BLOCKS,
    /* Asks the holders of `index` how full they are, and takes the median. */
    JOB_SPACE,
    /* An operation on the named entry at `index`; see dht/named/job.h. */
    JOB_NAMED,
    /*
     * STATUS_OK once every earlier hasty put is committed, or superseded, at a quorum. It tries
     * again the commits that have failed, and fails as they do.
     */
    JOB_DRAIN,
    /* Such a commit. Only the client itself starts one. */
    JOB_COMMIT,
};

/* The caller owns a job and all that it points to, and leaves them alone until it is done. */
struct job {
    enum job_kind kind;
    struct entry *entry;                   /* get, put, restamp, resolve, create */
    struct hash index;                     /* the other kinds */
    const struct credentials *credentials; /* put, restamp, resolve */
    enum tier tier;                        /* put, restamp */
    struct content content;                /* put */
    struct record *const *records;         /* create */
    struct batch *blocks;                  /* optional in put and create: they travel along */
    struct named_job *named;               /* named */
    /*
     * Put: 0, or the last moment, on client_start()'s clock, at which it may offer its change.
     * After that it only settles an offer that it has made, as JOB_RESOLVE does.
     */
    uint64_t not_after_ms;

    bool is_batched; /* get: one of many, which must not hold up those that come alone */

    void (*done)(struct job *job);
    void *context;

    enum status status;
    uint64_t used_bytes, free_bytes; /* space: of one peer */

    struct operation *operation;              /* the client's, while the job runs */
    struct job *prev, *next, *next_cancelled; /* the session's queues */
    bool cancelling;
};
