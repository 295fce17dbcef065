#include "tools/facl/acl_text.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/attributes.h"
#include "tools/facl/acl_lines.h"
#include "tools/quoting.h"

#define COMMENT_COLUMN 32
#define TAB_WIDTH 8
#define TABLE_TAG_WIDTH 7
#define TABLE_NAME_WIDTH_MIN 8

/* One file, ready to print. */
struct sheet {
    struct buffer *out;
    const struct contacts *contacts;
    const struct acl_style *style;
    struct grantee owner, group;
    struct acl_lines lists[2]; /* access, then default */
};

static void sheet_init(struct sheet *sheet, struct buffer *out, const struct policy *policy,
                       const struct workspace *workspace, const struct acl_style *style)
{
    struct stat shown;
    policy_describe_owner(workspace->fs, policy, &shown);
    sheet->out = out;
    sheet->contacts = &workspace->contacts;
    sheet->style = style;
    sheet->owner = grantee_of_user(&policy->owner);
    if (policy_is_mine(workspace->fs, policy) && shown.st_uid != workspace->fs->uid)
        sheet->owner = (struct grantee){.kind = GRANTEE_LOCAL_USER, .local_id = shown.st_uid};
    sheet->group = (struct grantee){.kind = GRANTEE_LOCAL_GROUP, .local_id = shown.st_gid};
    acl_lines_of(&sheet->lists[0], style->omits_access ? NULL : &policy->access, sheet->contacts);
    acl_lines_of(&sheet->lists[1],
                 style->omits_defaults || !policy->has_defaults ? NULL : &policy->defaults,
                 sheet->contacts);
}

static void put_text(struct buffer *out, const char *text)
{
    put_raw(out, text, strlen(text));
}

static void pad(struct buffer *out, size_t end)
{
    while (out->size < end && !out->failed)
        put_u8(out, ' ');
}

void acl_text_user(struct buffer *out, const struct contacts *contacts,
                   const struct public_key *user)
{
    struct grantee grantee = grantee_of_user(user);
    acl_name_write(out, &grantee, contacts, false);
    put_u8(out, '\0');
}

static void put_name(const struct sheet *sheet, const struct grantee *grantee)
{
    if (grantee)
        acl_name_write(sheet->out, grantee, sheet->contacts, sheet->style->numeric);
}

static const struct grantee *grantee_of_line(const struct acl_line *line)
{
    return line->item ? &line->item->grantee : NULL;
}

/* Those in `hidden` come in capitals. */
static void put_permits(struct buffer *out, unsigned permits, unsigned hidden, bool admin)
{
    for (unsigned i = 0, bit = PERMIT_READ; bit; i++, bit >>= 1)
        put_u8(out, (uint8_t)(permits & bit ? (hidden & bit ? "RWX" : "rwx")[i] : '-'));
    if (admin)
        put_u8(out, 'a');
}

static void put_list(const struct sheet *sheet, const char *prefix, const struct acl_list *list,
                     const struct acl_lines *lines)
{
    struct buffer *out = sheet->out;
    enum acl_effective effective = sheet->style->effective;
    for (const struct acl_line *line = lines->lines; line < lines->lines + lines->count; line++) {
        size_t start = out->size;
        put_text(out, prefix);
        put_text(out, acl_line_tag(line));
        put_u8(out, ':');
        put_name(sheet, grantee_of_line(line));
        put_u8(out, ':');
        put_permits(out, line->permits, 0, acl_line_is_admin(line));
        if (line->has_mask && effective != EFFECTIVE_NEVER &&
            (effective == EFFECTIVE_ALWAYS || line->effective != line->permits)) {
            for (size_t column = out->size - start + TAB_WIDTH;
                 sheet->style->aligns_comments && column < COMMENT_COLUMN; column += TAB_WIDTH)
                put_u8(out, '\t');
            put_text(out, "\t#effective:");
            put_permits(out, line->effective, 0,
                        acl_line_is_admin(line) && list->mask && !line->item->withheld);
        }
        put_u8(out, '\n');
    }
}

