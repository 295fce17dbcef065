#include "dht/health/metrics.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/health/endpoint.h"
#include "dht/log.h"
#include "dht/wire.h"

#define LINE_SIZE 512
#define NS_PER_S 1e9

static const double commit_bounds_s[] = {0.0001, 0.001, 0.005, 0.02, 0.1, 0.5, 2};

/* Labels come from these tables alone, so that no request can add a series. */
static const struct {
    enum status cause;
    const char *label;
} causes[] = {
    {STATUS_IO, "io"},           {STATUS_MALFORMED, "malformed"},
    {STATUS_FORGED, "forged"},   {STATUS_NEWER_FORMAT, "newer_format"},
    {STATUS_BUSY, "busy"},       {STATUS_NO_SPACE, "no_space"},
    {STATUS_DAMAGED, "damaged"}, {STATUS_CATCHING_UP, "catching_up"},
    {STATUS_OK, "other"},
};

static const char *const kinds[] = {
    [0] = "other",
    [REQUEST_GET] = "get",
    [REQUEST_PREPARE] = "prepare",
    [REQUEST_ACCEPT] = "accept",
    [REQUEST_COMMIT] = "commit",
    [REQUEST_LEARN] = "learn",
    [REQUEST_PUT_BLOCKS] = "put_blocks",
    [REQUEST_GET_BLOCKS] = "get_blocks",
    [REQUEST_SPACE] = "space",
    [REQUEST_NAMED] = "named",
    [REQUEST_ROSTER] = "roster",
    [REQUEST_SUMMARY] = "summary",
    [REQUEST_LIST] = "list",
    [REQUEST_ROWS] = "rows",
    [REQUEST_RELAY] = "relay",
};

struct metrics {
    struct server_handler inner;
    metrics_collector *collect;
    struct endpoint *endpoint;
    uint64_t started_s;
    uint64_t requests[COUNT(kinds)], refusals[COUNT(causes)];
    uint64_t received_bytes, sent_bytes;
    bool batch_open;
    uint64_t commits[COUNT(commit_bounds_s) + 1], commit_ns, failed_commits;
};

__attribute__((format(printf, 2, 3))) static void print(struct buffer *page, const char *format,
                                                        ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    put_raw(page, line, strlen(line));
}

