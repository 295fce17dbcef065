/* The half of overview.h that writes for people. The verdict comes first. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "tools/health/figures.h"
#include "tools/health/overview.h"
#include "tools/health/paths.h"

static void print_faults(const struct roster *roster, const struct assessment *assessment,
                         bool all_works)
{
    const char *files = roster->peer_count > roster->n ? "some files" : "files";
    /* Many peers seldom fail at once, so beyond k they are blamed only on evidence. */
    bool blames = assessment->safety == SAFETY_UNSAFE ||
                  (assessment->margin >= 0 && !outage_clears_peers(assessment->cause));
    if (!assessment->faulty)
        printf("no peer is faulty");
    else if (blames)
        printf("%u of %" PRIu32 " peers %s faulty", assessment->faulty, roster->peer_count,
               assessment->faulty == 1 ? "is" : "are");
    else
        printf("%u of %" PRIu32 " peers cannot be used, since %s", assessment->faulty,
               roster->peer_count, outage_words(assessment->cause)->reason);
    if (assessment->margin > 0)
        printf(", and %d more fault%s can be borne\n", assessment->margin,
               plural((uint64_t)assessment->margin));
    else if (assessment->margin == 0)
        printf("; %sno more faults can be borne\n", all_works ? "everything works, but " : "");
    else if (assessment->safety == SAFETY_UNAVAILABLE)
        printf("; %s may be out of reach or read-only until %d more can\n", files,
               -assessment->margin);
    else
        printf(", more than k, and some have lied or lost data; %s may be lost or rolled back\n",
               files);
}

static void print_verdict(const struct overview *overview)
{
    static const char *const doubts[] = {
        [WRITES_SAVED] = "",
        [WRITES_UNSAVED] = "a mount has writes that are not saved; ",
        [WRITES_UNKNOWN] = "a mount does not answer, and may have writes that are not saved; ",
        [WRITES_LOST] = "a mount could not save some written data; ",
    };
    const struct roster *roster = overview->census.roster;
    struct assessment assessment = overview_assess(overview);
    enum writes writes = overview_writes(overview);
    /* Without a quorum no mount can answer or save, so the cause of that comes first. */
    printf("%s: %s", safety_name(assessment.safety),
           assessment.margin >= 0 || writes == WRITES_LOST ? doubts[writes] : "");
    print_faults(roster, &assessment, writes == WRITES_SAVED);
    printf("roster %" PRIu64 ": k = %u, %u replica%s of each file%s\n", roster->number, roster->k,
           roster->n, plural(roster->n), overview->local ? ", all on this machine's disk" : "");
}

static const char *address_of(const struct census *census, uint32_t peer)
{
    const char *fixed = census->roster->peers[peer].address;
    const char *reached = census->peers[peer].address;
    if (fixed[0])
        return fixed;
    return reached[0] ? reached : "-";
}

static void widen(int *width, const char *text)
{
    if ((int)strlen(text) > *width)
        *width = (int)strlen(text);
}

static void print_table(const struct census *census)
{
    int name_width = (int)strlen("PEER");
    int address_width = (int)strlen("ADDRESS");
    for (uint32_t peer = 0; peer < roster_active_count(census->roster); peer++) {
        widen(&name_width, census->roster->peers[peer].name);
        widen(&address_width, address_of(census, peer));
    }
    printf("\n%-*s  %-*s  %-11s %8s %9s %9s\n", name_width, "PEER", address_width, "ADDRESS",
           "STATE", "LATENCY", "USED", "FREE");
    for (uint32_t peer = 0; peer < roster_active_count(census->roster); peer++) {
        const struct peer_health *health = &census->peers[peer];
        struct figure latency = figure_of_duration(health->latency_us);
        struct figure used = figure_of_size(health->standing.used_bytes);
        struct figure left = figure_of_size(health->standing.free_bytes);
        printf("%-*s  %-*s  %-11s %8s %9s %9s\n", name_width, census->roster->peers[peer].name,
               address_width, address_of(census, peer), peer_state_name(census_state(census, peer)),
               health->answered ? latency.text : "-", health->has_standing ? used.text : "-",
               health->has_standing ? left.text : "-");
    }
    printf("\n");
}

static void print_evidence(const char *name, const struct suspect *suspect)
{
    static const char *const deeds[OFFENCE_COUNT] = {
        [OFFENCE_FORGERY] = "sent a forged record; replace it",
        [OFFENCE_GARBAGE] = "sent a reply that no sound peer would; replace it",
        [OFFENCE_ROLLBACK] = "denied a version that it had confirmed; it lies, or has lost data",
        [OFFENCE_BAD_BLOCK] = "sent a corrupt block; check its disk, and run 'krac fsck --repair'",
    };
    for (enum offence offence = 0; suspect && offence < OFFENCE_COUNT; offence++)
        if (suspect->counts[offence])
            printf("%s: %" PRIu64 " time%s it %s\n", name, suspect->counts[offence],
                   plural(suspect->counts[offence]), deeds[offence]);
}

