/* An entry's middle tier: an epoch's keys, boxed for each grantee, and the policy. */
#pragma once

#include "acl/charter.h"

/* Keys of this many earlier epochs can be kept, for contents that were not re-encrypted. */
#define OLD_EPOCHS_MAX 500

/* One of a group's keys, as an ACL asks for it. */
struct group_ref {
    struct hash index;
    uint32_t epoch;
};

struct group_identity {
    struct group_ref group;
    struct identity identity;
};

/* Everything that a client may open an entry with. */
struct credentials {
    const struct identity *identity;
    struct secret links[2];  /* link secrets to try; zero where there is none */
    const struct salt *salt; /* only to write a first charter that another device may race for */
    struct group_identity *groups;
    unsigned group_count;
};

/* What a box holds. A key that the grantee has no right to is zero. */
struct keys {
    struct secret stat;  /* the policy, size and times */
    struct secret data;  /* the contents */
    struct secret write; /* the seed of the write key */
    struct secret link;  /* admins need it to seal the box for "other" */
};

/* An ACL, as far as one user can open it. */
struct acl {
    struct charter charter;
    struct policy policy;
    unsigned rights;
    struct keys keys;
    struct secret opened_link; /* which of the credentials' link secrets is current, if any */
    struct public_key issuer;  /* a mark that only the admins of its time could make; see set.c */
    bool damaged; /* for the owner: an admin left it unusable, and the next set replaces it */
    uint32_t epoch, first_epoch;
    struct buffer old_stat_keys, old_data_keys; /* of first_epoch up to epoch - 1 */
};

/*
 * STATUS_DENIED if no box opens. Call acl_free() whatever the result. The owner always gets
 * RIGHT_ADMIN, but from a damaged ACL perhaps no other right, and the policy of a private file.
 * For an admin, the policy's admins are the charter's.
 */
enum status acl_open(struct acl *acl, const struct record *charter, const struct record *record,
                     const struct credentials *credentials);
void acl_free(struct acl *acl);

/*
 * Boxes name nobody, so a member who has only a link must be told which groups to try. The guide
 * opens that list and nothing else. It never changes, and peers cannot derive it.
 */
struct secret acl_guide(const struct policy *policy);
/* The groups that have a box. None if the guide is wrong. */
unsigned acl_list_groups(struct group_ref groups[GROUPS_MAX], const struct record *record,
                         const struct secret *guide);
/* The key pair of a group in one epoch, from the ACL of the group's own entry. */
enum status acl_group_identity(const struct acl *acl, uint32_t epoch, struct identity *identity);

/* `right` is RIGHT_STAT or RIGHT_READ. */
enum status acl_epoch_key(const struct acl *acl, unsigned right, uint32_t epoch,
                          struct secret *key);

/* Starts a new epoch with fresh keys, and forgets those of epochs before `keep_from`. */
enum status acl_rotate(struct acl *acl, uint32_t keep_from);
/* Appends the payload. It takes every key. */
enum status acl_write(struct buffer *out, const struct acl *acl, const struct hash *index);

/* Finds the key that signs `tier`, given the committed records above it. */
enum status acl_find_signer(struct signer *signer, enum tier tier,
                            struct record *const records[TIER_COUNT],
                            const struct credentials *credentials);
