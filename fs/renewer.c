#include "fs/renewer.h"

#include <stdlib.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/thread.h"
#include "fs/groups/keyring.h"
#include "fs/lock_table.h"
#include "fs/state.h"

#define RENEW_EVERY_MS 2000
/* On a slow link, this leaves the file's own commits a turn between two renewals. */
#define PAUSE_MS 500
/* The rest of a lease is for a change that is on its way to the peers. */
#define TERM_MS (LEASE_MS - REPLY_DEADLINE_MS)
#define CONFIRM_POLL_MS 100
#define CONFIRM_POLLS_MAX 600

enum term_state {
    TERM_NEW,
    TERM_HELD,
    TERM_RELEASED,
    TERM_LOST,
};

struct term {
    struct renewer *renewer;
    uint64_t inode_id, holder;

    /* The renewer's lock. */
    unsigned references;
    enum term_state state;
    struct lease_time renewed;
    uint64_t due_ms;
    bool is_changing, is_listed, is_sent, has_returned;
    uint64_t failure_count;
    enum status failure; /* the last */
    struct term *prev, *next;

    /* The renewer's thread. */
    struct entry entry;
    struct credentials credentials;
    struct secret guide;
    uint64_t generation; /* of the file that the locks are on */
    struct buffer payload;
    struct job job;
    struct lease_time begun;
};

struct renewer {
    struct fs *fs;
    pthread_mutex_t lock;
    pthread_cond_t work, outcome;
    pthread_t thread;
    bool is_started, is_stopping;
    struct term *terms; /* each with a reference; only the thread takes one off */
};

struct lease_time lease_time_now(void)
{
    return (struct lease_time){clock_now_ms(), wall_clock_ms()};
}

/* What is left of the term. */
static uint64_t left_ms(const struct term *term, struct lease_time now)
{
    return minus(TERM_MS, larger(minus(now.boot_ms, term->renewed.boot_ms),
                                 minus(now.wall_ms, term->renewed.wall_ms)));
}

static void release(struct term *term)
{
    if (--term->references)
        return;
    entry_free(&term->entry);
    credentials_free(&term->credentials);
    buffer_free(&term->payload);
    free(term);
}

static void end(struct term *term, bool is_lost)
{
    if (term->state < TERM_RELEASED)
        term->state = is_lost ? TERM_LOST : TERM_RELEASED;
    pthread_cond_signal(&term->renewer->work);
    pthread_cond_broadcast(&term->renewer->outcome);
}

static void extend(struct term *term, struct lease_time begun)
{
    if (begun.boot_ms >= term->renewed.boot_ms)
        term->renewed = begun;
    term->due_ms = larger(term->renewed.boot_ms + RENEW_EVERY_MS, clock_now_ms() + PAUSE_MS);
    pthread_cond_broadcast(&term->renewer->outcome);
}

/* A save by rename moves the locks to another entry, and a rekey changes the link secret. */
static void follow_inode(struct term *term)
{
    struct inode *inode CLEANUP(inode_drop) = inode_by_id(term->renewer->fs, term->inode_id);
    struct slot slot CLEANUP(slot_wipe) = {0};
    if (!inode)
        return;
    inode_describe(inode, &slot);
    memcpy(term->credentials.links, slot.links, sizeof(slot.links));
    if (hash_equal(&slot.index, &term->entry.index))
        return;
    entry_free(&term->entry);
    entry_init(&term->entry, &slot.index);
}

static bool stamp(struct lock *lock, void *holder)
{
    if (lock->holder == *(uint64_t *)holder)
        lock->renewed_ms = larger(wall_clock_ms(), lock->renewed_ms + 1);
    return true;
}

/* A put that renews the locks in the newest value. STATUS_LEASE_LOST if that lacks them. */
static enum status plan_put(struct term *term)
{
    struct record *const *records = term->entry.records;
    if (records[TIER_VALUE]->content.deleted)
        return STATUS_DELETED;
    struct acl acl CLEANUP(acl_free);
    TRY(keyring_open_acl(term->renewer->fs, &acl, records, &term->credentials, &term->guide));
    struct value value CLEANUP(value_free);
    TRY(value_open(&value, records[TIER_VALUE], &acl));
    if (!lock_table_has_holder(buffer_bytes(&value.locks), term->holder))
        return value.attributes.generation == term->generation ? STATUS_LEASE_LOST : STATUS_DELETED;
    term->generation = value.attributes.generation;
    struct buffer waiters CLEANUP(buffer_free) = {0};
    TRY(buffer_assign(&waiters, lock_table_waiters(buffer_bytes(&value.locks))));
    TRY(lock_table_filter(&value.locks, stamp, &term->holder));
    put_raw(&value.locks, waiters.data, waiters.size);
    TRY(buffer_status(&value.locks));
    term->job = (struct job){.kind = JOB_PUT,
                             .entry = &term->entry,
                             .credentials = &term->credentials,
                             .tier = TIER_VALUE};
    term->payload.size = 0;
    return value_seal(&term->job.content, &term->payload, &value, &acl);
}

