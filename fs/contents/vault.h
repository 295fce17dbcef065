/* One entry's blocks: encrypts leaves, has new blocks sent, and reads any of them back. */
#pragma once

#include "fs/contents/spool.h"
#include "fs/contents/upload.h"

/* The bytes of a file that one leaf holds. */
#define LEAF_SIZE (32 * KIB)

/* Serves one thread at a time. */
struct vault {
    struct transfers *transfers;
    const struct hash *index;
    const struct acl *acl;
    struct upload upload;
    /* Optional: runs before and after each wait for blocks. */
    void (*waits)(void *context, bool begins);
    void *context;
    const char *spool_directory; /* may be NULL */
    bool spools;                 /* until the next reset, it keeps a copy of each new block */
    struct spool spool;
    /*
     * While it salvages, a node or a leaf that the peers lack counts as a hole. A version expires
     * as a whole, so after the first such gap they are asked only for the vault's own blocks.
     */
    bool salvages, has_gaps;
    bool frees_space;                  /* until the next reset, its blocks are part of a deletion */
    uint64_t swept_bytes, swept_limit; /* see tree_reencrypt() */
};

/* Borrows the rest. */
void vault_init(struct vault *vault, struct transfers *transfers, const struct hash *index,
                const struct acl *acl);
/* Forgets the blocks that were not delivered. */
void vault_reset(struct vault *vault);

/* Encrypts under the current epoch. After a failure nothing was added. */
enum status vault_store_leaf(struct vault *vault, struct bytes plain, struct hash *hash);
enum status vault_store_node(struct vault *vault, const struct node *node, struct hash *hash);

/* As upload_deliver(). */
enum status vault_deliver(struct vault *vault, struct batch **rest);

/* Sends the spooled blocks again. */
enum status vault_resend(struct vault *vault);

/* Fills in the NULL blocks of the batch. */
enum status vault_load(struct vault *vault, struct batch *batch);
enum status vault_load_node(struct vault *vault, const struct hash *hash, uint8_t height,
                            struct node *node);
/* Appends the plaintext, with the zeros that pad it. */
enum status vault_open_leaf(const struct vault *vault, const struct blob *leaf,
                            struct buffer *plain);
enum status vault_load_leaf(struct vault *vault, const struct hash *hash, struct buffer *plain);
/* The same from the spool alone, whatever has become of the ACL. STATUS_NOT_FOUND if it lacks it.
 */
enum status vault_load_spooled_leaf(const struct vault *vault, const struct hash *hash,
                                    struct buffer *plain);
/* The epoch whose key a leaf is under; UINT32_MAX for what is no leaf. */
uint32_t leaf_epoch(const struct blob *leaf);