/* In a comment of its own, so that the items' lines are just those of the stock tool. */
static void put_marked(const struct sheet *sheet, bool withheld)
{
    const char *separator = withheld ? "# withheld: " : "# inherited: ";
    for (size_t i = 0; i < COUNT(sheet->lists); i++) {
        for (size_t j = 0; j < sheet->lists[i].count; j++) {
            const struct acl_line *line = &sheet->lists[i].lines[j];
            if (!line->item || !(withheld ? line->item->withheld : line->item->inherited))
                continue;
            put_text(sheet->out, separator);
            put_text(sheet->out, i && sheet->lists[0].count ? "d:" : "");
            put_text(sheet->out, line->rank == RANK_GROUP ? "g:" : "u:");
            put_name(sheet, &line->item->grantee);
            separator = ",";
        }
    }
    if (*separator == ',')
        put_u8(sheet->out, '\n');
}

static void put_header(const struct sheet *sheet, const struct policy *policy)
{
    struct buffer *out = sheet->out;
    put_text(out, "# owner: ");
    put_name(sheet, &sheet->owner);
    put_text(out, "\n# group: ");
    put_name(sheet, &sheet->group);
    if (policy->special) {
        put_text(out, "\n# flags: ");
        put_u8(out, policy->special & S_ISUID ? 's' : '-');
        put_u8(out, policy->special & S_ISGID ? 's' : '-');
        put_u8(out, policy->special & S_ISVTX ? 't' : '-');
    }
    put_u8(out, '\n');
    put_marked(sheet, false);
    put_marked(sheet, true);
}

static void put_row_name(const struct sheet *sheet, const struct acl_line *line)
{
    if (line->rank == RANK_OWNER || line->rank == RANK_OWNING_GROUP)
        put_name(sheet, line->rank == RANK_OWNER ? &sheet->owner : &sheet->group);
    else
        put_name(sheet, grantee_of_line(line));
}

static size_t table_name_width(const struct sheet *sheet)
{
    size_t width = TABLE_NAME_WIDTH_MIN;
    size_t start = sheet->out->size;
    for (size_t i = 0; i < COUNT(sheet->lists); i++) {
        for (size_t j = 0; j < sheet->lists[i].count; j++) {
            put_row_name(sheet, &sheet->lists[i].lines[j]);
            width = sheet->out->size - start > width ? sheet->out->size - start : width;
            sheet->out->size = start;
        }
    }
    return width;
}

static void put_table(const struct sheet *sheet)
{
    static const char *const tags[] = {"USER", "user", "GROUP", "group", "mask", "other"};
    struct buffer *out = sheet->out;
    size_t width = table_name_width(sheet);
    for (size_t next[2] = {0, 0};;) {
        const struct acl_line *cells[2];
        for (size_t i = 0; i < 2; i++)
            cells[i] = next[i] < sheet->lists[i].count ? &sheet->lists[i].lines[next[i]] : NULL;
        int order = cells[0] && cells[1] ? acl_line_compare(cells[0], cells[1]) : 0;
        if (order)
            cells[order < 0] = NULL;
        const struct acl_line *row = cells[0] ? cells[0] : cells[1];
        if (!row)
            return;
        size_t column = out->size + TABLE_TAG_WIDTH;
        put_text(out, tags[row->rank]);
        pad(out, column);
        put_row_name(sheet, row);
        column += width;
        for (size_t i = 0; i < 2; i++) {
            pad(out, column + strlen("  "));
            if (cells[i])
                put_permits(out, cells[i]->permits, ~(unsigned)cells[i]->effective,
                            acl_line_is_admin(cells[i]));
            next[i] += cells[i] != NULL;
            column += strlen("  rwx");
        }
        pad(out, column);
        put_u8(out, '\n');
    }
}

