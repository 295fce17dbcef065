/* krac group: one name in an ACL for several people. */
#include <inttypes.h>
#include <stdio.h>

#include "dht/disk.h"
#include "fs/groups/group.h"
#include "fs/groups/keyring.h"
#include "tools/commands/commands.h"
#include "tools/facl/acl_text.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/sweep_command.h"

enum {
    OPTION_DISCARD = OPTION_OWN,
    OPTION_DISCARD_FROM,
};

static enum status save_name(struct workspace *workspace, const char *name,
                             const struct grantee *group, struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct contacts contacts CLEANUP(contacts_free) = {0};
    TRY(home_lock(&workspace->home, &lock, error));
    TRY(contacts_load(&contacts, &workspace->home, &workspace->user, error));
    TRY(contacts_add_group(&contacts, name, &group->key, error));
    return contacts_save(&contacts, &workspace->home, error);
}

static enum status run_create(const struct arguments *arguments, struct error *error)
{
    const char *name = arguments->operands[0];
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(user_check_name(name, error));
    TRY(workspace_load(&workspace, error));
    TRY(contact_sync_connect(&workspace, error));
    if (contacts_has_name(&workspace.contacts, true, name))
        return fail(error, STATUS_EXISTS,
                    "you have a group called %s already; see 'krac group list'", name);
    struct grantee group;
    enum status status = group_create(workspace.fs, &group);
    if (status != STATUS_OK)
        return workspace_fail(&workspace, status, name, error);
    TRY(save_name(&workspace, name, &group, error));
    contact_sync_publish(&workspace);
    return STATUS_OK;
}

struct member_operands {
    struct grantee group;
    struct public_key user;
};

static enum status read_operands(struct member_operands *operands, struct workspace *workspace,
                                 const struct arguments *arguments, struct error *error)
{
    const struct contact *group = NULL;
    TRY(workspace_load(workspace, error));
    TRY(contact_sync_connect(workspace, error));
    TRY(contacts_resolve_group(&workspace->contacts, arguments->operands[0], &group, error));
    operands->group = (struct grantee){.kind = GRANTEE_GROUP, .key = group->key};
    TRY(acl_spec_user(&operands->user, arguments->operands[1], &workspace->contacts, error));
    if (public_key_equal(&operands->user, &workspace->user.identity.signer.public_key))
        return fail(error, STATUS_INVALID, "you own the group, and so are always in it");
    return STATUS_OK;
}

static enum status run_add(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct member_operands operands;
    TRY(read_operands(&operands, &workspace, arguments, error));
    enum status status = group_add_member(workspace.fs, &operands.group, &operands.user);
    if (status == STATUS_TOO_MANY_GRANTS)
        return fail(error, status, "a group takes at most %d members; make a second one",
                    ITEMS_MAX);
    return status == STATUS_OK ? STATUS_OK
                               : workspace_fail(&workspace, status, arguments->operands[0], error);
}

static enum status rekey_root(struct sweep_command *command, const struct grantee *group,
                              const struct link *root, struct error *error)
{
    struct fs *fs = command->workspace->fs;
    char label[64] = "an entry that the group was granted";
    struct place place CLEANUP(place_free) = {.label = label};
    bool is_granted = false;
    enum status status = group_open_root(fs, group, root, &place.inode, &is_granted);
    uint64_t problems = command->result.problems;
    if (status == STATUS_OK && place.inode) {
        (void)snprintf(label, sizeof(label), "(inode %" PRIu64 ")", place.inode->number);
        TRY(sweep_command_run(command, &place, error));
    } else if (is_condition(status) && command->discards) {
        output_note("%s: forgotten, and not rekeyed: %s", label, status_text(status));
    } else if (status == STATUS_NOT_FOUND) {
        sweep_command_problem(command, label,
                              "its file has not arrived; wake the mount that made it, or let "
                              "--discard forget it");
    } else if (is_condition(status)) {
        sweep_command_problem(
            command, label,
            "it is closed to you or damaged; ask its owner to open it, or let --discard forget it");
    } else if (status != STATUS_OK) {
        return workspace_fail(command->workspace, status, label, error);
    }
    status = is_granted || command->result.problems != problems
                 ? STATUS_OK
                 : group_remove_root(fs, group, root);
    return status == STATUS_OK ? STATUS_OK
                               : workspace_fail(command->workspace, status, label, error);
}

