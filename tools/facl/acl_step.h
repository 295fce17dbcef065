/* The inside of a struct acl_spec, for those who parse and apply one. */
#pragma once

#include "tools/facl/acl_spec.h"

enum step_target {
    TARGET_OWNER,
    TARGET_GROUP,
    TARGET_OTHER,
    TARGET_MASK,
    TARGET_NAMED,
};

/* Sets of targets. */
#define TARGET_BIT(target) (1U << (target))
#define BASE_TARGETS                                                                               \
    (TARGET_BIT(TARGET_OWNER) | TARGET_BIT(TARGET_GROUP) | TARGET_BIT(TARGET_OTHER))

/* A step of SPEC_SET only empties its list; the items follow as steps of SPEC_MODIFY. */
struct spec_step {
    enum spec_action action;
    bool is_default;
    enum step_target target;
    struct acl_item item;
    bool conditional_execute; /* X */
};

size_t spec_step_count(const struct acl_spec *spec);
struct spec_step *spec_steps(const struct acl_spec *spec);

/* Adds comma-separated items as steps of SPEC_MODIFY or SPEC_REMOVE. Bad syntax is STATUS_INVALID.
 */
enum status spec_add_items(struct acl_spec *spec, enum spec_action action, char *text,
                           bool all_default, const struct contacts *contacts, struct error *error);

/* "u::", "g::", "o::" or "m::": the first that is in `needed` and not in `present`; else NULL. */
const char *spec_missing_target(unsigned present, unsigned needed);