void acl_text_write(struct buffer *out, const char *path, const struct policy *policy,
                    const struct workspace *workspace, const struct acl_style *style)
{
    struct sheet sheet;
    sheet_init(&sheet, out, policy, workspace, style);
    size_t start = out->size;
    if (style->tabular || !style->omits_header) {
        put_text(out, "# file: ");
        quoting_put(out, path, "");
        put_u8(out, '\n');
    }
    if (style->tabular) {
        put_table(&sheet);
    } else {
        if (!style->omits_header)
            put_header(&sheet, policy);
        put_list(&sheet, "", &policy->access, &sheet.lists[0]);
        put_list(&sheet, style->omits_access ? "" : "default:", &policy->defaults, &sheet.lists[1]);
    }
    if (out->size > start)
        put_u8(out, '\n');
}

static void put_short_list(struct buffer *out, const struct policy *policy, bool is_default,
                           const struct contacts *contacts)
{
    struct acl_lines lines;
    const struct acl_list *defaults = policy->has_defaults ? &policy->defaults : NULL;
    acl_lines_of(&lines, is_default ? defaults : &policy->access, contacts);
    for (const struct acl_line *line = lines.lines; line < lines.lines + lines.count; line++) {
        put_text(out, line > lines.lines ? "," : "");
        put_text(out, is_default ? "d:" : "");
        put_raw(out, acl_line_tag(line), 1);
        put_u8(out, ':');
        if (line->item)
            acl_name_write(out, &line->item->grantee, contacts, false);
        put_u8(out, ':');
        put_permits(out, line->permits, 0, acl_line_is_admin(line));
    }
}

void acl_text_write_change(struct buffer *out, const char *path, const struct policy *before,
                           const struct policy *after, const struct contacts *contacts)
{
    quoting_put(out, path, "");
    put_text(out, ": ");
    for (int is_default = 0; is_default <= 1; is_default++) {
        struct buffer old CLEANUP(buffer_free) = {0};
        struct buffer new CLEANUP(buffer_free) = {0};
        put_short_list(&old, before, is_default, contacts);
        put_short_list(&new, after, is_default, contacts);
        if (bytes_equal(buffer_bytes(&old), buffer_bytes(&new)))
            put_u8(out, '*');
        else
            put_raw(out, new.data, new.size);
        put_u8(out, is_default ? '\n' : ',');
        out->failed |= old.failed || new.failed;
    }
}

/* Takes the buffer's text, and empties it for the next. */
static json_t *take_string(struct buffer *text)
{
    json_t *string =
        text->failed ? NULL : json_stringn(text->size ? (const char *)text->data : "", text->size);
    text->size = 0;
    return string;
}

static json_t *list_json(const struct sheet *sheet, const struct acl_lines *lines)
{
    struct buffer *text = sheet->out;
    json_t *array = json_array();
    for (const struct acl_line *line = lines->lines; line < lines->lines + lines->count; line++) {
        put_name(sheet, grantee_of_line(line));
        json_t *name = take_string(text);
        put_permits(text, line->permits, 0, false);
        json_t *permits = take_string(text);
        put_permits(text, line->effective, 0, false);
        json_t *item = json_pack(
            "{ss so so so sb sb sb}", "tag", acl_line_tag(line), "name", name, "permissions",
            permits, "effective", take_string(text), "admin", acl_line_is_admin(line), "inherited",
            line->item && line->item->inherited, "withheld", line->item && line->item->withheld);
        if (json_array_append_new(array, item) != 0) {
            json_decref(array);
            return NULL;
        }
    }
    return array;
}

json_t *acl_text_json(const char *path, const struct policy *policy,
                      const struct workspace *workspace, const struct acl_style *style)
{
    struct buffer text CLEANUP(buffer_free) = {0};
    struct sheet sheet;
    sheet_init(&sheet, &text, policy, workspace, style);
    quoting_put(&text, path, "");
    json_t *file = take_string(&text);
    struct grantee key_owner = grantee_of_user(&policy->owner);
    put_name(&sheet, &key_owner);
    json_t *owner = take_string(&text);
    json_t *access = list_json(&sheet, &sheet.lists[0]);
    return json_pack("{so so so so}", "file", file, "owner", owner, "access", access, "default",
                     list_json(&sheet, &sheet.lists[1]));
}
