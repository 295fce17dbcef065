#include "fs/fs.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/chores.h"
#include "fs/confirm.h"
#include "fs/dirty.h"
#include "fs/fence.h"
#include "fs/groups/keyring.h"
#include "fs/inode.h"
#include "fs/sharing/drainer.h"

static enum status fs_start(struct fs *fs)
{
    TRY(transfers_init(&fs->transfers, fs->session));
    fs->inodes = inode_table_new();
    fs->keyring = keyring_new();
    fs->renewer = renewer_new(fs);
    fs->fence = fence_new();
    fs->dirty = dirty_new();
    fs->confirmations = confirmations_new();
    return fs->inodes && fs->keyring && fs->renewer && fs->fence && fs->dirty && fs->confirmations
               ? chores_start(fs)
               : STATUS_NO_MEMORY;
}

enum status fs_open(struct fs **fs, const struct invite *invite, const struct identity *identity,
                    const struct fs_host *host)
{
    struct session *session = NULL;
    TRY(session_open(&session, invite));
    *fs = malloc(sizeof(**fs));
    if (!*fs) {
        session_close(session);
        return STATUS_NO_MEMORY;
    }
    **fs = (struct fs){.session = session,
                       .invite = invite,
                       .identity = identity,
                       .uid = getuid(),
                       .gid = getgid()};
    if (host)
        (*fs)->host = *host;
    enum status status = fs_start(*fs);
    if (status != STATUS_OK)
        (void)fs_close(fs);
    return status;
}

enum status fs_close(struct fs **fs)
{
    if (!*fs)
        return STATUS_OK;
    drainer_stop(*fs);
    chores_finish(*fs);
    renewer_stop((*fs)->renewer);
    keyring_free((*fs)->keyring);
    inode_table_free((*fs)->inodes);
    confirmations_free((*fs)->confirmations);
    dirty_free((*fs)->dirty);
    fence_free((*fs)->fence);
    renewer_free((*fs)->renewer);
    session_close((*fs)->session);
    transfers_free(&(*fs)->transfers);
    enum status status = (*fs)->lost_data ? STATUS_IO : STATUS_OK;
    free(*fs);
    *fs = NULL;
    return status;
}

void fs_distrust(struct fs *fs)
{
    fs->distrust_count++;
}

void fs_report_loss(struct fs *fs, const char *name, enum status cause, enum status keeping)
{
    fs->lost_data = true;
    if (keeping != STATUS_OK && keeping != STATUS_NOT_FOUND)
        fs->lost_for_good = true;
    if (fs->host.lost)
        fs->host.lost(fs->host.context, name, cause, keeping);
}

static uint64_t scale(uint64_t bytes, const struct roster *roster)
{
    uint64_t share = bytes / roster->n;
    uint64_t most = (uint64_t)INT64_MAX / 2;
    return share > most / roster->peer_count ? most : share * roster->peer_count;
}

enum status fs_space(struct fs *fs, const struct hash *index, struct fs_space *space)
{
    struct job job = {.kind = JOB_SPACE, .index = *index};
    TRY(session_run(fs->session, &job));
    const struct roster *roster = session_roster(fs->session);
    *space = (struct fs_space){scale(job.used_bytes, roster), scale(job.free_bytes, roster)};
    return STATUS_OK;
}
