#include "tools/health/mounts.h"

#include <fcntl.h>
#include <mntent.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/thread.h"
#include "fs/control.h"
#include "fs/fuse/mount.h"

/* Opening a mount makes it ask the peers, of which one may cost it a deadline. */
#define PATIENCE_MS (REPLY_DEADLINE_MS + 1000)
/* A mount of release 0.1 cannot say which writes are stuck, but commits most within a second. */
#define SETTLE_MS 2000
#define SETTLE_PAUSE_MS 50

struct report {
    struct control_health health;
    uint32_t stuck_files;
};

/* In a process of its own: a call into a mount that hangs cannot be given up, even by exiting. */
__attribute__((noreturn)) static void ask(const char *path, int reply_fd)
{
    if (dup2(reply_fd, STDIN_FILENO) < 0)
        _exit(EXIT_FAILURE);
    closefrom(STDIN_FILENO + 1);
    for (uint64_t until_ms = clock_now_ms() + SETTLE_MS;; sleep_ms(SETTLE_PAUSE_MS)) {
        struct control_health health = {0};
        int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        bool answered = fd >= 0 && ioctl(fd, CONTROL_HEALTH, &health) == 0;
        uint32_t stuck = 0;
        bool is_known = answered && ioctl(fd, CONTROL_STUCK, &stuck) == 0;
        disk_close(&fd); /* before the command can end, or an unmount right after it would fail */
        struct report report = {health, is_known ? stuck : health.dirty_files};
        if (!answered || send(STDIN_FILENO, &report, sizeof(report), 0) <= 0)
            _exit(EXIT_FAILURE);
        if (is_known || !health.dirty_files || clock_now_ms() >= until_ms)
            _exit(EXIT_SUCCESS);
    }
}

static void start_asking(struct asked_mount *mount)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return;
    mount->asker = fork();
    if (mount->asker == 0)
        ask(mount->path, ends[1]);
    mount->fd = ends[0];
    (void)close(ends[1]);
}

static bool is_ours(const struct mntent *entry, const struct hash *network)
{
    const char *user = hasmntopt(entry, "user_id");
    return strcmp(entry->mnt_type, MOUNT_TYPE) == 0 &&
           strcmp(entry->mnt_fsname, mount_source_of(network).text) == 0 && user &&
           strtoul(user + strlen("user_id="), NULL, 10) == getuid();
}

void mounts_ask(struct mounts *mounts, const struct hash *network)
{
    mounts->network = *network;
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return;
    struct mntent entry;
    static char line[8 * PATH_MAX];
    while (mounts->count < MOUNTS_MAX && getmntent_r(table, &entry, line, sizeof(line))) {
        char *path = is_ours(&entry, network) ? strdup(entry.mnt_dir) : NULL;
        if (path)
            mounts->mounts[mounts->count++] = (struct asked_mount){.path = path, .fd = -1};
    }
    endmntent(table);
    for (unsigned i = 0; i < mounts->count; i++)
        start_asking(&mounts->mounts[i]);
}

/* Keeps the last of its answers. */
static void hear(struct asked_mount *mount, struct report *last, const struct hash *network,
                 uint64_t deadline_ms)
{
    while (mount->fd >= 0 && !mount->ended) {
        uint64_t now_ms = clock_now_ms();
        struct report report;
        if (poll(&(struct pollfd){.fd = mount->fd, .events = POLLIN}, 1,
                 now_ms < deadline_ms ? (int)(deadline_ms - now_ms) : 0) != 1)
            return;
        mount->ended = recv(mount->fd, &report, sizeof(report), 0) != sizeof(report);
        const struct control_health *health = &report.health;
        if (mount->ended || memcmp(health->magic, CONTROL_MAGIC, sizeof(health->magic)) != 0 ||
            !hash_equal(&health->network, network))
            continue;
        *last = report;
        mount->answered = true;
    }
}

void mounts_hear(struct mounts *mounts, struct evidence *evidence)
{
    uint64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    for (unsigned i = 0; i < mounts->count; i++) {
        struct asked_mount *mount = &mounts->mounts[i];
        struct report report = {0};
        hear(mount, &report, &mounts->network, deadline_ms);
        mount->dirty_files = report.health.dirty_files;
        mount->stuck_files = report.stuck_files;
        mount->lost_data = report.health.lost_data;
        evidence_merge(evidence, &report.health.evidence);
    }
}

enum writes mount_writes(const struct asked_mount *mount)
{
    if (!mount->answered)
        return WRITES_UNKNOWN;
    if (mount->lost_data)
        return WRITES_LOST;
    return mount->stuck_files ? WRITES_UNSAVED : WRITES_SAVED;
}

enum writes mounts_worst(const struct mounts *mounts)
{
    enum writes worst = WRITES_SAVED;
    for (unsigned i = 0; i < mounts->count; i++)
        if (mount_writes(&mounts->mounts[i]) > worst)
            worst = mount_writes(&mounts->mounts[i]);
    return worst;
}

void mounts_free(struct mounts *mounts)
{
    for (unsigned i = 0; i < mounts->count; i++) {
        struct asked_mount *mount = &mounts->mounts[i];
        if (mount->asker > 0 && kill(mount->asker, SIGKILL) == 0)
            (void)waitpid(mount->asker, NULL, mount->ended ? 0 : WNOHANG);
        disk_close(&mount->fd);
        free(mount->path);
    }
    mounts->count = 0;
}
