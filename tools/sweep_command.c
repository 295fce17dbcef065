#include "tools/sweep_command.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "dht/thread.h"
#include "fs/set_id.h"
#include "fs/sharing/queue.h"
#include "tools/facl/acl_names.h"
#include "tools/output.h"

/* On top of CACHE_TRUST_MS, for clocks that run at different rates. */
#define CLOCK_MARGIN_MS 20
#define PROGRESS_FROM_ENTRIES 64

static void clear_progress(struct sweep_command *command)
{
    if (command->shows_progress)
        (void)fputs("\r\033[K", stderr);
    command->shows_progress = false;
}

static void on_problem(void *context, const char *path, const char *cause)
{
    clear_progress(context);
    output_note("%s: %s", path, cause);
}

static const char *name_of(struct buffer *name, const struct grantee *grantee,
                           const struct sweep_command *command)
{
    acl_name_write(name, grantee, &command->workspace->contacts, false);
    put_u8(name, 0);
    return name->failed ? "?" : (const char *)name->data;
}

static void on_closed(void *context, const char *path, const struct closed_entry *entry)
{
    struct buffer first CLEANUP(buffer_free) = {0};
    struct buffer second CLEANUP(buffer_free) = {0};
    struct grantee grantee = grantee_of_user(&entry->owner);
    const char *owner = entry->has_owner ? name_of(&first, &grantee, context) : "an unknown user";
    clear_progress(context);
    if (entry->kind == CLOSED_REMOVED)
        output_note("%s: removed%s; it belonged to %s", path,
                    entry->is_directory ? ", with all below it" : "", owner);
    else if (entry->kind == CLOSED_PRIVATE)
        output_note("%s: left alone; it is private to %s", path, owner);
    else if (entry->kind == CLOSED_IN_USE)
        output_note("%s: it belongs to %s, who has closed it to you, but %s may have files in it; "
                    "have them moved out, or let --discard-from give them up",
                    path, owner, name_of(&second, &entry->bystander, context));
    else if (entry->kind == CLOSED_UNVERIFIED)
        output_note("%s: its owner has closed it to you, so it may hide a way in; ask %s to open "
                    "it or move it away",
                    path, owner);
    else
        output_note("%s: its owner has made it private; ask %s to open it, or revoke them with "
                    "'krac rekey --discard', which removes it",
                    path, owner);
}

static bool on_progress(void *context, unsigned pass, uint64_t entries)
{
    struct sweep_command *command = context;
    if (entries < PROGRESS_FROM_ENTRIES || !isatty(STDERR_FILENO))
        return true;
    const char *work = !command->rekey ? "changing ACLs"
                       : pass == 1     ? "changing keys"
                                       : "encrypting again";
    (void)fprintf(stderr, "\r\033[K%s: %" PRIu64 " files", work, entries);
    command->shows_progress = true;
    return true;
}

static enum status on_edit(struct policy *policy, bool is_top, void *context)
{
    const struct sweep_command *command = context;
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, policy));
    TRY(acl_spec_apply(policy, is_top, command->spec));
    /* Only a change of the access list counts, as with setfacl(1). */
    struct policy changed = before;
    changed.access = policy->access;
    bool differs = false;
    TRY(policies_differ(&before, &changed, &differs));
    if (differs || command->spec->restores)
        set_id_check_group(policy, command->workspace->fs, getpid());
    return STATUS_OK;
}

void sweep_command_problem(struct sweep_command *command, const char *path, const char *cause)
{
    command->result.problems++;
    on_problem(command, path, cause);
}

static struct sweep_listener listener_of(struct sweep_command *command)
{
    return (struct sweep_listener){command, on_problem, NULL, on_progress, on_problem, on_closed};
}

void sweep_command_free(struct sweep_command *command)
{
    audience_free(&command->forfeiting);
}

