/* Who may make which change to a named entry. Holders enforce this without any key. */
#pragma once

#include "acl/named/record.h"

/*
 * Whether the grantee at position `author` in base's ACL may put `next` in its place. Where base
 * has no owner, anybody may.
 */
bool named_change_allowed(const struct named_record *base, const struct named_record *next,
                          unsigned author);
