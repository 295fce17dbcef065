/* A policy as getfacl(1) prints one, or as JSON. */
#pragma once

#include <jansson.h>

#include "tools/workspace.h"

enum acl_effective {
    EFFECTIVE_IF_MASKED,
    EFFECTIVE_ALWAYS,
    EFFECTIVE_NEVER,
};

/* {0} is what getfacl prints to a file without options. */
struct acl_style {
    bool omits_access, omits_defaults, omits_header;
    enum acl_effective effective;
    bool numeric, tabular;
    bool aligns_comments; /* for a terminal */
};

/* Appends a contact's name, else the user's key, and a terminator. */
void acl_text_user(struct buffer *out, const struct contacts *contacts,
                   const struct public_key *user);

void acl_text_write(struct buffer *out, const char *path, const struct policy *policy,
                    const struct workspace *workspace, const struct acl_style *style);
/* One line, as setfacl --test prints it: each list in short form, or * if it has not changed. */
void acl_text_write_change(struct buffer *out, const char *path, const struct policy *before,
                           const struct policy *after, const struct contacts *contacts);
/* NULL if memory ran out. */
json_t *acl_text_json(const char *path, const struct policy *policy,
                      const struct workspace *workspace, const struct acl_style *style);
