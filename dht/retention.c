#include "dht/retention.h"

#include "acl/numbers.h"

enum status retention_stage(const struct retention *retention, const struct block_id *id,
                            struct bytes block, uint64_t origin, bool *added)
{
    struct store *store = retention->store;
    struct block_state state = {0};
    enum status status = store->methods->stat_block(store, id, &state);
    *added = status == STATUS_NOT_FOUND;
    if (status != STATUS_OK && !*added)
        return status;
    if (*added) {
        state = (struct block_state){0};
        TRY(block_height(block, &state.height));
        state.linked = state.height == 0;
    }
    /* Even one that is held: what holds it may be about to go. */
    state.expires_ms = retention->now_ms + STAGED_BLOCK_LIFE_MS;
    state.frees_space = retention->frees_space;
    /* A known block is offered too, since the disk may have damaged its bytes. */
    unsigned cuts = 0;
    do
        status = store->methods->add_block(store, id, block, &state, origin);
    while (status == STATUS_NO_SPACE && *added && cuts++ < GRACE_CUTS_MAX &&
           retention_cut_grace(retention));
    return status == STATUS_EXISTS ? store->methods->mark_block(store, id, &state) : status;
}

enum status retention_prolong(const struct retention *retention, const struct block_id *id,
                              uint64_t life_ms)
{
    struct store *store = retention->store;
    struct block_state state;
    TRY(store->methods->stat_block(store, id, &state));
    state.expires_ms = retention->now_ms + life_ms;
    return store->methods->mark_block(store, id, &state);
}

static enum status node_load(const struct retention *retention, const struct block_id *id,
                             struct node *node)
{
    struct buffer block CLEANUP(buffer_free) = {0};
    TRY(retention->store->methods->read_block(retention->store, id, &block));
    struct hash hash = hash_of(buffer_bytes(&block));
    return hash_equal(&hash, &id->hash) ? node_read(node, buffer_bytes(&block)) : STATUS_DAMAGED;
}

static enum status count_reference(const struct retention *retention, const struct block_id *id,
                                   bool gained, uint64_t life_ms)
{
    struct store *store = retention->store;
    struct block_state state;
    TRY(store->methods->stat_block(store, id, &state));
    /* A count that has reached the top stays there: better to keep a block than to lose one. */
    if (state.references == UINT32_MAX || (!gained && state.references == 0))
        return STATUS_OK;
    state.references = gained ? state.references + 1 : state.references - 1;
    if (gained)
        state.expires_ms = 0;
    else if (!state.references && state.expires_ms < retention->now_ms + life_ms)
        state.expires_ms = retention->now_ms + life_ms;
    return store->methods->mark_block(store, id, &state);
}

static enum status count_children(const struct retention *retention, const struct hash *index,
                                  const struct node *node, bool gained, uint64_t life_ms)
{
    for (unsigned i = 0; i < NODE_FANOUT; i++) {
        struct block_id child = {*index, node->children[i]};
        if (hash_is_zero(&child.hash))
            continue;
        enum status status = count_reference(retention, &child, gained, life_ms);
        if (status != STATUS_OK && status != STATUS_NOT_FOUND)
            return status;
    }
    return STATUS_OK;
}

static void note_missing(struct hash_list *missing, const struct hash *hash)
{
    missing->hashes[missing->count++] = *hash;
}

/*
 * Recursion is bounded by TREE_HEIGHT_MAX, as each child must be exactly one lower. Each visit ends
 * in a linked node or a missing block, so no shape of tree makes it slow.
 */
// NOLINTNEXTLINE(misc-no-recursion)
static enum status link_block(const struct retention *retention, const struct block_id *id,
                              int height, struct hash_list *missing)
{
    struct store *store = retention->store;
    struct block_state state;
    enum status status = store->methods->stat_block(store, id, &state);
    if (status == STATUS_NOT_FOUND)
        note_missing(missing, &id->hash);
    TRY(status);
    if (height >= 0 && state.height != height)
        return STATUS_MALFORMED;
    if (state.linked)
        return STATUS_OK;

    struct node node;
    status = node_load(retention, id, &node);
    TRY(status == STATUS_NOT_FOUND ? STATUS_DAMAGED : status);
    for (unsigned i = 0; i < NODE_FANOUT && missing->count < COUNT(missing->hashes); i++) {
        struct block_id child = {id->index, node.children[i]};
        if (hash_is_zero(&child.hash))
            continue;
        enum status linked = link_block(retention, &child, state.height - 1, missing);
        if (linked == STATUS_NOT_FOUND)
            status = linked;
        else
            TRY(linked);
    }
    TRY(status);
    TRY(count_children(retention, &id->index, &node, true, 0));
    state.linked = true;
    return store->methods->mark_block(store, id, &state);
}

enum status retention_check(const struct retention *retention, const struct block_id *root,
                            struct hash_list *missing)
{
    missing->count = 0;
    return hash_is_zero(&root->hash) ? STATUS_OK : link_block(retention, root, -1, missing);
}

enum status retention_hold(const struct retention *retention, const struct block_id *root,
                           struct hash_list *missing)
{
    if (hash_is_zero(&root->hash))
        return STATUS_OK;
    TRY(retention_check(retention, root, missing));
    return count_reference(retention, root, true, 0);
}

enum status retention_release(const struct retention *retention, const struct block_id *root,
                              uint64_t life_ms)
{
    if (hash_is_zero(&root->hash))
        return STATUS_OK;
    enum status status = count_reference(retention, root, false, life_ms);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

enum status retention_discard(const struct retention *retention, const struct block_id *id,
                              uint64_t life_ms)
{
    struct store *store = retention->store;
    struct block_state state;
    TRY(store->methods->stat_block(store, id, &state));
    if (state.references)
        return STATUS_OK;
    /* The children of a node that the disk has damaged cannot be found, and so are kept. */
    struct node node;
    if (state.height > 0 && state.linked && node_load(retention, id, &node) == STATUS_OK)
        TRY(count_children(retention, &id->index, &node, false, life_ms));
    return store->methods->drop_block(store, id);
}

bool retention_cut_grace(const struct retention *retention)
{
    struct store *store = retention->store;
    /* However long the grace, a block that has just been staged is not in it. */
    uint64_t ahead_ms = smaller(retention->grace_ms, STAGED_BLOCK_LIFE_MS - STAGED_BLOCK_SAFE_MS);
    struct block_id id;
    return store->methods->find_expired(store, retention->now_ms + ahead_ms, &id) == STATUS_OK &&
           retention_discard(retention, &id, 0) == STATUS_OK;
}
