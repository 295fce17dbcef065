#include "fs/contents/upload.h"

#include <stdlib.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/thread.h"

/* Blocks that go along with a record hold up the metadata lane, and a narrow one for longer. */
#define ATTACHED_SIZE_MIN (16 * KIB)
#define ATTACHED_SIZE_MAX (256 * KIB)
#define INTERRUPT_POLL_MS 100

struct parcel {
    struct transfers *transfers;
    struct job job;
    struct batch batch;
    bool returned;  /* transfers->lock */
    bool abandoned; /* transfers->lock; it frees itself once it returns */
    struct parcel *prev, *next;
};

enum status transfers_init(struct transfers *transfers, struct session *session)
{
    transfers->session = session;
    pthread_mutex_init(&transfers->lock, NULL);
    condition_init(&transfers->delivered);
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
    transfers->in_flight -= parcel->batch.size;
    parcel->returned = true;
    if (parcel->abandoned)
        parcel_free(parcel);
    pthread_cond_broadcast(&transfers->delivered);
    pthread_mutex_unlock(&transfers->lock);
}

/* Holds transfers->lock. Waits a moment for some parcel to return. */
static enum status await_return(struct transfers *transfers)
{
    (void)condition_wait_ms(&transfers->delivered, &transfers->lock, INTERRUPT_POLL_MS);
    return session_interrupted() ? STATUS_CANCELLED : STATUS_OK;
}

/* Holds transfers->lock. */
static void parcel_send(struct upload *upload, struct parcel *parcel)
{
    struct transfers *transfers = upload->transfers;
    transfers->in_flight += parcel->batch.size;
    parcel->transfers = transfers;
    parcel->returned = false;
    parcel->job = (struct job){.kind = JOB_PUT_BLOCKS,
                               .index = *upload->index,
                               .blocks = &parcel->batch,
                               .done = parcel_returned,
                               .context = parcel};
    session_submit(transfers->session, &parcel->job);
}

/* Holds transfers->lock. Frees what was delivered, and gives the failure of what was not. */
static enum status collect(struct upload *upload, bool wait)
{
    enum status status = STATUS_OK;
    struct parcel *parcel = NULL;
    struct parcel *next = NULL;
    DL_FOREACH_SAFE (upload->sent, parcel, next) {
        while (wait && !parcel->returned)
            TRY(await_return(upload->transfers));
        if (parcel->returned && parcel->job.status != STATUS_OK) {
            status = parcel->job.status;
        } else if (parcel->returned) {
            DL_DELETE(upload->sent, parcel);
            parcel_free(parcel);
        }
    }
    return status;
}

/* Holds transfers->lock. Failed parcels go again one by one, so that an outage costs one wait. */
static enum status recover(struct upload *upload)
{
    if (collect(upload, false) == STATUS_OK)
        return STATUS_OK;
    if (collect(upload, true) == STATUS_CANCELLED)
        return STATUS_CANCELLED;
    while (upload->sent) {
        struct parcel *first = upload->sent;
        parcel_send(upload, first);
        enum status status = collect(upload, true);
        if (upload->sent == first)
            return status;
    }
    return STATUS_OK;
}

/*
 * Holds transfers->lock. Every upload may have one parcel out, which waits its turn in the client,
 * so that none starves. For more it needs room in the window, or they would only take up memory.
 */
static enum status await_room(struct upload *upload, size_t size)
{
    struct transfers *transfers = upload->transfers;
    TRY(recover(upload));
    while (upload->sent &&
           transfers->in_flight + size > session_upload_window(transfers->session)) {
        TRY(await_return(transfers));
        TRY(recover(upload));
    }
    return STATUS_OK;
}

/* Sends the parcel being filled, if it is above `limit`, or has no room for `more` bytes. */
static enum status make_room(struct upload *upload, size_t more, size_t limit)
{
    struct transfers *transfers = upload->transfers;
    struct parcel *parcel = upload->filling;
    if (!parcel)
        return STATUS_OK;
    enum status status = STATUS_OK;
    pthread_mutex_lock(&transfers->lock);
    bool full =
        more && (parcel->batch.size >= batch_size_in(session_upload_window(transfers->session)) ||
                 !batch_has_room(&parcel->batch, more));
    if (full || parcel->batch.size > limit) {
        status = await_room(upload, parcel->batch.size);
        if (status == STATUS_OK) {
            upload->filling = NULL;
            DL_APPEND(upload->sent, parcel);
            parcel_send(upload, parcel);
        }
    }
    pthread_mutex_unlock(&transfers->lock);
    return status;
}

void upload_reset(struct upload *upload)
{
    parcel_free(upload->filling);
    upload->filling = NULL;
    if (!upload->sent)
        return;
    pthread_mutex_lock(&upload->transfers->lock);
    struct parcel *parcel = NULL;
    struct parcel *next = NULL;
    DL_FOREACH_SAFE (upload->sent, parcel, next) {
        parcel->abandoned = true;
        if (parcel->returned)
            parcel_free(parcel);
    }
    pthread_mutex_unlock(&upload->transfers->lock);
    upload->sent = NULL;
}

enum status upload_add(struct upload *upload, const struct hash *hash, struct blob *block,
                       bool frees_space)
{
    TRY(make_room(upload, block->storage.size, SIZE_MAX));
    if (!upload->filling)
        upload->filling = calloc(1, sizeof(*upload->filling));
    if (!upload->filling)
        return STATUS_NO_MEMORY;
    batch_add(&upload->filling->batch, hash, block);
    upload->filling->batch.frees_space = frees_space;
    upload->filling->batch.is_metadata = upload->is_metadata;
    return STATUS_OK;
}

enum status upload_deliver(struct upload *upload, struct batch **rest)
{
    size_t window = session_upload_window(upload->transfers->session);
    TRY(make_room(upload, 0, larger(ATTACHED_SIZE_MIN, smaller(window / 2, ATTACHED_SIZE_MAX))));
    pthread_mutex_lock(&upload->transfers->lock);
    enum status status = recover(upload);
    if (status == STATUS_OK)
        status = collect(upload, true);
    pthread_mutex_unlock(&upload->transfers->lock);
    *rest = upload->filling ? &upload->filling->batch : NULL;
    return status;
}

struct blob *upload_find(const struct upload *upload, const struct hash *hash)
{
    struct blob *block = upload->filling ? batch_find(&upload->filling->batch, hash) : NULL;
    for (const struct parcel *parcel = upload->sent; parcel && !block; parcel = parcel->next)
        block = batch_find(&parcel->batch, hash);
    return block;
}

bool upload_is_idle(const struct upload *upload)
{
    return !upload->filling && !upload->sent;
}
