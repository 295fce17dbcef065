/* A running job. Each stage starts a phase and names the function that takes over when it ends. */
#pragma once

#include "dht/client/admission.h"
#include "dht/client/phase.h"

/* The newest committed records that holders have reported, and who reported them. */
struct findings {
    struct record *records[TIER_COUNT];
    holder_set reporters[TIER_COUNT];
    holder_set heard;
    /* Those who reported a value whose blocks nobody has. It cannot have been acknowledged. */
    holder_set shunned;
    uint64_t asked_ms;
    bool grew; /* since the write-back began */
};

/* A get's wait for the commit of a hasty put. */
struct vigil {
    struct ballot ballot; /* the highest accepted value that its first read met */
    uint64_t first_asked_ms, until_ms, pause_ms; /* all 0 during that read */
    void (*ended)(struct operation *operation);
};

/* A proposer's wait for a rival that has claimed the entry. */
struct yield {
    struct ballot claim;
    uint64_t claim_ms; /* 0 if there is nobody to wait for */
    uint64_t until_ms, limit_ms;
    void (*ended)(struct operation *operation);
};

/* The Paxos side of a put, a restamp or a resolve. */
struct proposer {
    enum tier tier;
    struct record *base, *base_parent; /* what the caller's change was made against */
    struct mandate mandate;
    struct record *lessons[TIER_COUNT]; /* the chain that the mandate rests on */
    struct turn turn;
    struct ballot ballot;
    struct ballot rival; /* the highest that a holder has shown against it */
    bool refused;        /* ends the running phase */
    bool prepared_again; /* in this turn */
    unsigned refusals;
    struct yield yield;
    uint64_t started_ms, prepare_took_ms;
    struct record *pending; /* the highest accepted, uncommitted record that a prepare found */
    holder_set pending_reporters;
    struct record *proposal;
    holder_set proposal_reporters; /* empty if the proposal is this job's own change */
    struct doubt attempt;          /* this job's own change, once sent */
    enum change_fate seen_fate; /* of that change, in a commit that the job saw while it waited */
    bool offering;              /* the running phase is the accept of that change */
};

/* A client's commits of hasty puts that are under way or have failed, oldest first. */
struct trailers {
    struct trailer *list;
    unsigned count;
    uint64_t last_number;
};

struct operation {
    struct job *job;
    struct client *client;
    struct calls *calls;
    uint64_t deadline_ms;
    bool finished;
    struct passage passage;
    uint64_t stage_started_ms;

    struct phase phase;
    struct fetch *fetch;
    uint64_t resume_ms; /* not 0: no phase runs, and `next` is due then */
    void (*next)(struct operation *operation, enum status status);

    struct record *known[TIER_COUNT]; /* what the running phase told the holders not to send */
    struct findings found;
    struct vigil vigil;
    struct proposer proposer;
    enum status verdict; /* the job's status, once what it rests on is stored at a quorum */
    void (*settled)(struct operation *operation);
    bool first_create;
    uint64_t drains_before; /* the number of the first trailer that a drain need not wait for */
    uint64_t used_bytes[REPLICAS_MAX], free_bytes[REPLICAS_MAX];
    unsigned space_count;

    struct operation *prev_running, *next_running;
};

/* client.c */
/* Takes over an operation that is all zeros. */
void operation_launch(struct client *client, struct operation *operation, struct job *job);
void operation_finish(struct operation *operation, enum status status);
struct trailers *client_trailers(struct client *client);
bool judge_done(struct operation *operation, unsigned holder, struct reply *reply);

/* errands.c */
void put_blocks_start(struct operation *operation);
void get_blocks_start(struct operation *operation);
void space_start(struct operation *operation);

/* dht/named/: keeps its state in job->named, and may be called again to start over. */
void named_start(struct operation *operation);

/* reader.c */
void get_start(struct operation *operation);
void create_start(struct operation *operation);
/* Forgets what holders have said, and starts again from what the entry knows. */
void findings_reset(struct operation *operation);
/* Whether the record outranks the entry's own, and yet cannot be a successor of it. */
bool goes_back(const struct operation *operation, const struct record *record);
/* Checks a holder's state, and adds it to the findings. False if the holder lied. */
bool findings_add(struct operation *operation, unsigned holder, const struct reply *reply);
/* Asks the holders for their state, then settles it. */
void read_then(struct operation *operation, void (*settled)(struct operation *));
/* The same, but it also waits for the commit of a hasty put, as a get does. */
void get_then(struct operation *operation, void (*ended)(struct operation *));
/* Makes sure that a quorum holds the findings, and moves them into the entry. */
void settle_then(struct operation *operation, void (*settled)(struct operation *));

/* commit.c */
/* Starts the phase that commits records[tier], which is in its committed form. */
void commit_send(struct operation *operation, struct record *const records[TIER_COUNT],
                 enum tier tier);
/* Leaves that phase, for a value, to a job of its own. False if there is no room for one. */
bool commit_trail(struct operation *operation, struct record *const records[TIER_COUNT]);
void trailer_start(struct operation *operation);
bool trailer_is_waiting(const struct operation *operation);
/* None may be running. */
void trailers_free(struct trailers *trailers);
void drain_start(struct operation *operation);
/* Returns true, with a status, once no earlier trailer is running. */
bool drain_ended(const struct operation *operation, enum status *status);

/* contest.c */
void contest_begin(struct operation *operation);
void contest_end(struct operation *operation);
/* Takes the key for the newest chain that the job has seen, and a turn above all seen under it. */
enum status contest_enter(struct operation *operation);
/* The same, with a turn that a quorum has already promised. */
enum status contest_resume(struct operation *operation, struct turn promised);
/* Whether a holder's state is sound, and shows no reason to refuse. Notes any that it shows. */
bool contest_allows(struct operation *operation, unsigned holder, const struct reply *reply);
/* Whether so many take turns that records could forget an offer before its refusal arrives. */
bool contest_is_crowded(const struct operation *operation);
/* Notes whether the handle's own record shows a rival's claim, which a new turn would override. */
bool contest_is_claimed(struct operation *operation);
/* After a refusal: waits until the rival has finished, or the time that it claimed is over. */
void contest_yield_then(struct operation *operation, void (*ended)(struct operation *));

/* proposer.c */
void proposer_start(struct operation *operation);
void proposer_retry(struct operation *operation);
/* Whether an accept of the job's own change has outlasted not_after_ms, and must stop. */
bool proposer_is_overdue(struct operation *operation);
/* The status for a job that ends without a verdict. Leaves the entry in doubt if need be. */
enum status proposer_abort(struct operation *operation, enum status cause);
void proposer_free(struct proposer *proposer);
