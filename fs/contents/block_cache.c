#include "fs/contents/block_cache.h"

#include <stdlib.h>
#include <uthash.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/thread.h"

#define CACHE_SIZE_MAX (48 * MIB)
#define PREFETCH_POLL_MS 100
#define BATCHES_IN_WINDOW 4
#define USUAL_BLOCK_SIZE (32 * KIB)

struct cached {
    struct hash hash;
    struct blob *block; /* NULL while it is being prefetched */
    UT_hash_handle hh;
    struct cached *prev, *next;
};

struct block_cache {
    struct session *session;
    pthread_mutex_t lock; /* all below */
    pthread_cond_t arrived;
    struct cached *by_hash;
    struct cached *by_use; /* those that are here, least recent first */
    size_t size;
    size_t in_flight; /* about; of loads and prefetches */
};

struct prefetch {
    struct block_cache *cache;
    struct job job;
    struct batch batch;
    size_t size;
};

struct block_cache *block_cache_new(struct session *session)
{
    struct block_cache *cache = calloc(1, sizeof(*cache));
    if (!cache)
        return NULL;
    cache->session = session;
    pthread_mutex_init(&cache->lock, NULL);
    condition_init(&cache->arrived);
    return cache;
}

static struct cached *find(const struct block_cache *cache, const struct hash *hash)
{
    struct cached *cached = NULL;
    HASH_FIND(hh, cache->by_hash, hash, sizeof(*hash), cached);
    return cached;
}

static struct cached *reserve(struct block_cache *cache, const struct hash *hash)
{
    struct cached *cached = calloc(1, sizeof(*cached));
    if (!cached)
        return NULL;
    cached->hash = *hash;
    HASH_ADD(hh, cache->by_hash, hash, sizeof(cached->hash), cached);
    if (cached->hh.tbl)
        return cached;
    free(cached);
    return NULL;
}

static size_t footprint(const struct cached *cached)
{
    return sizeof(*cached) + sizeof(struct blob) + cached->block->storage.capacity;
}

static void evict(struct block_cache *cache, struct cached *cached)
{
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is in the table
    HASH_DEL(cache->by_hash, cached);
    if (cached->block) {
        DL_DELETE(cache->by_use, cached);
        cache->size -= footprint(cached);
    }
    blob_drop(&cached->block);
    free(cached);
}

