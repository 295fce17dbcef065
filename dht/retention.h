/*
 * Which blocks a peer keeps. A record holds its root, and a linked node holds its children, so the
 * work of a change follows the size of the change. A block that nothing holds expires.
 */
#pragma once

#include "dht/store.h"
#include "dht/wire.h"

struct retention {
    struct store *store;
    uint64_t now_ms;
    uint64_t grace_ms; /* for readers of a version that has been replaced */
    bool frees_space;  /* new blocks may use the store's reserve */
};

/* Keeps a block for STAGED_BLOCK_LIFE_MS. `added` tells whether it is new. */
enum status retention_stage(const struct retention *retention, const struct block_id *id,
                            struct bytes block, uint64_t origin, bool *added);

/* Keeps a block, which may be held already, for at least `life_ms` from now. */
enum status retention_prolong(const struct retention *retention, const struct block_id *id,
                              uint64_t life_ms);

/* As retention_hold(), but it only checks. */
enum status retention_check(const struct retention *retention, const struct block_id *root,
                            struct hash_list *missing);
/* Holds a tree. If it is incomplete, gives STATUS_NOT_FOUND and lists some missing blocks. */
enum status retention_hold(const struct retention *retention, const struct block_id *root,
                           struct hash_list *missing);
enum status retention_release(const struct retention *retention, const struct block_id *root,
                              uint64_t life_ms);

/* So many blocks may lose their grace to make room for one write. */
#define GRACE_CUTS_MAX 256
/* Frees the block whose grace would end first. False if there is none. */
bool retention_cut_grace(const struct retention *retention);

/* Frees a block now, unless something holds it. Children that it alone held get `life_ms`. */
enum status retention_discard(const struct retention *retention, const struct block_id *id,
                              uint64_t life_ms);
