/* krac setfacl: the paper's `set`, in setfacl(1)'s words. */
#include <stdlib.h>
#include <string.h>

#include "tools/commands/commands.h"
#include "tools/facl/acl_change.h"
#include "tools/facl/operands.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/saved_text.h"

enum {
    OPTION_SET = OPTION_OWN,
    OPTION_SET_FILE,
    OPTION_MASK,
    OPTION_RESTORE,
    OPTION_TEST,
};

/* Changes, and the operands that follow them. */
struct clause {
    struct acl_spec spec;
    int first_operand;
    bool physical, logical;
};

struct script {
    struct clause *clauses;
    int count;
    bool all_default, default_unused;
    bool has_read_input;
};

static void script_free(struct script *script)
{
    for (int i = 0; i < script->count; i++)
        acl_spec_free(&script->clauses[i].spec);
    free(script->clauses);
}

static enum status claim_input(struct script *script, const char *argument, struct error *error)
{
    if (strcmp(argument, "-") != 0)
        return STATUS_OK;
    if (script->has_read_input)
        return fail(error, STATUS_INVALID, "standard input can be read only once; give - once");
    script->has_read_input = true;
    return STATUS_OK;
}

static enum status add_items(struct script *script, struct acl_spec *spec,
                             const struct given_option *option, const struct contacts *contacts,
                             struct error *error)
{
    int key = option->key;
    enum spec_action action = SPEC_SET;
    if (key != OPTION_SET && key != OPTION_SET_FILE)
        action = key == 'm' || key == 'M' ? SPEC_MODIFY : SPEC_REMOVE;
    script->default_unused = false;
    if (key == 'm' || key == 'x' || key == OPTION_SET)
        return acl_spec_add(spec, action, option->value, script->all_default, contacts, error);
    struct buffer text CLEANUP(buffer_free) = {0};
    TRY(claim_input(script, option->value, error));
    TRY(saved_text_read(&text, option->value, error));
    return acl_spec_add_lines(spec, action, (char *)text.data, saved_text_label(option->value),
                              script->all_default, contacts, error);
}

static enum status read_option(struct script *script, const struct given_option *option,
                               const struct contacts *contacts, struct error *error)
{
    struct clause *clause = &script->clauses[script->count - 1];
    struct acl_spec *spec = &clause->spec;
    switch (option->key) {
    case 'b':
    case 'k':
        script->default_unused = false;
        return acl_spec_add(spec, option->key == 'b' ? SPEC_REMOVE_ALL : SPEC_REMOVE_DEFAULTS, NULL,
                            false, contacts, error);
    case 'd':
        script->default_unused |= !script->all_default;
        script->all_default = true;
        return STATUS_OK;
    case 'n':
    case OPTION_MASK:
        spec->keeps_mask = option->key == 'n';
        spec->fits_mask = !spec->keeps_mask;
        return STATUS_OK;
    case 'L':
    case 'P':
        clause->physical = option->key == 'P';
        clause->logical = !clause->physical;
        return STATUS_OK;
    case 'R':
        spec->recursive = true;
        return STATUS_OK;
    case OPTION_TEST:
        return STATUS_OK;
    default:
        return add_items(script, spec, option, contacts, error);
    }
}

/* An option after an operand starts new changes. Those that only set a mode stay in force. */
static enum status read_script(struct script *script, const struct arguments *arguments,
                               const struct contacts *contacts, struct error *error)
{
    script->clauses = calloc((size_t)arguments->option_count + 1, sizeof(struct clause));
    if (!script->clauses)
        return STATUS_NO_MEMORY;
    script->count = 1;
    for (int i = 0; i < arguments->option_count; i++) {
        const struct given_option *option = &arguments->options[i];
        struct clause *last = &script->clauses[script->count - 1];
        if (option->operands_before > last->first_operand && option->key != OPTION_TEST) {
            last[1] = *last;
            last[1].spec.steps = (struct buffer){0};
            last[1].spec.account[0] = '\0';
            last[1].first_operand = option->operands_before;
            script->count++;
        }
        TRY(read_option(script, option, contacts, error));
    }
    for (int i = 0; i < arguments->operand_count; i++)
        TRY(claim_input(script, arguments->operands[i], error));
    return STATUS_OK;
}

static enum status check_script(const struct script *script, const struct arguments *arguments,
                                struct error *error)
{
    if (script->clauses[script->count - 1].first_operand == arguments->operand_count)
        return fail(error, STATUS_INVALID,
                    "no PATH follows the last option, and each applies to those after it; see "
                    "'krac setfacl --help'");
    for (const struct clause *clause = script->clauses; clause < script->clauses + script->count;
         clause++) {
        if (!clause->spec.steps.size)
            return fail(error, STATUS_INVALID,
                        "nothing to change in %s: put -m, -x, -b, -k or --set, with items, before "
                        "it; see 'krac setfacl --help'",
                        arguments->operands[clause->first_operand]);
        if (clause->logical && clause->spec.recursive)
            return operands_refuse_logical(error);
        TRY(acl_spec_check(&clause->spec, error));
    }
    if (script->default_unused)
        output_note("-d applies only to the changes that follow it, and none does");
    return STATUS_OK;
}

