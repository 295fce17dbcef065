#include "dht/session.h"

#include <stdlib.h>
#include <time.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/session_state.h"
#include "dht/thread.h"

#define INTERRUPT_POLL_MS 100
/* While jobs run, the thread wakes this often. A much longer gap is a pause: a sleep, or SIGSTOP.
 */
#define PULSE_MS 250
#define PAUSE_MIN_MS 500
/* So few jobs hold nobody up. */
#define BATCHED_FROM 4

struct waiter {
    struct session *session;
    pthread_cond_t finished;
    size_t running; /* session->lock */
};

static _Thread_local bool (*watched_interrupt)(void *context);
static _Thread_local void *watched_context;

uint64_t clock_now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000 + 1;
}

uint64_t session_now_ms(struct session *session)
{
    uint64_t now_ms = clock_now_ms();
    if (session->awake_ms && now_ms >= session->awake_ms + PULSE_MS + PAUSE_MIN_MS)
        client_resume(session->client, now_ms - session->awake_ms - PULSE_MS, now_ms);
    session->awake_ms = now_ms;
    return now_ms;
}

static void publish_gauges(struct session *session)
{
    struct client_gauges gauges = client_gauges(session->client);
    session->upload_window = gauges.upload_window;
    session->download_window = gauges.download_window;
    if (gauges.gave_up_ms > session->gave_up_ms)
        session->gave_up_ms = gauges.gave_up_ms;
}

static void shut_down(struct session *session)
{
    client_free(session->client);
    session->client = NULL;
    if (session->pool)
        pool_close(session->pool);
    uv_close((uv_handle_t *)&session->wake, NULL);
    uv_close((uv_handle_t *)&session->timer, NULL);
    uv_close((uv_handle_t *)&session->after_input, NULL);
    uv_close((uv_handle_t *)&session->before_wait, NULL);
}

/* Takes one at a time: cancelling a job runs its `done`, which takes the lock. */
static struct job *next_cancelled(struct session *session)
{
    pthread_mutex_lock(&session->lock);
    struct job *job = session->cancelled;
    if (job) {
        session->cancelled = job->next_cancelled;
        job->cancelling = false;
    }
    pthread_mutex_unlock(&session->lock);
    return job;
}

static void on_wake(uv_async_t *wake)
{
    struct session *session = wake->data;
    pthread_mutex_lock(&session->lock);
    struct job *submitted = session->submitted;
    session->submitted = NULL;
    bool closing = session->closing;
    pthread_mutex_unlock(&session->lock);

    struct job *job = NULL;
    struct job *next = NULL;
    DL_FOREACH_SAFE (submitted, job, next)
        client_start(session->client, job, session_now_ms(session));
    while ((job = next_cancelled(session)))
        if (job->operation)
            client_cancel(session->client, job);
    if (closing)
        shut_down(session);
}

/* The timer only ends the loop's wait: ticks come after input, so that no reply is overlooked. */
static void on_timer(uv_timer_t *timer)
{
    (void)timer;
}

static void follow_hardness(struct session *session, uint64_t now_ms)
{
    if (session->is_hard) {
        pthread_mutex_lock(&session->lock);
        session->is_hard = session->stays_hard && session->stays_hard(session->hard_context);
        pthread_mutex_unlock(&session->lock);
    }
    session->is_stalled = session->is_hard && client_is_stalled(session->client, now_ms);
    client_set_hard(session->client, session->is_hard);
}

static void before_wait(uv_prepare_t *prepare)
{
    struct session *session = prepare->data;
    uint64_t now_ms = session_now_ms(session);
    follow_hardness(session, now_ms);
    publish_gauges(session);
    uint64_t due_ms = client_next_tick(session->client);
    session->waited_from_ms = now_ms;
    if (client_gauges(session->client).is_busy)
        due_ms = smaller(due_ms, now_ms + PULSE_MS);
    else
        session->awake_ms = 0;
    if (due_ms == UINT64_MAX)
        uv_timer_stop(&session->timer);
    else
        uv_timer_start(&session->timer, on_timer, minus(due_ms, now_ms), 0);
}

static void after_input(uv_check_t *check)
{
    struct session *session = check->data;
    (void)session_now_ms(session);
    if (client_next_tick(session->client) <= session->waited_from_ms)
        client_tick(session->client, session->waited_from_ms);
}

static void *session_main(void *context)
{
    struct session *session = context;
    links_connect(session);
    uv_run(&session->loop, UV_RUN_DEFAULT);
    return NULL;
}

static void session_free(struct session *session)
{
    uv_loop_close(&session->loop);
    pthread_mutex_destroy(&session->lock);
    links_free(session);
    free(session);
}

static enum status session_start(struct session *session)
{
    TRY(links_open(session));
    publish_gauges(session);
    return thread_start(&session->thread, session_main, session);
}