void block_cache_free(struct block_cache *cache)
{
    if (!cache)
        return;
    struct cached *cached = cache->by_hash;
    HASH_CLEAR(hh, cache->by_hash);
    for (struct cached *next; cached; cached = next) {
        next = cached->hh.next;
        blob_drop(&cached->block);
        free(cached);
    }
    pthread_cond_destroy(&cache->arrived);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

/* A NULL block withdraws a reservation. */
static void settle(struct block_cache *cache, const struct hash *hash, struct blob *block)
{
    struct cached *cached = find(cache, hash);
    if (!cached && block)
        cached = reserve(cache, hash);
    if (!cached || cached->block)
        return;
    if (!block) {
        evict(cache, cached);
        return;
    }
    cached->block = blob_ref(block);
    DL_APPEND(cache->by_use, cached);
    cache->size += footprint(cached);
    while (cache->size > CACHE_SIZE_MAX)
        evict(cache, cache->by_use); // NOLINT(clang-analyzer-unix.Malloc): that moves the head on
}

void block_cache_put(struct block_cache *cache, const struct hash *hash, struct blob *block)
{
    pthread_mutex_lock(&cache->lock);
    settle(cache, hash, block);
    pthread_mutex_unlock(&cache->lock);
}

void block_cache_forget(struct block_cache *cache, const struct hash *hash)
{
    pthread_mutex_lock(&cache->lock);
    struct cached *cached = find(cache, hash);
    if (cached && cached->block)
        evict(cache, cached);
    pthread_mutex_unlock(&cache->lock);
}

/* Takes what is here or on its way; a prefetch has a deadline. Gives whether that was all. */
static enum status take_cached(struct block_cache *cache, struct batch *batch, bool *complete)
{
    *complete = true;
    for (unsigned i = 0; i < batch->count; i++) {
        struct cached *cached = NULL;
        while (!batch->blocks[i] && (cached = find(cache, &batch->hashes[i])) && !cached->block)
            if (!condition_wait_ms(&cache->arrived, &cache->lock, PREFETCH_POLL_MS) &&
                session_interrupted())
                return STATUS_CANCELLED;
        if (cached) {
            batch->blocks[i] = blob_ref(cached->block);
            DL_DELETE(cache->by_use, cached);
            DL_APPEND(cache->by_use, cached);
        }
        *complete &= batch->blocks[i] != NULL;
    }
    return STATUS_OK;
}

size_t batch_size_in(size_t window)
{
    return smaller(window / BATCHES_IN_WINDOW, MIB);
}

/* Holds the lock, but not while it waits. Fetches as many NULL blocks as the link bears at once. */
static enum status load_some(struct block_cache *cache, const struct hash *index,
                             struct batch *batch)
{
    struct batch part CLEANUP(batch_clear) = {.is_metadata = batch->is_metadata};
    unsigned positions[BATCH_BLOCKS_MAX] = {0};
    size_t limit = larger(1, block_cache_window(cache) / USUAL_BLOCK_SIZE);
    for (unsigned i = 0; i < batch->count && part.count < limit; i++) {
        if (batch->blocks[i])
            continue;
        positions[part.count] = i;
        batch_add(&part, &batch->hashes[i], NULL);
    }
    cache->in_flight += part.count * USUAL_BLOCK_SIZE;
    pthread_mutex_unlock(&cache->lock);
    enum status status = session_run(
        cache->session, &(struct job){.kind = JOB_GET_BLOCKS, .index = *index, .blocks = &part});
    pthread_mutex_lock(&cache->lock);
    cache->in_flight -= part.count * USUAL_BLOCK_SIZE;
    for (unsigned i = 0; i < part.count; i++) {
        if (!part.blocks[i])
            continue;
        batch->blocks[positions[i]] = blob_ref(part.blocks[i]);
        batch->size += blob_bytes(part.blocks[i]).size;
        settle(cache, &part.hashes[i], part.blocks[i]);
    }
    pthread_cond_broadcast(&cache->arrived);
    return status;
}

enum status block_cache_load(struct block_cache *cache, const struct hash *index,
                             struct batch *batch)
{
    bool complete = false;
    pthread_mutex_lock(&cache->lock);
    enum status status = take_cached(cache, batch, &complete);
    while (status == STATUS_OK && !complete) {
        status = load_some(cache, index, batch);
        if (status == STATUS_OK)
            status = take_cached(cache, batch, &complete);
    }
    pthread_mutex_unlock(&cache->lock);
    return status;
}

static void prefetch_done(struct job *job)
{
    struct prefetch *prefetch = job->context;
    struct block_cache *cache = prefetch->cache;
    pthread_mutex_lock(&cache->lock);
    for (unsigned i = 0; i < prefetch->batch.count; i++)
        settle(cache, &prefetch->batch.hashes[i], prefetch->batch.blocks[i]);
    cache->in_flight -= prefetch->size;
    pthread_cond_broadcast(&cache->arrived);
    pthread_mutex_unlock(&cache->lock);
    batch_clear(&prefetch->batch);
    free(prefetch);
}

/* Starts one job, and returns how many hashes it got past. */
static size_t prefetch_some(struct block_cache *cache, const struct hash *index,
                            const struct hash *hashes, size_t count, size_t block_size)
{
    size_t taken = 0;
    while (taken < count && find(cache, &hashes[taken]))
        taken++;
    /* Nothing is fetched ahead while loads wait for room, so a prefetch is never far back. */
    size_t window = block_cache_window(cache);
    size_t limit = larger(block_size, batch_size_in(window));
    bool has_room = !cache->in_flight || cache->in_flight + limit <= window;
    struct prefetch *prefetch = taken < count && has_room ? calloc(1, sizeof(*prefetch)) : NULL;
    if (!prefetch)
        return taken;
    for (; taken < count && prefetch->size < limit && batch_has_room(&prefetch->batch, 0);
         taken++) {
        if (!find(cache, &hashes[taken]) && reserve(cache, &hashes[taken])) {
            batch_add(&prefetch->batch, &hashes[taken], NULL);
            prefetch->size += block_size;
        }
    }
    prefetch->cache = cache;
    prefetch->job = (struct job){.kind = JOB_GET_BLOCKS,
                                 .index = *index,
                                 .blocks = &prefetch->batch,
                                 .done = prefetch_done,
                                 .context = prefetch};
    cache->in_flight += prefetch->size;
    session_submit(cache->session, &prefetch->job);
    return taken;
}

size_t block_cache_prefetch(struct block_cache *cache, const struct hash *index,
                            const struct hash *hashes, size_t count, size_t block_size)
{
    size_t taken = 0;
    pthread_mutex_lock(&cache->lock);
    for (size_t more = 1; more && taken < count; taken += more)
        more = prefetch_some(cache, index, hashes + taken, count - taken, block_size);
    pthread_mutex_unlock(&cache->lock);
    return taken;
}

size_t block_cache_window(struct block_cache *cache)
{
    return session_download_window(cache->session);
}
