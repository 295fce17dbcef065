#include <errno.h>
#include <stdio.h>

#include "fs/create.h"
#include "fs/fuse/change.h"
#include "fs/fuse/driver.h"
#include "fs/nameless.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/unlink.h"

/* On success the kernel takes over the reference in *inode. */
static void reply_entry(fuse_req_t request, enum status status, struct inode **inode,
                        uint64_t life_ms)
{
    struct fuse_entry_param entry;
    if (status == STATUS_OK)
        status = entry_describe(&entry, *inode, life_ms);
    if (status != STATUS_OK)
        reply_status(request, status);
    else if (fuse_reply_entry(request, &entry) == 0)
        *inode = NULL;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    BEGIN_REQUEST(scope, request, parent);
    scope_allow_interrupts(&scope);
    struct inode *inode CLEANUP(inode_drop) = NULL;
    uint64_t life_ms = 0;
    enum status status = names_lookup(scope.inode, name, &inode, &life_ms);
    /* The kernel is not to remember a missing name: nothing could make it forget in time. */
    reply_entry(request, status, &inode, life_ms);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    inode_forget(((struct driver *)fuse_req_userdata(request))->fs, id, count);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    struct driver *driver = fuse_req_userdata(request);
    for (size_t i = 0; i < count; i++)
        inode_forget(driver->fs, forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static enum status create(const struct request_scope *scope, struct creation creation,
                          struct inode **inode)
{
    const struct fuse_ctx *caller = fuse_req_ctx(scope->request);
    creation.umask = caller->umask;
    creation.uid = caller->uid;
    creation.gid = caller->gid;
    return creation.name ? create_in(scope->inode, &creation, inode)
                         : nameless_create(scope->inode, &creation, inode);
}

static void make(fuse_req_t request, fuse_ino_t parent, struct creation creation)
{
    BEGIN_CHANGE(scope, request, parent);
    struct inode *inode CLEANUP(inode_drop) = NULL;
    enum status status = create(&scope, creation, &inode);
    reply_entry(request, status, &inode, names_new_life_ms(scope.inode));
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, parent, (struct creation){.name = name, .mode = mode, .device = device});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(request, parent, (struct creation){.name = name, .mode = S_IFDIR | mode});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    make(request, parent, (struct creation){.name = name, .mode = S_IFLNK, .target = target});
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    BEGIN_CHANGE(scope, request, parent);
    struct inode *inode CLEANUP(inode_drop) = NULL;
    enum status status =
        create(&scope, (struct creation){.name = name, .mode = mode, .opens = true}, &inode);
    /* Another mount was first. ESTALE makes the kernel look the name up again, and open that file.
     */
    if (status == STATUS_EXISTS && !(info->flags & O_EXCL))
        fuse_reply_err(request, ESTALE);
    else if (status != STATUS_OK)
        reply_status(request, status);
    else
        reply_created(&scope, &inode, names_new_life_ms(scope.inode), info);
}

#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
static void on_tmpfile(fuse_req_t request, fuse_ino_t parent, mode_t mode,
                       struct fuse_file_info *info)
{
    BEGIN_CHANGE(scope, request, parent);
    struct inode *inode CLEANUP(inode_drop) = NULL;
    enum status status = create(&scope, (struct creation){.mode = mode, .opens = true}, &inode);
    if (status == STATUS_OK)
        reply_created(&scope, &inode, 0, info);
    else
        reply_status(request, status);
}
#endif

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
    BEGIN_CHANGE(scope, request, id);
    struct inode *directory CLEANUP(inode_drop) = inode_by_id(scope.driver->fs, parent);
    enum status status = directory ? nameless_link(scope.inode, directory, name) : STATUS_DELETED;
    if (status == STATUS_NOT_FOUND)
        status = names_link(scope.inode, directory, name);
    reply_entry(request, status, &scope.inode, 0);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    BEGIN_CHANGE(scope, request, parent);
    reply_status(request, unlink_file(scope.inode, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    BEGIN_CHANGE(scope, request, parent);
    reply_status(request, unlink_directory(scope.inode, name));
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    BEGIN_CHANGE(scope, request, parent);
    struct inode *to CLEANUP(inode_drop) = inode_by_id(scope.driver->fs, new_parent);
    enum status status = STATUS_INVALID;
    enum rename_mode mode = flags == RENAME_NOREPLACE  ? RENAME_MODE_KEEP
                            : flags == RENAME_EXCHANGE ? RENAME_MODE_EXCHANGE
                                                       : RENAME_MODE_REPLACE;
    if (!flags || mode != RENAME_MODE_REPLACE)
        status = to ? rename_slot(scope.inode, name, to, new_name, mode) : STATUS_DELETED;
    pid_t caller = fuse_req_ctx(request)->pid;
    if (status == STATUS_CROSS_DEVICE)
        scope.driver->refused_movers[caller % REFUSED_MOVERS] = caller;
    reply_status(request, status);
}

void name_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->forget = on_forget;
    operations->forget_multi = on_forget_multi;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->symlink = on_symlink;
    operations->create = on_create;
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
    operations->tmpfile = on_tmpfile;
#endif
    operations->link = on_link;
    operations->unlink = on_unlink;
    operations->rmdir = on_rmdir;
    operations->rename = on_rename;
}
