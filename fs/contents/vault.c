#include "fs/contents/vault.h"

#include <stdlib.h>
#include <utlist.h>

#include "dht/thread.h"

/* More than this would hold up the metadata lane. */
#define ATTACHED_SIZE_MAX (256 * KIB)

struct parcel {
    struct transfers *transfers;
    struct job job;
    struct batch batch;
    uint64_t sent_ms;
    bool returned; /* transfers->lock */
    struct parcel *prev, *next;
};

enum status transfers_init(struct transfers *transfers, struct session *session)
{
    transfers->session = session;
    pthread_mutex_init(&transfers->lock, NULL);
    condition_init(&transfers->delivered);
    pace_init(&transfers->uploads);
    transfers->cache = block_cache_new(session);
    return transfers->cache ? STATUS_OK : STATUS_NO_MEMORY;
}

void transfers_free(struct transfers *transfers)
{
    block_cache_free(transfers->cache);
    pthread_cond_destroy(&transfers->delivered);
    pthread_mutex_destroy(&transfers->lock);
}

static void parcel_free(struct parcel *parcel)
{
    if (parcel)
        batch_clear(&parcel->batch);
    free(parcel);
}

static void parcel_returned(struct job *job)
{
    struct parcel *parcel = job->context;
    struct transfers *transfers = parcel->transfers;
    pthread_mutex_lock(&transfers->lock);
    pace_finished(&transfers->uploads, parcel->batch.size, clock_now_ms() - parcel->sent_ms);
    parcel->returned = true;
    pthread_cond_broadcast(&transfers->delivered);
    pthread_mutex_unlock(&transfers->lock);
}

/* Holds transfers->lock. Each parcel in flight has a deadline, so room comes. */
static void parcel_send(struct vault *vault, struct parcel *parcel)
{
    struct transfers *transfers = vault->transfers;
    uint64_t give_up_ms = clock_now_ms() + REPLY_DEADLINE_MS;
    while (!pace_has_room(&transfers->uploads, parcel->batch.size) && clock_now_ms() < give_up_ms)
        condition_wait_ms(&transfers->delivered, &transfers->lock, REPLY_DEADLINE_MS);
    pace_started(&transfers->uploads, parcel->batch.size);
    parcel->transfers = transfers;
    parcel->returned = false;
    parcel->sent_ms = clock_now_ms();
    parcel->job = (struct job){.kind = JOB_PUT_BLOCKS,
                               .index = *vault->index,
                               .blocks = &parcel->batch,
                               .done = parcel_returned,
                               .context = parcel};
    session_submit(transfers->session, &parcel->job);
}

/* Holds transfers->lock. Frees what was delivered, and gives the failure of what was not. */
static enum status collect(struct vault *vault, bool wait)
{
    enum status status = STATUS_OK;
    struct parcel *parcel = NULL;
    struct parcel *next = NULL;
    DL_FOREACH_SAFE (vault->sent, parcel, next) {
        while (wait && !parcel->returned)
            pthread_cond_wait(&vault->transfers->delivered, &vault->transfers->lock);
        if (parcel->returned && parcel->job.status != STATUS_OK) {
            status = parcel->job.status;
        } else if (parcel->returned) {
            DL_DELETE(vault->sent, parcel);
            parcel_free(parcel);
        }
    }
    return status;
}

/* Holds transfers->lock. Failed parcels go again one by one, so that an outage costs one wait. */
static enum status recover(struct vault *vault)
{
    if (collect(vault, false) == STATUS_OK)
        return STATUS_OK;
    (void)collect(vault, true);
    while (vault->sent) {
        struct parcel *first = vault->sent;
        parcel_send(vault, first);
        enum status status = collect(vault, true);
        if (vault->sent == first)
            return status;
    }
    return STATUS_OK;
}

/* Sends the parcel being filled, if with `more` bytes it would be above `limit` or the pace. */
static enum status make_room(struct vault *vault, size_t more, size_t limit)
{
    struct transfers *transfers = vault->transfers;
    struct parcel *parcel = vault->filling;
    if (!parcel)
        return STATUS_OK;
    enum status status = STATUS_OK;
    pthread_mutex_lock(&transfers->lock);
    bool full = more && (parcel->batch.size >= pace_batch_size(&transfers->uploads) ||
                         !batch_has_room(&parcel->batch, more));
    if (full || parcel->batch.size > limit) {
        status = recover(vault);
        if (status == STATUS_OK) {
            vault->filling = NULL;
            DL_APPEND(vault->sent, parcel);
            parcel_send(vault, parcel);
        }
    }
    pthread_mutex_unlock(&transfers->lock);
    return status;
}

void vault_reset(struct vault *vault)
{
    parcel_free(vault->filling);
    vault->filling = NULL;
    vault->frees_space = false;
    if (!vault->sent)
        return;
    pthread_mutex_lock(&vault->transfers->lock);
    (void)collect(vault, true);
    pthread_mutex_unlock(&vault->transfers->lock);
    struct parcel *parcel = NULL;
    struct parcel *next = NULL;
    DL_FOREACH_SAFE (vault->sent, parcel, next)
        parcel_free(parcel);
    vault->sent = NULL;
}

static enum status store(struct vault *vault, struct blob *block, struct hash *hash)
{
    if (!block)
        return STATUS_NO_MEMORY;
    if (block->storage.size > BLOCK_SIZE_MAX)
        return STATUS_TOO_LARGE;
    TRY(make_room(vault, block->storage.size, SIZE_MAX));
    if (!vault->filling)
        vault->filling = calloc(1, sizeof(*vault->filling));
    if (!vault->filling)
        return STATUS_NO_MEMORY;
    *hash = hash_of(blob_bytes(block));
    batch_add(&vault->filling->batch, hash, block);
    vault->filling->batch.frees_space = vault->frees_space;
    return STATUS_OK;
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
    TRY(store(vault, block, hash));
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
    TRY(store(vault, block, hash));
    block_cache_put(vault->transfers->cache, hash, block);
    return STATUS_OK;
}

enum status vault_deliver(struct vault *vault, struct batch **rest)
{
    TRY(make_room(vault, 0, ATTACHED_SIZE_MAX));
    pthread_mutex_lock(&vault->transfers->lock);
    enum status status = recover(vault);
    if (status == STATUS_OK)
        status = collect(vault, true);
    pthread_mutex_unlock(&vault->transfers->lock);
    *rest = vault->filling ? &vault->filling->batch : NULL;
    return status;
}

static struct blob *find_undelivered(const struct vault *vault, const struct hash *hash)
{
    struct blob *block = vault->filling ? batch_find(&vault->filling->batch, hash) : NULL;
    for (const struct parcel *parcel = vault->sent; parcel && !block; parcel = parcel->next)
        block = batch_find(&parcel->batch, hash);
    return block;
}

enum status vault_load(struct vault *vault, struct batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++)
        if (!batch->blocks[i])
            batch->blocks[i] = blob_ref(find_undelivered(vault, &batch->hashes[i]));
    return block_cache_load(vault->transfers->cache, vault->index, batch);
}

enum status vault_load_node(struct vault *vault, const struct hash *hash, uint8_t height,
                            struct node *node)
{
    struct batch batch CLEANUP(batch_clear) = {0};
    batch_add(&batch, hash, NULL);
    TRY(vault_load(vault, &batch));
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