static void print_standing(const char *name, const struct standing *standing,
                           const struct roster *roster)
{
    if (standing->roster_number != roster->number)
        printf("%s: it has roster %" PRIu64 "\n", name, standing->roster_number);
    else if (!standing->caught_up || !standing->compared)
        printf("%s: it has fetched %" PRIu64 " entries, %s, and is %u%% through its pass\n", name,
               standing->entries_pulled, figure_of_size(standing->bytes_pulled).text,
               standing->permille / 10U);
    if (standing->obstacle != STATUS_OK && !standing->caught_up)
        printf("%s: it is held up: %s\n", name, obstacle_text(standing->obstacle));
    if (standing->damage_found)
        printf("%s: it has met damage on its disk %" PRIu64 " time%s, and mended %" PRIu64 "%s\n",
               name, standing->damage_found, plural(standing->damage_found),
               standing->damage_mended,
               standing->damage_mended < standing->damage_found
                   ? "; 'krac fsck' tells whether any file suffers"
                   : "");
}

static void print_notes(const struct census *census)
{
    for (uint32_t peer = 0; peer < roster_active_count(census->roster); peer++) {
        const struct roster_peer *listed = &census->roster->peers[peer];
        const struct peer_health *health = &census->peers[peer];
        if (peer >= census->roster->peer_count)
            printf("%s: it is leaving, and no longer counts\n", listed->name);
        if (health->failure[0])
            printf("%s: %s\n", listed->name, health->failure);
        if (health->has_standing)
            print_standing(listed->name, &health->standing, census->roster);
        print_evidence(listed->name, evidence_against(&census->evidence, &listed->key));
    }
}

static void print_mounts(const struct mounts *mounts)
{
    for (unsigned i = 0; i < mounts->count; i++) {
        const struct asked_mount *mount = &mounts->mounts[i];
        if (mount_writes(mount) == WRITES_SAVED)
            continue;
        print_path(mount->path);
        if (!mount->answered)
            printf(": this mount did not answer, so its writes and what it has caught are unknown");
        if (mount->lost_data)
            printf(": this mount could not save some written data; see the system log");
        if (mount->dirty_files)
            printf("%s %" PRIu32 " file%s with writes that are only in its memory",
                   mount->lost_data ? ". It has" : ": this mount has", mount->dirty_files,
                   plural(mount->dirty_files));
        printf("\n");
    }
}

static void print_holders(const struct overview *overview)
{
    print_path(overview->path);
    if (!overview->holder_count) {
        printf(": it cannot be looked up while so many peers are out\n");
        return;
    }
    for (unsigned i = 0; i < overview->holder_count; i++)
        printf("%s%s", i ? ", " : ": held by ",
               overview->census.roster->peers[overview->holders[i]].name);
    struct assessment assessment = overview_assess_path(overview);
    printf("; %s", safety_name(assessment.safety));
    if (assessment.margin >= 0)
        printf(", it can bear %d more fault%s", assessment.margin,
               plural((uint64_t)assessment.margin));
    printf("\n");
}

static void print_pending(const struct overview *overview)
{
    const struct census *census = &overview->census;
    uint64_t catching_up = 0;
    uint64_t unsaved = 0;
    for (uint32_t peer = 0; peer < census->roster->peer_count; peer++)
        catching_up += census_state(census, peer) == PEER_CATCHING_UP;
    for (unsigned i = 0; i < overview->mounts.count; i++)
        unsaved += overview->mounts.mounts[i].dirty_files;
    const struct {
        uint64_t count;
        const char *noun, *rest;
    } items[] = {
        {census->roster->moving, "roster change", "to finish"},
        {catching_up, "peer", "to catch up"},
        {overview->revocations, "revocation", "to finish (a mount does that)"},
        {unsaved, "file", "to save"},
        {overview->set_aside, "file", "set aside (run 'krac sync --export DIR')"},
    };
    bool any = false;
    bool knows_all = overview->knows_revocations;
    for (unsigned i = 0; i < overview->mounts.count; i++)
        knows_all &= overview->mounts.mounts[i].answered;
    printf("pending work: ");
    for (size_t i = 0; i < COUNT(items); i++) {
        if (items[i].count)
            printf("%s%" PRIu64 " %s%s %s", any ? ", " : "", items[i].count, items[i].noun,
                   plural(items[i].count), items[i].rest);
        any |= items[i].count > 0;
    }
    if (!any)
        printf(knows_all ? "none" : "none seen");
    printf(overview->knows_revocations ? "\n" : "; the queue of revocations could not be read\n");
}

void overview_print(const struct overview *overview)
{
    print_verdict(overview);
    print_table(&overview->census);
    print_notes(&overview->census);
    struct assessment assessment = overview_assess(overview);
    if (assessment.margin >= 0 && outage_clears_peers(assessment.cause))
        printf("to do: %s\n", outage_words(assessment.cause)->cure);
    print_mounts(&overview->mounts);
    if (overview->path)
        print_holders(overview);
    print_pending(overview);
}
