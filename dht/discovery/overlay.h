/*
 * One OpenDHT node. It talks only to the nodes that it is told to ping, to those that they name,
 * and to whoever writes to it. One thread makes the calls; events come on a thread of OpenDHT's.
 */
#pragma once

#include "dht/discovery/rendezvous.h"
#include "dht/discovery/whereabouts.h"

#define OVERLAY_SLOTS 3
#define OVERLAY_NAMES_MS 100 /* patience enough for a caller that greets again soon */
#define OVERLAY_MISSING "discovery needs OpenDHT" /* begins the error that says so */

struct overlay;

/*
 * Each may be NULL. They may run inside any call, so make those without the lock that they take.
 * They must use no descriptor but standard error: OpenDHT's threads do not share the process's.
 */
struct overlay_events {
    void *context;
    void (*value)(void *context, struct bytes value); /* a get has found one */
    void (*answered)(void *context);                  /* a bootstrap node has */
    void (*stored)(void *context);                    /* other nodes have taken a put */
    void (*idle)(void *context);                      /* the last get or put has ended */
};

/* STATUS_UNSUPPORTED if OpenDHT was not built in, or is not installed. */
enum status overlay_check(struct error *error);

/* Takes UDP `port` on every address, or any port for 0. STATUS_BUSY if it cannot. */
enum status overlay_open(struct overlay **overlay, const struct hash *id, uint16_t port,
                         const struct overlay_events *events, struct error *error);
/* Frees *overlay, which may be NULL, and clears it. No event follows. */
void overlay_close(struct overlay **overlay);

/*
 * Pings the bootstrap nodes. It waits up to `patience_ms` for their names, and a later call pings
 * those that take longer. With no patience it looks none up.
 */
void overlay_greet(struct overlay *overlay, const struct rendezvous *rendezvous,
                   uint64_t patience_ms);

/* These two do nothing while too many are under way. */
void overlay_get(struct overlay *overlay, const struct hash *key);
/* A value lasts ten minutes. Putting the same bytes from the same slot renews it. */
void overlay_put(struct overlay *overlay, unsigned slot, const struct hash *key,
                 struct bytes value);
bool overlay_is_idle(const struct overlay *overlay);

/* Adds the addresses that other nodes have seen this one at, the commonest first. */
void overlay_seen_at(struct overlay *overlay, struct whereabouts *seen);
