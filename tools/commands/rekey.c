/* krac rekey: new keys for a tree, and the way to lock someone out of it. */
#include <sys/stat.h>

#include "tools/commands/commands.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/sweep_command.h"

enum {
    OPTION_REVOKE = OPTION_OWN,
    OPTION_DISCARD,
    OPTION_DISCARD_FROM,
};

static bool others_get_in(const struct policy *policy)
{
    return policy_other_rights(policy) & (RIGHT_READ | RIGHT_WRITE);
}

/* Whether the user can make their way down to the place, as far up as the mount shows. */
static enum status reaches(const struct sweep_command *command, const struct place *place,
                           bool *reached, struct error *error)
{
    struct setting setting CLEANUP(setting_free);
    enum status status = setting_of(&setting, command->workspace->fs, place->parent);
    *reached = audience_has_user(&setting.visitors, command->revoked);
    return status == STATUS_OK ? STATUS_OK
                               : workspace_fail(command->workspace, status, place->label, error);
}

/* The "other" bits go to whoever knows the link secret, named or not. */
static enum status check_other_ways_in(struct sweep_command *command, const struct place *place,
                                       const struct policy *before, struct error *error)
{
    if (!others_get_in(before))
        return STATUS_OK;
    bool reached = false;
    TRY(reaches(command, place, &reached, error));
    if (reached)
        sweep_command_problem(command, place->label,
                              "they can list the directory above, and so get in through the "
                              "\"other\" bits; run 'chmod o=' on it");
    else if (!command->result.top_relinked)
        sweep_command_problem(command, place->label,
                              "they may know its link secret, which carries the \"other\" bits; "
                              "run this from a mount of the directory above, or 'chmod o=' on it");
    return STATUS_OK;
}

static enum status rekey(struct sweep_command *command, const char *operand, struct error *error)
{
    struct place place CLEANUP(place_free);
    TRY(place_open(&place, command->workspace, operand, error));
    struct policy before CLEANUP(policy_free);
    enum status status = place_policy(place.inode, &before);
    if (status != STATUS_OK)
        return workspace_fail(command->workspace, status, place.label, error);
    TRY(sweep_command_run(command, &place, error));
    if (command->revoked && !command->recursive && S_ISDIR(before.type))
        output_note(
            "%s: what is below it keeps its direct grants and its owners; -R covers those too",
            place.label);
    return command->revoked ? check_other_ways_in(command, &place, &before, error) : STATUS_OK;
}

static enum status run_rekey(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    TRY(contact_sync_connect(&workspace, error));
    struct sweep_command command CLEANUP(sweep_command_free) = {
        .workspace = &workspace,
        .rekey = true,
        .recursive = arguments_option(arguments, 'R') != NULL};
    struct public_key revoked;
    for (int i = 0; i < arguments->option_count; i++) {
        if (arguments->options[i].key != OPTION_REVOKE)
            continue;
        if (command.revoked)
            return fail(error, STATUS_INVALID,
                        "--revoke takes one user; run the command once for each");
        TRY(acl_spec_user(&revoked, arguments->options[i].value, &workspace.contacts, error));
        if (public_key_equal(&revoked, &workspace.user.identity.signer.public_key))
            return fail(error, STATUS_INVALID, "you cannot revoke yourself; ask another admin to");
        command.revoked = &revoked;
    }
    TRY(sweep_command_read_discards(&command, arguments, OPTION_DISCARD, OPTION_DISCARD_FROM,
                                    error));
    if (command.discards && !command.revoked)
        return fail(error, STATUS_INVALID, "--discard goes with --revoke; see 'krac rekey --help'");

    enum status status = sweep_command_catch_up(&command, error);
    for (int i = 0; i < arguments->operand_count && status == STATUS_OK; i++)
        status = rekey(&command, arguments->operands[i], error);
    TRY(sweep_command_finish(&command, status, error));
    sweep_command_summarize(&command);
    return STATUS_OK;
}

const struct command rekey_commands[] = {
    {
        .name = "rekey",
        .operands = "PATH...",
        .operands_min = 1,
        .operands_max = OPERANDS_UNLIMITED,
        .summary = "Change keys and encrypt again, to lock someone out",
        .details = "Once this exits with 0, NAME can neither write there nor read what is written\n"
                   "later. Files that NAME owns are replaced by copies that you own. If it is\n"
                   "interrupted, run it again.",
        .example = "krac rekey -R --revoke bob ~/krac/project",
        .options = {{'R', "recursive", NULL, "cover everything below too"},
                    {OPTION_REVOKE, "revoke", "NAME", "take away this contact's every right"},
                    {OPTION_DISCARD, "discard", NULL, "remove what NAME has closed to you"},
                    {OPTION_DISCARD_FROM, "discard-from", "OTHER",
                     "the same, even if this contact or group loses files"}},
        .run = run_rekey,
    },
    {0},
};
