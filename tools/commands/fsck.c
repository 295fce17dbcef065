/* krac fsck. */
#include <libgen.h>
#include <stdio.h>
#include <string.h>

#include "dht/thread.h"
#include "fs/names.h"
#include "tools/commands/commands.h"
#include "tools/health/fsck_report.h"
#include "tools/place.h"

enum {
    OPTION_REPAIR = OPTION_OWN,
    OPTION_DELETE_LOST
};

/* A file can be so damaged that the mount cannot look it up. Its directory still has its slot. */
static bool open_by_name(struct place *directory, struct slot *slot,
                         const struct workspace *workspace, const char *operand)
{
    char above[PATH_MAX];
    char name[PATH_MAX];
    struct error ignored;
    if (strlen(operand) >= sizeof(above))
        return false;
    (void)snprintf(above, sizeof(above), "%s", operand);
    (void)snprintf(name, sizeof(name), "%s", operand);
    return place_open(directory, workspace, dirname(above), &ignored) == STATUS_OK &&
           directory->path && names_find(directory->inode, basename(name), true, slot) == STATUS_OK;
}

/* `parent` is borrowed from the place, which may be the directory above the top. */
static enum status open_top(struct place *place, struct inode **parent, struct slot *top,
                            const struct workspace *workspace, const char *operand,
                            struct error *error)
{
    enum status status = place_open(place, workspace, operand, error);
    if (status != STATUS_OK) {
        place_free(place);
        if (status == STATUS_NO_QUORUM || !open_by_name(place, top, workspace, operand))
            return status;
        place->label = operand;
        *parent = place->inode;
        return STATUS_OK;
    }
    *parent = place->parent;
    if (place->parent)
        status = names_find(place->parent, strrchr(place->path, '/') + 1, false, top);
    else
        inode_describe(place->inode, top);
    return status == STATUS_OK ? STATUS_OK : workspace_fail(workspace, status, operand, error);
}

static enum status run_fsck(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct place place CLEANUP(place_free) = {0};
    struct slot top CLEANUP(slot_wipe) = {0};
    struct inode *parent = NULL;
    TRY(workspace_load(&workspace, error));
    TRY(workspace_connect(&workspace, NULL, error));
    TRY(open_top(&place, &parent, &top, &workspace, arguments->operands[0], error));

    struct inspector inspector CLEANUP(inspector_free) = {0};
    struct fsck_report report CLEANUP(fsck_report_free) = {0};
    struct check_plan plan = {.delete_lost = arguments_option(arguments, OPTION_DELETE_LOST),
                              .found = fsck_report_add,
                              .context = &report};
    plan.repair = plan.delete_lost || arguments_option(arguments, OPTION_REPAIR);
    if (plan.delete_lost && place.read_only)
        return fail(error, STATUS_DENIED, "%s: it is mounted read-only; mount it without -o ro",
                    place.label);
    enum status status = inspector_init(&inspector, session_invite(workspace.fs->session));
    if (status == STATUS_OK)
        status = fsck_report_init(&report, &inspector, arguments_option(arguments, OPTION_JSON));
    if (status == STATUS_OK)
        status = check_tree(workspace.fs, &inspector, parent, &top, place.path ? place.label : ".",
                            &plan);
    if (status == STATUS_CONFLICT)
        return fail(error, status, "the roster has changed during the check; run this again");
    if (status != STATUS_OK)
        return workspace_fail(&workspace, status, place.label, error);
    if (report.verdicts[FILE_DELETED] || report.verdicts[FILE_SALVAGED])
        sleep_ms(CACHE_TRUST_MS); /* until every mount shows it */
    return fsck_report_finish(&report, &plan, error);
}

const struct command fsck_commands[] = {
    {
        .name = "fsck",
        .operands = "PATH",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Check every replica below a path, and name damaged files",
        .details =
            "PATH is on a mount, or is a link. This reads all of its data from every holder,\n"
            "and exits 0 only if every copy is sound. Files may be in use meanwhile.",
        .example = "krac fsck --repair ~/krac",
        .options = {{OPTION_REPAIR, "repair", NULL, "replace bad copies by sound ones"},
                    {OPTION_DELETE_LOST, "delete-lost", NULL,
                     "repair, and delete files that no peer has whole"},
                    JSON_OPTION},
        .run = run_fsck,
    },
    {0},
};