struct run {
    struct acl_change *change;
    const struct acl_spec *spec;
};

static enum status change_place(void *context, const struct place *place, struct error *error)
{
    const struct run *run = context;
    return acl_change_run(run->change, run->spec, place, error);
}

static enum status run_script(struct acl_change *change, const struct script *script,
                              const struct arguments *arguments, struct error *error)
{
    const struct workspace *workspace = change->command.workspace;
    TRY(check_script(script, arguments, error));
    struct run run = {.change = change};
    struct operands operands = {.workspace = workspace,
                                .run = change_place,
                                .context = &run,
                                .several = arguments->operand_count > 1};
    for (int i = 0, next = 0; i < arguments->operand_count; i++) {
        if (next < script->count && script->clauses[next].first_operand == i) {
            operands.physical = script->clauses[next].physical;
            run.spec = &script->clauses[next++].spec;
            acl_change_warn_of_account(run.spec);
        }
        TRY(operands_run(&operands, arguments->operands[i], error));
    }
    change->command.result.problems += operands.failures;
    return STATUS_OK;
}

static enum status read_and_run(struct acl_change *change, const struct arguments *arguments,
                                struct error *error)
{
    struct script script = {0};
    enum status status =
        read_script(&script, arguments, &change->command.workspace->contacts, error);
    if (status == STATUS_OK)
        status = run_script(change, &script, arguments, error);
    script_free(&script);
    return status;
}

static enum status check_restore(const struct arguments *arguments, struct error *error)
{
    int restores = 0;
    bool alone = arguments->operand_count <= 1;
    for (int i = 0; i < arguments->option_count; i++) {
        int key = arguments->options[i].key;
        restores += key == OPTION_RESTORE;
        alone &= key == OPTION_RESTORE || key == OPTION_TEST || key == 'P';
    }
    if (restores && (restores > 1 || !alone))
        return fail(error, STATUS_INVALID,
                    "--restore goes only with --test and one PATH; see 'krac setfacl --help'");
    if (!restores && !arguments->operand_count)
        return fail(error, STATUS_INVALID,
                    "too few arguments: 'setfacl' takes PATH...; see 'krac setfacl --help'");
    return STATUS_OK;
}

static enum status run_setfacl(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(check_restore(arguments, error));
    TRY(workspace_load(&workspace, error));
    TRY(contact_sync_connect(&workspace, error));
    struct acl_change change = {.command = {.workspace = &workspace},
                                .is_test = arguments_option(arguments, OPTION_TEST) != NULL};
    const char *dump = arguments_option(arguments, OPTION_RESTORE);
    const char *base = arguments->operand_count ? arguments->operands[0] : NULL;
    enum status status = dump ? acl_change_restore(&change, dump, base, error)
                              : read_and_run(&change, arguments, error);
    return sweep_command_finish(&change.command, status, error);
}

const struct command setfacl_commands[] = {
    {
        .name = "setfacl",
        .operands = "PATH...",
        .operands_max = OPERANDS_UNLIMITED,
        .summary = "Change who may read, write or administer files",
        .details = "As setfacl(1), but names are your contacts and groups, and 'a' grants admin.\n"
                   "Whoever loses a right also loses the keys to what is written from then on.\n"
                   "A link may stand in for a PATH, and - for paths on standard input.\n"
                   "--restore needs no PATH; given one, it looks for the saved names below it.",
        .example = "krac setfacl -R -m u:bob:rwX,d:u:bob:rwX ~/krac/project",
        .options = {{'m', "modify", "SPEC", "add or change items"},
                    {'M', "modify-file", "FILE", "the same, from a file with one a line"},
                    {'x', "remove", "SPEC", "remove items"},
                    {'X', "remove-file", "FILE", "the same, from a file"},
                    {OPTION_SET, "set", "SPEC", "replace the ACL"},
                    {OPTION_SET_FILE, "set-file", "FILE", "the same, from a file"},
                    {'b', "remove-all", NULL, "remove all named items and the default ACL"},
                    {'k', "remove-default", NULL, "remove the default ACL"},
                    {'d', "default", NULL, "apply the changes that follow to the default ACL"},
                    {'n', "no-mask", NULL, "leave the mask as it is"},
                    {OPTION_MASK, "mask", NULL,
                     "fit the mask to the items, even one that is given"},
                    {'R', "recursive", NULL, "change everything below too"},
                    {'L', "logical", NULL, "follow a PATH that is a symlink (the default)"},
                    {'P', "physical", NULL, "skip a PATH that is a symlink"},
                    {OPTION_RESTORE, "restore", "FILE", "put back what 'krac getfacl -R' printed"},
                    {OPTION_TEST, "test", NULL,
                     "print the ACLs that would result; change nothing"}},
        .run = run_setfacl,
    },
    {0},
};
