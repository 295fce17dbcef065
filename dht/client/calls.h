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
    uint64_t gave_up_ms; /* when an operation last ended for lack of a quorum */

    uint64_t last_id;
    struct call *by_id;
    struct call *timely;   /* not yet overdue, oldest first */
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

/* NULL if `request` is, or memory ran out. */
struct call *call_start(struct calls *calls, uint32_t peer, enum lane lane, struct blob *request,
                        const struct listener *listener);
/* Stops listening to *call, which may be NULL, and clears it. The request still goes out. */
void call_abandon(struct calls *calls, struct call **call);
/* Whether the peer is at fault for the lack of a reply, so that nobody need wait for one. */
bool call_is_late(const struct calls *calls, const struct call *call);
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
/* Also repeats the deferred calls that are due. */
void calls_mark_overdue(struct calls *calls, uint64_t heard_until_ms);
