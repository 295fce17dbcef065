#include "dht/client/admission.h"

#include <utlist.h>

#include "acl/numbers.h"
#include "dht/client/operation.h"

/* Estimates, with the frames of TLS and TCP. */
#define GET_SIZE 256
#define PUT_SIZE KIB
#define ENTRY_SIZE_FIRST (4 * KIB)
#define FETCHED_BLOCK_SIZE (32 * KIB)

#define SMALL_UPDATE_SIZE_MAX (4 * KIB)

/* The next change of a program that has waited for one follows within this time. */
#define DIRECTORY_LINGER_MS 300
#define UPLOAD_YIELD_MAX_MS 4000
#define NARROW_TRIP_MS 300

void admission_init(struct admission *admission, unsigned holder_count)
{
    *admission = (struct admission){.entry_size = ENTRY_SIZE_FIRST};
    for (enum flow_kind kind = 0; kind < FLOW_COUNT; kind++)
        window_init(&admission->flows[kind].window,
                    WINDOW_SIZE_MAX * (kind == FLOW_UPLOAD ? holder_count : 1));
}

/* What an update sends to each holder. */
static size_t update_size(const struct job *job)
{
    size_t size = PUT_SIZE + job->content.payload.size + (job->blocks ? job->blocks->size : 0);
    for (unsigned tier = 0; job->kind == JOB_CREATE && tier < TIER_COUNT; tier++)
        size += job->records[tier] ? job->records[tier]->content.payload.size : 0;
    return size;
}

static size_t cost_of(const struct admission *admission, const struct operation *operation)
{
    const struct job *job = operation->job;
    size_t holder_count = operation->calls->roster->n;
    if (job->kind == JOB_GET)
        return holder_count * (operation->passage.is_cold ? admission->entry_size : GET_SIZE);
    if (job->kind != JOB_GET_BLOCKS)
        return holder_count * update_size(job);
    size_t cost = GET_SIZE;
    for (unsigned i = 0; i < job->blocks->count; i++)
        cost += job->blocks->blocks[i] ? 0 : FETCHED_BLOCK_SIZE;
    return cost;
}

static enum flow_kind flow_of(const struct job *job)
{
    switch (job->kind) {
    case JOB_GET:
        return job->is_batched ? FLOW_SCAN : FLOW_LOOKUP;
    case JOB_GET_BLOCKS:
        return job->blocks->is_metadata ? FLOW_LOOKUP : FLOW_DOWNLOAD;
    case JOB_PUT_BLOCKS:
        return job->blocks->is_metadata ? FLOW_DIRECTORY : FLOW_UPLOAD;
    case JOB_PUT:
    case JOB_CREATE:
        if (job->entry->is_urgent)
            return FLOW_URGENT;
        if (job->entry->is_hasty)
            return FLOW_DIRECTORY;
        if (update_size(job) <= SMALL_UPDATE_SIZE_MAX)
            return FLOW_UPDATE;
        return job->kind == JOB_CREATE || job->blocks ? FLOW_UPLOAD : FLOW_REWRITE;
    case JOB_RESTAMP:
    case JOB_RESOLVE:
        return FLOW_UPDATE;
    default:
        return FLOW_COUNT;
    }
}

bool admission_request(struct admission *admission, struct operation *operation)
{
    const struct job *job = operation->job;
    enum flow_kind kind = flow_of(job);
    if (kind == FLOW_COUNT)
        return false;
    struct flow *flow = &admission->flows[kind];
    operation->passage =
        (struct passage){.flow = flow,
                         .waiting = true,
                         .is_cold = job->kind == JOB_GET && !job->entry->records[TIER_VALUE]};
    window_age(&flow->window, operation->calls->now_ms);
    DL_APPEND2(flow->waiting, operation, passage.prev, passage.next);
    return true;
}

/*
 * The kernel makes a listing wait for every create in that directory, one at a time. So on a link
 * that one upload fills, a crowd of writers first gets its names, and then sends its data.
 */
static bool upload_yields(const struct admission *admission, size_t cost)
{
    const struct flow *uploads = &admission->flows[FLOW_UPLOAD];
    const struct flow *changes = &admission->flows[FLOW_DIRECTORY];
    struct calls *calls = uploads->waiting->calls;
    if (uploads->window.trip_ms < NARROW_TRIP_MS || 4 * cost < uploads->window.size ||
        !uploads->waiting->passage.next)
        return false;
    uint64_t until_ms = uploads->moved_ms + UPLOAD_YIELD_MAX_MS;
    if (!changes->window.in_flight)
        until_ms = smaller(until_ms, changes->moved_ms + DIRECTORY_LINGER_MS);
    if (until_ms <= calls->now_ms)
        return false;
    calls_wake_at(calls, until_ms);
    return true;
}

struct operation *admission_next(struct admission *admission)
{
    for (struct flow *flow = admission->flows; flow < admission->flows + FLOW_COUNT; flow++) {
        struct operation *operation = flow->waiting;
        size_t cost = operation ? cost_of(admission, operation) : 0;
        if (!operation || !window_has_room(&flow->window, cost) ||
            (flow == &admission->flows[FLOW_UPLOAD] && upload_yields(admission, cost)))
            continue;
        DL_DELETE2(flow->waiting, operation, passage.prev, passage.next);
        flow->window.in_flight += cost;
        operation->passage.waiting = false;
        operation->passage.cost = cost;
        operation->passage.load = flow->window.in_flight;
        return operation;
    }
    return NULL;
}

static void learn(struct admission *admission, const struct passage *passage)
{
    window_learn(&passage->flow->window, passage->cost, passage->load, passage->slowest_ms);
    /* It rises faster than it falls, as too much in flight does more harm than too little. */
    size_t size = smaller(GET_SIZE + passage->largest_reply, PAYLOAD_SIZE_MAX);
    if (passage->is_cold)
        admission->entry_size = size > admission->entry_size
                                    ? (admission->entry_size + size) / 2
                                    : (7 * admission->entry_size + size) / 8;
}

void admission_release(struct admission *admission, struct operation *operation, bool smoothly)
{
    struct passage *passage = &operation->passage;
    struct flow *flow = passage->flow;
    if (!flow)
        return;
    if (passage->waiting) {
        DL_DELETE2(flow->waiting, operation, passage.prev, passage.next);
    } else if (smoothly) {
        flow->moved_ms = flow->window.used_ms = operation->calls->now_ms;
        learn(admission, passage);
    }
    flow->window.in_flight -= passage->cost;
    passage->flow = NULL;
    passage->waiting = false;
}

uint64_t admission_trip_ms(const struct operation *operation)
{
    return operation->passage.flow ? operation->passage.flow->window.trip_ms : 0;
}
