/*
 * A congestion window: how many bytes to keep in flight. It aims at what the link carries in one
 * trip and a fraction of a second, which fills a fast link and builds no long queue on a slow one.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "dht/limits.h"

struct window {
    size_t size, size_max, in_flight;
    uint64_t trip_ms; /* without a queue of our own making */
    uint64_t used_ms;
    uint64_t wary_until_ms; /* a transfer was slow a short while ago */
};

void window_init(struct window *window, size_t size_max);
/* Starts afresh if it has long been idle: the machine may be on another link by now. */
void window_age(struct window *window, uint64_t now_ms);
/* An empty window has room for anything. */
bool window_has_room(const struct window *window, size_t cost);
/* A transfer of `cost` bytes, still in flight, took this long. With it `load` were, as it began. */
void window_learn(struct window *window, size_t cost, size_t load, uint64_t took_ms);