static void declare(struct buffer *page, const char *name, const char *type, const char *help)
{
    print(page, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void print_single(struct buffer *page, const char *name, const char *type, const char *help,
                         uint64_t value)
{
    char full[LINE_SIZE / 4];
    (void)snprintf(full, sizeof(full), "krac_%s", name);
    declare(page, full, type, help);
    print(page, "%s %" PRIu64 "\n", full, value);
}

static void gauge(struct buffer *page, const char *name, const char *help, uint64_t value)
{
    print_single(page, name, "gauge", help, value);
}

static void counter(struct buffer *page, const char *name, const char *help, uint64_t value)
{
    print_single(page, name, "counter", help, value);
}

static void print_standing(struct buffer *page, const struct standing *standing)
{
    gauge(page, "roster_number", "The roster that the peer is at.", standing->roster_number);
    gauge(page, "caught_up", "1 once it has its entries, and has compared them with the others'.",
          standing->caught_up && standing->compared);
    gauge(page, "repair_held_up", "1 if its last pass fell short.",
          standing->obstacle != STATUS_OK);
    gauge(page, "damaged", "1 if its last scrub left blocks unmended.", standing->damaged);
    gauge(page, "scrubbing", "1 while it checks its own disk.", standing->scrubbing);
    gauge(page, "store_used_bytes", "Bytes that the store takes.", standing->used_bytes);
    gauge(page, "store_free_bytes", "Bytes left, within --capacity and the disk.",
          standing->free_bytes);
    counter(page, "pulled_entries_total", "Entries fetched from other peers.",
            standing->entries_pulled);
    counter(page, "pulled_bytes_total", "Bytes of blocks fetched from other peers.",
            standing->bytes_pulled);
    counter(page, "dropped_entries_total", "Entries that other peers have taken over.",
            standing->entries_dropped);
    counter(page, "damage_found_total", "Damaged records and blocks met.", standing->damage_found);
    counter(page, "damage_mended_total", "Those replaced by sound ones.", standing->damage_mended);
    counter(page, "lies_heard_total", "Forgeries that other peers have sent.",
            standing->lies_heard);
}

static void print_traffic(struct buffer *page, const struct metrics *metrics)
{
    declare(page, "krac_requests_total", "counter", "Requests handled, by kind.");
    for (size_t i = 0; i < COUNT(kinds); i++)
        if (kinds[i])
            print(page, "krac_requests_total{kind=\"%s\"} %" PRIu64 "\n", kinds[i],
                  metrics->requests[i]);
    declare(page, "krac_refusals_total", "counter", "Requests answered with a failure, by cause.");
    for (size_t i = 0; i < COUNT(causes); i++)
        print(page, "krac_refusals_total{cause=\"%s\"} %" PRIu64 "\n", causes[i].label,
              metrics->refusals[i]);
    counter(page, "received_bytes_total", "Bytes of requests.", metrics->received_bytes);
    counter(page, "sent_bytes_total", "Bytes of replies.", metrics->sent_bytes);
}

static void print_commits(struct buffer *page, const struct metrics *metrics)
{
    declare(page, "krac_commit_seconds", "histogram", "Time to make a batch of requests durable.");
    uint64_t count = 0;
    for (size_t i = 0; i < COUNT(commit_bounds_s); i++) {
        count += metrics->commits[i];
        print(page, "krac_commit_seconds_bucket{le=\"%g\"} %" PRIu64 "\n", commit_bounds_s[i],
              count);
    }
    count += metrics->commits[COUNT(commit_bounds_s)];
    print(page, "krac_commit_seconds_bucket{le=\"+Inf\"} %" PRIu64 "\n", count);
    print(page, "krac_commit_seconds_sum %.6f\n", (double)metrics->commit_ns / NS_PER_S);
    print(page, "krac_commit_seconds_count %" PRIu64 "\n", count);
    counter(page, "commit_failures_total", "Batches that the store could not commit.",
            metrics->failed_commits);
}

static void print_process(struct buffer *page, const struct metrics *metrics)
{
    declare(page, "krac_build_info", "gauge", "The release that the peer runs.");
    print(page, "krac_build_info{version=\"" KRAC_VERSION "\"} 1\n");
    declare(page, "process_start_time_seconds", "gauge", "When the peer started, in Unix time.");
    print(page, "process_start_time_seconds %" PRIu64 "\n", metrics->started_s);
    size_t resident_bytes = 0;
    if (uv_resident_set_memory(&resident_bytes) == 0) {
        declare(page, "process_resident_memory_bytes", "gauge", "Resident memory.");
        print(page, "process_resident_memory_bytes %zu\n", resident_bytes);
    }
    struct timespec used = {0};
    (void)clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    declare(page, "process_cpu_seconds_total", "counter", "Processor time used.");
    print(page, "process_cpu_seconds_total %.3f\n",
          (double)used.tv_sec + (double)used.tv_nsec / NS_PER_S);
}

static void write_page(void *context, struct buffer *page)
{
    const struct metrics *metrics = context;
    struct standing standing = metrics->collect(metrics->inner.context);
    print_standing(page, &standing);
    print_traffic(page, metrics);
    print_commits(page, metrics);
    print_process(page, metrics);
}

static void count_refusal(struct metrics *metrics, struct bytes message)
{
    enum status cause = reply_failure(message);
    if (cause == STATUS_OK)
        return;
    size_t position = 0;
    while (position < COUNT(causes) - 1 && causes[position].cause != cause)
        position++;
    metrics->refusals[position]++;
}

static void handle(void *context, struct bytes request, uint64_t origin, struct buffer *reply)
{
    struct metrics *metrics = context;
    metrics->inner.handle(metrics->inner.context, request, origin, reply);
    uint8_t kind = message_kind(request);
    metrics->requests[kind < COUNT(kinds) && kinds[kind] ? kind : 0]++;
    metrics->received_bytes += request.size;
    metrics->sent_bytes += reply->size;
    metrics->batch_open = true;
    count_refusal(metrics, buffer_bytes(reply));
}

static enum status commit(void *context)
{
    struct metrics *metrics = context;
    uint64_t started_ns = uv_hrtime();
    enum status status = metrics->inner.commit(metrics->inner.context);
    if (!metrics->batch_open)
        return status;
    uint64_t took_ns = uv_hrtime() - started_ns;
    size_t bucket = 0;
    while (bucket < COUNT(commit_bounds_s) && (double)took_ns / NS_PER_S > commit_bounds_s[bucket])
        bucket++;
    metrics->commits[bucket]++;
    metrics->commit_ns += took_ns;
    metrics->failed_commits += status != STATUS_OK;
    metrics->batch_open = false;
    return status;
}

enum status metrics_open(struct metrics **metrics, uv_loop_t *loop, const char *address,
                         struct server_handler *handler, metrics_collector *collect,
                         struct error *error)
{
    if (!address)
        return STATUS_OK;
    struct metrics *made = malloc(sizeof(*made));
    if (!made)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    *made =
        (struct metrics){.inner = *handler, .collect = collect, .started_s = (uint64_t)time(NULL)};
    enum status status = endpoint_open(&made->endpoint, loop, address, write_page, made, error);
    if (status != STATUS_OK) {
        free(made);
        return fail(error, status, "cannot serve metrics: %s", error->text);
    }
    log_line("serving metrics at http://%s/metrics", address);
    handler->context = made;
    handler->handle = handle;
    handler->commit = commit;
    *metrics = made;
    return STATUS_OK;
}

void metrics_close(struct metrics *metrics)
{
    if (metrics)
        endpoint_close(metrics->endpoint);
    free(metrics);
}