/* `is_fresh` if the last job has brought the records up to date; only then can they refute. */
static enum status plan_job(struct term *term, bool is_fresh)
{
    follow_inode(term);
    term->begun = lease_time_now();
    bool is_loaded = term->entry.records[TIER_VALUE] != NULL;
    enum status status = is_loaded ? plan_put(term) : STATUS_NOT_FOUND;
    if (status == STATUS_OK || (is_fresh && is_loaded))
        return status;
    term->job = (struct job){.kind = JOB_GET, .entry = &term->entry};
    return STATUS_OK;
}

static void job_done(struct job *job)
{
    struct term *term = job->context;
    pthread_mutex_lock(&term->renewer->lock);
    term->has_returned = true;
    pthread_cond_signal(&term->renewer->work);
    pthread_mutex_unlock(&term->renewer->lock);
}

static void note_failure(struct term *term, enum status status)
{
    bool is_running = left_ms(term, lease_time_now()) != 0;
    term->due_ms = clock_now_ms() + PAUSE_MS;
    if (term->is_changing && status == STATUS_LEASE_LOST)
        return;
    /* Nobody can lock a file that is gone, but somebody may have done so before it went. */
    if (status == STATUS_DELETED)
        end(term, !is_running);
    else if (status == STATUS_LEASE_LOST || (is_condition(status) && !is_running))
        end(term, true);
    term->failure = status;
    term->failure_count++;
    pthread_cond_broadcast(&term->renewer->outcome);
}

/* Holds the lock, but lets go of it while it works. */
static void send_job(struct term *term, bool is_fresh)
{
    struct renewer *renewer = term->renewer;
    pthread_mutex_unlock(&renewer->lock);
    enum status status = plan_job(term, is_fresh);
    term->entry.is_urgent = true;
    term->job.done = job_done;
    term->job.context = term;
    if (status == STATUS_OK)
        session_submit(renewer->fs->session, &term->job);
    pthread_mutex_lock(&renewer->lock);
    term->is_sent = status == STATUS_OK;
    if (!term->is_sent)
        note_failure(term, status);
}

static void take_outcome(struct term *term)
{
    enum status status = term->job.status;
    term->is_sent = term->has_returned = false;
    term->entry.doubt.open = false; /* a renewal may as well take effect twice */
    if (term->state != TERM_HELD || term->renewer->is_stopping)
        return;
    if (status == STATUS_OK && term->job.kind == JOB_PUT)
        extend(term, term->begun);
    else if (status == STATUS_OK || status == STATUS_CONFLICT)
        send_job(term, true);
    else
        note_failure(term, status);
}

/* Returns when it next needs a look: UINT64_MAX if a job's end will say so, 0 if never. */
static uint64_t attend(struct term *term)
{
    if (term->has_returned)
        take_outcome(term);
    bool goes_on = term->state == TERM_HELD && !term->renewer->is_stopping;
    if (goes_on && !term->is_sent && term->due_ms <= clock_now_ms())
        send_job(term, false);
    if (term->is_sent)
        return UINT64_MAX;
    return goes_on ? term->due_ms : 0;
}

static bool needs_attention(const struct renewer *renewer)
{
    for (const struct term *term = renewer->terms; term; term = term->next)
        if (term->is_sent ? term->has_returned
                          : term->state != TERM_HELD || renewer->is_stopping ||
                                term->due_ms <= clock_now_ms())
            return true;
    return renewer->is_stopping && !renewer->terms;
}

static void *work(void *context)
{
    struct renewer *renewer = context;
    pthread_mutex_lock(&renewer->lock);
    while (renewer->terms || !renewer->is_stopping) {
        uint64_t next_ms = UINT64_MAX;
        for (struct term *term = renewer->terms, *next; term; term = next) {
            uint64_t due_ms = attend(term);
            next = term->next;
            if (due_ms) {
                next_ms = smaller(next_ms, due_ms);
                continue;
            }
            DL_DELETE(renewer->terms, term);
            term->is_listed = false;
            release(term);
        }
        /* What came while the lock was let go has signalled nobody. */
        if (needs_attention(renewer))
            continue;
        if (next_ms == UINT64_MAX)
            pthread_cond_wait(&renewer->work, &renewer->lock);
        else
            condition_wait_ms(&renewer->work, &renewer->lock, minus(next_ms, clock_now_ms()));
    }
    pthread_mutex_unlock(&renewer->lock);
    return NULL;
}

