#include "tools/acl_text.h"

#include <grp.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/attributes.h"
#include "tools/text.h"
#include "tools/token.h"

#define LINES_MAX (ITEMS_MAX + 4)

/* One item of a list, named or not. */
struct line {
    const char *tag;
    const struct acl_item *item; /* NULL for the owner, the owning group, the mask and other */
    uint8_t permits, effective;
};

static void put_text(struct buffer *out, const char *text)
{
    put_raw(out, text, strlen(text));
}

static void put_number(struct buffer *out, uint32_t number)
{
    char digits[16];
    (void)snprintf(digits, sizeof(digits), "%u", number);
    put_text(out, digits);
}

/* In octal, as getfacl does it: a backslash, and whatever a terminal could act on. */
static void put_quoted(struct buffer *out, const char *text)
{
    for (struct bytes rest = bytes_of_text(text); rest.size;) {
        const uint8_t *start = rest.data;
        uint32_t character = 0;
        bool plain = text_next(&rest, &character) && text_printable(character) && character != '\\';
        for (const uint8_t *at = start; at < rest.data; at++) {
            char escape[8];
            (void)snprintf(escape, sizeof(escape),
                           plain         ? "%c"
                           : *at == '\\' ? "\\%c"
                                         : "\\%03o",
                           *at);
            put_text(out, escape);
        }
    }
}

static void put_user(struct buffer *out, const struct contacts *contacts,
                     const struct public_key *user)
{
    acl_text_user(out, contacts, user);
    out->size -= !out->failed;
}

void acl_text_user(struct buffer *out, const struct contacts *contacts,
                   const struct public_key *user)
{
    const struct contact *contact = contacts_by_key(contacts, user);
    if (contact)
        put_raw(out, contact->name, strlen(contact->name) + 1);
    else
        token_encode_key(out, TOKEN_USER_KEY, user);
}

static void put_group(struct buffer *out, const struct policy *policy,
                      const struct workspace *workspace)
{
    struct stat shown;
    policy_describe_owner(workspace->fs, policy, &shown);
    const struct group *group = getgrgid(shown.st_gid);
    if (group)
        put_quoted(out, group->gr_name);
    else
        put_number(out, shown.st_gid);
}

static void put_name(struct buffer *out, const struct line *line, const struct contacts *contacts)
{
    if (!line->item)
        return;
    const struct grantee *grantee = &line->item->grantee;
    const struct contact *group = contacts_group_by_key(contacts, &grantee->key);
    if (grantee->kind == GRANTEE_USER)
        put_user(out, contacts, &grantee->key);
    else if (grantee->kind != GRANTEE_GROUP)
        put_number(out, grantee->local_id);
    else if (group)
        put_text(out, group->name);
    else
        put_number(out, contacts_gid_of(contacts, &grantee->key));
}

static void put_permits(struct buffer *out, uint8_t permits, bool admin)
{
    put_u8(out, permits & PERMIT_READ ? 'r' : '-');
    put_u8(out, permits & PERMIT_WRITE ? 'w' : '-');
    put_u8(out, permits & PERMIT_EXECUTE ? 'x' : '-');
    if (admin)
        put_u8(out, 'a');
}

static size_t lines_of(struct line lines[LINES_MAX], const struct acl_list *list)
{
    uint8_t mask = list->has_mask ? list->mask : PERMIT_ALL;
    size_t count = 0;
    for (int groups = 0; groups <= 1; groups++) {
        const char *tag = groups ? "group" : "user";
        lines[count++] = groups ? (struct line){tag, NULL, list->group, list->group & mask}
                                : (struct line){tag, NULL, list->owner, list->owner};
        for (const struct acl_item *item = list->items; item && item < list->items + list->count;
             item++)
            if ((item->grantee.kind == GRANTEE_LOCAL_GROUP ||
                 item->grantee.kind == GRANTEE_GROUP) == groups)
                lines[count++] = (struct line){tag, item, item->permits, item->permits & mask};
    }
    if (list->has_mask)
        lines[count++] = (struct line){"mask", NULL, mask, mask};
    lines[count++] = (struct line){"other", NULL, list->other, list->other};
    return count;
}

static void put_list(struct buffer *out, const char *prefix, const struct acl_list *list,
                     const struct contacts *contacts)
{
    struct line lines[LINES_MAX];
    size_t count = lines_of(lines, list);
    for (const struct line *line = lines; line < lines + count; line++) {
        bool admin = line->item && line->item->admin;
        put_text(out, prefix);
        put_text(out, line->tag);
        put_u8(out, ':');
        put_name(out, line, contacts);
        put_u8(out, ':');
        put_permits(out, line->permits, admin);
        if (line->effective != line->permits) {
            put_text(out, "\t#effective:");
            put_permits(out, line->effective, admin && list->mask);
        }
        put_u8(out, '\n');
    }
}

void acl_text_write(struct buffer *out, const char *path, const struct policy *policy,
                    const struct workspace *workspace)
{
    put_text(out, "# file: ");
    put_quoted(out, path);
    put_text(out, "\n# owner: ");
    put_user(out, &workspace->contacts, &policy->owner);
    put_text(out, "\n# group: ");
    put_group(out, policy, workspace);
    if (policy->special) {
        put_text(out, "\n# flags: ");
        put_u8(out, policy->special & S_ISUID ? 's' : '-');
        put_u8(out, policy->special & S_ISGID ? 's' : '-');
        put_u8(out, policy->special & S_ISVTX ? 't' : '-');
    }
    put_u8(out, '\n');
    put_list(out, "", &policy->access, &workspace->contacts);
    if (policy->has_defaults)
        put_list(out, "default:", &policy->defaults, &workspace->contacts);
    put_u8(out, '\n');
}

/* Takes the buffer's text, and empties it for the next. */
static json_t *take_string(struct buffer *text)
{
    json_t *string =
        text->failed ? NULL : json_stringn(text->size ? (const char *)text->data : "", text->size);
    text->size = 0;
    return string;
}

static json_t *list_json(const struct acl_list *list, const struct contacts *contacts)
{
    struct line lines[LINES_MAX];
    size_t count = list ? lines_of(lines, list) : 0;
    struct buffer text CLEANUP(buffer_free) = {0};
    json_t *array = json_array();
    for (const struct line *line = lines; line < lines + count; line++) {
        put_name(&text, line, contacts);
        json_t *name = take_string(&text);
        put_permits(&text, line->permits, false);
        json_t *permits = take_string(&text);
        put_permits(&text, line->effective, false);
        json_t *item =
            json_pack("{ss so so so sb sb}", "tag", line->tag, "name", name, "permissions", permits,
                      "effective", take_string(&text), "admin", line->item && line->item->admin,
                      "inherited", line->item && line->item->inherited);
        if (json_array_append_new(array, item) != 0) {
            json_decref(array);
            return NULL;
        }
    }
    return array;
}

json_t *acl_text_json(const char *path, const struct policy *policy,
                      const struct workspace *workspace)
{
    struct buffer text CLEANUP(buffer_free) = {0};
    put_quoted(&text, path);
    json_t *file = take_string(&text);
    put_user(&text, &workspace->contacts, &policy->owner);
    return json_pack(
        "{so so so so}", "file", file, "owner", take_string(&text), "access",
        list_json(&policy->access, &workspace->contacts), "default",
        list_json(policy->has_defaults ? &policy->defaults : NULL, &workspace->contacts));
}
