/* A named entry's ACL on standard output, as far as the user can see it. */
#pragma once

#include "acl/named/access.h"
#include "tools/contacts.h"

enum status acl_report_print(const struct named_record *record, const struct named_user *user,
                             const struct contacts *contacts, bool as_json, struct error *error);
