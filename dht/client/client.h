/*
 * The quorum client, as a state machine: messages, time and randomness come in as arguments, so the
 * same code runs under libuv and in a simulator. Not thread-safe.
 */
#pragma once

#include "dht/client/job.h"
#include "dht/roster.h"

struct client;
struct witness;

/*
 * Each link (one lane to one peer) delivers in order until it breaks. What it loses then, it makes
 * up for by calling client_link_up() once it works again. `send` must not call back into the
 * client.
 */
struct client_io {
    void *context;
    void (*send)(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request);
    uint64_t (*random)(void *context);
    /* Optional: a request that offers the roster, for a peer that has an older one. May be NULL. */
    struct blob *(*roster_lesson)(void *context);
};

/* Borrows the roster. NULL if memory ran out. */
struct client *client_new(const struct roster *roster, const struct client_io *io);
/* Borrows a witness, which is told of every reply that may show a peer at fault. */
void client_use_witness(struct client *client, struct witness *witness);
/* Cancels the jobs that are still running. */
void client_free(struct client *client);

/*
 * Moves on to a later roster, with new links: all that was sent on the old ones is forgotten.
 * Running jobs start over under it. After a failure nothing has changed.
 */
enum status client_set_roster(struct client *client, const struct roster *roster, uint64_t now_ms);

/* Calls job->done exactly once, perhaps before it returns. `done` must not call into the client. */
void client_start(struct client *client, struct job *job, uint64_t now_ms);
/* Ends a running job with STATUS_CANCELLED. */
void client_cancel(struct client *client, struct job *job);

void client_receive(struct client *client, uint32_t peer, enum lane lane, uint64_t id,
                    struct bytes reply, uint64_t now_ms);
void client_link_up(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms);
void client_link_down(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms);

/* Bytes of a large request or reply have moved. Optional, but without it none may take long. */
void client_link_moved(struct client *client, uint32_t peer, enum lane lane, uint64_t now_ms);

/* The last `paused_ms` were a pause of our own. They count against no deadline and no peer. */
void client_resume(struct client *client, uint64_t paused_ms, uint64_t now_ms);
/* While it is hard, a client waits through an outage, and no job runs out of time. */
void client_set_hard(struct client *client, bool is_hard);

/* What the threads that submit jobs go by. */
struct client_gauges {
    size_t upload_window; /* bytes of blocks in flight that the link bears, each counted once */
    size_t download_window;
    uint64_t gave_up_ms; /* when a job last ended for lack of a quorum, or 0 */
    bool is_busy;        /* some job runs */
};
struct client_gauges client_gauges(const struct client *client);
/* Whether some job has waited for REPLY_DEADLINE_MS with no bytes moving, or for a turn in vain. */
bool client_is_stalled(const struct client *client, uint64_t now_ms);

/* When client_tick() is next due; UINT64_MAX while there is nothing to wait for. */
uint64_t client_next_tick(const struct client *client);
/* Deliver all that arrived by `now_ms` first, or a pause of the client looks like slow peers. */
void client_tick(struct client *client, uint64_t now_ms);
