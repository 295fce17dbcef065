/* What ACL text calls users and groups. The address book wins over this machine's accounts. */
#pragma once

#include "acl/policy.h"
#include "tools/contacts.h"

bool grantee_is_group(const struct grantee *grantee);
/* The uid or gid that a mount shows for it. */
uint32_t grantee_id(const struct grantee *grantee, const struct contacts *contacts);

/* The uid or gid of a number, or of one of this machine's accounts or groups. */
bool acl_name_local_id(uint32_t *id, bool is_group, const char *name);
/* STATUS_NOT_FOUND, with the cure, for a name that stands for nobody. */
enum status acl_name_read(struct grantee *grantee, bool is_group, const char *name,
                          const struct contacts *contacts, struct error *error);
/* Appends a name that reads back as this grantee. No terminator. */
void acl_name_write(struct buffer *out, const struct grantee *grantee,
                    const struct contacts *contacts, bool numeric);
