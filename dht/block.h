/*
 * Immutable blocks, named by their SHA-256. Leaves are opaque. Nodes are in the clear, so that a
 * peer without keys can tell that a tree is complete, and which blocks it no longer needs.
 */
#pragma once

#include "acl/crypto.h"
#include "dht/limits.h"

#define NODE_FANOUT 256
#define NODE_FANOUT_BITS 8
#define TREE_HEIGHT_MAX 6
#define BLOCK_HEADER_SIZE 2

struct node {
    uint8_t height;                    /* from 1; each child is exactly one lower */
    struct hash children[NODE_FANOUT]; /* zero for a hole */
};

void block_write_header(struct buffer *out, uint8_t height);
enum status block_height(struct bytes block, uint8_t *height);

void node_write(struct buffer *out, const struct node *node);
enum status node_read(struct node *node, struct bytes block);

/* The blocks of one message. Start from {0}. */
struct batch {
    unsigned count;
    size_t size;
    bool frees_space; /* they are part of a deletion, so a full peer takes them */
    bool is_metadata; /* they are a directory's, and do not queue behind the contents of files */
    struct hash hashes[BATCH_BLOCKS_MAX];
    struct blob *blocks[BATCH_BLOCKS_MAX]; /* NULL while one is only wanted */
};

bool batch_has_room(const struct batch *batch, size_t size);
/* Takes a reference. The batch must have room. */
void batch_add(struct batch *batch, const struct hash *hash, struct blob *block);
/* Borrowed; NULL if the batch, which may be NULL, lacks it. */
struct blob *batch_find(const struct batch *batch, const struct hash *hash);
void batch_clear(struct batch *batch);
