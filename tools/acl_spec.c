#include "tools/acl_spec.h"

#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "acl/identity.h"
#include "tools/text.h"
#include "tools/token.h"

#define FIELDS_MAX 4

enum target {
    TARGET_OWNER,
    TARGET_GROUP,
    TARGET_OTHER,
    TARGET_MASK,
    TARGET_NAMED,
};

struct spec_step {
    enum spec_action action;
    bool is_default;
    enum target target;
    struct acl_item item;
    bool conditional_execute; /* X */
};

void acl_spec_free(struct acl_spec *spec)
{
    buffer_free(&spec->steps);
}

enum status acl_spec_user(struct public_key *user, const char *name,
                          const struct contacts *contacts, struct error *error)
{
    uint64_t uid = 0;
    const struct contact *contact =
        text_to_number(name, UINT32_MAX, &uid) ? contacts_by_uid(contacts, (uint32_t)uid) : NULL;
    if (!contact && !contacts_by_name(contacts, name) && token_appears_in(name)) {
        TRY(token_read_key(user, TOKEN_USER_KEY, name, error));
        return identity_key_valid(user)
                   ? STATUS_OK
                   : fail(error, STATUS_MALFORMED, "that key is not a valid one; ask for it again");
    }
    if (!contact)
        TRY(contacts_resolve(contacts, name, &contact, error));
    *user = contact->key;
    return STATUS_OK;
}

static bool abbreviates(const char *field, const char *word)
{
    return strcmp(field, word) == 0 || (field[0] == word[0] && field[1] == '\0');
}

static bool parse_permits(struct spec_step *step, const char *text)
{
    if (text[0] >= '0' && text[0] <= '7' && !text[1]) {
        step->item.permits = (uint8_t)(text[0] - '0');
        return true;
    }
    step->item.admin = strchr(text, 'a') != NULL;
    step->conditional_execute = step->item.admin || strchr(text, 'X');
    step->item.permits = (uint8_t)((step->item.admin || strchr(text, 'r') ? PERMIT_READ : 0) |
                                   (step->item.admin || strchr(text, 'w') ? PERMIT_WRITE : 0) |
                                   (strchr(text, 'x') ? PERMIT_EXECUTE : 0));
    return text[0] && strspn(text, "rwxXa-") == strlen(text);
}

/* A group of the address book wins over a local one. */
static enum status parse_group(struct grantee *grantee, const char *name,
                               const struct contacts *contacts, struct error *error)
{
    uint64_t gid = 0;
    bool is_number = text_to_number(name, UINT32_MAX - 1, &gid);
    const struct contact *known = is_number ? contacts_group_by_gid(contacts, (uint32_t)gid)
                                            : contacts_group_by_name(contacts, name);
    const struct group *local = known || is_number ? NULL : getgrnam(name);
    if (local || (is_number && !known)) {
        *grantee = (struct grantee){.kind = GRANTEE_LOCAL_GROUP,
                                    .local_id = local ? local->gr_gid : (uint32_t)gid};
        return STATUS_OK;
    }
    if (!known)
        TRY(contacts_resolve_group(contacts, name, &known, error));
    *grantee = (struct grantee){.kind = GRANTEE_GROUP, .key = known->key};
    return STATUS_OK;
}

static enum status parse_grantee(struct spec_step *step, bool is_group, const char *name,
                                 const struct contacts *contacts, struct error *error)
{
    step->target = name[0] ? TARGET_NAMED : is_group ? TARGET_GROUP : TARGET_OWNER;
    struct grantee *grantee = &step->item.grantee;
    uint64_t id = 0;
    if (!name[0])
        return STATUS_OK;
    if (is_group)
        return parse_group(grantee, name, contacts, error);
    if (text_to_number(name, UINT32_MAX - 1, &id) && !contacts_by_uid(contacts, (uint32_t)id)) {
        *grantee = (struct grantee){.kind = GRANTEE_LOCAL_USER, .local_id = (uint32_t)id};
        return STATUS_OK;
    }
    return acl_spec_user(&grantee->key, name, contacts, error);
}

static char *trim(char *text)
{
    text += strspn(text, " \t\r\n");
    for (size_t length = strlen(text); length && strchr(" \t\r\n", text[length - 1]);)
        text[--length] = '\0';
    return text;
}

/* STATUS_INVALID, without an error, for bad syntax. */
static enum status parse_item(struct spec_step *step, char *text, const struct contacts *contacts,
                              struct error *error)
{
    const char *all[FIELDS_MAX + 2] = {"", "", "", "", "", ""};
    size_t count = 0;
    while (text && count < FIELDS_MAX)
        all[count++] = trim(strsep(&text, ":"));
    const char **field = all;
    if (count > 1 && abbreviates(*field, "default")) {
        step->is_default = true;
        field++;
    }
    bool is_group = abbreviates(*field, "group");
    const char *name = "";
    if (abbreviates(*field, "mask") || abbreviates(*field, "other")) {
        step->target = **field++ == 'm' ? TARGET_MASK : TARGET_OTHER;
        field += !**field;
    } else {
        field += is_group || abbreviates(*field, "user");
        name = *field++;
        step->target = TARGET_NAMED;
    }
    bool permits_fit = step->action == SPEC_MODIFY ? parse_permits(step, *field) : !**field;
    if (text || !permits_fit || field[1][0])
        return STATUS_INVALID;
    if (step->target == TARGET_NAMED)
        TRY(parse_grantee(step, is_group, name, contacts, error));
    bool is_user = step->target == TARGET_NAMED && step->item.grantee.kind == GRANTEE_USER;
    bool removable = step->target == TARGET_NAMED || step->target == TARGET_MASK;
    return (step->item.admin && !is_user) || (step->action == SPEC_REMOVE && !removable)
               ? STATUS_INVALID
               : STATUS_OK;
}

