/* krac sync. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "acl/numbers.h"
#include "dht/disk.h"
#include "dht/thread.h"
#include "fs/control.h"
#include "fs/unsaved.h"
#include "tools/commands/commands.h"
#include "tools/health/figures.h"
#include "tools/health/paths.h"
#include "tools/mount_point.h"
#include "tools/output.h"
#include "tools/user.h"

#define POLL_MS 20
#define RETRY_MS 500
/* Without --timeout, it waits for as long as the mount gets on, and this long if it does not. */
#define STUCK_FOR_MS 60000
#define TIMEOUT_MAX_S (UINT64_C(366) * 24 * 3600)

enum {
    OPTION_TIMEOUT = OPTION_OWN,
    OPTION_EXPORT,
};

/* `number` is an errno value, or 0 if the mount has answered. */
struct answer {
    int number;
    bool is_mount;
    struct control_sync sync;
};

static int open_mount(const char *operand, bool *is_mount)
{
    char path[PATH_MAX];
    *is_mount = true;
    if (!realpath(operand, path))
        return -1;
    path[mount_point_top_length(path)] = '\0';
    *is_mount = path[0];
    return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static bool is_final(const struct answer *answer)
{
    return answer->number ? answer->number != EIO : !answer->sync.waiting && !answer->sync.stuck;
}

/* In a process of its own: a call into a mount that hangs cannot be given up, even by exiting. */
__attribute__((noreturn)) static void keep_asking(const char *operand, int reply_fd)
{
    if (dup2(reply_fd, STDIN_FILENO) < 0)
        _exit(EXIT_FAILURE);
    closefrom(STDIN_FILENO + 1);
    struct answer answer = {0};
    for (int fd = -1;; sleep_ms(answer.number || answer.sync.stuck ? RETRY_MS : POLL_MS)) {
        fd = fd < 0 ? open_mount(operand, &answer.is_mount) : fd;
        answer.number = fd < 0 || ioctl(fd, CONTROL_SYNC, &answer.sync) != 0 ? errno : 0;
        if (is_final(&answer))
            disk_close(&fd); /* or an unmount right after the command would fail */
        if (send(STDIN_FILENO, &answer, sizeof(answer), MSG_NOSIGNAL) <= 0 || is_final(&answer))
            _exit(EXIT_SUCCESS);
    }
}

/* Gives the last answer; its `number` is ETIMEDOUT if there was none. */
static void listen_to(int fd, const uint64_t *timeout_s, struct answer *last)
{
    *last = (struct answer){ETIMEDOUT, .is_mount = true};
    uint64_t deadline_ms = clock_now_ms() + (timeout_s ? *timeout_s * 1000 : STUCK_FOR_MS);
    for (uint64_t now_ms; (now_ms = clock_now_ms()) < deadline_ms;) {
        struct answer answer;
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1,
                 (int)smaller(deadline_ms - now_ms, STUCK_FOR_MS)) != 1)
            continue;
        if (recv(fd, &answer, sizeof(answer), 0) != sizeof(answer))
            return;
        *last = answer;
        if (is_final(last))
            return;
        if (!timeout_s && !last->number && !last->sync.stuck)
            deadline_ms = clock_now_ms() + STUCK_FOR_MS;
    }
}

static enum status ask(const char *path, const uint64_t *timeout_s, struct answer *answer,
                       struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(error, STATUS_IO, "cannot make a socket: %s", strerror(errno));
    int fd CLEANUP(disk_close) = ends[0];
    pid_t asker = fork();
    int cause = errno;
    if (asker == 0)
        keep_asking(path, ends[1]);
    disk_close(&ends[1]);
    if (asker < 0)
        return fail(error, STATUS_IO, "cannot start a process: %s", strerror(cause));
    listen_to(fd, timeout_s, answer);
    (void)kill(asker, SIGKILL);
    (void)waitpid(asker, NULL, answer->number != ETIMEDOUT && is_final(answer) ? 0 : WNOHANG);
    return STATUS_OK;
}

