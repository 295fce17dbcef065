/* What krac fsck prints: a line for each file that is not sound, then a summary. */
#pragma once

#include <jansson.h>

#include "fs/check/check.h"

struct fsck_report {
    const struct inspector *inspector;
    json_t *problems; /* NULL unless the report is in JSON */
    bool failed;      /* memory ran out */
    uint64_t verdicts[FILE_VERDICT_COUNT];
    uint64_t files, bytes, read_bytes;
    struct silence {
        uint64_t unheard, catching_up; /* files */
    } * silences;                      /* for each peer */
    uint64_t progress_ms;
    bool shows_progress;
};

/* Makes the inspector report its progress here. Call fsck_report_free() whatever the result. */
enum status fsck_report_init(struct fsck_report *report, struct inspector *inspector, bool json);
void fsck_report_free(struct fsck_report *report);

/* For check_plan.found. */
void fsck_report_add(void *context, const struct finding *finding);
/* Prints the end. Fails, with what to do next, unless every replica is sound now. */
enum status fsck_report_finish(struct fsck_report *report, const struct check_plan *plan,
                               struct error *error);
