#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "acl/numbers.h"
#include "fs/control.h"
#include "fs/fuse/driver.h"
#include "fs/sync.h"
#include "fs/unsaved.h"

static void reply_location(const struct request_scope *scope)
{
    const struct fs *fs = scope->driver->fs;
    struct control_location location = {.network = *session_network(fs->session),
                                        .user = fs->identity->signer.public_key,
                                        .is_root = scope->inode->id == ROOT_INODE_ID,
                                        .is_read_only = scope->driver->read_only};
    memcpy(location.magic, CONTROL_MAGIC, sizeof(location.magic));
    enum status status = root_link_of(scope->inode, &location.link);
    if (status == STATUS_OK)
        fuse_reply_ioctl(scope->request, 0, &location, sizeof(location));
    else
        reply_status(scope->request, status);
    link_wipe(&location.link);
}

static void reply_health(const struct request_scope *scope)
{
    struct fs *fs = scope->driver->fs;
    struct control_health health = {.network = *session_network(fs->session),
                                    .dirty_files = dirty_count(fs, UINT64_MAX).files,
                                    .lost_data = fs->lost_data};
    memcpy(health.magic, CONTROL_MAGIC, sizeof(health.magic));
    witness_testify(session_witness(fs->session), &health.evidence);
    fuse_reply_ioctl(scope->request, 0, &health, sizeof(health));
}

static void reply_sync(const struct request_scope *scope, const void *input)
{
    struct fs *fs = scope->driver->fs;
    struct control_sync sync;
    memcpy(&sync, input, sizeof(sync));
    uint64_t now_ms = clock_now_ms();
    sync =
        (struct control_sync){.until_ms = sync.until_ms ? smaller(sync.until_ms, now_ms) : now_ms};
    struct dirty_count count = sync_step(fs, sync.until_ms);
    sync.waiting = count.files;
    sync.stuck = count.stuck;
    (void)snprintf(sync.cause, sizeof(sync.cause), "%s", status_text(count.cause));
    if (!sync.waiting && !sync.stuck) {
        sync.set_aside = fs->host.home ? unsaved_count(fs->host.home) : 0;
        sync.lost = fuse_req_ctx(scope->request)->uid == fs->uid
                        ? atomic_exchange(&fs->lost_for_good, false)
                        : fs->lost_for_good;
    }
    fuse_reply_ioctl(scope->request, 0, &sync, sizeof(sync));
}

static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *input,
                     size_t input_size, size_t output_size)
{
    (void)argument;
    (void)info;
    BEGIN_REQUEST(scope, request, id);
    struct fs *fs = scope.driver->fs;
    bool locates = command == CONTROL_LOCATE && output_size == sizeof(struct control_location);
    bool reports = command == CONTROL_HEALTH && output_size == sizeof(struct control_health);
    bool counts = command == CONTROL_STUCK && output_size == sizeof(uint32_t);
    bool syncs = command == CONTROL_SYNC && input_size == sizeof(struct control_sync) &&
                 output_size == input_size;
    if (!(flags & FUSE_IOCTL_DIR) ||
        (!locates && !reports && !counts && !syncs && command != CONTROL_DISTRUST)) {
        fuse_reply_err(request, ENOTTY);
    } else if (syncs) {
        reply_sync(&scope, input);
    } else if (fuse_req_ctx(request)->uid != fs->uid) {
        reply_status(request, STATUS_NOT_OWNER);
    } else if (locates) {
        reply_location(&scope);
    } else if (reports) {
        reply_health(&scope);
    } else if (counts) {
        uint32_t stuck = dirty_count(fs, UINT64_MAX).stuck;
        fuse_reply_ioctl(request, 0, &stuck, sizeof(stuck));
    } else {
        fs_distrust(fs);
        fuse_reply_ioctl(request, 0, NULL, 0);
    }
}

void control_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->ioctl = on_ioctl;
}
