#include "tools/health/fsck_report.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "tools/health/figures.h"
#include "tools/health/paths.h"
#include "tools/output.h"

#define PROGRESS_PERIOD_MS 200

static const char *const verdict_names[FILE_VERDICT_COUNT] = {
    [FILE_SOUND] = "sound",         [FILE_UNCONFIRMED] = "unconfirmed",
    [FILE_REPAIRED] = "repaired",   [FILE_DAMAGED] = "damaged",
    [FILE_LOST] = "lost",           [FILE_CHANGING] = "changing",
    [FILE_MALFORMED] = "malformed", [FILE_CLOSED] = "unlisted",
    [FILE_DELETED] = "deleted",     [FILE_SALVAGED] = "salvaged",
};

static const struct {
    const char *name, *text;
} flaws[] = {
    [FLAW_NONE] = {"sound", "is sound"},
    [FLAW_UNHEARD] = {"unheard", "gave no answer"},
    [FLAW_CATCHING_UP] = {"catching_up", "is catching up"},
    [FLAW_ABSENT] = {"absent", "lacks it"},
    [FLAW_OUTDATED] = {"outdated", "has an old version"},
    [FLAW_DAMAGED_RECORD] = {"damaged_record", "has a damaged record"},
    [FLAW_FORGED] = {"forged", "sent a forged or garbled answer"},
    [FLAW_BAD_BLOCKS] = {"bad_blocks", "has missing or corrupt blocks"},
};

static void clear_progress(struct fsck_report *report)
{
    if (report->shows_progress)
        (void)fputs("\r\033[K", stderr);
    report->shows_progress = false;
}

static void on_progress(void *context, uint64_t more_bytes)
{
    struct fsck_report *report = context;
    report->read_bytes += more_bytes;
    if (clock_now_ms() - report->progress_ms < PROGRESS_PERIOD_MS)
        return;
    report->progress_ms = clock_now_ms();
    if (!isatty(STDERR_FILENO))
        return;
    (void)fprintf(stderr, "\r\033[Kchecking: %" PRIu64 " files, %s", report->files,
                  figure_of_size(report->read_bytes).text);
    report->shows_progress = true;
}

enum status fsck_report_init(struct fsck_report *report, struct inspector *inspector, bool json)
{
    *report = (struct fsck_report){
        .inspector = inspector,
        .problems = json ? json_array() : NULL,
        .silences = calloc(inspector->roster->peer_count, sizeof(struct silence)),
        .progress_ms = clock_now_ms()};
    inspector->progress = on_progress;
    inspector->context = report;
    return report->silences && (!json || report->problems) ? STATUS_OK : STATUS_NO_MEMORY;
}

void fsck_report_free(struct fsck_report *report)
{
    clear_progress(report);
    json_decref(report->problems);
    free(report->silences);
}

static const char *name_of(const struct fsck_report *report, uint32_t peer)
{
    return report->inspector->roster->peers[peer].name;
}

static void print_loss(const struct finding *finding)
{
    const struct inspection *inspection = finding->inspection;
    if (inspection->newest[TIER_VALUE])
        printf("no peer has %" PRIu64 " of its %s", inspection->lost_blocks,
               finding->is_directory ? "pages of names" : "blocks");
    else if (inspection_count(inspection, FLAW_ABSENT) < inspection->copy_count)
        printf("no peer has a sound record of it");
    else if (finding->is_directory)
        printf("no peer has it");
    else
        printf("no peer has it, perhaps because its creator crashed before writing it");
    if (finding->cause == STATUS_UNSUPPORTED)
        printf("; only the directory that names it can give it up");
    else if (finding->cause != STATUS_OK)
        printf("; cannot give it up: %s", status_text(finding->cause));
}

static void print_flaws(const struct fsck_report *report, const struct finding *finding)
{
    const struct inspection *inspection = finding->inspection;
    const char *separator = "";
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        const struct copy *copy = &inspection->copies[i];
        if (copy->flaw == FLAW_NONE)
            continue;
        printf("%s%s %s", separator, name_of(report, copy->peer), flaws[copy->flaw].text);
        if (copy->flaw == FLAW_BAD_BLOCKS)
            printf(" (%" PRIu64 " of %" PRIu64 ")", copy->bad_blocks, inspection->blocks);
        separator = ", ";
    }
    if (inspection->lost_blocks)
        printf("; its newest version is whole on no peer that answered");
}

static void print_finding(struct fsck_report *report, const struct finding *finding)
{
    clear_progress(report);
    printf("%-9s ", verdict_names[finding->verdict]);
    print_path(finding->path);
    printf(": ");
    if (finding->verdict == FILE_DAMAGED || finding->verdict == FILE_REPAIRED)
        print_flaws(report, finding);
    else if (finding->verdict == FILE_CHANGING)
        printf("it is rewritten faster than it can be checked");
    else if (finding->verdict == FILE_MALFORMED)
        printf("its copies are sound, but a writer stored what cannot be opened");
    else if (finding->verdict == FILE_CLOSED)
        printf("what it holds was not checked: %s", status_text(finding->cause));
    else
        print_loss(finding);
    printf("\n");
    (void)fflush(stdout);
}

