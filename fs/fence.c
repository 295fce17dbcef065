#include "fs/fence.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#include "fs/lock_table.h"
#include "fs/process.h"

/* A busy writer is looked up in /proc once in this time. No pid comes round again so soon. */
#define CALLER_LIFE_MS 1000
#define CALLERS 64

struct guards {
    atomic_uint references;
    size_t count;
    struct term *terms[];
};

struct caller {
    pid_t thread;
    uint64_t until_ms;
    struct guards *guards;
};

struct fence {
    pthread_mutex_t lock; /* all below */
    struct buffer holdings;
    struct caller callers[CALLERS];
};

static _Thread_local struct guards *current;

static struct guards *guards_new(size_t capacity)
{
    struct guards *guards = malloc(sizeof(*guards) + capacity * sizeof(struct term *));
    if (guards) {
        atomic_init(&guards->references, 1);
        guards->count = 0;
    }
    return guards;
}

static struct guards *guards_ref(struct guards *guards)
{
    if (guards)
        guards->references++;
    return guards;
}

void guards_drop(struct guards **guards)
{
    if (*guards && --(*guards)->references == 0) {
        for (size_t i = 0; i < (*guards)->count; i++)
            term_drop(&(*guards)->terms[i]);
        free(*guards);
    }
    *guards = NULL;
}

static size_t count_of(const struct guards *guards)
{
    return guards ? guards->count : 0;
}

static bool includes(const struct guards *guards, const struct term *term)
{
    for (size_t i = 0; i < count_of(guards); i++)
        if (guards->terms[i] == term)
            return true;
    return false;
}

/* Only while the set is being made, with room. */
static void include(struct guards *guards, struct term *term)
{
    if (!includes(guards, term))
        guards->terms[guards->count++] = term_ref(term);
}

enum status guards_adopt(struct guards **guards, struct term *term)
{
    if (!*guards)
        *guards = guards_ref(current);
    bool lacks = term && !includes(*guards, term);
    for (size_t i = 0; !lacks && *guards != current && i < count_of(current); i++)
        lacks = !includes(*guards, current->terms[i]);
    if (!lacks)
        return STATUS_OK;
    struct guards *both = guards_new(count_of(*guards) + count_of(current) + 1);
    if (!both)
        return STATUS_NO_MEMORY;
    for (size_t i = 0; i < count_of(*guards); i++)
        if (!term_has_ended((*guards)->terms[i]) || term_is_lost((*guards)->terms[i]))
            include(both, (*guards)->terms[i]);
    for (size_t i = 0; i < count_of(current); i++)
        include(both, current->terms[i]);
    if (term)
        include(both, term);
    guards_drop(guards);
    *guards = both;
    return STATUS_OK;
}

struct guards *guards_enter(struct guards *guards)
{
    struct guards *outer = current;
    current = guards_ref(guards);
    return outer;
}

void guards_leave(struct guards **outer)
{
    guards_drop(&current);
    current = *outer;
}

enum status guards_check(void)
{
    for (size_t i = 0; i < count_of(current); i++)
        if (term_is_lost(current->terms[i]))
            return STATUS_LEASE_LOST;
    return STATUS_OK;
}

enum status guards_confirm(uint64_t *until_ms)
{
    TRY(guards_check());
    *until_ms = UINT64_MAX;
    for (size_t i = 0; i < count_of(current); i++)
        TRY(term_confirm(current->terms[i], until_ms));
    if (*until_ms == UINT64_MAX)
        *until_ms = 0;
    return STATUS_OK;
}

static struct holding *holdings_of(const struct fence *fence, size_t *count)
{
    *count = fence->holdings.size / sizeof(struct holding);
    return (struct holding *)(void *)fence->holdings.data;
}

static void forget_callers(struct fence *fence)
{
    for (struct caller *caller = fence->callers; caller < fence->callers + CALLERS; caller++) {
        guards_drop(&caller->guards);
        caller->until_ms = 0;
    }
}

struct fence *fence_new(void)
{
    struct fence *fence = calloc(1, sizeof(*fence));
    if (fence)
        pthread_mutex_init(&fence->lock, NULL);
    return fence;
}

