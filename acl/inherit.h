/* What a directory hands down to the entries in it. */
#pragma once

#include "acl/policy.h"

/* The policy of a new entry in a directory, or at the top if `parent` is NULL. */
enum status policy_inherit(struct policy *child, const struct policy *parent,
                           const struct public_key *creator, uint32_t mode, uint32_t umask);
/* Makes the directory's owner and admins admins of the child. */
enum status policy_inherit_admins(struct policy *child, const struct policy *parent);
/* Whether the grantee is the owner, or is marked as an admin, whatever the mask. */
bool policy_names_admin(const struct policy *policy, const struct grantee *grantee);
