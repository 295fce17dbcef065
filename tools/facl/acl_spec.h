/* setfacl(1)'s language of changes, with contacts for names and the letter 'a' for admin. */
#pragma once

#include "acl/policy.h"
#include "tools/contacts.h"

enum spec_action {
    SPEC_MODIFY,
    SPEC_REMOVE,
    SPEC_REMOVE_ALL,
    SPEC_REMOVE_DEFAULTS,
    SPEC_SET, /* replaces each of the two lists that it has items for */
};

/* Where an item does not mean what it seems to. */
enum {
    SURPRISE_MASKED = 1,
    SURPRISE_NARROWER = 2, /* than the "other" bits */
};

/* What --restore puts back besides the lists. The ids are local ones, or LOCAL_ID_MOUNTER. */
struct spec_header {
    uint16_t special;
    bool has_uid, has_gid;
    uint32_t uid, gid;
};

/* Start from {0}. */
struct acl_spec {
    struct buffer steps;
    bool keeps_mask; /* do not fit the mask to the items */
    bool fits_mask;  /* fit even a mask that was given */
    bool recursive;  /* it reaches below the top, and default items pass over files */
    bool restores;   /* the items say whether they are inherited, and `header` applies */
    struct spec_header header;
    atomic_uint *surprises_below;    /* if not NULL, collects those met below the top */
    char account[USER_NAME_MAX + 1]; /* a name that was granted to and is only a local account */
};

void acl_spec_free(struct acl_spec *spec);

/* Adds the comma-separated items of `text`, which is NULL for the actions that take none. */
enum status acl_spec_add(struct acl_spec *spec, enum spec_action action, const char *text,
                         bool all_default, const struct contacts *contacts, struct error *error);
/* The same for lines with comments, which it cuts up. `label` names their file in errors. */
enum status acl_spec_add_lines(struct acl_spec *spec, enum spec_action action, char *lines,
                               const char *label, bool all_default, const struct contacts *contacts,
                               struct error *error);
/* Fails if the steps would leave any file without one of u::, g:: and o::. */
enum status acl_spec_check(const struct acl_spec *spec, struct error *error);

/*
 * A sweep's edit. Items become direct on the top; below it they are inherited, unless they were
 * direct before. STATUS_NOT_DIRECTORY for default items on anything else, and STATUS_INVALID if a
 * list would lack a base item or the mask that it needs.
 */
enum status acl_spec_apply(struct policy *policy, bool is_top, const struct acl_spec *spec);

/* Whether it asks to remove items (-x, -X, -b, --set), whether or not there are any. */
bool acl_spec_removes(const struct acl_spec *spec);

/* Whether it leaves a contact, a group or the mask without x, whether or not they had it. */
bool acl_spec_shuts_out(const struct acl_spec *spec);

/* The SURPRISE_ bits of an item in one of the policy's lists. */
unsigned acl_item_surprises(const struct policy *policy, const struct acl_list *list,
                            const struct acl_item *item);

/* A user by contact name, uid or key. */
enum status acl_spec_user(struct public_key *user, const char *name,
                          const struct contacts *contacts, struct error *error);
