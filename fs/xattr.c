#include "fs/xattr.h"

#include <linux/limits.h>
#include <string.h>
#include <sys/xattr.h>

#include "fs/posix_acl.h"
#include "fs/state.h"

#define USER_PREFIX "user."

struct xattr {
    struct bytes name, value;
};

static bool is_user_name(struct bytes name)
{
    size_t prefix = strlen(USER_PREFIX);
    return name.size > prefix && memcmp(name.data, USER_PREFIX, prefix) == 0 &&
           !memchr(name.data, 0, name.size);
}

static bool xattr_read(struct reader *in, struct xattr *xattr)
{
    if (!in->left)
        return false;
    xattr->name = get_bytes(in, XATTR_NAME_MAX);
    xattr->value = get_bytes(in, XATTR_SIZE_MAX);
    return reader_require(in, is_user_name(xattr->name));
}

enum status xattr_get(struct inode *inode, const char *name, struct buffer *value)
{
    enum acl_kind kind = posix_acl_kind(name);
    /* The kernel asks for "security.capability" before every write, so this must be quick. */
    if (kind == ACL_KIND_NONE && !is_user_name(bytes_of_text(name)))
        return STATUS_NO_ATTRIBUTE;
    LOOK_AT_INODE(inode);
    enum status status = state_require(inode, kind == ACL_KIND_NONE ? RIGHT_READ : RIGHT_STAT);
    if (is_condition(status) && (kind != ACL_KIND_NONE || status == STATUS_NOT_FOUND))
        return STATUS_NO_ATTRIBUTE;
    TRY(status);
    if (kind != ACL_KIND_NONE)
        return posix_acl_write(value, inode->fs, &inode->state->acl->policy,
                               &inode->state->credentials, kind);

    struct reader in = reader_of(buffer_bytes(&inode->state->value.xattrs));
    for (struct xattr xattr; xattr_read(&in, &xattr);)
        if (bytes_equal(xattr.name, bytes_of_text(name)))
            return buffer_assign(value, xattr.value);
    TRY(in.status);
    return STATUS_NO_ATTRIBUTE;
}

static void put_name(struct buffer *names, struct bytes name)
{
    put_raw(names, name.data, name.size);
    put_u8(names, 0);
}

enum status xattr_list(struct inode *inode, struct buffer *names)
{
    LOOK_AT_INODE(inode);
    enum status status = state_refresh(inode);
    if (status != STATUS_OK)
        return is_condition(status) ? STATUS_OK : status;
    for (enum acl_kind kind = ACL_KIND_ACCESS; kind <= ACL_KIND_DEFAULT; kind++)
        if (posix_acl_exists(&inode->state->acl->policy, kind))
            put_name(names, bytes_of_text(posix_acl_name(kind)));
    struct reader in = reader_of(buffer_bytes(&inode->state->value.xattrs));
    for (struct xattr xattr; xattr_read(&in, &xattr);)
        put_name(names, xattr.name);
    TRY(in.status);
    return buffer_status(names);
}

struct xattr_change {
    struct bytes name;
    const struct bytes *value;
    int flags;
};

static enum status edit_xattr(struct inode *inode, struct value *value, void *context)
{
    const struct xattr_change *change = context;
    if (!value->readable)
        return STATUS_DENIED;
    bool found = false;
    value->xattrs.size = 0;
    struct reader in = reader_of(buffer_bytes(&inode->state->value.xattrs));
    for (struct xattr xattr; xattr_read(&in, &xattr);) {
        if (bytes_equal(xattr.name, change->name)) {
            found = true;
        } else {
            put_bytes(&value->xattrs, xattr.name);
            put_bytes(&value->xattrs, xattr.value);
        }
    }
    if (found && change->flags & XATTR_CREATE)
        return STATUS_EXISTS;
    if (!found && (!change->value || change->flags & XATTR_REPLACE))
        return STATUS_NO_ATTRIBUTE;
    if (change->value) {
        put_bytes(&value->xattrs, change->name);
        put_bytes(&value->xattrs, *change->value);
    }
    value->attributes.changed = time_now();
    return value->xattrs.size > XATTRS_SIZE_MAX ? STATUS_NO_SPACE : buffer_status(&value->xattrs);
}

enum status xattr_set(struct inode *inode, const char *name, const struct bytes *value, int flags)
{
    struct xattr_change change = {bytes_of_text(name), value, flags};
    if (!is_user_name(change.name))
        return value ? STATUS_UNSUPPORTED : STATUS_NO_ATTRIBUTE;
    LOCK_INODE(inode);
    return state_update(inode, edit_xattr, &change);
}
