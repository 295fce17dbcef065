/* The parser. tools/facl/acl_apply.c carries the steps out. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "tools/facl/acl_names.h"
#include "tools/facl/acl_step.h"
#include "tools/quoting.h"
#include "tools/saved_text.h"
#include "tools/text.h"

#define FIELDS_MAX 4
#define STEPS_MAX 10000
#define QUOTED_SIZE 120

void acl_spec_free(struct acl_spec *spec)
{
    buffer_free(&spec->steps);
}

size_t spec_step_count(const struct acl_spec *spec)
{
    return spec->steps.size / sizeof(struct spec_step);
}

struct spec_step *spec_steps(const struct acl_spec *spec)
{
    return (void *)spec->steps.data;
}

static bool abbreviates(const char *field, const char *word)
{
    return strcmp(field, word) == 0 || (field[0] == word[0] && field[1] == '\0');
}

/* As getfacl prints them: three letters in their places, and perhaps the 'a'. */
static bool is_spelled_out(const char *text)
{
    for (size_t i = 0; i < 3; i++)
        if (text[i] != "rwx"[i] && text[i] != '-')
            return false;
    return true;
}

static bool parse_permits(struct spec_step *step, const char *text)
{
    uint64_t number = 0;
    if (text_to_number(text, PERMIT_ALL, &number)) {
        step->item.permits = (uint8_t)number;
        return true;
    }
    for (const char *at = text; *at; at++)
        if (!strchr("rwxXa-", *at) || (*at != '-' && strchr(at + 1, *at)))
            return false;
    step->item.admin = strchr(text, 'a') != NULL;
    bool implied = step->item.admin && !is_spelled_out(text);
    step->conditional_execute = implied || strchr(text, 'X');
    step->item.permits = (uint8_t)((implied || strchr(text, 'r') ? PERMIT_READ : 0) |
                                   (implied || strchr(text, 'w') ? PERMIT_WRITE : 0) |
                                   (strchr(text, 'x') ? PERMIT_EXECUTE : 0));
    return text[0] != '\0';
}

/* Fills in all but the grantee, whose name it gives. False for bad syntax. */
static bool parse_fields(struct spec_step *step, char *text, bool *is_group, char **name)
{
    char *all[FIELDS_MAX + 2];
    char *end = text + strlen(text);
    size_t count = 0;
    while (text && count < FIELDS_MAX)
        all[count++] = saved_text_trim(strsep(&text, ":"));
    for (size_t i = count; i < COUNT(all); i++)
        all[i] = end;
    char **field = all;
    if (count > 1 && abbreviates(*field, "default")) {
        step->is_default = true;
        field++;
    }
    *is_group = abbreviates(*field, "group");
    if (abbreviates(*field, "mask") || abbreviates(*field, "other")) {
        step->target = **field++ == 'm' ? TARGET_MASK : TARGET_OTHER;
        field += !**field;
    } else {
        field += *is_group || abbreviates(*field, "user");
        *name = *field++;
        step->target = **name ? TARGET_NAMED : *is_group ? TARGET_GROUP : TARGET_OWNER;
    }
    bool permits_fit = step->action == SPEC_MODIFY ? parse_permits(step, *field) : !**field;
    for (field++; field < all + count; field++)
        permits_fit &= !**field;
    return !text && permits_fit && (!step->item.admin || step->target == TARGET_NAMED) &&
           (step->target != TARGET_NAMED || quoting_undo(*name));
}

static enum status add_item(struct acl_spec *spec, struct spec_step step, char *text,
                            const struct contacts *contacts, struct error *error)
{
    char quoted[QUOTED_SIZE];
    (void)snprintf(quoted, sizeof(quoted), "%s", text);
    bool is_group = false;
    char *name = NULL;
    if (!text[0] || !parse_fields(&step, text, &is_group, &name))
        return fail(error, STATUS_INVALID, "'%s' is not an ACL item; write items such as %s",
                    quoted,
                    step.action == SPEC_MODIFY ? "u:bob:rwX,g:team:r,d:u:bob:rwXa,o::-"
                                               : "u:bob,g:team,d:u:bob");
    if (step.target == TARGET_NAMED)
        TRY(acl_name_read(&step.item.grantee, is_group, name, contacts, error));
    if (step.item.admin && step.item.grantee.kind != GRANTEE_USER)
        return fail(error, STATUS_INVALID,
                    "'%s' is not an ACL item; only a contact can be an admin", quoted);
    if (step.item.grantee.kind == GRANTEE_LOCAL_USER && step.action == SPEC_MODIFY &&
        !isdigit((unsigned char)name[0]))
        (void)snprintf(spec->account, sizeof(spec->account), "%s", name);
    if (spec_step_count(spec) >= STEPS_MAX)
        return fail(error, STATUS_TOO_LARGE, "more than %d items; an ACL holds %d", STEPS_MAX,
                    ITEMS_MAX);
    put_fixed(&spec->steps, step);
    return buffer_status(&spec->steps);
}