static enum status judge(const char *path, struct answer *answer, struct error *error)
{
    struct control_sync *sync = &answer->sync;
    sync->cause[sizeof(sync->cause) - 1] = '\0';
    if (!answer->is_mount)
        return fail(
            error, STATUS_NOT_FOUND,
            "%s is not on a kracfs mount; give a path below a directory that 'krac mount' mounted",
            path);
    if (answer->number == ENOTTY)
        return fail(error, STATUS_IO, "%s: another release of krac mounted it; mount it again",
                    path);
    if (answer->number == ETIMEDOUT || answer->number == EIO)
        return fail(error, STATUS_NO_QUORUM,
                    "%s: gave up, as the mount does not answer or cannot reach its peers; see "
                    "'krac status'",
                    path);
    if (answer->number)
        return fail(error, STATUS_IO, "%s: %s", path, strerror(answer->number));
    if (!is_final(answer))
        return fail(error, STATUS_NO_QUORUM,
                    "%s: gave up with %" PRIu32 " file%s still to save%s%s", path, sync->waiting,
                    plural(sync->waiting), sync->stuck ? ": " : "", sync->stuck ? sync->cause : "");
    if (sync->lost)
        return fail(error, STATUS_IO,
                    "%s: some writes could be neither saved nor set aside; see the system log",
                    path);
    if (sync->set_aside)
        return fail(error, STATUS_IO,
                    "%s: writes to %" PRIu32
                    " file%s could not be saved, and are set aside on this "
                    "machine; get them with 'krac sync --export DIR'",
                    path, sync->set_aside, plural(sync->set_aside));
    return STATUS_OK;
}

static void report_export(void *failures, const struct unsaved_file *file,
                          const struct error *error)
{
    if (!file) {
        output_note("%s", error->text);
        ++*(unsigned *)failures;
        return;
    }
    print_path(file->exported_name);
    printf(": written to ");
    print_path(file->path);
    printf("%s (%s)\n", file->is_partial ? ", with zeros for the rest of that file" : "",
           file->cause);
}

static enum status export_to(const char *destination, unsigned *count, struct error *error)
{
    struct home home;
    struct user user CLEANUP(user_wipe) = {0};
    TRY(home_locate(&home, error));
    *count = unsaved_count(home.path);
    if (!*count)
        return STATUS_OK;
    TRY(user_load(&user, &home, error));
    TRY(disk_make_directories(destination, error));
    unsigned failures = 0;
    TRY(unsaved_export(&(struct unsaved_store){home.path, &user.identity}, destination,
                       report_export, &failures, error));
    (void)fflush(stdout);
    return failures
               ? fail(error, STATUS_IO, "%u file%s could not be exported, and stay%s set aside",
                      failures, plural(failures), failures == 1 ? "s" : "")
               : STATUS_OK;
}

static enum status run_sync(const struct arguments *arguments, struct error *error)
{
    const char *destination = arguments_option(arguments, OPTION_EXPORT);
    const char *path = arguments->operand_count ? arguments->operands[0] : NULL;
    uint64_t timeout_s = 0;
    TRY(arguments_number(arguments, OPTION_TIMEOUT, "--timeout", 1, TIMEOUT_MAX_S, &timeout_s,
                         error));
    if (!path && !destination)
        return fail(error, STATUS_INVALID, "give a path on a mount; see 'krac sync --help'");
    if (destination && !destination[0])
        return fail(error, STATUS_INVALID, "--export takes a directory");
    struct answer answer = {.is_mount = true};
    if (path)
        TRY(ask(path, timeout_s ? &timeout_s : NULL, &answer, error));
    /* After the wait, in which more may have been set aside. */
    unsigned exported = 0;
    if (destination)
        TRY(export_to(destination, &exported, error));
    answer.sync.set_aside = (uint32_t)minus(answer.sync.set_aside, exported);
    return path ? judge(path, &answer, error) : STATUS_OK;
}

const struct command sync_commands[] = {
    {
        .name = "sync",
        .operands = "PATH",
        .operands_max = 1,
        .summary = "Wait until the peers have all that a mount has accepted",
        .details = "sync(1) and syncfs(2) never reach a FUSE mount, so use this before you switch\n"
                   "off. It exits 1 if it gives up, or if writes that could not be saved are set\n"
                   "aside on this machine. --export takes those out, and then needs no PATH.",
        .example = "krac sync ~/krac",
        .options = {{OPTION_TIMEOUT, "timeout", "SECONDS",
                     "give up after this long, not after 60 s of outage"},
                    {OPTION_EXPORT, "export", "DEST",
                     "move what is set aside into this directory, as plain files"}},
        .run = run_sync,
    },
    {0},
};
