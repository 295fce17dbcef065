#include "tools/facl/acl_change.h"

#include <stdio.h>
#include <sys/stat.h>

#include "tools/facl/acl_names.h"
#include "tools/facl/acl_text.h"
#include "tools/output.h"
#include "tools/walk.h"

/* Ids from here up are made up for keys; see identity_default_uid(). */
#define MADE_UP_ID_FIRST 0x70000000U

void acl_change_warn_of_account(const struct acl_spec *spec)
{
    if (spec->account[0])
        output_note("%s is an account on this machine, not a contact, and gets no keys; to share "
                    "with them, run 'krac contact add %s KEY' first",
                    spec->account, spec->account);
}

static void warn_of_list(const char *label, const struct policy *policy,
                         const struct acl_list *list, const struct contacts *contacts)
{
    const char *prefix = list == &policy->defaults ? "d:" : "";
    for (unsigned i = 0; i < list->count; i++) {
        const struct acl_item *item = &list->items[i];
        struct buffer text CLEANUP(buffer_free) = {0};
        put_raw(&text, grantee_is_group(&item->grantee) ? "g:" : "u:", 2);
        acl_name_write(&text, &item->grantee, contacts, false);
        put_u8(&text, 0);
        const char *name = text.failed ? "someone" : (const char *)text.data;
        unsigned surprises = acl_item_surprises(policy, list, item);
        if (surprises & SURPRISE_MASKED)
            output_note("%s: the mask hides part of the grant to %s%s; widen it with -m %sm::rwX",
                        label, prefix, name, prefix);
        if (surprises & SURPRISE_NARROWER)
            output_note("%s: %s%s gets more than that through the \"other\" bits, if they can list "
                        "its directory; clear those with -m %so::-",
                        label, prefix, name, prefix);
        if (!grantee_gets_keys(&item->grantee) && item->grantee.local_id >= MADE_UP_ID_FIRST)
            output_note("%s: %s%s stands for nobody in your address book, and gets no keys", label,
                        prefix, name);
    }
}

static void warn_of_surprises(const char *label, const struct policy *policy, unsigned below,
                              const struct contacts *contacts)
{
    warn_of_list(label, policy, &policy->access, contacts);
    warn_of_list(label, policy, &policy->defaults, contacts);
    if (below & SURPRISE_MASKED)
        output_note("%s: below it, a mask hides part of a grant; 'krac getfacl -R' shows where",
                    label);
    if (below & SURPRISE_NARROWER)
        output_note("%s: below it, an item is narrower than the \"other\" bits, and so not "
                    "enforced; clear those with -R -m o::-",
                    label);
}

struct trial {
    const struct acl_spec *spec;
    const struct contacts *contacts;
};

static enum status print_trial(struct walk *walk, struct inode *directory, struct inode *inode)
{
    const struct trial *trial = walk->context;
    if (S_ISLNK(inode->key.type))
        return STATUS_OK;
    struct policy before CLEANUP(policy_free);
    struct policy after CLEANUP(policy_free) = {0};
    TRY(place_policy(inode, &before));
    TRY(policy_copy(&after, &before));
    enum status status = acl_spec_apply(&after, !directory, trial->spec);
    if (status != STATUS_OK) {
        output_note("%s: %s", walk_path(walk), status_text(status));
        walk->problems++;
        return STATUS_OK;
    }
    struct buffer text CLEANUP(buffer_free) = {0};
    acl_text_write_change(&text, walk_path(walk), &before, &after, trial->contacts);
    TRY(buffer_status(&text));
    (void)fwrite(text.data, 1, text.size, stdout); /* a failure shows when it is flushed */
    return STATUS_OK;
}

static enum status test(struct sweep_command *command, const struct acl_spec *spec,
                        const struct place *place, struct error *error)
{
    struct trial trial = {spec, &command->workspace->contacts};
    struct walk walk CLEANUP(walk_free) = {
        .visit = print_trial, .context = &trial, .recursive = spec->recursive};
    enum status status =
        walk_run(&walk, place->inode, place->path || spec->restores ? place->label : ".");
    command->result.problems += walk.problems;
    return status == STATUS_OK ? status
                               : workspace_fail(command->workspace, status, place->label, error);
}

/* In all that a dump records, which leaves out the items' order and their keys. */
static bool read_alike(const struct acl_list *a, const struct acl_list *b)
{
    bool alike = a->owner == b->owner && a->group == b->group && a->other == b->other &&
                 a->has_mask == b->has_mask && a->mask == b->mask && a->count == b->count;
    for (unsigned i = 0; i < a->count && alike; i++) {
        const struct acl_item *item = &a->items[i];
        const struct acl_item *twin = acl_list_find(b, &item->grantee);
        alike = twin && twin->permits == item->permits && twin->admin == item->admin &&
                twin->inherited == item->inherited;
    }
    return alike;
}

/* Tries the spec on a copy, so that a refusal comes with its cause and before any change. */
static enum status rehearse(const struct sweep_command *command, const struct acl_spec *spec,
                            const struct place *place, bool *differs, struct error *error)
{
    struct policy before CLEANUP(policy_free);
    struct policy after CLEANUP(policy_free) = {0};
    enum status status = place_policy(place->inode, &before);
    if (status != STATUS_OK)
        return workspace_fail(command->workspace, status, place->label, error);
    TRY(policy_copy(&after, &before));
    status = acl_spec_apply(&after, true, spec);
    if (status == STATUS_NOT_DIRECTORY)
        return fail(error, status, "%s: only directories can have default ACLs", place->label);
    if (status == STATUS_INVALID)
        return fail(error, STATUS_MALFORMED,
                    "%s: an ACL with named items needs its mask; remove them too, or use -b",
                    place->label);
    if (status != STATUS_OK)
        return workspace_fail(command->workspace, status, place->label, error);
    *differs = before.special != after.special || before.uid != after.uid ||
               before.gid != after.gid || before.has_defaults != after.has_defaults ||
               !read_alike(&before.access, &after.access) ||
               !read_alike(&before.defaults, &after.defaults);
    return STATUS_OK;
}

enum status acl_change_run(struct acl_change *change, const struct acl_spec *spec,
                           const struct place *place, struct error *error)
{
    struct sweep_command *command = &change->command;
    bool differs = false;
    TRY(rehearse(command, spec, place, &differs, error));
    if (change->is_test)
        return test(command, spec, place, error);
    if (spec->restores && !differs)
        return STATUS_OK;

    atomic_uint below = 0;
    struct acl_spec watched = *spec;
    watched.surprises_below = &below;
    uint64_t problems_before = command->result.problems;
    command->spec = &watched;
    command->recursive = spec->recursive;
    enum status status = sweep_command_run(command, place, error);
    command->spec = NULL;
    TRY(status);
    struct policy policy CLEANUP(policy_free);
    if (place_policy(place->inode, &policy) == STATUS_OK &&
        command->result.problems == problems_before)
        warn_of_surprises(place->label, &policy, below, &command->workspace->contacts);
    return STATUS_OK;
}
