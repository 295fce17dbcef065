#include "fs/contents/vault.h"

void vault_init(struct vault *vault, struct transfers *transfers, const struct hash *index,
                const struct acl *acl)
{
    *vault = (struct vault){.transfers = transfers,
                            .index = index,
                            .acl = acl,
                            .upload = {.transfers = transfers, .index = index}};
}

static void wait_ends(struct vault **vault)
{
    if ((*vault)->waits)
        (*vault)->waits((*vault)->context, false);
}

static struct vault *wait_begins(struct vault *vault)
{
    if (vault->waits)
        vault->waits(vault->context, true);
    return vault;
}

/* The rest of the scope may wait, and touches nothing but blocks. */
#define WAIT_FOR_BLOCKS(vault)                                                                     \
    __attribute__((unused)) struct vault *waiting_ CLEANUP(wait_ends) = wait_begins(vault)

void vault_reset(struct vault *vault)
{
    vault->frees_space = vault->spools = false;
    spool_clear(&vault->spool);
    if (upload_is_idle(&vault->upload))
        return;
    WAIT_FOR_BLOCKS(vault);
    upload_reset(&vault->upload);
}

static enum status store(struct vault *vault, struct blob *block, const struct secret *key,
                         struct hash *hash)
{
    if (!block)
        return STATUS_NO_MEMORY;
    if (block->storage.size > BLOCK_SIZE_MAX)
        return STATUS_TOO_LARGE;
    *hash = hash_of(blob_bytes(block));
    WAIT_FOR_BLOCKS(vault);
    TRY(upload_add(&vault->upload, hash, block, vault->frees_space));
    return vault->spools ? spool_add(&vault->spool, vault->spool_directory, hash, block, key)
                         : STATUS_OK;
}

enum status vault_store_leaf(struct vault *vault, struct bytes plain, struct hash *hash)
{
    if (!(vault->acl->rights & RIGHT_READ))
        return STATUS_DENIED;
    struct buffer padded CLEANUP(buffer_free) = {.secret = true};
    if (padded_size(plain.size) != plain.size) {
        put_raw(&padded, plain.data, plain.size);
        put_zeros(&padded, padded_size(plain.size) - plain.size);
        TRY(buffer_status(&padded));
        plain = buffer_bytes(&padded);
    }
    struct buffer leaf = {0};
    block_write_header(&leaf, 0);
    put_u32(&leaf, vault->acl->epoch);
    cipher_seal(&leaf, &vault->acl->keys.data, bytes_of_text("krac leaf"), plain);
    struct blob *block CLEANUP(blob_drop) = blob_take(&leaf);
    TRY(store(vault, block, &vault->acl->keys.data, hash));
    /* Short leaves are a directory's pages or a file's tail: what the next change starts from. */
    if (plain.size < LEAF_SIZE)
        block_cache_put(vault->transfers->cache, hash, block);
    return STATUS_OK;
}

enum status vault_store_node(struct vault *vault, const struct node *node, struct hash *hash)
{
    struct buffer encoded = {0};
    node_write(&encoded, node);
    struct blob *block CLEANUP(blob_drop) = blob_take(&encoded);
    TRY(store(vault, block, NULL, hash));
    block_cache_put(vault->transfers->cache, hash, block);
    return STATUS_OK;
}

enum status vault_deliver(struct vault *vault, struct batch **rest)
{
    WAIT_FOR_BLOCKS(vault);
    return upload_deliver(&vault->upload, rest);
}

enum status vault_resend(struct vault *vault)
{
    WAIT_FOR_BLOCKS(vault);
    for (const struct hash *hash = NULL; (hash = spool_next(&vault->spool, hash));) {
        struct blob *block CLEANUP(blob_drop) =
            upload_find(&vault->upload, hash) ? NULL : spool_load(&vault->spool, hash);
        if (block)
            TRY(upload_add(&vault->upload, hash, block, false));
    }
    return STATUS_OK;
}

enum status vault_load(struct vault *vault, struct batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++) {
        const struct hash *hash = &batch->hashes[i];
        if (!batch->blocks[i])
            batch->blocks[i] = blob_ref(upload_find(&vault->upload, hash));
        if (!batch->blocks[i])
            batch->blocks[i] = spool_load(&vault->spool, hash);
        if (!batch->blocks[i] && vault->salvages && vault->has_gaps &&
            !spool_has(&vault->spool, hash))
            return STATUS_DAMAGED;
    }
    WAIT_FOR_BLOCKS(vault);
    batch->is_metadata = vault->upload.is_metadata;
    enum status status = block_cache_load(vault->transfers->cache, vault->index, batch);
    vault->has_gaps |= vault->salvages && status == STATUS_DAMAGED;
    return status;
}

enum status vault_load_node(struct vault *vault, const struct hash *hash, uint8_t height,
                            struct node *node)
{
    struct batch batch CLEANUP(batch_clear) = {0};
    batch_add(&batch, hash, NULL);
    enum status status = vault_load(vault, &batch);
    if (status == STATUS_DAMAGED && vault->salvages) {
        *node = (struct node){.height = height};
        return STATUS_OK;
    }
    TRY(status);
    struct bytes block = blob_bytes(batch.blocks[0]);
    TRY(node_read(node, block));
    /* With no empty node, every step of a walk leads to a leaf. */
    return node->height == height && block.size > BLOCK_HEADER_SIZE ? STATUS_OK : STATUS_MALFORMED;
}

static uint32_t leaf_header_read(struct reader *in)
{
    get_version(in);
    reader_require(in, get_u8(in) == 0);
    return get_u32(in);
}

uint32_t leaf_epoch(const struct blob *leaf)
{
    struct reader in = reader_of(blob_bytes(leaf));
    uint32_t epoch = leaf_header_read(&in);
    return in.status == STATUS_OK ? epoch : UINT32_MAX;
}

enum status vault_open_leaf(const struct vault *vault, const struct blob *leaf,
                            struct buffer *plain)
{
    struct reader in = reader_of(blob_bytes(leaf));
    uint32_t epoch = leaf_header_read(&in);
    TRY(in.status);
    struct secret key CLEANUP(secret_wipe);
    TRY(acl_epoch_key(vault->acl, RIGHT_READ, epoch, &key));
    return cipher_open(plain, &key, bytes_of_text("krac leaf"), get_span(&in, in.left));
}

enum status vault_load_leaf(struct vault *vault, const struct hash *hash, struct buffer *plain)
{
    struct batch batch CLEANUP(batch_clear) = {0};
    batch_add(&batch, hash, NULL);
    TRY(vault_load(vault, &batch));
    return vault_open_leaf(vault, batch.blocks[0], plain);
}

enum status vault_load_spooled_leaf(const struct vault *vault, const struct hash *hash,
                                    struct buffer *plain)
{
    const struct secret *key = spool_key(&vault->spool, hash);
    struct blob *leaf CLEANUP(blob_drop) = spool_load(&vault->spool, hash);
    if (!key || !leaf)
        return STATUS_NOT_FOUND;
    struct reader in = reader_of(blob_bytes(leaf));
    (void)leaf_header_read(&in);
    return cipher_open(plain, key, bytes_of_text("krac leaf"), get_span(&in, in.left));
}
