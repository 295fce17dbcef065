#include "tests/unit/shelf.h"

#include <pthread.h>
#include <uthash.h>
#include <utlist.h>

#include "tests/unit/ensure.h"

enum status shelf_run(struct session *session, struct job *job) STANDS_IN_FOR(session_run);
void shelf_submit(struct session *session, struct job *job) STANDS_IN_FOR(session_submit);
uint64_t shelf_now_ms(void) STANDS_IN_FOR(clock_now_ms);
size_t shelf_upload_window(const struct session *session) STANDS_IN_FOR(session_upload_window);
size_t shelf_download_window(const struct session *session) STANDS_IN_FOR(session_download_window);
bool shelf_wait_ms(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t timeout_ms)
    STANDS_IN_FOR(condition_wait_ms);

struct shelved {
    struct hash hash;
    struct blob *block;
    bool kept;
    UT_hash_handle hh;
};

struct shelf shelf;
static struct shelved *blocks;
static struct job *submitted;

static struct shelved *find(const struct hash *hash)
{
    struct shelved *found = NULL;
    HASH_FIND(hh, blocks, hash, sizeof(*hash), found);
    return found;
}

struct blob *shelf_find(const struct hash *hash)
{
    struct shelved *found = find(hash);
    return found ? found->block : NULL;
}

struct hash shelf_put(struct bytes block)
{
    struct hash hash = hash_of(block);
    if (find(&hash))
        return hash;
    struct shelved *added = malloc(sizeof(*added));
    ENSURE(added && block.size <= BLOCK_SIZE_MAX);
    *added = (struct shelved){.hash = hash, .block = blob_copy(block)};
    HASH_ADD(hh, blocks, hash, sizeof(hash), added);
    return hash;
}

static enum status transfer(enum job_kind kind, struct batch *batch)
{
    enum status status = STATUS_OK;
    for (unsigned i = 0; i < batch->count; i++) {
        if (kind == JOB_PUT_BLOCKS) {
            struct hash hash = shelf_put(blob_bytes(batch->blocks[i]));
            ENSURE(hash_equal(&hash, &batch->hashes[i]) && batch->size <= BATCH_SIZE_MAX);
            shelf.uploaded_bytes += blob_bytes(batch->blocks[i]).size;
        } else if (!batch->blocks[i]) {
            batch->blocks[i] = blob_ref(shelf_find(&batch->hashes[i]));
            shelf.fetched_blocks++;
            status = batch->blocks[i] ? status : STATUS_DAMAGED;
        }
    }
    return status;
}

enum status shelf_run(struct session *session, struct job *job)
{
    (void)session;
    ENSURE(job->kind == JOB_PUT_BLOCKS || job->kind == JOB_GET_BLOCKS);
    shelf.now_ms += shelf.delay_ms;
    job->status = shelf.outage != STATUS_OK ? shelf.outage : transfer(job->kind, job->blocks);
    return job->status;
}

void shelf_submit(struct session *session, struct job *job)
{
    (void)session;
    DL_APPEND(submitted, job);
}

uint64_t shelf_now_ms(void)
{
    return shelf.now_ms + 1;
}

static void run_next(void)
{
    struct job *job = submitted;
    ENSURE(job); /* or the wait would never end */
    DL_DELETE(submitted, job);
    (void)shelf_run(NULL, job);
    job->done(job);
}

size_t shelf_upload_window(const struct session *session)
{
    (void)session;
    return shelf.delay_ms ? 32 * KIB : 4 * MIB;
}

size_t shelf_download_window(const struct session *session)
{
    return shelf_upload_window(session);
}

bool shelf_wait_ms(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t timeout_ms)
{
    (void)condition;
    (void)timeout_ms;
    pthread_mutex_unlock(mutex);
    run_next();
    return pthread_mutex_lock(mutex) == 0;
}

void shelf_drain(void)
{
    while (submitted)
        run_next();
}

/* Returns the block's height. */
static uint8_t keep(const struct hash *hash)
{
    struct shelved *shelved = find(hash);
    uint8_t height = 0;
    ENSURE(shelved);
    ENSURE_OK(block_height(blob_bytes(shelved->block), &height));
    if (height > 0 && !shelved->kept) {
        struct node node;
        ENSURE_OK(node_read(&node, blob_bytes(shelved->block)));
        for (unsigned i = 0; i < NODE_FANOUT; i++)
            ENSURE(hash_is_zero(&node.children[i]) || keep(&node.children[i]) == height - 1);
    }
    shelved->kept = true;
    return height;
}

void shelf_keep_only(const struct hash *root)
{
    shelf_drain();
    if (!hash_is_zero(root))
        keep(root);
    struct shelved *next = blocks;
    HASH_CLEAR(hh, blocks);
    while (next) {
        struct shelved *shelved = next;
        next = shelved->hh.next;
        if (shelved->kept) {
            shelved->kept = false;
            HASH_ADD(hh, blocks, hash, sizeof(shelved->hash), shelved);
        } else {
            blob_drop(&shelved->block);
            free(shelved);
        }
    }
}

void shelf_reset(void)
{
    shelf_keep_only(&(struct hash){0});
    shelf = (struct shelf){0};
}