struct renewer *renewer_new(struct fs *fs)
{
    struct renewer *renewer = calloc(1, sizeof(*renewer));
    if (!renewer)
        return NULL;
    renewer->fs = fs;
    pthread_mutex_init(&renewer->lock, NULL);
    condition_init(&renewer->work);
    condition_init(&renewer->outcome);
    return renewer;
}

void renewer_stop(struct renewer *renewer)
{
    if (!renewer)
        return;
    pthread_mutex_lock(&renewer->lock);
    renewer->is_stopping = true;
    pthread_cond_signal(&renewer->work);
    pthread_mutex_unlock(&renewer->lock);
    if (renewer->is_started)
        pthread_join(renewer->thread, NULL);
}

void renewer_free(struct renewer *renewer)
{
    if (!renewer)
        return;
    pthread_cond_destroy(&renewer->work);
    pthread_cond_destroy(&renewer->outcome);
    pthread_mutex_destroy(&renewer->lock);
    free(renewer);
}

enum status term_new(struct term **term, struct inode *inode, uint64_t holder)
{
    struct renewer *renewer = inode->fs->renewer;
    pthread_mutex_lock(&renewer->lock);
    if (!renewer->is_started)
        renewer->is_started = thread_start(&renewer->thread, work, renewer) == STATUS_OK;
    *term = renewer->is_started ? malloc(sizeof(**term)) : NULL;
    pthread_mutex_unlock(&renewer->lock);
    if (!*term)
        return STATUS_NO_MEMORY;
    **term = (struct term){.renewer = renewer,
                           .inode_id = inode->id,
                           .holder = holder,
                           .references = 1,
                           .credentials.identity = inode->fs->identity,
                           .guide = inode->guide,
                           .generation = inode->state->value.attributes.generation};
    entry_init(&(*term)->entry, &inode->key.index);
    return STATUS_OK;
}

static void unlock(struct renewer **renewer)
{
    pthread_mutex_unlock(&(*renewer)->lock);
}

static struct renewer *lock(const struct term *term)
{
    pthread_mutex_lock(&term->renewer->lock);
    return term->renewer;
}

#define LOCK_RENEWER(term)                                                                         \
    __attribute__((unused)) struct renewer *renewer CLEANUP(unlock) = lock(term)

struct term *term_ref(struct term *term)
{
    LOCK_RENEWER(term);
    term->references++;
    return term;
}

void term_drop(struct term **term)
{
    if (!*term)
        return;
    LOCK_RENEWER(*term);
    release(*term);
    *term = NULL;
}

bool term_is_shared(struct term *term)
{
    LOCK_RENEWER(term);
    return term->references > 1U + term->is_listed;
}

void term_set_changing(struct term *term, bool is_changing)
{
    LOCK_RENEWER(term);
    term->is_changing = is_changing;
}

void term_extend(struct term *term, struct lease_time begun)
{
    LOCK_RENEWER(term);
    extend(term, begun);
    if (term->state != TERM_NEW)
        return;
    term->state = TERM_HELD;
    term->references++;
    term->is_listed = true;
    DL_APPEND(renewer->terms, term);
    pthread_cond_signal(&renewer->work);
}

void term_end(struct term *term, bool is_lost)
{
    LOCK_RENEWER(term);
    end(term, is_lost);
}

bool term_is_lost(struct term *term)
{
    LOCK_RENEWER(term);
    return term->state == TERM_LOST;
}

bool term_has_ended(struct term *term)
{
    LOCK_RENEWER(term);
    return term->state >= TERM_RELEASED;
}

bool term_is_running(struct term *term)
{
    LOCK_RENEWER(term);
    return left_ms(term, lease_time_now()) != 0;
}

enum status term_confirm(struct term *term, uint64_t *until_ms)
{
    LOCK_RENEWER(term);
    uint64_t failure_count = term->failure_count;
    /* An outage is for the renewal to give up on, which on a hard mount it does not. */
    for (unsigned polls = 0; term->state == TERM_HELD;
         polls += !session_is_stalled(renewer->fs->session)) {
        struct lease_time now = lease_time_now();
        if (left_ms(term, now)) {
            *until_ms = smaller(*until_ms, now.boot_ms + left_ms(term, now));
            return STATUS_OK;
        }
        if (term->failure_count != failure_count || polls == CONFIRM_POLLS_MAX)
            return term->failure == STATUS_NO_SPACE ? STATUS_NO_SPACE : STATUS_NO_QUORUM;
        if (session_interrupted())
            return STATUS_CANCELLED;
        term->due_ms = smaller(term->due_ms, now.boot_ms + CONFIRM_POLL_MS);
        pthread_cond_signal(&renewer->work);
        condition_wait_ms(&renewer->outcome, &renewer->lock, CONFIRM_POLL_MS);
    }
    return term->state == TERM_LOST ? STATUS_LEASE_LOST : STATUS_OK;
}
