#include "tests/unit/bench.h"

#include "tests/unit/ensure.h"

enum status counted_load(struct block_cache *cache, const struct hash *index, struct batch *batch)
    STANDS_IN_FOR(block_cache_load);
enum status real_load(struct block_cache *cache, const struct hash *index, struct batch *batch)
    ORIGINAL_OF(block_cache_load);

struct bench bench;

enum status counted_load(struct block_cache *cache, const struct hash *index, struct batch *batch)
{
    ENSURE(bench.loads_left > 0);
    bench.loads_left--;
    return real_load(cache, index, batch);
}

void bench_open(void)
{
    shelf_reset();
    bench = (struct bench){.acl.rights = RIGHT_ALL, .loads_left = SIZE_MAX};
    random_fill(&bench.index, sizeof(bench.index));
    random_fill(&bench.acl.keys, sizeof(bench.acl.keys));
    vault_init(&bench.vault, &bench.transfers, &bench.index, &bench.acl);
    ENSURE_OK(transfers_init(&bench.transfers, NULL));
    value_init(&bench.value, 0);
}

void bench_close(void)
{
    vault_reset(&bench.vault);
    shelf_reset();
    transfers_free(&bench.transfers);
    value_free(&bench.value);
    acl_free(&bench.acl);
}

enum status bench_reopen(struct value *opened, struct value *value, const struct acl *reader)
{
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct record record = {0};
    *opened = (struct value){0};
    TRY(value_seal(&record.content, &payload, value, &bench.acl));
    ENSURE(payload.size <= PAYLOAD_SIZE_MAX);
    /* A writer who seals what nobody can open has destroyed the file. */
    ENSURE_OK(value_open(opened, &record, reader));
    return STATUS_OK;
}

enum status bench_commit(struct value *value)
{
    struct value opened CLEANUP(value_free);
    struct batch *rest = NULL;
    TRY(bench_reopen(&opened, value, &bench.acl));
    TRY(vault_deliver(&bench.vault, &rest));
    if (rest)
        TRY(session_run(NULL, &(struct job){.kind = JOB_PUT_BLOCKS, .blocks = rest}));
    vault_reset(&bench.vault);
    value_move(&bench.value, &opened);
    return STATUS_OK;
}

void bench_empty_cache(void)
{
    shelf_drain();
    block_cache_free(bench.transfers.cache);
    bench.transfers.cache = block_cache_new(NULL);
    ENSURE(bench.transfers.cache);
}

struct hash bench_plant_leaf(struct bytes plain)
{
    struct vault vault;
    vault_init(&vault, &bench.transfers, &bench.index, &bench.acl);
    struct hash hash;
    struct batch *rest = NULL;
    ENSURE_OK(vault_store_leaf(&vault, plain, &hash));
    ENSURE_OK(vault_deliver(&vault, &rest));
    shelf_put(blob_bytes(batch_find(rest, &hash)));
    vault_reset(&vault);
    return hash;
}

struct tree bench_plant_full_tree(struct hash leaf, uint8_t height)
{
    struct tree tree = {leaf, 0, 1};
    while (tree.height < height) {
        struct node node = {.height = ++tree.height};
        for (unsigned i = 0; i < NODE_FANOUT; i++)
            node.children[i] = tree.root;
        struct buffer block CLEANUP(buffer_free) = {0};
        node_write(&block, &node);
        tree.root = shelf_put(buffer_bytes(&block));
        tree.leaf_count *= NODE_FANOUT;
    }
    return tree;
}
