#include <errno.h>
#include <string.h>

#include "fs/attributes.h"
#include "fs/fuse/change.h"
#include "fs/fuse/driver.h"
#include "fs/posix_acl.h"
#include "fs/sharing/change.h"
#include "fs/xattr.h"

#define STATFS_BLOCK_SIZE 4096
/* About what an empty file takes on a peer. */
#define BYTES_PER_INODE 4096

static void reply_attributes(const struct request_scope *scope, enum status status)
{
    struct stat stat;
    uint64_t life_ms = 0;
    if (status == STATUS_OK)
        status = attributes_get(scope->inode, &stat, &life_ms);
    if (status == STATUS_OK)
        fuse_reply_attr(scope->request, &stat, seconds_of(life_ms));
    else
        reply_status(scope->request, status);
}

/* Keeps an answer, or gives the last one in place of one that an outage has cut short. */
static enum status use_last(struct driver *driver, enum status status, void *answer, void *last,
                            size_t size)
{
    if (!driver->is_hard || (status != STATUS_OK && status != STATUS_CANCELLED))
        return status;
    pthread_mutex_lock(&driver->lock);
    memcpy(status == STATUS_OK ? last : answer, status == STATUS_OK ? answer : last, size);
    pthread_mutex_unlock(&driver->lock);
    return STATUS_OK;
}

static void reply_root_attributes(struct request_scope *scope)
{
    struct driver *driver = scope->driver;
    struct stat stat;
    uint64_t life_ms = 0;
    scope_stay_soft(scope);
    enum status status = attributes_get(scope->inode, &stat, &life_ms);
    status = use_last(driver, status, &stat, &driver->last_root_stat, sizeof(stat));
    if (status == STATUS_OK)
        fuse_reply_attr(scope->request, &stat, seconds_of(life_ms));
    else
        reply_status(scope->request, status);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)info;
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    if (id == ROOT_INODE_ID)
        reply_root_attributes(&scope);
    else
        reply_attributes(&scope, STATUS_OK);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *stat, int fields,
                       struct fuse_file_info *info)
{
    BEGIN_CHANGE(scope, request, id);
    uint64_t size = (uint64_t)stat->st_size;
    struct timespec now = time_now();
    struct attribute_change change = {
        .mode = fields & FUSE_SET_ATTR_MODE ? &stat->st_mode : NULL,
        .uid = fields & FUSE_SET_ATTR_UID ? &stat->st_uid : NULL,
        .gid = fields & FUSE_SET_ATTR_GID ? &stat->st_gid : NULL,
        .size = fields & FUSE_SET_ATTR_SIZE ? &size : NULL,
        .file = info && S_ISREG(scope.inode->key.type) ? file_of(info) : NULL,
    };
    if (fields & FUSE_SET_ATTR_ATIME)
        change.accessed = fields & FUSE_SET_ATTR_ATIME_NOW ? &now : &stat->st_atim;
    if (fields & FUSE_SET_ATTR_MTIME)
        change.modified = fields & FUSE_SET_ATTR_MTIME_NOW ? &now : &stat->st_mtim;
    reply_attributes(&scope, attributes_set(scope.inode, &change));
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    (void)id;
    BEGIN_REQUEST(scope, request, ROOT_INODE_ID);
    scope_allow_interrupts(&scope);
    scope_stay_soft(&scope);
    struct fs_space space;
    enum status status = fs_space(scope.driver->fs, &scope.inode->key.index, &space);
    status = use_last(scope.driver, status, &space, &scope.driver->last_space, sizeof(space));
    if (status != STATUS_OK) {
        reply_status(request, status);
        return;
    }
    uint64_t total_bytes = space.used_bytes + space.free_bytes;
    fuse_reply_statfs(request, &(struct statvfs){.f_bsize = STATFS_BLOCK_SIZE,
                                                 .f_frsize = STATFS_BLOCK_SIZE,
                                                 .f_blocks = total_bytes / STATFS_BLOCK_SIZE,
                                                 .f_bfree = space.free_bytes / STATFS_BLOCK_SIZE,
                                                 .f_bavail = space.free_bytes / STATFS_BLOCK_SIZE,
                                                 .f_files = total_bytes / BYTES_PER_INODE,
                                                 .f_ffree = space.free_bytes / BYTES_PER_INODE,
                                                 .f_namemax = NAME_SIZE_MAX});
}

static void reply_xattr(fuse_req_t request, enum status status, const struct buffer *bytes,
                        size_t room)
{
    if (status != STATUS_OK)
        reply_status(request, status);
    else if (!room)
        fuse_reply_xattr(request, bytes->size);
    else if (bytes->size > room)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, (const char *)bytes->data, bytes->size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t room)
{
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    struct buffer value CLEANUP(buffer_free) = {0};
    reply_xattr(request, xattr_get(scope.inode, name, &value), &value, room);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t room)
{
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    struct buffer names CLEANUP(buffer_free) = {0};
    reply_xattr(request, xattr_list(scope.inode, &names), &names, room);
}

static enum status set_xattr(const struct request_scope *scope, const char *name,
                             const struct bytes *value, int flags)
{
    enum acl_kind kind = posix_acl_kind(name);
    if (kind == ACL_KIND_NONE)
        return xattr_set(scope->inode, name, value, flags);
    pid_t caller = fuse_req_ctx(scope->request)->pid;
    struct posix_acl_change change = {
        scope->driver->fs, kind, value ? *value : (struct bytes){0},
        caller && scope->driver->refused_movers[caller % REFUSED_MOVERS] == caller, caller};
    return change_policy(scope->inode, posix_acl_apply, &change);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    BEGIN_CHANGE(scope, request, id);
    reply_status(request,
                 set_xattr(&scope, name, &(struct bytes){(const uint8_t *)value, size}, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    BEGIN_CHANGE(scope, request, id);
    reply_status(request, set_xattr(&scope, name, NULL, 0));
}

void attribute_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = on_getattr;
    operations->setattr = on_setattr;
    operations->statfs = on_statfs;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
    operations->setxattr = on_setxattr;
    operations->removexattr = on_removexattr;
}