void fence_free(struct fence *fence)
{
    if (!fence)
        return;
    size_t count = 0;
    struct holding *holdings = holdings_of(fence, &count);
    for (size_t i = 0; i < count; i++)
        term_drop(&holdings[i].term);
    forget_callers(fence);
    buffer_free(&fence->holdings);
    pthread_mutex_destroy(&fence->lock);
    free(fence);
}

static bool is_gone(pid_t process)
{
    return !process || (kill(process, 0) != 0 && errno == ESRCH);
}

/* One of the same open file whose locker has ended is used again, which bounds their number. */
static struct holding *find_holding(const struct fence *fence, const struct holding *wanted)
{
    size_t count = 0;
    struct holding *holdings = holdings_of(fence, &count);
    for (struct holding *holding = holdings; count--; holding++)
        if (holding->handle == wanted->handle && holding->term == wanted->term &&
            (holding->locker == wanted->locker || is_gone(holding->locker)))
            return holding;
    return NULL;
}

enum status fence_add(struct fs *fs, const struct holding *holding)
{
    struct fence *fence = fs->fence;
    pthread_mutex_lock(&fence->lock);
    struct holding *place = find_holding(fence, holding);
    if (!place || place->locker != holding->locker)
        forget_callers(fence);
    if (!place && (place = (void *)buffer_extend(&fence->holdings, sizeof(*place))))
        term_ref(holding->term);
    if (place)
        *place = *holding;
    fence->holdings.failed = false;
    pthread_mutex_unlock(&fence->lock);
    return place ? STATUS_OK : STATUS_NO_MEMORY;
}

void fence_retain(struct fs *fs, uint64_t inode_id, struct bytes held, struct bytes lapsed)
{
    struct fence *fence = fs->fence;
    pthread_mutex_lock(&fence->lock);
    size_t count = 0;
    struct holding *holdings = holdings_of(fence, &count);
    for (size_t i = count; i-- > 0;) {
        uint64_t handle = holdings[i].handle;
        if (holdings[i].inode_id != inode_id || lock_table_has_handle(held, handle) ||
            lock_table_has_handle(lapsed, handle))
            continue;
        term_drop(&holdings[i].term);
        holdings[i] = holdings[--count];
        forget_callers(fence);
    }
    fence->holdings.size = count * sizeof(*holdings);
    pthread_mutex_unlock(&fence->lock);
}

/* In doubt, it does. */
static bool guards_caller(const struct holding *holding, const struct ancestry *caller)
{
    if (!caller->count || !holding->locker)
        return true;
    for (unsigned i = 0; i < caller->count; i++)
        if (caller->pids[i] == holding->locker || caller->pids[i] == holding->opener)
            return true;
    /* A daemon has inherited the lock, and left its parents behind. */
    if (!is_gone(holding->locker) || !is_gone(holding->opener))
        return false;
    for (unsigned i = 0; i < caller->count && (i == 0 || caller->pids[i] != 1); i++)
        if (process_has_open(caller->pids[i], holding->inode_number))
            return true;
    return false;
}

static enum status find_guards(struct guards **guards, const struct fence *fence, pid_t thread)
{
    size_t count = 0;
    const struct holding *holdings = holdings_of(fence, &count);
    struct ancestry ancestry;
    ancestry_of(&ancestry, thread);
    for (size_t i = 0; i < count; i++) {
        if (!guards_caller(&holdings[i], &ancestry))
            continue;
        if (!*guards && !(*guards = guards_new(count)))
            return STATUS_NO_MEMORY;
        include(*guards, holdings[i].term);
    }
    return STATUS_OK;
}

enum status guards_of(struct guards **guards, struct fs *fs, pid_t thread)
{
    struct fence *fence = fs->fence;
    struct caller *caller = &fence->callers[(unsigned)thread % CALLERS];
    enum status status = STATUS_OK;
    pthread_mutex_lock(&fence->lock);
    if (fence->holdings.size && (caller->thread != thread || caller->until_ms <= clock_now_ms())) {
        guards_drop(&caller->guards);
        status = find_guards(&caller->guards, fence, thread);
        caller->thread = thread;
        caller->until_ms = status == STATUS_OK ? clock_now_ms() + CALLER_LIFE_MS : 0;
    }
    *guards = guards_ref(caller->guards);
    pthread_mutex_unlock(&fence->lock);
    return status;
}
