/* setfacl(1)'s language of changes, with contacts for names and the letter 'a' for admin. */
#pragma once

#include "acl/policy.h"
#include "tools/contacts.h"

enum spec_action {
    SPEC_MODIFY,
    SPEC_REMOVE,
    SPEC_REMOVE_ALL,
    SPEC_REMOVE_DEFAULTS,
};

/* Start from {0}. */
struct acl_spec {
    struct buffer steps;
    bool keeps_mask; /* do not fit the mask to the items */
    bool recursive;  /* it reaches below the top, and default items pass over files */
};

void acl_spec_free(struct acl_spec *spec);

/* Adds the comma-separated items of `text`, which is NULL for the last two actions. */
enum status acl_spec_add(struct acl_spec *spec, enum spec_action action, const char *text,
                         bool all_default, const struct contacts *contacts, struct error *error);

/* A sweep's edit. STATUS_NOT_DIRECTORY for default items on anything else. */
enum status acl_spec_apply(struct policy *policy, bool is_top, const struct acl_spec *spec);

/* Whether it asks to remove items (-x, -X, -b, --set), whether or not there are any. */
bool acl_spec_removes(const struct acl_spec *spec);

/* A user by contact name, uid or key. */
enum status acl_spec_user(struct public_key *user, const char *name,
                          const struct contacts *contacts, struct error *error);
