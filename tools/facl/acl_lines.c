#include "tools/facl/acl_lines.h"

#include <stdlib.h>
#include <string.h>

int acl_line_compare(const void *first, const void *second)
{
    const struct acl_line *a = first;
    const struct acl_line *b = second;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    if (a->id != b->id)
        return a->id < b->id ? -1 : 1;
    return a->item && b->item
               ? memcmp(&a->item->grantee.key, &b->item->grantee.key, sizeof(struct public_key))
               : 0;
}

static struct acl_line *add(struct acl_lines *lines, const struct acl_list *list,
                            enum line_rank rank, uint8_t permits)
{
    bool has_mask = list->has_mask && rank > RANK_OWNER && rank < RANK_MASK;
    struct acl_line *line = &lines->lines[lines->count++];
    *line = (struct acl_line){.rank = rank,
                              .permits = permits,
                              .effective = has_mask ? permits & list->mask : permits,
                              .has_mask = has_mask};
    return line;
}

void acl_lines_of(struct acl_lines *lines, const struct acl_list *list,
                  const struct contacts *contacts)
{
    lines->count = 0;
    if (!list)
        return;
    add(lines, list, RANK_OWNER, list->owner);
    add(lines, list, RANK_OWNING_GROUP, list->group);
    add(lines, list, RANK_OTHER, list->other);
    if (list->has_mask)
        add(lines, list, RANK_MASK, list->mask);
    for (unsigned i = 0; i < list->count; i++) {
        const struct acl_item *item = &list->items[i];
        struct acl_line *line = add(
            lines, list, grantee_is_group(&item->grantee) ? RANK_GROUP : RANK_USER, item->permits);
        line->item = item;
        line->effective = item->withheld ? 0 : line->effective;
        line->id = grantee_id(&item->grantee, contacts);
    }
    qsort(lines->lines, lines->count, sizeof(*lines->lines), acl_line_compare);
}

const char *acl_line_tag(const struct acl_line *line)
{
    static const char *const tags[] = {"user", "user", "group", "group", "mask", "other"};
    return tags[line->rank];
}

bool acl_line_is_admin(const struct acl_line *line)
{
    return line->item && line->item->admin;
}
