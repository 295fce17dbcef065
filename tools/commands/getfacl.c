/* krac getfacl. */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/commands/commands.h"
#include "tools/facl/acl_text.h"
#include "tools/facl/operands.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/walk.h"

enum {
    OPTION_ONE_FILE_SYSTEM = OPTION_OWN
};

struct report {
    struct workspace workspace;
    struct acl_style style;
    bool skips_base, absolute_names, told_of_slash;
    json_t *documents; /* NULL for text */
    struct walk walk;
};

static void report_free(struct report *report)
{
    json_decref(report->documents);
    walk_free(&report->walk);
    workspace_free(&report->workspace);
}

static const char *shown_name(struct report *report, const char *path)
{
    if (report->absolute_names)
        return path;
    if (path[0] == '/' && !report->told_of_slash && isatty(STDERR_FILENO))
        output_note("removing leading '/' from absolute path names; -p keeps it");
    report->told_of_slash |= path[0] == '/';
    path += path[0] == '.' && path[1] == '/';
    path += strspn(path, "/");
    return *path ? path : ".";
}

static enum status print(struct walk *walk, struct inode *directory, struct inode *inode)
{
    (void)directory;
    struct report *report = walk->context;
    const struct acl_style *style = &report->style;
    if (S_ISLNK(inode->key.type))
        return STATUS_OK;
    struct policy policy CLEANUP(policy_free);
    TRY(place_policy(inode, &policy));
    if (report->skips_base && (style->omits_access || !policy.access.has_mask) &&
        (style->omits_defaults || !policy.has_defaults))
        return STATUS_OK;
    const char *path = walk_path(walk);
    if (report->documents)
        return json_array_append_new(report->documents,
                                     acl_text_json(path, &policy, &report->workspace, style))
                   ? STATUS_NO_MEMORY
                   : STATUS_OK;
    struct buffer text CLEANUP(buffer_free) = {0};
    acl_text_write(&text, shown_name(report, path), &policy, &report->workspace, style);
    TRY(buffer_status(&text));
    if (text.size)
        (void)fwrite(text.data, 1, text.size, stdout); /* a failure shows when it is flushed */
    return STATUS_OK;
}

static enum status show(void *context, const struct place *place, struct error *error)
{
    struct report *report = context;
    enum status status = walk_run(&report->walk, place->inode, place->path ? place->label : ".");
    return status == STATUS_OK ? status
                               : workspace_fail(&report->workspace, status, place->label, error);
}

/* Of two options that undo each other, the one given last; 0 for neither. */
static int last_of(const struct arguments *arguments, int first, int second)
{
    int key = 0;
    for (int i = 0; i < arguments->option_count; i++)
        if (arguments->options[i].key == first || arguments->options[i].key == second)
            key = arguments->options[i].key;
    return key;
}

static struct acl_style style_of(const struct arguments *arguments)
{
    bool access = arguments_option(arguments, 'a') != NULL;
    bool defaults = arguments_option(arguments, 'd') != NULL;
    struct acl_style style = {.omits_access = defaults && !access,
                              .omits_defaults = access && !defaults,
                              .omits_header = arguments_option(arguments, 'c') != NULL,
                              .numeric = arguments_option(arguments, 'n') != NULL,
                              .tabular = arguments_option(arguments, 't') != NULL,
                              .aligns_comments = isatty(STDOUT_FILENO)};
    int effective = last_of(arguments, 'e', 'E');
    if (effective)
        style.effective = effective == 'e' ? EFFECTIVE_ALWAYS : EFFECTIVE_NEVER;
    return style;
}

static enum status run_getfacl(const struct arguments *arguments, struct error *error)
{
    struct report report CLEANUP(report_free) = {
        .style = style_of(arguments),
        .skips_base = arguments_option(arguments, 's') != NULL,
        .absolute_names = arguments_option(arguments, 'p') != NULL,
        .walk = {.visit = print, .recursive = arguments_option(arguments, 'R') != NULL}};
    report.walk.context = &report;
    if (report.walk.recursive && last_of(arguments, 'L', 'P') == 'L')
        return operands_refuse_logical(error);
    TRY(workspace_load(&report.workspace, error));
    TRY(contact_sync_connect(&report.workspace, error));
    if (arguments_option(arguments, OPTION_JSON) && !(report.documents = json_array()))
        return STATUS_NO_MEMORY;
    struct operands operands = {.workspace = &report.workspace,
                                .run = show,
                                .context = &report,
                                .physical = last_of(arguments, 'L', 'P') == 'P',
                                .several = arguments->operand_count > 1};
    for (int i = 0; i < arguments->operand_count; i++)
        TRY(operands_run(&operands, arguments->operands[i], error));
    if (report.documents)
        TRY(output_json(json_incref(report.documents), error));
    unsigned problems = report.walk.problems + operands.failures;
    return problems ? fail(error, STATUS_DENIED, "could not show the %u named above", problems)
                    : STATUS_OK;
}

const struct command getfacl_commands[] = {
    {
        .name = "getfacl",
        .operands = "PATH...",
        .operands_min = 1,
        .operands_max = OPERANDS_UNLIMITED,
        .summary = "Show who may read, write or administer files",
        .details = "As getfacl(1), with your contacts' names, and 'a' after an admin's rights.\n"
                   "A link may stand in for a PATH, and - for paths on standard input.",
        .example = "krac getfacl -R ~/krac/project",
        .options = {{'a', "access", NULL, "show only the access ACL"},
                    {'d', "default", NULL, "show only the default ACL"},
                    {'c', "omit-header", NULL, "leave out the comments before each ACL"},
                    {'e', "all-effective", NULL, "show effective rights wherever there is a mask"},
                    {'E', "no-effective", NULL, "never show effective rights"},
                    {'s', "skip-base", NULL, "skip files that have only a mode"},
                    {'R', "recursive", NULL, "show everything below too"},
                    {'L', "logical", NULL, "follow a PATH that is a symlink (the default)"},
                    {'P', "physical", NULL, "skip a PATH that is a symlink"},
                    {'t', "tabular", NULL, "show both ACLs side by side"},
                    {'n', "numeric", NULL, "show uids and gids, not names"},
                    {OPTION_ONE_FILE_SYSTEM, "one-file-system", NULL,
                     "stay on one mount, as -R always does"},
                    {'p', "absolute-names", NULL, "keep the leading / of a name"},
                    JSON_OPTION},
        .run = run_getfacl,
    },
    {0},
};
