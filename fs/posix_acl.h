/* A policy as the kernel's POSIX ACL attributes, with users and groups as their local ids. */
#pragma once

#include <sys/types.h>

#include "fs/fs.h"

enum acl_kind {
    ACL_KIND_NONE,
    ACL_KIND_ACCESS,
    ACL_KIND_DEFAULT,
};

enum acl_kind posix_acl_kind(const char *xattr_name);
const char *posix_acl_name(enum acl_kind kind);

/* False where the mode says it all. */
bool posix_acl_exists(const struct policy *policy, enum acl_kind kind);
enum status posix_acl_write(struct buffer *out, const struct fs *fs, const struct policy *policy,
                            const struct credentials *credentials, enum acl_kind kind);

struct posix_acl_change {
    const struct fs *fs;
    enum acl_kind kind;
    struct bytes xattr;   /* empty to remove it */
    bool is_carried_over; /* from another file, so its new items count as inherited */
    pid_t caller;
};

/* A policy edit whose context is a struct posix_acl_change. It never adds or removes an admin. */
enum status posix_acl_apply(struct policy *policy, void *context);
