/* A list's items, named or not, in the order in which getfacl(1) prints them. */
#pragma once

#include "tools/facl/acl_names.h"

enum line_rank {
    RANK_OWNER,
    RANK_USER,
    RANK_OWNING_GROUP,
    RANK_GROUP,
    RANK_MASK,
    RANK_OTHER,
};

struct acl_line {
    enum line_rank rank;
    uint32_t id;
    const struct acl_item *item; /* NULL unless it is named */
    uint8_t permits, effective;
    bool has_mask; /* a mask applies to it */
};

struct acl_lines {
    struct acl_line lines[ITEMS_MAX + 4];
    size_t count;
};

/* `list` may be NULL, for none. */
void acl_lines_of(struct acl_lines *lines, const struct acl_list *list,
                  const struct contacts *contacts);
int acl_line_compare(const void *first, const void *second);
/* "user", "group", "mask" or "other". */
const char *acl_line_tag(const struct acl_line *line);
bool acl_line_is_admin(const struct acl_line *line);
