/* libkrac's handle, and the calls that it admits. */
#include "tools/library/handle.h"

#include <stdlib.h>

#include "dht/disk.h"
#include "tools/lock.h"
#include "tools/membership.h"
#include "tools/supervisor.h"

#define RUNNING_MAX 256
#define MECHANISM_BITS 0xffU

_Static_assert(KRAC_NAME_MAX == NAMED_NAME_MAX && KRAC_VALUE_MAX == NAMED_VALUE_MAX &&
                   KRAC_PK == (int)MECHANISM_PK && KRAC_ZKP == (int)MECHANISM_ZKP &&
                   KRAC_OTH == (int)MECHANISM_OTH,
               "the header tells the truth");

static _Thread_local bool in_callback;

static pthread_once_t crypto_once = PTHREAD_ONCE_INIT;
static enum status crypto_status;

enum status library_check(const krac *handle, const char *name, bool blocks, struct error *error)
{
    if (!handle || !name)
        return fail(error, STATUS_INVALID, "the handle or the name is NULL");
    if (blocks && in_callback)
        return fail(error, STATUS_INVALID, "a callback may use only the callback forms");
    return STATUS_OK;
}

enum status library_read_flags(struct named_change *change, unsigned flags, struct error *error)
{
    if (flags & ~(MECHANISM_BITS | KRAC_PUBLIC))
        return fail(error, STATUS_INVALID, "unknown flags %#x", flags);
    change->mechanism = mechanism_by_id(flags & MECHANISM_BITS);
    if (flags & MECHANISM_BITS && !change->mechanism)
        return fail(error, STATUS_UNKNOWN_MECHANISM, "unknown mechanism %u",
                    flags & MECHANISM_BITS);
    if (flags & KRAC_PUBLIC)
        change->visibility = VISIBILITY_PUBLIC;
    else if (change->verb == NAMED_PUT)
        change->visibility = VISIBILITY_ENCRYPTED;
    return STATUS_OK;
}

enum status library_admit(krac *handle, struct error *error)
{
    pthread_mutex_lock(&handle->lock);
    bool closing = handle->closing;
    bool admitted = !closing && handle->running < RUNNING_MAX;
    handle->running += admitted;
    pthread_mutex_unlock(&handle->lock);
    if (admitted)
        return STATUS_OK;
    return closing ? fail(error, STATUS_BUSY, "the handle is closing")
                   : fail(error, STATUS_BUSY, "%d operations are running already", RUNNING_MAX);
}

void library_call_back(krac *handle, krac_done *done, void *context, krac_status status,
                       const void *value, size_t size)
{
    in_callback = true;
    done(context, status, value, size);
    in_callback = false;
    pthread_mutex_lock(&handle->lock);
    if (--handle->running == 0)
        pthread_cond_broadcast(&handle->idle);
    pthread_mutex_unlock(&handle->lock);
}

static void start_crypto(void)
{
    crypto_status = crypto_init();
}

/*
 * Local peers are processes of the krac program, which a library can keep running but not start.
 * supervisor_hold() would serve one home only, and never let go.
 */
static enum status hold_local_peers(krac *handle, struct error *error)
{
    const struct home *home = &handle->entries.home;
    char directory[PATH_MAX];
    int lock CLEANUP(disk_close) = -1;
    int probe CLEANUP(disk_close) = -1;
    TRY(home_lock(home, &lock, error));
    TRY(disk_path(directory, home->path, PEERS_DIRECTORY, error));
    TRY(lock_take(&handle->peers_hold, directory, HOLD_LOCK, LOCK_SH, SUPERVISOR_STOP_MS, error));
    enum status status = lock_take(&probe, directory, SUPERVISOR_LOCK, LOCK_EX, 0, error);
    if (status == STATUS_OK)
        return fail(error, STATUS_NO_QUORUM,
                    "this home's local peers are not running; 'krac mount' starts them");
    return status == STATUS_BUSY ? STATUS_OK : status;
}

static enum status join(krac *handle, struct error *error)
{
    struct entries *entries = &handle->entries;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(membership_load(&membership, &entries->home, error));
    if (membership.stage == STAGE_DRAFT)
        return fail(error, STATUS_NOT_FOUND, "the network is still a draft; run 'krac net invite'");
    if (membership.local)
        TRY(hold_local_peers(handle, error));
    entries->invite = membership.invite;
    membership.invite = (struct invite){0};
    return entries_connect(entries, error);
}

krac_status krac_open(krac **handle, const char *home)
{
    struct error *error = library_error();
    if (!handle)
        return library_result(STATUS_INVALID);
    *handle = NULL;
    pthread_once(&crypto_once, start_crypto);
    if (crypto_status != STATUS_OK)
        return library_result(crypto_status);
    krac *made = calloc(1, sizeof(*made));
    if (!made)
        return library_result(STATUS_NO_MEMORY);
    made->peers_hold = -1;
    pthread_mutex_init(&made->lock, NULL);
    pthread_cond_init(&made->idle, NULL);
    enum status status = entries_load(&made->entries, home, error);
    if (status == STATUS_OK)
        status = join(made, error);
    if (status == STATUS_OK)
        *handle = made;
    else
        krac_close(made);
    return library_result(status);
}

void krac_close(krac *handle)
{
    if (!handle)
        return;
    pthread_mutex_lock(&handle->lock);
    handle->closing = true;
    /* Every operation has a deadline of its own. */
    while (handle->running)
        pthread_cond_wait(&handle->idle, &handle->lock);
    pthread_mutex_unlock(&handle->lock);
    entries_free(&handle->entries);
    disk_close(&handle->peers_hold);
    pthread_cond_destroy(&handle->idle);
    pthread_mutex_destroy(&handle->lock);
    free(handle);
}
