#include "dht/thread.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#define PARALLEL_THREADS_MAX 32
/* The C library keeps 40 MiB of stacks for reuse, and maps any more afresh for each thread. */
#define PARALLEL_STACK_BYTES ((size_t)1024 * 1024)

static enum status start_with(const pthread_attr_t *attributes, pthread_t *thread,
                              void *(*run)(void *), void *context)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int result = pthread_create(thread, attributes, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return result ? STATUS_NO_MEMORY : STATUS_OK;
}

enum status thread_start(pthread_t *thread, void *(*run)(void *), void *context)
{
    return start_with(NULL, thread, run, context);
}

void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

static struct timespec time_after(uint64_t duration_ms)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    uint64_t nanoseconds = (uint64_t)time.tv_nsec + duration_ms % 1000 * 1000000;
    time.tv_sec += (time_t)(duration_ms / 1000 + nanoseconds / 1000000000);
    time.tv_nsec = (long)(nanoseconds % 1000000000);
    return time;
}

bool condition_wait_ms(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t timeout_ms)
{
    struct timespec until = time_after(timeout_ms);
    return pthread_cond_timedwait(condition, mutex, &until) != ETIMEDOUT;
}

struct parallel_run {
    void (*run)(void *context, size_t position);
    void *context;
    size_t count;
    atomic_size_t next;
};

static void *run_some(void *context)
{
    struct parallel_run *parallel = context;
    for (size_t position; (position = parallel->next++) < parallel->count;)
        parallel->run(parallel->context, position);
    return NULL;
}

void run_in_parallel(void (*run)(void *context, size_t position), void *context, size_t count)
{
    struct parallel_run parallel = {run, context, count, 0};
    pthread_t threads[PARALLEL_THREADS_MAX];
    size_t started = 0;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PARALLEL_STACK_BYTES);
    /* This thread works too, so it does not matter how many others could be started. */
    while (started + 1 < count && started < COUNT(threads) &&
           start_with(&attributes, &threads[started], run_some, &parallel) == STATUS_OK)
        started++;
    pthread_attr_destroy(&attributes);
    run_some(&parallel);
    while (started)
        pthread_join(threads[--started], NULL);
}

void sleep_ms(uint64_t duration_ms)
{
    struct timespec until = time_after(duration_ms);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}

uint64_t wall_clock_ms(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
