/* The jobs that involve no record: sending and fetching blocks, and asking for space. */
#include <stdlib.h>

#include "acl/numbers.h"
#include "dht/client/operation.h"

/* A fetch that takes this many times longer than usual asks other holders too. */
#define HEDGE_FACTOR 4

void put_blocks_start(struct operation *operation)
{
    struct request request = {.kind = REQUEST_PUT_BLOCKS};
    request_attach(&request, operation->job->blocks);
    operation->next = operation_finish;
    phase_start(&operation->phase, &(struct phase_plan){.request = &request,
                                                        .lane = LANE_BULK,
                                                        .judge = judge_done,
                                                        .wait_for_all = true});
}

void get_blocks_start(struct operation *operation)
{
    struct job *job = operation->job;
    operation->next = operation_finish;
    operation->fetch = fetch_new(
        operation->calls,
        &(struct fetch_plan){
            .operation = operation,
            .index = job->index,
            .batch = job->blocks,
            .avoid = UINT32_MAX,
            .hedge_ms = larger(REPLY_DEADLINE_MS, HEDGE_FACTOR * admission_trip_ms(operation)),
            .patient = true,
            .shares_link = true});
    if (!operation->fetch)
        operation_finish(operation, STATUS_NO_MEMORY);
}

static bool judge_space(struct operation *operation, unsigned holder, struct reply *reply)
{
    (void)holder;
    if (reply->kind != REPLY_SPACE)
        return false;
    operation->used_bytes[operation->space_count] = reply->used_bytes;
    operation->free_bytes[operation->space_count++] = reply->free_bytes;
    return true;
}

static int compare_sizes(const void *first, const void *second)
{
    return compare_numbers(*(const uint64_t *)first, *(const uint64_t *)second);
}

static void space_ended(struct operation *operation, enum status status)
{
    unsigned count = operation->space_count;
    if (status == STATUS_OK) {
        qsort(operation->used_bytes, count, sizeof(uint64_t), compare_sizes);
        qsort(operation->free_bytes, count, sizeof(uint64_t), compare_sizes);
        operation->job->used_bytes = operation->used_bytes[count / 2];
        operation->job->free_bytes = operation->free_bytes[(count - 1) / 2];
    }
    operation_finish(operation, status);
}

void space_start(struct operation *operation)
{
    operation->next = space_ended;
    phase_start(&operation->phase,
                &(struct phase_plan){.request = &(struct request){.kind = REQUEST_SPACE},
                                     .judge = judge_space,
                                     /* The first few to answer may be half liars. */
                                     .wait_for_all = true});
}
