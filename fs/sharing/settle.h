/* The last step of every change to a policy: fits it to its setting, and to its groups' keys. */
#pragma once

#include "fs/sharing/setting.h"

struct settlement {
    const struct setting *setting;
    struct subject subject;
    bool is_exposed;    /* someone has lost the directory */
    bool only_narrows;  /* the setting may be out of date, so nothing withheld is given back */
    bool infers_origin; /* the caller cannot tell direct items from inherited ones */
};

/*
 * `before` is the policy that the change began from. A group that gets a direct item is told of its
 * new root first. The caller may hold the entry's lock.
 */
enum status policy_settle(struct policy *policy, const struct policy *before,
                          const struct settlement *settlement);

/* Whether someone who has lost the directory keeps a hold that only a copy can end. */
bool policy_lingers(const struct policy *policy, const struct settlement *settlement);
/* Whether a sweep has changed its directory, and has yet to come to it. */
bool policy_is_behind(const struct policy *policy, const struct settlement *settlement);
/* Whether `after` gives back anything that `before` withholds. */
bool policy_restores(const struct policy *before, const struct policy *after);
