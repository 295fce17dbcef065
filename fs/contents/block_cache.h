/* A bounded cache of verified, still encrypted blocks, filled on demand or ahead of need. */
#pragma once

#include "dht/session.h"

struct block_cache;

struct block_cache *block_cache_new(struct session *session);
/* Close the session first: that ends the prefetches. */
void block_cache_free(struct block_cache *cache);

void block_cache_put(struct block_cache *cache, const struct hash *hash, struct blob *block);
void block_cache_forget(struct block_cache *cache, const struct hash *hash);

/* Fills in the NULL blocks of the batch. */
enum status block_cache_load(struct block_cache *cache, const struct hash *index,
                             struct batch *batch);

/* Starts fetching blocks of about `block_size`. Returns how many, from the first, are taken care
 * of. */
size_t block_cache_prefetch(struct block_cache *cache, const struct hash *index,
                            const struct hash *hashes, size_t count, size_t block_size);

/* The bytes to put in one message, so that several fit in a window. */
size_t batch_size_in(size_t window);

/* How far ahead it pays to read. */
size_t block_cache_window(struct block_cache *cache);
