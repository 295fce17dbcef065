/* What one user can do with one version of a named entry. */
#pragma once

#include "acl/identity.h"
#include "acl/named/record.h"

struct named_user {
    const struct identity *identity;
    struct hash index;
    struct secret handed_key; /* the data key that came out of band, or zero */
};

struct access {
    struct hash index;
    uint8_t rights;       /* RIGHTS_NONE for a stranger */
    unsigned position;    /* in the ACL */
    struct secret own;    /* from the user's identity, for this entry alone */
    struct secret secret; /* behind the authenticator: `own`, or one from a box */
    bool has_data_key;
    struct identity data_key;
};

/* What a box for one of PK's readers or writers holds. */
struct grantee_secrets {
    struct secret secret, data_key; /* the latter is zero for one who may not read */
};

void named_user_secret(struct secret *own, const struct identity *identity,
                       const struct hash *index);
/* Whoever makes a data key can make it again from the salt, and need not store it. */
void data_key_derive(struct identity *data_key, const struct secret *own, struct bytes salt);

/* Finds the user's item. In a record without an owner there is none. */
enum status access_open(struct access *access, const struct named_record *record,
                        const struct named_user *user);
/* Then looks for the data key, which a put can do without. */
void access_find_key(struct access *access, const struct named_acl *acl,
                     const struct named_user *user);
void access_wipe(struct access *access);

/* The error for one who needs the data key and lacks it. */
enum status access_fail_keyless(const struct access *access, const struct named_acl *acl,
                                struct error *error);
