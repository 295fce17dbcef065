#include "fs/sync.h"

#include "fs/confirm.h"

static enum status drain(struct fs *fs)
{
    return session_run(fs->session, &(struct job){.kind = JOB_DRAIN});
}

enum status sync_directory(struct inode *directory)
{
    TRY(confirm_now(directory));
    return drain(directory->fs);
}

struct dirty_count sync_step(struct fs *fs, uint64_t until_ms)
{
    dirty_flush(fs, until_ms);
    struct dirty_count count = dirty_count(fs, until_ms);
    if (count.files)
        return count;
    count.files = confirm_is_waiting(fs, until_ms);
    /* Each change to a directory is at a quorum already, but its commit may trail. */
    count.cause = drain(fs);
    count.stuck = count.cause != STATUS_OK;
    return count;
}
