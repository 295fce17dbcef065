/* A named entry's ACL with its grantees' identities, and the way back to its stored form. */
#pragma once

#include "acl/named/access.h"

struct named_grant {
    struct public_key user;
    uint8_t rights;
    struct bytes authenticator; /* ZKP and OTH: the one that the user handed over */
};

/* In the ACL's order, so the owner is first. */
struct named_grants {
    unsigned count;
    struct named_grant items[NAMED_ITEMS_MAX];
    unsigned illegible; /* items that an admin left without a name; they are not listed */
};

/* Needs the data key, unless the user is the owner. Points into the ACL. */
enum status named_grants_open(struct named_grants *grants, const struct named_acl *acl,
                              const struct access *access, struct error *error);

/* NULL if the user has none. */
struct named_grant *named_grants_find(struct named_grants *grants, const struct public_key *user);
void named_grants_remove(struct named_grants *grants, struct named_grant *grant);
/* Keeps the admins ahead of the others. There must be an owner, and room. */
void named_grants_insert(struct named_grants *grants, const struct named_grant *grant);

/* Whether a grantee with these rights gets the data key. */
bool named_holds_key(const struct named_acl *acl, unsigned rights);

/* What a sealed ACL points into. Start from {0}. */
struct acl_storage {
    struct public_key authenticators[NAMED_ITEMS_MAX];
    struct buffer admin_boxes, admin_names, key_boxes, other_boxes, names;
};

void acl_storage_free(struct acl_storage *storage);

/*
 * Rewrites the items, boxes and names of `acl` that `access` may change. PK's grantees get new
 * secrets, so that those which a former admin gave out are worth nothing.
 */
enum status named_grants_seal(struct named_acl *acl, struct acl_storage *storage,
                              const struct named_grants *grants, const struct access *access);
