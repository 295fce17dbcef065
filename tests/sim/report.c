#include "tests/sim/report.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/sim/timeline.h"

struct violation violation;
bool tracing, churning;

static uint64_t counts[TALLY_COUNT];
static const char *const tally_texts[] = {
#define X(name, text) text,
    TALLIES(X)
#undef X
};

const char *check_name(enum check check)
{
    static const char *const names[CHECK_COUNT] = {
        "none",      "linearizable", "durable",   "once",     "refusal",   "authorised", "secret",
        "monotonic", "private",      "completes", "deadline", "converges", "handover",   "repairs",
    };
    return names[check];
}

void report_violation(enum check check, const char *format, ...)
{
    if (violation.check)
        return;
    violation.check = check;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(violation.text, sizeof(violation.text), format, arguments);
    va_end(arguments);
    TRACE("VIOLATION of \"%s\": %s", check_name(check), violation.text);
}

void report_trace(const char *format, ...)
{
    printf("%8" PRIu64 "  ", timeline_now());
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void report_broken(const char *condition, const char *file, int line)
{
    (void)fflush(stdout);
    (void)fprintf(stderr, "%s:%d: the simulator requires %s\n", file, line, condition);
    abort();
}

void tally(enum tally which)
{
    counts[which]++;
    if (which != TALLY_JOBS && which != TALLY_SCANNED)
        TRACE("    (%s)", tally_texts[which]);
}

uint64_t tally_count(enum tally which)
{
    return counts[which];
}

unsigned tally_print(void)
{
    unsigned unseen = 0;
    for (unsigned i = 0; i < (churning ? TALLY_COUNT : TALLY_JOINED); i++) {
        bool missed = !counts[i] && (!churning || i >= TALLY_JOINED);
        printf("%12" PRIu64 "  %s%s\n", counts[i], tally_texts[i], missed ? "  <- NEVER" : "");
        unseen += missed;
    }
    return unseen;
}
