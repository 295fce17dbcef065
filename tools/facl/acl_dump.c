#include "tools/facl/acl_dump.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "tools/facl/acl_step.h"
#include "tools/quoting.h"
#include "tools/saved_text.h"

struct parser {
    struct dump *dump;
    size_t capacity;
    const struct contacts *contacts;
    struct acl_spec inherited; /* the items that the current block's header lists */
    size_t line;               /* to blame */
};

static void parser_free(struct parser *parser)
{
    acl_spec_free(&parser->inherited);
}

void dump_free(struct dump *dump)
{
    for (size_t i = 0; i < dump->count; i++) {
        acl_spec_free(&dump->blocks[i].spec);
        free(dump->blocks[i].padded_path);
    }
    free(dump->blocks);
    *dump = (struct dump){0};
}

static bool same_place(const struct spec_step *a, const struct spec_step *b)
{
    return a->is_default == b->is_default && a->target == b->target &&
           grantee_equal(&a->item.grantee, &b->item.grantee);
}

static bool lists(const struct acl_spec *spec, size_t count, const struct spec_step *step)
{
    for (size_t i = 0; i < count; i++)
        if (same_place(&spec_steps(spec)[i], step))
            return true;
    return false;
}

/* A block that was cut short, or that ran into the next, must not pass for a smaller ACL. */
static enum status end_block(struct parser *parser, struct error *error)
{
    struct dump_block *block = &parser->dump->blocks[parser->dump->count - 1];
    size_t line = parser->line;
    unsigned present[2] = {0, 0};
    unsigned named[2] = {0, 0};
    parser->line = block->line;
    for (size_t i = 0; i < spec_step_count(&block->spec); i++) {
        struct spec_step *step = &spec_steps(&block->spec)[i];
        named[step->is_default] += step->target == TARGET_NAMED;
        if (named[step->is_default] > ITEMS_MAX)
            return fail(error, STATUS_MALFORMED, "'%s' has more than %d named items; use a group",
                        block->path, ITEMS_MAX);
        if (lists(&block->spec, i, step))
            return fail(error, STATUS_MALFORMED,
                        "'%s' has an item twice; is a '# file:' line missing below it?",
                        block->path);
        present[step->is_default] |= TARGET_BIT(step->target);
        step->item.inherited = lists(&parser->inherited, spec_step_count(&parser->inherited), step);
    }
    for (size_t is_default = 0; is_default <= 1; is_default++) {
        const char *missing = spec_missing_target(present[is_default], BASE_TARGETS);
        if (missing && (!is_default || present[is_default]))
            return fail(error, STATUS_MALFORMED, "'%s' has no %s%s item; was the file cut short?",
                        block->path, is_default ? "d:" : "", missing);
    }
    parser->inherited.steps.size = 0;
    parser->line = line;
    return STATUS_OK;
}

static enum status begin_block(struct parser *parser, char *value, struct error *error)
{
    struct dump *dump = parser->dump;
    if (dump->count)
        TRY(end_block(parser, error));
    if (dump->count == parser->capacity) {
        parser->capacity = 2 * parser->capacity + 16;
        struct dump_block *blocks = reallocarray(dump->blocks, parser->capacity, sizeof(*blocks));
        if (!blocks)
            return fail(error, STATUS_NO_MEMORY, "out of memory");
        dump->blocks = blocks;
    }
    struct dump_block *block = &dump->blocks[dump->count++];
    *block = (struct dump_block){.line = parser->line,
                                 .padded_path = strdup(value + (*value == ' ')),
                                 .spec = {.restores = true}};
    if (!block->padded_path)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    char *path = saved_text_trim(value);
    block->path = path;
    if (!*path || !quoting_undo(path) || !quoting_undo(block->padded_path))
        return fail(error, STATUS_MALFORMED, "'# file:' is not followed by a file's name");
    return STATUS_OK;
}

static enum status read_flags(struct dump_block *block, const char *text, struct error *error)
{
    static const uint16_t bits[] = {S_ISUID, S_ISGID, S_ISVTX};
    bool sound = strlen(text) == COUNT(bits);
    for (size_t i = 0; sound && i < COUNT(bits); i++) {
        sound = text[i] == '-' || text[i] == "sst"[i];
        block->spec.header.special |= text[i] == '-' ? 0 : bits[i];
    }
    return sound ? STATUS_OK
                 : fail(error, STATUS_MALFORMED,
                        "'%.40s' are not flags, which look like -s- or --t", text);
}

static enum status read_inherited(struct parser *parser, char *items, struct error *error)
{
    while (items) {
        char *item = saved_text_trim(strsep(&items, ","));
        enum status status = *item ? spec_add_items(&parser->inherited, SPEC_REMOVE, item, false,
                                                    parser->contacts, error)
                                   : STATUS_OK;
        /* An unknown name is an error in its own line, unless that has been taken out. */
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    }
    return STATUS_OK;
}

static enum status read_comment(struct parser *parser, char *text, struct error *error)
{
    const char *key = saved_text_trim(strsep(&text, ":"));
    if (text && strcasecmp(key, "file") == 0)
        return begin_block(parser, text, error);
    if (!text || !parser->dump->count)
        return STATUS_OK;
    struct dump_block *block = &parser->dump->blocks[parser->dump->count - 1];
    text = saved_text_trim(text);
    if (strcasecmp(key, "flags") == 0)
        return read_flags(block, text, error);
    if (strcasecmp(key, "inherited") == 0)
        return read_inherited(parser, text, error);
    if (strcasecmp(key, "owner") == 0 && quoting_undo(text))
        block->owner = text;
    else if (strcasecmp(key, "group") == 0 && quoting_undo(text))
        block->group = text;
    return STATUS_OK;
}

static enum status read_line(struct parser *parser, char *comment, struct error *error)
{
    char *items = saved_text_trim(strsep(&comment, "#"));
    if (!*items)
        return comment ? read_comment(parser, comment, error) : STATUS_OK;
    if (!parser->dump->count)
        return fail(error, STATUS_MALFORMED,
                    "expected '# file: NAME'; give what 'krac getfacl -R' prints, without -c");
    return spec_add_items(&parser->dump->blocks[parser->dump->count - 1].spec, SPEC_MODIFY, items,
                          false, parser->contacts, error);
}

enum status dump_parse(struct dump *dump, char *text, const char *label,
                       const struct contacts *contacts, struct error *error)
{
    struct parser parser CLEANUP(parser_free) = {.dump = dump, .contacts = contacts};
    enum status status = STATUS_OK;
    while (text && status == STATUS_OK) {
        parser.line++;
        status = read_line(&parser, strsep(&text, "\n"), error);
    }
    if (status == STATUS_OK && !dump->count)
        return fail(error, STATUS_MALFORMED, "%s names no file; give what 'krac getfacl -R' prints",
                    label);
    if (status == STATUS_OK)
        status = end_block(&parser, error);
    if (status == STATUS_OK)
        return STATUS_OK;
    return fail(error, status == STATUS_INVALID ? STATUS_MALFORMED : status,
                "%s, line %zu: %s; nothing was changed", label, parser.line, error->text);
}
