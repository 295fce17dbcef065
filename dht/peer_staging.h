/*
 * Keeps blocks that no record names from shutting writers out. Clients are anonymous, so no limit
 * on one connection binds whoever reconnects. But a writer commits within seconds and a flood
 * never does, so the oldest staged blocks make way.
 */
#pragma once

#include "dht/limits.h"
#include "dht/store/disk_store.h"

/* A connection that is near its own limit loses no younger block. It is told "busy" instead. */
#define STAGED_SHARE_SAFE_MS (2 * STAGED_BLOCK_SAFE_MS)

/* Drops a bounded number if the store is crowded, and returns how many. The caller commits. */
unsigned staging_make_room(struct disk_store *store, uint64_t now_ms);
/* The same for blocks in their grace, if space is short. They should go first. */
unsigned staging_cut_grace(struct disk_store *store, uint64_t now_ms, uint64_t grace_ms);