enum status sweep_command_read_discards(struct sweep_command *command,
                                        const struct arguments *arguments, int discard_key,
                                        int from_key, struct error *error)
{
    for (int i = 0; i < arguments->option_count; i++) {
        const struct given_option *option = &arguments->options[i];
        command->discards |= option->key == discard_key || option->key == from_key;
        if (option->key != from_key)
            continue;
        const struct contacts *contacts = &command->workspace->contacts;
        struct grantee grantee;
        if (acl_name_read(&grantee, true, option->value, contacts, error) != STATUS_OK ||
            grantee.kind != GRANTEE_GROUP) {
            grantee = (struct grantee){.kind = GRANTEE_USER};
            TRY(acl_spec_user(&grantee.key, option->value, contacts, error));
        }
        TRY(audience_add(&command->forfeiting, &grantee));
    }
    return STATUS_OK;
}

enum status sweep_command_catch_up(struct sweep_command *command, struct error *error)
{
    struct sweep_listener listener = listener_of(command);
    struct sweep_result result = {0};
    unsigned waiting = 0;
    enum status status = queue_drain(command->workspace->fs, &listener, &result, &waiting);
    clear_progress(command);
    command->result.shrank |= result.shrank;
    return status == STATUS_OK ? STATUS_OK
                               : workspace_fail(command->workspace, status,
                                                "cannot finish the pending revocations", error);
}

static enum status add_address_book(struct audience *audience, const struct contacts *contacts)
{
    for (size_t i = 0; i < contacts->count; i++)
        TRY(audience_add(audience,
                         &(struct grantee){GRANTEE_USER, .key = contacts->people[i].key}));
    for (size_t i = 0; i < contacts->group_count; i++)
        TRY(audience_add(audience,
                         &(struct grantee){GRANTEE_GROUP, .key = contacts->groups[i].key}));
    return STATUS_OK;
}

enum status sweep_command_run(struct sweep_command *command, const struct place *place,
                              struct error *error)
{
    if (place->read_only)
        return fail(error, STATUS_DENIED, "%s: it is mounted read-only; mount it without -o ro",
                    place->label);
    struct audience trusted CLEANUP(audience_free) = {0};
    TRY(add_address_book(&trusted, &command->workspace->contacts));
    struct sweep_plan plan = {.listener = listener_of(command),
                              .edit = command->spec ? on_edit : NULL,
                              .context = command,
                              .recursive = command->recursive,
                              .rotates = command->spec && acl_spec_removes(command->spec),
                              .shuts_out = command->spec && !command->recursive &&
                                           acl_spec_shuts_out(command->spec),
                              .rekey = command->rekey,
                              .evicts = command->departed || command->revoked,
                              .revoked = command->revoked,
                              .departed = command->departed,
                              .trusted = trusted,
                              .discards = command->discards,
                              .forfeiting = command->forfeiting,
                              .queues = !command->rekey || !command->recursive};
    command->result.top_relinked = false;
    enum status status =
        sweep_run(place->parent, place->inode, place->label, &plan, &command->result);
    clear_progress(command);
    if (status != STATUS_OK)
        return workspace_fail(command->workspace, status, place->label, error);
    place_refresh_mount(place);
    return STATUS_OK;
}

void sweep_command_outwait_caches(void)
{
    sleep_ms(CACHE_TRUST_MS + CLOCK_MARGIN_MS);
}

void sweep_command_summarize(const struct sweep_command *command)
{
    output_note("files and directories with new keys: %" PRIu64 "; copied, and now yours: %" PRIu64,
                command->result.entries, command->result.copies);
}

enum status sweep_command_finish(struct sweep_command *command, enum status status,
                                 struct error *error)
{
    if (command->result.shrank || (command->rekey && command->result.entries))
        sweep_command_outwait_caches();
    TRY(status);
    if (command->result.lingering)
        output_note("%" PRIu64
                    " files below stay open to an owner or admin of theirs who has lost the "
                    "directory; 'krac rekey -R --revoke NAME' replaces them with copies",
                    command->result.lingering);
    uint64_t problems = command->result.problems;
    if (problems)
        return fail(error, STATUS_DENIED,
                    "incomplete: deal with the %" PRIu64 " named above, then run this again",
                    problems);
    return STATUS_OK;
}
