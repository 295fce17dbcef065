/* krac link. */
#include "tools/commands/commands.h"
#include "tools/link_token.h"
#include "tools/place.h"

enum {
    OPTION_ANYONE = OPTION_OWN,
};

static enum status run_link(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    TRY(workspace_connect(&workspace, NULL, error));
    struct place place CLEANUP(place_free);
    TRY(place_open(&place, &workspace, arguments->operands[0], error));
    TRY(link_token_print(&workspace, place.inode, place.label,
                         arguments_option(arguments, OPTION_ANYONE) != NULL, error));
    place_refresh_mount(&place);
    return STATUS_OK;
}

const struct command link_commands[] = {
    {
        .name = "link",
        .operands = "PATH",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Print the link of a file or directory",
        .details = "A link opens only for those whom the ACL names, so it is no secret. One made\n"
                   "with --anyone is a secret, and works until the next 'krac rekey'.",
        .example = "krac link ~/krac/project",
        .options = {{OPTION_ANYONE, "anyone", NULL,
                     "give any member who holds it the \"other\" rights"}},
        .run = run_link,
    },
    {0},
};
