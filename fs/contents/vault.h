/* One entry's blocks: encrypts leaves, sends new blocks in a pipeline, and reads any of them back.
 */
#pragma once

#include <pthread.h>

#include "fs/contents/block_cache.h"
#include "fs/contents/pace.h"

/* The bytes of a file that one leaf holds. */
#define LEAF_SIZE (32 * KIB)

/* What all vaults share. */
struct transfers {
    struct session *session;
    struct block_cache *cache;
    pthread_mutex_t lock; /* `uploads`, and each parcel's outcome */
    pthread_cond_t delivered;
    struct pace uploads;
};

enum status transfers_init(struct transfers *transfers, struct session *session);
/* Close the session first. */
void transfers_free(struct transfers *transfers);

struct parcel;

/* Serves one thread at a time. Start with all but the first three members zero. */
struct vault {
    struct transfers *transfers;
    const struct hash *index;
    const struct acl *acl;
    struct parcel *filling;            /* not sent yet */
    struct parcel *sent;               /* on their way, or failed and kept to send again */
    bool frees_space;                  /* until the next reset, its blocks are part of a deletion */
    uint64_t swept_bytes, swept_limit; /* see tree_reencrypt() */
};

/* Forgets the blocks that were not delivered. */
void vault_reset(struct vault *vault);

/* Encrypts under the current epoch. After a failure nothing was added. */
enum status vault_store_leaf(struct vault *vault, struct bytes plain, struct hash *hash);
enum status vault_store_node(struct vault *vault, const struct node *node, struct hash *hash);

/*
 * Waits until the peers have every block, bar a few that are cheaper to send along with the record.
 * Those (or NULL) stay in the vault until it is reset.
 */
enum status vault_deliver(struct vault *vault, struct batch **rest);

/* Fills in the NULL blocks of the batch. */
enum status vault_load(struct vault *vault, struct batch *batch);
enum status vault_load_node(struct vault *vault, const struct hash *hash, uint8_t height,
                            struct node *node);
/* Appends the plaintext, with the zeros that pad it. */
enum status vault_open_leaf(const struct vault *vault, const struct blob *leaf,
                            struct buffer *plain);
enum status vault_load_leaf(struct vault *vault, const struct hash *hash, struct buffer *plain);
/* The epoch whose key a leaf is under; UINT32_MAX for what is no leaf. */
uint32_t leaf_epoch(const struct blob *leaf);