static json_t *describe_finding(struct fsck_report *report, const struct finding *finding)
{
    const struct inspection *inspection = finding->inspection;
    json_t *copies = json_array();
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        const struct copy *copy = &inspection->copies[i];
        report->failed |= json_array_append_new(
                              copies, json_pack("{ss ss sI}", "peer", name_of(report, copy->peer),
                                                "state", flaws[copy->flaw].name, "bad_blocks",
                                                (json_int_t)copy->bad_blocks)) != 0;
    }
    return json_pack(
        "{so so* ss sb sI ss? so}", "path", json_of_path(finding->path), "path_hex",
        json_of_odd_path(finding->path), "state", verdict_names[finding->verdict], "directory",
        finding->is_directory, "lost_blocks", (json_int_t)inspection->lost_blocks, "error",
        finding->cause == STATUS_OK ? NULL : status_text(finding->cause), "copies", copies);
}

void fsck_report_add(void *context, const struct finding *finding)
{
    struct fsck_report *report = context;
    const struct inspection *inspection = finding->inspection;
    report->verdicts[finding->verdict]++;
    report->files += finding->verdict != FILE_CLOSED;
    report->bytes += inspection->bytes;
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        const struct copy *copy = &inspection->copies[i];
        report->silences[copy->peer].unheard += copy->flaw == FLAW_UNHEARD;
        report->silences[copy->peer].catching_up +=
            copy->flaw == FLAW_CATCHING_UP && finding->verdict != FILE_REPAIRED;
    }
    on_progress(report, 0);
    /* A peer that is down would put every file on the list. It gets one line at the end. */
    if (finding->verdict == FILE_SOUND || finding->verdict == FILE_UNCONFIRMED)
        return;
    if (report->problems)
        report->failed |=
            json_array_append_new(report->problems, describe_finding(report, finding)) != 0;
    else
        print_finding(report, finding);
}

/* Prints a line for each peer that left copies unchecked, or adds it to `list`. Counts them. */
static uint64_t report_silences(struct fsck_report *report, json_t *list)
{
    uint64_t peers = 0;
    for (uint32_t peer = 0; peer < report->inspector->roster->peer_count; peer++) {
        const struct silence *silence = &report->silences[peer];
        uint64_t files = silence->unheard + silence->catching_up;
        if (!files)
            continue;
        peers++;
        const char *why =
            silence->unheard ? probe_failure(report->inspector->probe, peer) : "it is catching up";
        if (report->problems)
            report->failed |= json_array_append_new(
                                  list, json_pack("{ss sI ss}", "peer", name_of(report, peer),
                                                  "files", (json_int_t)files, "reason", why)) != 0;
        else
            printf("peer %s was not checked for %" PRIu64 " file%s: %s\n", name_of(report, peer),
                   files, plural(files), why);
    }
    return peers;
}

static void print_summary(const struct fsck_report *report)
{
    printf("%" PRIu64 " file%s, %s in blocks, %u replicas each", report->files,
           plural(report->files), figure_of_size(report->bytes).text, report->inspector->roster->n);
    const char *separator = ": ";
    for (unsigned verdict = 0; verdict < FILE_VERDICT_COUNT; verdict++) {
        if (!report->verdicts[verdict])
            continue;
        printf("%s%" PRIu64 " %s", separator, report->verdicts[verdict], verdict_names[verdict]);
        separator = ", ";
    }
    printf("\n");
    (void)fflush(stdout);
}

static enum status advise(const struct fsck_report *report, const struct check_plan *plan,
                          uint64_t silent_peers, struct error *error)
{
    const uint64_t *verdicts = report->verdicts;
    if (verdicts[FILE_LOST] && !plan->delete_lost)
        return fail(error, STATUS_DAMAGED,
                    "some files are lost; restore them from a backup, or give them up with "
                    "'krac fsck --delete-lost'");
    if (verdicts[FILE_DAMAGED] && !plan->repair)
        return fail(error, STATUS_DAMAGED, "some copies are damaged; run 'krac fsck --repair'");
    if (silent_peers)
        return fail(error, STATUS_NO_QUORUM,
                    "some copies could not be checked; see 'krac status', then run this again");
    if (verdicts[FILE_DAMAGED])
        return fail(error, STATUS_DAMAGED,
                    "some copies could not be repaired; run this again, and if that fails too, "
                    "replace the peers named above");
    if (verdicts[FILE_LOST] || verdicts[FILE_CHANGING] || verdicts[FILE_MALFORMED] ||
        verdicts[FILE_CLOSED])
        return fail(error, STATUS_DAMAGED,
                    "incomplete: deal with the files named above, then run this again");
    return STATUS_OK;
}

enum status fsck_report_finish(struct fsck_report *report, const struct check_plan *plan,
                               struct error *error)
{
    clear_progress(report);
    json_t *silences = report->problems ? json_array() : NULL;
    enum status status = advise(report, plan, report_silences(report, silences), error);
    if (report->problems) {
        json_t *counts = json_object();
        for (unsigned verdict = 0; verdict < FILE_VERDICT_COUNT; verdict++)
            report->failed |=
                json_object_set_new(counts, verdict_names[verdict],
                                    json_integer((json_int_t)report->verdicts[verdict])) != 0;
        TRY(output_json(json_pack("{sb sI sI si so sO so}", "sound", status == STATUS_OK, "files",
                                  (json_int_t)report->files, "block_bytes",
                                  (json_int_t)report->bytes, "replicas",
                                  report->inspector->roster->n, "counts", counts, "problems",
                                  report->problems, "unchecked", silences),
                        error));
    } else {
        print_summary(report);
    }
    return report->failed ? fail(error, STATUS_NO_MEMORY, "out of memory") : status;
}
