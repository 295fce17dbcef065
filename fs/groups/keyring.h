/*
 * The groups that this user has met, with their keys and members. Any thread may call in, whatever
 * locks it holds. STATUS_DENIED means that the user is no member, or that there is no such group.
 */
#pragma once

#include "acl/audience.h"
#include "fs/fs.h"

struct keyring *keyring_new(void);
void keyring_free(struct keyring *keyring);

/* These two are at most CACHE_TRUST_MS out of date. The owner counts as a member. */
enum status keyring_current(struct fs *fs, const struct grantee *group, struct group_key *key);
enum status keyring_add_members(struct fs *fs, const struct grantee *group,
                                struct audience *audience);

void credentials_free(struct credentials *credentials);
/* Gives the credentials the user's keys for the groups that have a box in this ACL. */
enum status keyring_equip(struct fs *fs, struct credentials *credentials, const struct record *acl,
                          const struct secret *guide, bool *changed);
/* As acl_open(), through groups too. Fills in the guide, which may be zero, if the ACL opens. */
enum status keyring_open_acl(struct fs *fs, struct acl *acl,
                             struct record *const records[TIER_COUNT],
                             struct credentials *credentials, struct secret *guide);
