/* Entries that a sweep can neither rekey nor copy: whose they are, and what may be done to them. */
#pragma once

#include "fs/sharing/setting.h"

struct sweep_plan;

enum closed_kind {
    CLOSED_NOT,
    CLOSED_SUSPECT,    /* it is, or may be, the revoked user's; only this kind is ever removed */
    CLOSED_REMOVED,    /* it was that, and its name is gone */
    CLOSED_IN_USE,     /* a directory of theirs in which `bystander` may have files */
    CLOSED_PRIVATE,    /* a bystander's, and nobody else has a key to it */
    CLOSED_UNVERIFIED, /* a bystander's, and the revoked user may have a way into it */
};

struct closed_entry {
    enum closed_kind kind;
    char name[NAME_SIZE_MAX + 1];
    bool is_directory;
    bool has_owner; /* false if not even its ACL opens */
    struct public_key owner;
    struct grantee bystander;
};

/* `setting` is that of the directory which vouches for people. The caller holds the lock. */
void closed_judge(struct closed_entry *closed, const struct inode *inode, const char *name,
                  const struct sweep_plan *plan, const struct setting *setting);
