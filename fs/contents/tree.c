#include "fs/contents/tree.h"

#include <stdlib.h>

#include "acl/numbers.h"

#define NODES_PREFETCHED 16
#define NODE_SIZE_FULL (NODE_FANOUT * (1 + sizeof(struct hash)))
#define LEAVES_AT_ONCE 256
#define UNCHECKED_SIZE_MAX (64 * MIB)
/* After a larger cut the leaf count is only bounded, not exact. */
#define COUNTED_CUT_MAX 65536

/* The leaves under a node of this height. */
static uint64_t span(unsigned height)
{
    return UINT64_C(1) << (NODE_FANOUT_BITS * height);
}

static void prefetch_siblings(struct vault *vault, const struct node *node, unsigned position)
{
    struct hash hashes[NODES_PREFETCHED];
    size_t count = 0;
    /* An aligned group, so that a reader who jumps about has each group after one miss. */
    unsigned first = position / NODES_PREFETCHED * NODES_PREFETCHED;
    for (unsigned i = first; i < first + NODES_PREFETCHED; i++)
        if (!hash_is_zero(&node->children[i]))
            hashes[count++] = node->children[i];
    /* Blocks that this vault has yet to deliver are not to be had from a peer. */
    if (upload_is_idle(&vault->upload))
        block_cache_prefetch(vault->transfers->cache, vault->index, hashes, count, NODE_SIZE_FULL);
}

struct listing {
    struct vault *vault;
    uint64_t first, end;
    struct leaf_list *list;
};

/* Recurses at most TREE_HEIGHT_MAX deep. */
static enum status list_below(const struct listing *listing, const struct hash *hash,
                              uint8_t height, uint64_t base)
{
    struct leaf_list *list = listing->list;
    if (height == 0) {
        list->leaves[list->count++] = (struct leaf_ref){base, *hash};
        return STATUS_OK;
    }
    struct node node;
    TRY(vault_load_node(listing->vault, hash, height, &node));
    uint64_t step = span(height - 1U);
    for (unsigned i = listing->first > base ? (unsigned)((listing->first - base) / step) : 0;
         i < NODE_FANOUT && base + i * step < listing->end && list->count < list->capacity; i++) {
        if (hash_is_zero(&node.children[i]))
            continue;
        if (height > 1)
            prefetch_siblings(listing->vault, &node, i);
        TRY(list_below(listing, &node.children[i], (uint8_t)(height - 1), base + i * step));
    }
    return STATUS_OK;
}

enum status tree_list(struct vault *vault, const struct tree *tree, uint64_t first, uint64_t end,
                      struct leaf_list *list)
{
    list->count = 0;
    if (hash_is_zero(&tree->root) || first >= end || first >= span(tree->height))
        return STATUS_OK;
    return list_below(&(struct listing){vault, first, end, list}, &tree->root, tree->height, 0);
}

struct update {
    struct vault *vault;
    uint64_t cut;
    const struct leaf_ref *next, *end;
    uint64_t leaf_count;
};

static void update_leaf(struct update *update, struct hash *hash)
{
    if (!hash_is_zero(hash) && update->leaf_count)
        update->leaf_count--;
    *hash = update->next++->hash;
    /* A hostile writer may have left the count at its limit. */
    update->leaf_count += !hash_is_zero(hash) && update->leaf_count < TREE_LEAVES_MAX;
}

/* `stored_height` is below `height` where the tree has grown above its old root. */
/* Recurses at most TREE_HEIGHT_MAX deep. */
static enum status update_below(struct update *update, struct hash *hash, uint8_t stored_height,
                                uint8_t height, uint64_t base)
{
    if (base >= update->cut)
        *hash = (struct hash){0};
    uint64_t end = base + span(height);
    bool changes = update->next < update->end && update->next->number < end;
    bool present = !hash_is_zero(hash);
    if (!changes && (!present || (stored_height == height && end <= update->cut)))
        return STATUS_OK;
    if (height == 0) {
        update_leaf(update, hash);
        return STATUS_OK;
    }

    struct node node = {.height = height};
    if (present && stored_height == height)
        TRY(vault_load_node(update->vault, hash, height, &node));
    else
        node.children[0] = *hash;
    uint8_t below = (uint8_t)(height - 1);
    bool empty = true;
    for (unsigned i = 0; i < NODE_FANOUT; i++) {
        TRY(update_below(update, &node.children[i],
                         i == 0 && stored_height < below ? stored_height : below, below,
                         base + i * span(below)));
        empty &= hash_is_zero(&node.children[i]);
    }
    *hash = (struct hash){0};
    return empty ? STATUS_OK : vault_store_node(update->vault, &node, hash);
}

static enum status count_after_cut(struct vault *vault, const struct tree *tree, uint64_t cut,
                                   uint64_t *count)
{
    struct leaf_ref leaves[LEAVES_AT_ONCE];
    struct leaf_list list = {leaves, COUNT(leaves), 0};
    uint64_t dropped = 0;
    for (uint64_t next = cut; cut && dropped < COUNTED_CUT_MAX;
         next = leaves[list.count - 1].number + 1) {
        TRY(tree_list(vault, tree, next, TREE_LEAVES_MAX, &list));
        dropped += list.count;
        if (list.count < list.capacity)
            break;
    }
    uint64_t left = tree->leaf_count > dropped ? tree->leaf_count - dropped : 0;
    *count = left < cut ? left : cut;
    return STATUS_OK;
}

