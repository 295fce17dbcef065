/*
 * Local copies of the blocks that a writer has sent and not committed. Peers drop such blocks after
 * a while, and a laptop may sleep for longer. They are ciphertext: the first few in memory, and the
 * rest in a file with no name.
 */
#pragma once

#include "acl/crypto.h"

struct spooled;

/* Start from {0}. */
struct spool {
    struct spooled *blocks;
    size_t memory_size;
    uint64_t file_size;
    int fd; /* only while file_size is not 0 */
};

void spool_clear(struct spool *spool);
/*
 * `key` is a leaf's, or NULL. If `directory` is NULL or cannot take it, only the hash is noted: a
 * full local disk must not stop writing.
 */
enum status spool_add(struct spool *spool, const char *directory, const struct hash *hash,
                      struct blob *block, const struct secret *key);
bool spool_has(const struct spool *spool, const struct hash *hash);
/* A new reference; NULL if there is no sound copy. */
struct blob *spool_load(const struct spool *spool, const struct hash *hash);
/* The key that a leaf was added with, which its writer may have lost since; or NULL. */
const struct secret *spool_key(const struct spool *spool, const struct hash *hash);
/* The hash of the block that was added after `previous`, or first if that is NULL; or NULL. */
const struct hash *spool_next(const struct spool *spool, const struct hash *previous);