enum status acl_spec_add(struct acl_spec *spec, enum spec_action action, const char *text,
                         bool all_default, const struct contacts *contacts, struct error *error)
{
    struct buffer copy CLEANUP(buffer_free) = {0};
    put_raw(&copy, text ? text : "", text ? strlen(text) + 1 : 1);
    TRY(buffer_status(&copy));
    for (char *rest = (char *)copy.data; rest;) {
        struct spec_step step = {.action = action, .is_default = all_default};
        char *item = strsep(&rest, ",");
        enum status status = text ? parse_item(&step, item, contacts, error) : STATUS_OK;
        if (status == STATUS_INVALID)
            return fail(error, status,
                        "'%s' is not an ACL; write items such as %s, with commas between", text,
                        action == SPEC_MODIFY ? "u:bob:rwX or d:u:bob:rwXa or o::r"
                                              : "u:bob or d:u:bob");
        TRY(status);
        put_fixed(&spec->steps, step);
    }
    return buffer_status(&spec->steps);
}

static void strip(struct acl_list *list)
{
    struct acl_list base = {.owner = list->owner,
                            .group = list->has_mask ? list->group & list->mask : list->group,
                            .other = list->other};
    acl_list_free(list);
    *list = base;
}

static enum status modify(struct acl_list *list, const struct spec_step *step, bool executable,
                          bool is_top)
{
    struct acl_item item = step->item;
    if (step->conditional_execute && executable)
        item.permits |= PERMIT_EXECUTE;
    if (step->target != TARGET_NAMED) {
        uint8_t *const places[] = {&list->owner, &list->group, &list->other, &list->mask};
        *places[step->target] = item.permits;
        list->has_mask |= step->target == TARGET_MASK;
        return STATUS_OK;
    }
    const struct acl_item *before = acl_list_find(list, &item.grantee);
    item.inherited = !is_top && (!before || before->inherited);
    return acl_list_put(list, &item);
}

static enum status apply_step(struct policy *policy, const struct spec_step *step, bool executable,
                              bool is_top)
{
    struct acl_list *list = step->is_default ? &policy->defaults : &policy->access;
    if (step->action == SPEC_REMOVE_ALL)
        strip(&policy->access);
    if (step->action == SPEC_REMOVE_ALL || step->action == SPEC_REMOVE_DEFAULTS) {
        policy->has_defaults = false;
        acl_list_free(&policy->defaults);
    } else if (step->action == SPEC_REMOVE && step->target == TARGET_NAMED) {
        acl_list_remove(list, &step->item.grantee);
    } else if (step->action == SPEC_REMOVE && !list->count) {
        list->has_mask = false;
    } else if (step->action == SPEC_MODIFY) {
        if (step->is_default && !policy->has_defaults)
            *list = (struct acl_list){.owner = policy->access.owner,
                                      .group = policy->access.group,
                                      .other = policy->access.other};
        policy->has_defaults |= step->is_default;
        return modify(list, step, executable, is_top);
    }
    return STATUS_OK;
}

enum status acl_spec_apply(struct policy *policy, bool is_top, const struct acl_spec *spec)
{
    if (!is_top && !spec->recursive)
        return STATUS_OK;
    bool executable = S_ISDIR(policy->type) || policy_mode(policy) & (S_IXUSR | S_IXGRP | S_IXOTH);
    bool touched[2] = {false, false};
    bool mask_given[2] = {false, false};
    for (struct reader in = reader_of(buffer_bytes(&spec->steps)); in.left;) {
        struct spec_step step;
        get_fixed(&in, step);
        if (step.is_default && !S_ISDIR(policy->type) && step.action <= SPEC_REMOVE) {
            if (!spec->recursive && step.action == SPEC_MODIFY)
                return STATUS_NOT_DIRECTORY;
            continue;
        }
        TRY(apply_step(policy, &step, executable, is_top));
        touched[step.is_default] |= step.action <= SPEC_REMOVE;
        mask_given[step.is_default] |= step.action == SPEC_MODIFY && step.target == TARGET_MASK;
    }
    struct acl_list *const lists[] = {&policy->access, &policy->defaults};
    for (size_t i = 0; i < COUNT(lists); i++)
        if (touched[i] && !mask_given[i] && !spec->keeps_mask)
            acl_list_fit_mask(lists[i]);
    return STATUS_OK;
}

bool acl_spec_removes(const struct acl_spec *spec)
{
    for (struct reader in = reader_of(buffer_bytes(&spec->steps)); in.left;) {
        struct spec_step step;
        get_fixed(&in, step);
        if (step.action == SPEC_REMOVE || step.action == SPEC_REMOVE_ALL)
            return true;
    }
    return false;
}
