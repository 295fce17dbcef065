/* A peer's side of named entries: one request in, one reply out. No I/O, no clock, no dice. */
#pragma once

#include "dht/named/venue.h"
#include "dht/store.h"

struct named_holder {
    const struct venue *venue;
    const struct signer *key; /* the peer's own */
    struct store *store;
    uint64_t now_ms;
};

/* Appends the reply to any request, however hostile. Running it twice does no harm. */
enum status named_serve(const struct named_holder *holder, struct bytes request,
                        struct buffer *reply);