enum status spec_add_items(struct acl_spec *spec, enum spec_action action, char *text,
                           bool all_default, const struct contacts *contacts, struct error *error)
{
    struct spec_step step = {.action = action, .is_default = all_default};
    do {
        TRY(add_item(spec, step, saved_text_trim(strsep(&text, ",")), contacts, error));
        text = text ? saved_text_trim(text) : NULL;
    } while (text && *text);
    return STATUS_OK;
}

/* Makes the steps from `first` on replace the lists that they have items for. */
static enum status make_replacing(struct acl_spec *spec, size_t first)
{
    for (int is_default = 0; is_default <= 1; is_default++) {
        size_t count = spec_step_count(spec);
        bool used = false;
        for (size_t i = first; i < count; i++)
            used |= spec_steps(spec)[i].is_default == is_default;
        if (!used)
            continue;
        if (!buffer_extend(&spec->steps, sizeof(struct spec_step)))
            return STATUS_NO_MEMORY;
        struct spec_step *steps = spec_steps(spec);
        memmove(&steps[first + 1], &steps[first], (count - first) * sizeof(*steps));
        steps[first] = (struct spec_step){.action = SPEC_SET, .is_default = is_default};
    }
    return STATUS_OK;
}

enum status acl_spec_add(struct acl_spec *spec, enum spec_action action, const char *text,
                         bool all_default, const struct contacts *contacts, struct error *error)
{
    if (!text) {
        struct spec_step step = {.action = action};
        put_fixed(&spec->steps, step);
        return buffer_status(&spec->steps);
    }
    struct buffer copy CLEANUP(buffer_free) = {0};
    put_raw(&copy, text, strlen(text) + 1);
    TRY(buffer_status(&copy));
    size_t first = spec_step_count(spec);
    TRY(spec_add_items(spec, action == SPEC_SET ? SPEC_MODIFY : action, (char *)copy.data,
                       all_default, contacts, error));
    return action == SPEC_SET ? make_replacing(spec, first) : STATUS_OK;
}

enum status acl_spec_add_lines(struct acl_spec *spec, enum spec_action action, char *lines,
                               const char *label, bool all_default, const struct contacts *contacts,
                               struct error *error)
{
    size_t first = spec_step_count(spec);
    for (size_t number = 1; lines; number++) {
        char *line = strsep(&lines, "\n");
        line = saved_text_trim(strsep(&line, "#"));
        enum status status = *line ? spec_add_items(spec, action == SPEC_SET ? SPEC_MODIFY : action,
                                                    line, all_default, contacts, error)
                                   : STATUS_OK;
        if (status != STATUS_OK)
            return fail(error, status, "%s, line %zu: %s", label, number, error->text);
    }
    return action == SPEC_SET ? make_replacing(spec, first) : STATUS_OK;
}

const char *spec_missing_target(unsigned present, unsigned needed)
{
    static const char *const spellings[] = {"u::", "g::", "o::", "m::"};
    for (unsigned target = 0; target < COUNT(spellings); target++)
        if (needed & ~present & TARGET_BIT(target))
            return spellings[target];
    return NULL;
}

enum status acl_spec_check(const struct acl_spec *spec, struct error *error)
{
    unsigned present = BASE_TARGETS;
    for (size_t i = 0; i < spec_step_count(spec); i++) {
        const struct spec_step *step = &spec_steps(spec)[i];
        if (step->is_default)
            continue;
        if (step->action == SPEC_SET)
            present = 0;
        else if (step->action == SPEC_MODIFY)
            present |= TARGET_BIT(step->target);
        else if (step->action == SPEC_REMOVE)
            present &= ~TARGET_BIT(step->target);
    }
    const char *missing = spec_missing_target(present, BASE_TARGETS);
    return missing ? fail(error, STATUS_INVALID,
                          "that is not an ACL, as it leaves no %s item; each has u::, g:: and o::",
                          missing)
                   : STATUS_OK;
}

bool acl_spec_shuts_out(const struct acl_spec *spec)
{
    for (size_t i = 0; i < spec_step_count(spec) && !spec->restores; i++) {
        const struct spec_step *step = &spec_steps(spec)[i];
        bool bears_on_keys =
            step->target == TARGET_MASK ||
            (step->target == TARGET_NAMED && grantee_gets_keys(&step->item.grantee));
        if (bears_on_keys && !step->is_default && !step->conditional_execute && !step->item.admin &&
            !(step->item.permits & PERMIT_EXECUTE))
            return true;
    }
    return false;
}

bool acl_spec_removes(const struct acl_spec *spec)
{
    for (size_t i = 0; i < spec_step_count(spec) && !spec->restores; i++) {
        enum spec_action action = spec_steps(spec)[i].action;
        if (action == SPEC_REMOVE || action == SPEC_REMOVE_ALL || action == SPEC_SET)
            return true;
    }
    return false;
}
