/* One lane from a device or a peer to a peer. It delivers in order until it breaks. */
#pragma once

#include "tests/sim/world.h"

struct link {
    struct device *device; /* or else */
    struct host *dialler;
    unsigned host;
    enum lane lane;
    uint64_t connection; /* counts breaks */
    bool broken;
    uint64_t cut_until_ms;                    /* dialling anew does not help before then */
    bool answered;                            /* by a liar, the last time that it was asked */
    uint64_t requests_due_ms, replies_due_ms; /* nothing arrives before these */
    unsigned drain_percent; /* the chance that the next request of an old connection arrives */
};

/* The way back for a reply. A raid has no link. */
struct caller {
    struct link *link;
    uint64_t connection, id;
    bool authority;
};

/* As in a trace: "d2" or "p3". Valid until the next call. */
const char *link_owner(const struct link *link);

void link_send(struct link *link, uint64_t id, struct blob *request);
void link_reply(const struct caller *caller, struct blob *reply, uint64_t delay_ms);

/* Loses what is in flight, bar perhaps the first few requests, and reconnects later. */
void link_break(struct link *link, uint64_t duration_ms);
/* The same, for a device that starts again at once. */
void link_reset(struct link *link, unsigned drain_percent);
/* Delays, without loss, all that is sent from now on in one direction. */
void link_hold(struct link *link, uint64_t duration_ms);
