/* One version of a named entry: its ACL and its value together, so that they change as one. */
#pragma once

#include "acl/named/authenticator.h"

#define NAMED_VALUE_MAX ((size_t)256 * 1024)
#define NAMED_STORED_VALUE_MAX ((size_t)290 * 1024) /* padded and sealed */
#define NAMED_RECORD_MAX ((size_t)520 * 1024)
#define NAMED_ITEMS_MAX 100
#define NAMED_ANCESTORS_MAX 128
#define NAMED_ANCESTOR_SIZE ((size_t)8)

/* Each includes those that it implies. */
enum rights {
    RIGHTS_NONE = 0,
    RIGHTS_WRITE = 1,
    RIGHTS_READ = 2,
    RIGHTS_ADMIN = 7,
    RIGHTS_OWNER = 15,
};

static inline bool rights_include(unsigned rights, enum rights wanted)
{
    return (rights & wanted) == wanted;
}

struct named_item {
    uint8_t rights;
    struct bytes authenticator;
};

struct named_acl {
    /* Fixed until the entry is deleted. */
    const struct mechanism *mechanism;
    bool is_public;
    struct public_key owner_box_key;

    /* The owner, then the admins, then the others. */
    unsigned count;
    struct named_item items[NAMED_ITEMS_MAX];

    /* Only the owner changes these. */
    struct bytes admin_boxes; /* PK: each admin's secret */
    struct bytes admin_names; /* sealed for the owner */

    struct public_key data_key; /* its public half, so that writing needs no right to read */
    uint8_t data_salt[16];
    struct bytes key_boxes;   /* the data key, for the owner and PK's admins */
    struct bytes other_boxes; /* PK: each other grantee's secret, and a reader's data key */
    struct bytes names;       /* of all grantees, sealed under the data key */
};

/* Points into `encoded`. All zero for an entry that was never written. */
struct named_record {
    struct bytes encoded;
    struct hash id;
    uint64_t version;
    struct bytes ancestors; /* the start of each one's id, the parent first */
    bool owned;             /* false in a tombstone, which has nothing more */
    struct named_acl acl;
    bool has_value;
    struct bytes value;
};

/* Empty bytes stand for an entry that was never written. An unknown mechanism is a newer format. */
enum status named_record_decode(struct named_record *record, struct bytes encoded);
/* Appends the version after `base`. `acl` is NULL for a tombstone, and `value` for none. */
void named_record_encode(struct buffer *out, const struct named_record *base,
                         const struct named_acl *acl, const struct bytes *value);

/* How many items belong to the owner and the admins. */
unsigned named_acl_admins_end(const struct named_acl *acl);

bool named_record_follows(const struct named_record *record, const struct named_record *base);

enum lineage {
    LINEAGE_INCLUDES,
    LINEAGE_EXCLUDES,
    LINEAGE_FORGOTTEN, /* it lies too far back to tell */
};

/* Whether `record` is, or descends from, the one with that version and id. */
enum lineage named_record_lineage(const struct named_record *record, uint64_t version,
                                  const struct hash *id);

/* A record that owns its bytes. Start from {0}. */
struct kept_record {
    struct buffer bytes;
    struct named_record record;
};

/* On failure `kept` is as it was. */
enum status kept_record_set(struct kept_record *kept, struct bytes encoded);
void kept_record_free(struct kept_record *kept);
