/* The readable form of an ACL: POSIX ACL items with one extra right, admin. Peers never see it. */
#pragma once

#include "acl/crypto.h"

#define ITEMS_MAX 250
#define GROUPS_MAX 16 /* among them */

enum {
    PERMIT_EXECUTE = 1,
    PERMIT_WRITE = 2,
    PERMIT_READ = 4,
    PERMIT_ALL = 7,
};

enum grantee_kind {
    GRANTEE_USER,        /* a k-rAC user: gets keys */
    GRANTEE_LOCAL_USER,  /* a uid, which only the mounting kernel enforces */
    GRANTEE_LOCAL_GROUP, /* a gid, likewise */
    GRANTEE_GROUP,       /* a k-rAC group, whose `key` is the index of its entry */
};

struct grantee {
    enum grantee_kind kind;
    struct public_key key; /* zero for local ones */
    uint32_t local_id;     /* zero for the others */
};

/* What boxes for a group are sealed to. It changes when a member leaves. */
struct group_key {
    struct public_key key;
    uint32_t epoch;
};

struct acl_item {
    struct grantee grantee;
    uint8_t permits;
    bool admin;
    bool inherited; /* from a default ACL or a recursive change, not named on this entry */
    bool withheld;  /* it holds no key for now; see acl/audience.h */
    struct group_key group;
};

struct acl_list {
    uint8_t owner, group, other;
    bool has_mask; /* always, if there are items */
    uint8_t mask;
    uint16_t count;
    struct acl_item *items;
};

/* A uid or gid that stands for whoever mounts. */
#define LOCAL_ID_MOUNTER UINT32_MAX

struct policy {
    uint32_t type;    /* S_IFMT bits */
    uint16_t special; /* setuid, setgid and sticky bits */
    uint32_t uid, gid;
    bool is_group; /* its readers are the members, and its names the roots */
    uint64_t device;
    struct timespec changed; /* counts towards st_ctime, so that a set needs no put */
    struct public_key owner;
    struct signature owner_claim; /* the owner's signature on the index */
    struct acl_list access;
    bool has_defaults;
    struct acl_list defaults;
};

/* Which keys a box holds. */
enum {
    RIGHT_STAT = 1,
    RIGHT_READ = 2,
    RIGHT_WRITE = 4,
    RIGHT_ADMIN = 8,
    RIGHT_ALL = 15,
};

struct grantee grantee_of_user(const struct public_key *key);
struct grantee grantee_of_group(const struct hash *index);
struct hash group_index(const struct grantee *group);
bool grantee_equal(const struct grantee *a, const struct grantee *b);
bool grantee_gets_keys(const struct grantee *grantee);

struct acl_item *acl_list_find(const struct acl_list *list, const struct grantee *grantee);
/* Adds the item, or replaces the one for the same grantee. */
enum status acl_list_put(struct acl_list *list, const struct acl_item *item);
void acl_list_remove(struct acl_list *list, const struct grantee *grantee);
/* Sets the mask to the union of what it limits, as setfacl(1) does. */
void acl_list_fit_mask(struct acl_list *list);
enum status acl_list_copy(struct acl_list *to, const struct acl_list *from);
void acl_list_free(struct acl_list *list);

enum status policy_copy(struct policy *to, const struct policy *from);
void policy_free(struct policy *policy);

/* st_mode: the group bits show the mask, if there is one. */
uint32_t policy_mode(const struct policy *policy);
void policy_chmod(struct policy *policy, uint32_t mode);
/* An empty mask hides the entry from everyone named, admins too. */
bool policy_is_private(const struct policy *policy);
/* Whether its mode lets nobody but the owner traverse it. */
bool policy_is_closed(const struct policy *policy);

/* What one item of the access list gives. Accepts NULL. */
unsigned policy_item_rights(const struct policy *policy, const struct acl_item *item);
bool policy_item_traverses(const struct policy *policy, const struct acl_item *item);
/* The rights of whoever holds the link secret. */
unsigned policy_other_rights(const struct policy *policy);
/* Whether anyone holds a key under `before` that `after` would not give them. */
bool policy_shrinks(const struct policy *before, const struct policy *after);

enum status policies_differ(const struct policy *a, const struct policy *b, bool *differ);

bool file_type_valid(uint32_t type);
void policy_write(struct buffer *out, const struct policy *policy);
void policy_read(struct reader *in, struct policy *policy);