enum status session_open(struct session **session, const struct invite *invite)
{
    struct session *made = calloc(1, sizeof(*made));
    if (!made)
        return STATUS_NO_MEMORY;
    if (uv_loop_init(&made->loop)) {
        free(made);
        return STATUS_IO;
    }
    made->first = invite;
    made->invite = invite;
    made->network = roster_network_id(&invite->roster);
    pthread_mutex_init(&made->lock, NULL);
    if (uv_async_init(&made->loop, &made->wake, on_wake)) {
        session_free(made);
        return STATUS_IO;
    }
    uv_timer_init(&made->loop, &made->timer);
    uv_prepare_init(&made->loop, &made->before_wait);
    uv_check_init(&made->loop, &made->after_input);
    made->wake.data = made->before_wait.data = made->after_input.data = made;
    uv_prepare_start(&made->before_wait, before_wait);
    uv_check_start(&made->after_input, after_input);

    enum status status = session_start(made);
    if (status != STATUS_OK) {
        shut_down(made);
        uv_run(&made->loop, UV_RUN_DEFAULT);
        session_free(made);
        return status;
    }
    *session = made;
    return STATUS_OK;
}

void session_close(struct session *session)
{
    if (!session)
        return;
    (void)session_run(session, &(struct job){.kind = JOB_DRAIN});
    pthread_mutex_lock(&session->lock);
    session->closing = true;
    uv_async_send(&session->wake);
    pthread_mutex_unlock(&session->lock);
    pthread_join(session->thread, NULL);
    session_free(session);
}

const struct hash *session_network(const struct session *session)
{
    return &session->network;
}

struct witness *session_witness(const struct session *session)
{
    return session->witness;
}

/* All at once, so that their requests share a write, and a sync on each peer. */
static void submit_all(struct session *session, struct job *jobs, size_t count)
{
    pthread_mutex_lock(&session->lock);
    for (struct job *job = jobs; job < jobs + count; job++)
        DL_APPEND(session->submitted, job);
    pthread_mutex_unlock(&session->lock);
    uv_async_send(&session->wake);
}

void session_submit(struct session *session, struct job *job)
{
    submit_all(session, job, 1);
}

static void waiter_done(struct job *job)
{
    struct waiter *waiter = job->context;
    struct session *session = waiter->session;
    if (job->status == STATUS_NO_QUORUM)
        links_note_lookups(session);
    pthread_mutex_lock(&session->lock);
    if (job->cancelling)
        LL_DELETE2(session->cancelled, job, next_cancelled);
    if (job->status == STATUS_NO_QUORUM || job->status == STATUS_UNCERTAIN)
        session->gave_up_ms = clock_now_ms();
    job->cancelling = false;
    job->done = NULL;
    if (--waiter->running == 0)
        pthread_cond_signal(&waiter->finished);
    pthread_mutex_unlock(&session->lock);
}

/* Holds session->lock. */
static void cancel_jobs(struct session *session, struct job *jobs, size_t count)
{
    for (struct job *job = jobs; job < jobs + count; job++) {
        bool reads = job->kind == JOB_GET || job->kind == JOB_GET_BLOCKS || job->kind == JOB_SPACE;
        if ((reads || session->is_hard) && job->done && !job->cancelling) {
            job->cancelling = true;
            LL_PREPEND2(session->cancelled, job, next_cancelled);
        }
    }
    uv_async_send(&session->wake);
}

void session_run_all(struct session *session, struct job *jobs, size_t count)
{
    struct waiter waiter = {.session = session, .running = count};
    condition_init(&waiter.finished);
    for (struct job *job = jobs; job < jobs + count; job++) {
        job->done = waiter_done;
        job->context = &waiter;
        job->is_batched = count > BATCHED_FROM;
    }
    submit_all(session, jobs, count);
    /* Every job has a deadline of its own, unless the user has asked for none. */
    pthread_mutex_lock(&session->lock);
    while (waiter.running)
        if (!condition_wait_ms(&waiter.finished, &session->lock, INTERRUPT_POLL_MS) &&
            session_interrupted())
            cancel_jobs(session, jobs, count);
    pthread_mutex_unlock(&session->lock);
    pthread_cond_destroy(&waiter.finished);
    for (struct job *job = jobs; job < jobs + count; job++)
        job->context = NULL;
}

enum status session_run(struct session *session, struct job *job)
{
    session_run_all(session, job, 1);
    return job->status;
}

enum status session_drive(struct session *session, struct set_driver *driver)
{
    struct job job = {0};
    while (set_driver_next(driver, &job))
        session_run(session, &job);
    return driver->status;
}

void session_set_hard(struct session *session, bool (*stays_hard)(void *context), void *context)
{
    pthread_mutex_lock(&session->lock);
    session->stays_hard = stays_hard;
    session->hard_context = context;
    session->is_hard = stays_hard != NULL;
    pthread_mutex_unlock(&session->lock);
    uv_async_send(&session->wake);
}

bool session_is_stalled(const struct session *session)
{
    return session->is_stalled;
}

size_t session_upload_window(const struct session *session)
{
    return session->upload_window;
}

size_t session_download_window(const struct session *session)
{
    return session->download_window;
}

bool session_gave_up_since(const struct session *session, uint64_t since_ms)
{
    return session->gave_up_ms >= since_ms;
}

void session_watch_interrupts(bool (*interrupted)(void *context), void *context)
{
    watched_interrupt = interrupted;
    watched_context = context;
}

bool session_interrupted(void)
{
    return watched_interrupt && watched_interrupt(watched_context);
}
