#include <stdlib.h>
#include <unistd.h>
#include <utlist.h>

#include "fs/fuse/change.h"
#include "fs/fuse/driver.h"
#include "fs/sharing/relocation.h"

static struct handle *handle_of(const struct fuse_file_info *info)
{
    return (struct handle *)(uintptr_t)info->fh;
}

struct file *file_of(const struct fuse_file_info *info)
{
    return &handle_of(info)->file;
}

static enum status handle_open(const struct request_scope *scope, struct inode *inode,
                               struct fuse_file_info *info)
{
    struct driver *driver = scope->driver;
    struct handle *handle = calloc(1, sizeof(*handle));
    enum status status = handle ? file_open(&handle->file, inode, info->flags) : STATUS_NO_MEMORY;
    if (status != STATUS_OK) {
        free(handle);
        return status;
    }
    handle->file.opener = fuse_req_ctx(scope->request)->pid;
    pthread_mutex_lock(&driver->lock);
    DL_APPEND(driver->handles, handle);
    keeper_add(driver, handle, info->flags);
    pthread_mutex_unlock(&driver->lock);
    info->fh = (uintptr_t)handle;
    info->keep_cache = handle->file.keep_pages;
    return STATUS_OK;
}

static void handle_close(struct driver *driver, struct handle *handle)
{
    pthread_mutex_lock(&driver->lock);
    DL_DELETE(driver->handles, handle);
    keeper_remove(handle);
    pthread_mutex_unlock(&driver->lock);
    session_watch_interrupts(NULL, NULL); /* its request may have had its reply */
    file_close(&handle->file);
    free(handle);
}

void handles_close(struct driver *driver)
{
    while (driver->handles)
        handle_close(driver, driver->handles);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    BEGIN_CHANGE(scope, request, id);
    bool reads = (info->flags & O_ACCMODE) == O_RDONLY;
    if (reads)
        scope_allow_interrupts(&scope);
    enum status status = reads ? STATUS_OK : relocation_catch_up(scope.inode);
    if (status == STATUS_OK)
        status = handle_open(&scope, scope.inode, info);
    if (status != STATUS_OK)
        reply_status(request, status);
    else if (fuse_reply_open(request, info))
        handle_close(scope.driver, handle_of(info));
}

void reply_created(struct request_scope *scope, struct inode **inode, uint64_t life_ms,
                   struct fuse_file_info *info)
{
    struct fuse_entry_param entry;
    enum status status = entry_describe(&entry, *inode, life_ms);
    /* The kernel counts one name, and takes it off again if the file is to have none. */
    entry.attr.st_nlink = 1;
    /* Its close must commit the new entry, even if it is opened only to read. */
    info->flags = O_RDWR | O_APPEND;
    if (status == STATUS_OK)
        status = handle_open(scope, *inode, info);
    if (status != STATUS_OK)
        reply_status(scope->request, status);
    else if (fuse_reply_create(scope->request, &entry, info))
        handle_close(scope->driver, handle_of(info));
    else
        *inode = NULL;
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    struct buffer bytes CLEANUP(buffer_free) = {0};
    enum status status = file_read(file_of(info), (uint64_t)offset, size, &bytes);
    if (status == STATUS_OK)
        fuse_reply_buf(request, (const char *)bytes.data, bytes.size);
    else
        reply_status(request, status);
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *info)
{
    /* The kernel writes mapped pages back in nobody's name. */
    BEGIN_CHANGE_BY(scope, request, id,
                    info->writepage ? file_of(info)->opener : fuse_req_ctx(request)->pid);
    enum status status =
        file_write(file_of(info), (uint64_t)offset, (struct bytes){(const uint8_t *)data, size},
                   info->flags & O_APPEND && !info->writepage);
    if (status == STATUS_OK)
        fuse_reply_write(request, size);
    else
        reply_status(request, status);
}

/* Errors from release reach nobody, so the commit belongs here. */
static void on_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    BEGIN_REQUEST(scope, request, id);
    reply_status(request, file_flush(file_of(info), info->lock_owner));
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *info)
{
    BEGIN_REQUEST(scope, request, id);
    (void)data_only;
    reply_status(request, file_sync(file_of(info)));
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    handle_close(fuse_req_userdata(request), handle_of(info));
    reply_status(request, STATUS_OK);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    BEGIN_CHANGE(scope, request, id);
    bool zeroes = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        reply_status(request, STATUS_UNSUPPORTED);
    else
        reply_status(request, file_allocate(file_of(info), (uint64_t)offset,
                                            (uint64_t)offset + (uint64_t)length, zeroes,
                                            !(mode & FALLOC_FL_KEEP_SIZE)));
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    BEGIN_REQUEST(scope, request, id);
    uint64_t found = (uint64_t)offset;
    enum status status = file_seek(file_of(info), &found, whence == SEEK_HOLE);
    if (status == STATUS_OK)
        fuse_reply_lseek(request, (off_t)found);
    else
        reply_status(request, status);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    struct buffer target CLEANUP(buffer_free) = {0};
    enum status status = file_read_link(scope.inode, &target);
    if (status == STATUS_OK)
        fuse_reply_readlink(request, (const char *)target.data);
    else
        reply_status(request, status);
}

void file_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->open = on_open;
    operations->read = on_read;
    operations->write = on_write;
    operations->flush = on_flush;
    operations->fsync = on_fsync;
    operations->release = on_release;
    operations->fallocate = on_fallocate;
    operations->lseek = on_lseek;
    operations->readlink = on_readlink;
}
