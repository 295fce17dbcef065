/* Reads blocks from one replica, and from the next when they come late, wrong or not at all. */
#pragma once

#include "dht/client/calls.h"

struct fetch;

struct fetch_plan {
    struct operation *operation;
    struct hash index;
    struct batch *batch; /* its NULL blocks are wanted; borrowed */
    uint32_t avoid;      /* a peer not to ask, or UINT32_MAX */
    uint64_t hedge_ms;   /* after this long, ask all the rest at once: liars may stall in turn */
    bool patient;        /* when only silent peers are left, wait for them */
    bool previous;       /* ask the holders of the generation before */
    bool shares_link;    /* with traffic of ours that may delay it: see call_start_patient() */
};

/* NULL if memory ran out. */
struct fetch *fetch_new(struct calls *calls, const struct fetch_plan *plan);
/* Frees *fetch, which may be NULL, and clears it. */
void fetch_free(struct fetch **fetch);
/* As calls_resume(). Accepts NULL. */
void fetch_resume(struct fetch *fetch, uint64_t paused_ms);
/* Whether it waits for a transfer that is slow, but moving. Accepts NULL. */
bool fetch_is_moving(const struct fetch *fetch);
/* Sends what is due. Returns true, with a status, once the fetch has ended. */
bool fetch_advance(struct fetch *fetch, enum status *status);
