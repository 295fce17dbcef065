/* Requests in flight, and from them which peers are silent. */
#pragma once

#include "dht/client/client.h"
#include "dht/health/witness.h"
#include "dht/placement.h"
#include "dht/wire.h"

struct call;
struct link_state;

/* What all of a client's operations share. */
struct calls {
    const struct roster *roster;
    struct placement *placement;
    struct hash network;
    struct client_io io;
    struct witness *witness; /* may be NULL */
    uint64_t now_ms, next_tick_ms;
    uint64_t gave_up_ms;     /* when an operation last ended for lack of a quorum */
    uint64_t hold_until_ms;  /* none gives up on a silent peer before this */
    uint64_t resumed_ms;     /* when our own last pause ended */
    uint64_t quorum_trip_ms; /* about how long n-k holders have lately taken to agree */

    uint64_t last_id;
    struct call *by_id;
    struct call *timely;   /* not yet overdue */
    struct call *deferred; /* to peers that are catching up, which are asked again and again */
    struct link_state *links;
};

/* Gets a reply, and keeps no pointer into it. The call is gone by then. */
struct listener {
    void (*hear)(void *context, struct bytes reply);
    void *context;
    struct operation *operation; /* to advance afterwards */
};

enum status calls_init(struct calls *calls, const struct roster *roster,
                       const struct client_io *io);
void calls_free(struct calls *calls);
/* For new links: forgets every call, none of which may have a listener, and who was silent. */
void calls_reset(struct calls *calls);

/* Fills in the roster number. NULL if memory ran out. */
struct blob *calls_encode(const struct calls *calls, struct request *request);
void calls_wake_at(struct calls *calls, uint64_t time_ms);

/* Its reply is due in REPLY_DEADLINE_MS. NULL if `request` is, or memory ran out. */
struct call *call_start(struct calls *calls, uint32_t peer, enum lane lane, struct blob *request,
                        const struct listener *listener);
/*
 * The same, on a link that our own traffic may fill, so that the clock alone proves nothing. Its
 * reply is due once no bytes have moved for OUTAGE_MS, or as call_set_par() says.
 */
struct call *call_start_patient(struct calls *calls, uint32_t peer, enum lane lane,
                                struct blob *request, const struct listener *listener);
/* Honest peers have done the same in `par_ms`. This one gets a few times that, bytes or no bytes.
 */
void call_set_par(struct calls *calls, struct call *call, uint64_t par_ms);
/* That time. */
uint64_t calls_allowance_ms(uint64_t par_ms);
/* Stops listening to *call, which may be NULL, and clears it. The request still goes out. */
void call_abandon(struct calls *calls, struct call **call);
/* Whether the peer is at fault for the lack of a reply, so that nobody need wait for one. */
bool call_is_late(const struct calls *calls, const struct call *call);
/* Whether bytes have lately moved that its reply may be waiting behind, or be part of. */
bool call_is_moving(const struct calls *calls, const struct call *call);
/* Whether `peer` is idle, or has answered a much later call: then our link is not what is slow. */
bool call_is_outrun(const struct calls *calls, const struct call *call, uint32_t peer);
uint64_t call_age_ms(const struct calls *calls, const struct call *call);
/* Until when an operation that begins now hopes for replies, even in an outage. */
uint64_t calls_patient_until(const struct calls *calls);
/* When to stop hoping for a late reply, in an operation that is patient until `patience_ms`. */
uint64_t call_hopeless_at(const struct calls *calls, const struct call *call, uint64_t patience_ms);

bool link_is_silent(const struct calls *calls, uint32_t peer, enum lane lane);
/* About how long its replies have been taking. */
uint64_t peer_trip_ms(const struct calls *calls, uint32_t peer);

/* Returns the operation that listened, if any. */
struct operation *calls_receive(struct calls *calls, uint32_t peer, enum lane lane, uint64_t id,
                                struct bytes reply);
void calls_link_up(struct calls *calls, uint32_t peer, enum lane lane);
void calls_link_down(struct calls *calls, uint32_t peer, enum lane lane);
void calls_link_moved(struct calls *calls, uint32_t peer, enum lane lane);
/* The last `paused_ms` were a pause of our own, and count against no peer. */
void calls_resume(struct calls *calls, uint64_t paused_ms);
/* Also repeats the deferred calls that are due. */
void calls_mark_overdue(struct calls *calls, uint64_t heard_until_ms);