static enum status run_remove(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct member_operands operands;
    TRY(read_operands(&operands, &workspace, arguments, error));
    struct sweep_command command CLEANUP(sweep_command_free) = {
        .workspace = &workspace, .recursive = true, .rekey = true, .departed = &operands.user};
    TRY(sweep_command_read_discards(&command, arguments, OPTION_DISCARD, OPTION_DISCARD_FROM,
                                    error));
    struct buffer roots CLEANUP(buffer_free) = {0};
    enum status status = group_remove_member(workspace.fs, &operands.group, &operands.user);
    if (status == STATUS_OK) {
        /* From then on nobody makes a new root under the former key. */
        sweep_command_outwait_caches();
        status = group_list_roots(workspace.fs, &operands.group, &roots);
    }
    if (status != STATUS_OK)
        return workspace_fail(&workspace, status, arguments->operands[0], error);

    status = sweep_command_catch_up(&command, error);
    for (struct reader in = reader_of(buffer_bytes(&roots)); in.left && status == STATUS_OK;) {
        struct link root;
        get_fixed(&in, root);
        status = rekey_root(&command, &operands.group, &root, error);
    }
    TRY(sweep_command_finish(&command, status, error));
    sweep_command_summarize(&command);
    return STATUS_OK;
}

static enum status describe(json_t *list, const struct workspace *workspace,
                            const struct contact *group, struct error *error)
{
    struct audience members CLEANUP(audience_free) = {0};
    enum status status = keyring_add_members(
        workspace->fs, &(struct grantee){.kind = GRANTEE_GROUP, .key = group->key}, &members);
    if (status != STATUS_OK && status != STATUS_DENIED)
        return workspace_fail(workspace, status, group->name, error);
    json_t *names = json_array();
    bool failed = false;
    for (size_t i = 0; i < audience_size(&members); i++) {
        struct grantee member = audience_at(&members, i);
        struct buffer name CLEANUP(buffer_free) = {0};
        acl_text_user(&name, &workspace->contacts, &member.key);
        failed |= name.failed || json_array_append_new(names, json_string((char *)name.data)) != 0;
    }
    failed |= json_array_append_new(list, json_pack("{ss sI so}", "name", group->name, "gid",
                                                    (json_int_t)group->gid, "members", names)) != 0;
    return failed ? STATUS_NO_MEMORY : STATUS_OK;
}

static void print_groups(const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *group = json_array_get(list, i);
        const json_t *members = json_object_get(group, "members");
        printf("%-16s %10" JSON_INTEGER_FORMAT, json_string_value(json_object_get(group, "name")),
               json_integer_value(json_object_get(group, "gid")));
        for (size_t j = 0; j < json_array_size(members); j++)
            printf("%c%s", j ? ',' : ' ', json_string_value(json_array_get(members, j)));
        putchar('\n');
    }
}

static enum status run_list(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    TRY(contact_sync_connect(&workspace, error));
    json_auto_t *list = json_array();
    for (size_t i = 0; i < workspace.contacts.group_count; i++)
        TRY(describe(list, &workspace, &workspace.contacts.groups[i], error));
    if (arguments_option(arguments, OPTION_JSON))
        return output_json(json_incref(list), error);
    print_groups(list);
    return STATUS_OK;
}

const struct command group_commands[] = {
    {
        .name = "group create",
        .operands = "GROUP",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Make a group, with you as its owner",
        .details = "Grant it rights with 'krac share PATH GROUP', or as g:GROUP in 'krac setfacl'.",
        .example = "krac group create team",
        .run = run_create,
    },
    {
        .name = "group add",
        .operands = "GROUP NAME",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Let a contact into all that a group can reach",
        .example = "krac group add team bob",
        .run = run_add,
    },
    {
        .name = "group remove",
        .operands = "GROUP NAME",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Take a member out, and rekey all that the group can reach",
        .details =
            "Files that NAME owns there are replaced by copies that you own. Grants to NAME\n"
            "in person stay. If it is interrupted, run it again.",
        .example = "krac group remove team bob",
        .options = {{OPTION_DISCARD, "discard", NULL, "remove what the member has closed to you"},
                    {OPTION_DISCARD_FROM, "discard-from", "OTHER",
                     "the same, even if this contact or group loses files"}},
        .run = run_remove,
    },
    {
        .name = "group list",
        .summary = "Print each group's name, gid and members",
        .example = "krac group list --json",
        .options = {JSON_OPTION},
        .run = run_list,
    },
    {0},
};
