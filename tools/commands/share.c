/* krac share: the usual setfacl, then the link. */
#include <stdio.h>

#include "tools/commands/commands.h"
#include "tools/link_token.h"
#include "tools/people/contact_sync.h"
#include "tools/sweep_command.h"

enum {
    OPTION_WRITE = OPTION_OWN,
    OPTION_ADMIN,
};

static enum status run_share(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    TRY(contact_sync_connect(&workspace, error));
    const struct contact *contact = NULL;
    const char *name = arguments->operands[1];
    bool is_group = !contacts_has_name(&workspace.contacts, false, name) &&
                    contacts_has_name(&workspace.contacts, true, name);
    if (!is_group)
        TRY(contacts_resolve(&workspace.contacts, name, &contact, error));
    const char *permits = arguments_option(arguments, OPTION_WRITE) ? "rwX" : "rX";
    char text[USER_NAME_MAX + 16];
    (void)snprintf(text, sizeof(text), "%c:%s:%s", is_group ? 'g' : 'u', name,
                   arguments_option(arguments, OPTION_ADMIN) ? "rwXa" : permits);
    struct acl_spec spec CLEANUP(acl_spec_free) = {.recursive = true};
    TRY(acl_spec_add(&spec, SPEC_MODIFY, text, false, &workspace.contacts, error));
    TRY(acl_spec_add(&spec, SPEC_MODIFY, text, true, &workspace.contacts, error));

    struct place place CLEANUP(place_free);
    TRY(place_open(&place, &workspace, arguments->operands[0], error));
    struct sweep_command command = {.workspace = &workspace, .spec = &spec, .recursive = true};
    TRY(sweep_command_finish(&command, sweep_command_run(&command, &place, error), error));
    TRY(link_token_print(&workspace, place.inode, place.label, false, error));
    place_refresh_mount(&place);
    return STATUS_OK;
}

const struct command share_commands[] = {
    {
        .name = "share",
        .operands = "PATH NAME",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Share a file or directory with a contact or group, and print its link",
        .details = "NAME may read everything below PATH, now and later. They open the link with\n"
                   "'krac mount LINK DIR' or 'krac cat LINK'.",
        .example = "krac share ~/krac/project bob --write",
        .options = {{OPTION_WRITE, "write", NULL, "let them write too"},
                    {OPTION_ADMIN, "admin", NULL,
                     "let them write, and change who reads and writes"}},
        .run = run_share,
    },
    {0},
};
