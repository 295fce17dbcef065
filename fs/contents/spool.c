#include "fs/contents/spool.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <uthash.h>

#include "dht/limits.h"

#define MEMORY_SIZE_MAX (256 * KIB)

struct spooled {
    struct hash hash;
    struct secret key;
    struct blob *block;
    uint64_t offset;
    size_t size; /* in the file; 0 if it is not there */
    UT_hash_handle hh;
};

void spool_clear(struct spool *spool)
{
    struct spooled *spooled = spool->blocks;
    HASH_CLEAR(hh, spool->blocks);
    for (struct spooled *next; spooled; spooled = next) {
        next = spooled->hh.next;
        secret_wipe(&spooled->key);
        blob_drop(&spooled->block);
        free(spooled);
    }
    if (spool->file_size)
        close(spool->fd);
    *spool = (struct spool){0};
}

static struct spooled *find(const struct spool *spool, const struct hash *hash)
{
    struct spooled *spooled = NULL;
    HASH_FIND(hh, spool->blocks, hash, sizeof(*hash), spooled);
    return spooled;
}

static void append(struct spool *spool, const char *directory, struct spooled *spooled,
                   struct bytes block)
{
    if (!spool->file_size)
        spool->fd = open(directory, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (spool->fd < 0)
        return;
    if (pwrite(spool->fd, block.data, block.size, (off_t)spool->file_size) == (ssize_t)block.size) {
        spooled->offset = spool->file_size;
        spooled->size = block.size;
        spool->file_size += block.size;
    } else if (!spool->file_size) {
        close(spool->fd);
    }
}

enum status spool_add(struct spool *spool, const char *directory, const struct hash *hash,
                      struct blob *block, const struct secret *key)
{
    if (find(spool, hash))
        return STATUS_OK;
    struct spooled *spooled = calloc(1, sizeof(*spooled));
    if (!spooled)
        return STATUS_NO_MEMORY;
    spooled->hash = *hash;
    HASH_ADD(hh, spool->blocks, hash, sizeof(spooled->hash), spooled);
    if (!spooled->hh.tbl) {
        free(spooled);
        return STATUS_NO_MEMORY;
    }
    if (key)
        spooled->key = *key;
    struct bytes bytes = blob_bytes(block);
    if (spool->memory_size + bytes.size <= MEMORY_SIZE_MAX) {
        spooled->block = blob_ref(block);
        spool->memory_size += bytes.size;
    } else if (directory) {
        append(spool, directory, spooled, bytes);
    }
    return STATUS_OK;
}

bool spool_has(const struct spool *spool, const struct hash *hash)
{
    return find(spool, hash) != NULL;
}

struct blob *spool_load(const struct spool *spool, const struct hash *hash)
{
    const struct spooled *spooled = find(spool, hash);
    if (!spooled || !spooled->size)
        return spooled ? blob_ref(spooled->block) : NULL;
    struct buffer block CLEANUP(buffer_free) = {0};
    if (!buffer_extend(&block, spooled->size) ||
        pread(spool->fd, block.data, block.size, (off_t)spooled->offset) != (ssize_t)block.size)
        return NULL;
    struct hash found = hash_of(buffer_bytes(&block));
    return hash_equal(&found, hash) ? blob_take(&block) : NULL;
}

const struct secret *spool_key(const struct spool *spool, const struct hash *hash)
{
    const struct spooled *spooled = find(spool, hash);
    return spooled && !secret_is_zero(&spooled->key) ? &spooled->key : NULL;
}

const struct hash *spool_next(const struct spool *spool, const struct hash *previous)
{
    const struct spooled *next = previous ? find(spool, previous)->hh.next : spool->blocks;
    return next ? &next->hash : NULL;
}
