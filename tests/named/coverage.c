#include "tests/named/coverage.h"

#include <inttypes.h>

#include "tests/sim/report.h"
#include "tests/unit/ensure.h"

static uint64_t counts[COVER_COUNT];
static const char *const texts[] = {
#define X(name, text) text,
    COVERAGE(X)
#undef X
};

void cover(enum coverage which)
{
    counts[which]++;
    TRACE("    (%s)", texts[which]);
}

/* This simulator shares the other's main(), but not its counts. */
unsigned print_coverage(void) STANDS_IN_FOR(tally_print);
unsigned print_coverage(void)
{
    unsigned unseen = 0;
    for (unsigned i = 0; i < COVER_COUNT; i++) {
        printf("%12" PRIu64 "  %s%s\n", counts[i], texts[i], counts[i] ? "" : "  <- NEVER");
        unseen += !counts[i];
    }
    return unseen;
}
