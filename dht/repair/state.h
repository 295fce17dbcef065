/* What the parts of a member share. Each section names the file that does the work. */
#pragma once

#include "dht/acceptor.h"
#include "dht/client/fetch.h"
#include "dht/repair/member.h"
#include "dht/replica.h"

#define NO_PEER UINT32_MAX
#define MARKS 4096
#define PULLS_MAX 48
/* A pass and a scrub leave the rest to entries that clients wait for. */
#define BACKGROUND_PULLS_MAX 32

/* What this peer is to one entry. */
struct tie {
    uint32_t holders[REPLICAS_MAX], previous[REPLICAS_MAX];
    bool holds, held;
};

struct ledger {
    uint64_t (*digests)[SUMMARY_WIDTH]; /* for each peer, of the entries shared with it */
    uint64_t entry_count;
    bool built;
    struct hash cursor; /* until then, it covers the entries before this */
    uint64_t due_ms;
    uint64_t dropped_before;
    bool changing; /* `changed` is left out, until its new digest is known */
    struct hash changed;
};

struct pass {
    bool running;
    bool catching_up; /* it ends with the peer caught up, if nothing is in the way */
    bool thorough;    /* it lists all entries, and trusts no summary */
    bool wants_thorough;
    uint8_t scope;
    uint64_t started_ms, due_ms, backoff_ms;
    uint64_t stragglers_ms; /* since when at most k sources are left, or 0 */
    unsigned hasty_ends;    /* passes in a row that fell short for giving those up */
    uint64_t pulled_before;
    uint32_t first, visited; /* it goes round the roster from a random peer */
    uint32_t count, done, failed;
    enum status obstacle;
    struct source *sources;
};

struct scrub {
    bool running, entries_done, blocks_done;
    bool blocks_unmended;
    struct hash entry;
    uint64_t cursor, due_ms;
    uint64_t bytes_left;    /* of what the store held when it began */
    uint64_t bytes_unsaved; /* read since the cursor was last saved */
    uint64_t found_before, mended_before;
    unsigned pulls;
};

struct member {
    struct member_options options;
    struct store *store;
    const struct roster *roster;
    struct moment moment;
    struct standing standing;
    struct store_notes notes;
    uint64_t votes_from_ms; /* a pull that began earlier proves nothing */
    bool uneasy;            /* the notes may be out of date, so it answers nothing */

    /* These start afresh with each roster. */
    bool open; /* false if memory ran out */
    uint64_t opened_ms;
    uint32_t self;
    struct replica *replica;
    struct calls calls;
    bool connected;
    uint64_t hang_up_ms;
    struct hash *marks; /* entries that it has pulled while catching up; a cache */
    struct ledger ledger;
    struct pull *pulls;
    unsigned pull_count, blocks_awaited;
    size_t account_bytes; /* that the pulls hold */
    struct pass pass;
    struct scrub scrub;
};

/* member.c */
void member_tell(struct member *member, enum member_event event);
/* Takes over `next`, whatever the result. */
enum status member_adopt(struct member *member, struct invite *next);
/* Starts a call to another peer. NULL if memory ran out. */
struct call *member_ask(struct member *member, uint32_t peer, uint8_t kind,
                        const struct hash *index, struct bytes body,
                        const struct listener *listener);
void member_set_time(struct member *member, struct moment moment);
/* Whether `due_ms` has come. If not, the member wakes then. */
bool member_is_due(struct member *member, uint64_t due_ms);
struct retention member_retention(const struct member *member);

/* tenure.c: which entries this peer may vote on, and whom it must ask for the rest. */
void tie_find(struct tie *tie, const struct member *member, const struct hash *index);
/* Whether it has all that it voted on, or took over, in the present or the previous generation. */
bool tenure_complete(const struct member *member, bool previous);
/* Whether what it held in the previous generation, it may go on voting on. */
bool tenure_carries_over(const struct member *member);
/* Whether the present generation gives it nothing that it lacks. */
bool tenure_gains_nothing(const struct member *member);
bool tenure_may_vote(const struct member *member, const struct tie *tie, const struct hash *index);
/* Whether it catches up from the previous generation's holders, or else from the present ones. */
bool tenure_pulls_from_previous(const struct member *member);
/* Whether what began at `started_ms` may settle for less than a quorum. */
bool tenure_salvages(const struct member *member, uint64_t started_ms);
void tenure_mark(struct member *member, const struct hash *index);
enum status tenure_settle(struct member *member);

/* ledger.c: summaries of the store, kept up as it changes. It drops what has moved away. */
/* False if it was the last. */
bool index_increment(struct hash *index);
enum status ledger_open(struct member *member);
void ledger_close(struct member *member);
/* Forgets everything, and scans the store again after `delay_ms`. */
void ledger_reset(struct member *member, uint64_t delay_ms);
void ledger_advance(struct member *member);
/* Of the entries shared with `peer` whose first `depth` bytes are those of `prefix`. */
enum status ledger_summarise(struct member *member, uint32_t peer, const struct hash *prefix,
                             unsigned depth, uint64_t digests[SUMMARY_WIDTH]);
uint64_t summary_total(const uint64_t digests[SUMMARY_WIDTH]);

/* pull.c: asks an entry's holders for it, and takes what is newer and proven. */
enum errand {
    ERRAND_DEMAND, /* a client waits for the entry */
    ERRAND_PASS,
    ERRAND_SCRUB,
};

struct pull_plan {
    enum errand errand;
    struct hash index;
    struct source *source;    /* pass: who has listed it */
    const struct hash *block; /* scrub: mend this block, and leave the records alone */
    bool block_vanished;      /* scrub: even its row is gone */
};

bool pull_is_running(const struct member *member, const struct hash *index);
bool pull_has_room(const struct member *member, enum errand errand);
/* False if there is no room, or memory ran out. */
bool pull_start(struct member *member, const struct pull_plan *plan);
void pulls_advance(struct member *member);
/* These tell no source. */
void pulls_abort_for(struct source *source);
void pulls_abort(struct member *member);

/* pass.c: one round of comparing with every other peer. */
void pass_schedule(struct member *member, uint64_t delay_ms);
void pass_advance(struct member *member);
void pass_abort(struct member *member);
/* How many of its sources may be faulty. */
unsigned pass_k(const struct member *member);
uint16_t pass_permille(const struct member *member);

/* scrub.c: reads the whole store now and then, and has what is damaged pulled again. */
void scrub_schedule(struct member *member);
void scrub_advance(struct member *member);
