/* A peer's figures, in Prometheus's text format. Every call belongs on the loop's thread. */
#pragma once

#include "dht/net/server.h"
#include "dht/repair/messages.h"

struct metrics;

/* Gets the handler's context. */
typedef struct standing metrics_collector(void *context);

/*
 * Serves the figures at `address`, and replaces *handler by one that counts what passes through it.
 * Without an address it does neither, and *metrics stays NULL.
 */
enum status metrics_open(struct metrics **metrics, uv_loop_t *loop, const char *address,
                         struct server_handler *handler, metrics_collector *collect,
                         struct error *error);
/* Only once the server has closed. Accepts NULL. */
void metrics_close(struct metrics *metrics);
