/* One attempt to reach a peer: look it up, then try each address until one lets us in. */
#pragma once

#include "dht/discovery/finder.h"
#include "dht/net/channel.h"
#include "dht/roster.h"

struct dial;

/* Gives a ready channel, or NULL and the reason. The dial has ended, and frees itself. */
typedef void dial_callback(void *owner, struct channel *channel, const char *failure);

struct dial_plan {
    const struct tls_context *context; /* borrowed */
    struct finder *finder;             /* borrowed; for a peer without a fixed address */
    struct roster_peer peer;
    union socket_address
        preferred; /* where it was last: tried first, without waiting for a lookup */
    dial_callback *callback;
    void *owner;
};

/* Calls back later, from the loop. NULL if memory ran out. */
struct dial *dial_start(uv_loop_t *loop, const struct dial_plan *plan);

/* Clears *dial, which may be NULL. No callback follows. */
void dial_cancel(struct dial **dial);
/* Whether it waits for a name server. Accepts NULL. */
bool dial_is_looking_up(const struct dial *dial);