enum status tree_update(struct vault *vault, struct tree *tree, uint64_t cut,
                        const struct leaf_ref *changes, size_t count)
{
    struct update update = {vault, cut, changes, count ? changes + count : changes, 0};
    TRY(count_after_cut(vault, tree, cut, &update.leaf_count));
    struct hash root = cut ? tree->root : (struct hash){0};
    uint8_t stored_height = hash_is_zero(&root) ? 0 : tree->height;
    uint8_t height = stored_height;
    while (count && changes[count - 1].number >= span(height))
        if (++height > TREE_HEIGHT_MAX)
            return STATUS_TOO_LARGE;
    TRY(update_below(&update, &root, stored_height, height, 0));
    *tree = hash_is_zero(&root) ? (struct tree){0} : (struct tree){root, height, update.leaf_count};
    return STATUS_OK;
}

static int compare_leaves(const void *first, const void *second)
{
    return compare_numbers(((const struct leaf_ref *)first)->number,
                           ((const struct leaf_ref *)second)->number);
}

enum status tree_apply(struct vault *vault, struct tree *tree, uint64_t cut, struct buffer *changes)
{
    TRY(buffer_status(changes));
    struct leaf_ref *leaves = (void *)changes->data;
    size_t count = changes->size / sizeof(*leaves);
    if (count)
        qsort(leaves, count, sizeof(*leaves), compare_leaves);
    return tree_update(vault, tree, cut, leaves, count);
}

uint64_t tree_prefetch(struct vault *vault, const struct tree *tree, uint64_t first, uint64_t end)
{
    struct leaf_ref leaves[LEAVES_AT_ONCE];
    struct leaf_list list = {leaves, COUNT(leaves), 0};
    if (!upload_is_idle(&vault->upload) || tree_list(vault, tree, first, end, &list) != STATUS_OK)
        return first;
    struct hash hashes[LEAVES_AT_ONCE];
    for (size_t i = 0; i < list.count; i++)
        hashes[i] = leaves[i].hash;
    size_t taken =
        block_cache_prefetch(vault->transfers->cache, vault->index, hashes, list.count, LEAF_SIZE);
    if (taken < list.count)
        return leaves[taken].number;
    return list.count == list.capacity ? leaves[list.count - 1].number + 1 : end;
}

static enum status reencrypt_leaf(struct vault *vault, struct vault *source, struct hash *hash)
{
    struct batch batch CLEANUP(batch_clear) = {0};
    batch_add(&batch, hash, NULL);
    enum status status = vault_load(source, &batch);
    if (status == STATUS_DAMAGED && source->salvages) {
        *hash = (struct hash){0};
        source->swept_bytes += sizeof(*hash);
        return STATUS_OK;
    }
    TRY(status);
    source->swept_bytes += blob_bytes(batch.blocks[0]).size;
    if (source == vault && leaf_epoch(batch.blocks[0]) == vault->acl->epoch)
        return STATUS_OK;
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    TRY(vault_open_leaf(source, batch.blocks[0], &plain));
    return vault_store_leaf(vault, buffer_bytes(&plain), hash);
}

/* A few nodes that share their children can stand for 2^48 leaves. No honest tree outgrows a peer.
 */
static enum status check_plausible(struct vault *vault, bool starting)
{
    if (starting)
        vault->swept_bytes = vault->swept_limit = 0;
    if (vault->swept_bytes > UNCHECKED_SIZE_MAX && !vault->swept_limit) {
        struct job job = {.kind = JOB_SPACE, .index = *vault->index};
        TRY(session_run(vault->transfers->session, &job));
        /* Lost races read some leaves again. */
        vault->swept_limit =
            job.used_bytes < UINT64_MAX / 8 ? UNCHECKED_SIZE_MAX + 3 * job.used_bytes : UINT64_MAX;
    }
    return vault->swept_limit && vault->swept_bytes > vault->swept_limit ? STATUS_MALFORMED
                                                                         : STATUS_OK;
}

enum status tree_reencrypt(struct vault *vault, struct tree *tree, struct vault *source_vault,
                           const struct tree *source, uint64_t *next)
{
    TRY(check_plausible(source_vault, *next == 0));
    struct leaf_ref leaves[LEAVES_AT_ONCE];
    struct leaf_list list = {leaves, COUNT(leaves), 0};
    TRY(tree_list(source_vault, source, *next, TREE_LEAVES_MAX, &list));
    struct hash hashes[LEAVES_AT_ONCE];
    for (size_t i = 0; i < list.count; i++)
        hashes[i] = leaves[i].hash;
    size_t ahead = 0;
    for (size_t i = 0; i < list.count; i++) {
        ahead = ahead > i ? ahead : i;
        if (!source_vault->has_gaps)
            ahead += block_cache_prefetch(vault->transfers->cache, source_vault->index,
                                          hashes + ahead, list.count - ahead, LEAF_SIZE);
        TRY(reencrypt_leaf(vault, source_vault, &leaves[i].hash));
    }
    TRY(tree_update(vault, tree, TREE_LEAVES_MAX, leaves, list.count));
    *next = list.count == list.capacity ? leaves[list.count - 1].number + 1 : TREE_LEAVES_MAX;
    return STATUS_OK;
}
