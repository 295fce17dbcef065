/* What setfacl does to one operand, or to each file that a dump names. */
#pragma once

#include "tools/sweep_command.h"

struct acl_change {
    struct sweep_command command;
    bool is_test; /* print what would come of it, and change nothing */
};

/* Applies a spec, and warns of items that do not mean what they seem to. */
enum status acl_change_run(struct acl_change *change, const struct acl_spec *spec,
                           const struct place *place, struct error *error);

/* Names in the dump are below `base`, a path or a link; or paths, if that is NULL. */
enum status acl_change_restore(struct acl_change *change, const char *dump_path, const char *base,
                               struct error *error);

/* Warns if the spec grants to a name that is a local account, and so gets no keys. */
void acl_change_warn_of_account(const struct acl_spec *spec);
