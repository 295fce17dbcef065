/* A peer's figures, in Prometheus's text format. Every call belongs on the loop's thread. */
#pragma once

#include "dht/net/server.h"
#include "dht/store.h"

struct metrics;

/* Adds the figures that only the peer knows, with the functions below. */
typedef void metrics_collector(void *context, struct buffer *page);

/* `name` gets the prefix "krac_"; a counter's should end in "_total". */
void metrics_gauge(struct buffer *page, const char *name, const char *help, uint64_t value);
void metrics_counter(struct buffer *page, const char *name, const char *help, uint64_t value);
void metrics_of_store(struct buffer *page, struct store *store);

/*
 * Serves the figures at `address`, and replaces *handler by one that counts what passes through it.
 * Without an address it does neither, and *metrics stays NULL.
 */
enum status metrics_open(struct metrics **metrics, uv_loop_t *loop, const char *address,
                         struct server_handler *handler, metrics_collector *collect,
                         struct error *error);
/* Only once the server has closed. Accepts NULL. */
void metrics_close(struct metrics *metrics);
