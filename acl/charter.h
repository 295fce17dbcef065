/* The payload of an entry's top tier: the owner's word on who its admins are. */
#pragma once

#include "acl/identity.h"
#include "acl/policy.h"
#include "acl/record.h"

/* Public. With the owner's identity it gives the owner's key for one entry. */
struct salt {
    uint8_t bytes[32];
};

/* A charter, as far as one user can open it. */
struct charter {
    struct salt salt;
    struct hash owner_commitment; /* hides, and pins, the policy's owner and claim */
    bool has_admins;              /* in force, besides the owner; anyone can tell */
    bool is_owner;
    struct signer owner; /* if is_owner */
    bool is_admin;       /* true for the owner too; all below needs it */
    struct secret admin_seed;
    struct buffer admins; /* for each, a public key and a byte that says if it is suspended */
};

void owner_key_derive(struct signer *owner, const struct identity *identity,
                      const struct salt *salt);
struct hash owner_commitment(const struct policy *policy);
void owner_claim_make(struct policy *policy, const struct identity *owner,
                      const struct hash *index);
/* Whether the user whom the policy names as owner has acknowledged the entry. */
bool owner_claim_valid(const struct policy *policy, const struct hash *index);

enum status charter_open(struct charter *charter, const struct record *record,
                         const struct identity *identity);
void charter_free(struct charter *charter);

/* Appends a charter for the policy's admins, and gives the new admin key. */
enum status charter_write(struct buffer *out, struct signer *admin, const struct signer *owner,
                          const struct salt *salt, const struct policy *policy);

bool charter_matches(const struct charter *charter, const struct policy *policy);
/* Makes the policy's admins the charter's. Admins sign the policy, so it is no proof of them. */
enum status charter_impose(const struct charter *charter, struct policy *policy);
