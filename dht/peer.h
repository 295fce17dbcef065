/* A peer process: its directory, and the server that joins a replica to TLS and a disk. */
#pragma once

#include "dht/roster.h"

/* Makes a key and an empty store in `directory`. On an existing peer it only reports the key. */
enum status peer_init(const char *directory, struct public_key *key, struct error *error);

enum status peer_read_key(const char *directory, struct public_key *key, struct error *error);

struct peer_options {
    const char *directory;
    struct bytes invite;     /* to join or rejoin; empty to use the one that the directory keeps */
    const char *listen;      /* HOST:PORT; NULL for this peer's address in the roster */
    const char *metrics;     /* HOST:PORT for Prometheus; NULL for none */
    uint64_t capacity_bytes; /* 0 for no limit but the disk's */
    uint64_t grace_ms;       /* how long dropped blocks stay readable; 0 for the default */
    uint64_t repair_interval_ms, scrub_interval_ms; /* 0 for the defaults */
    void (*ready)(void *context);                   /* optional; runs once the peer listens */
    void *context;
};

/* Serves until SIGTERM or SIGINT. Logs one line for each event to standard error. */
enum status peer_run(const struct peer_options *options, struct error *error);
