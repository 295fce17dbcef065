/* A command's side of the supervisor: holding it, and starting it detached. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/disk.h"
#include "tools/daemon.h"
#include "tools/lock.h"
#include "tools/output.h"
#include "tools/supervisor.h"

#define PATIENCE_MS (SUPERVISOR_STOP_MS + 5000)
#define RELEASE_PATIENCE_MS 3000 /* for a mount that has just ended */

enum status supervisor_path(char path[PATH_MAX], const struct home *home, const char *name,
                            struct error *error)
{
    char directory[PATH_MAX];
    TRY(disk_path(directory, home->path, PEERS_DIRECTORY, error));
    return disk_path(path, directory, name, error);
}

enum status supervisor_hold(const struct home *home, bool *running, struct error *error)
{
    static int hold = -1; /* never closed */
    char directory[PATH_MAX];
    TRY(disk_path(directory, home->path, PEERS_DIRECTORY, error));
    if (access(directory, F_OK) != 0)
        return fail(error, STATUS_DAMAGED,
                    "cannot find the local peers' data in %s: %s; restore it from a backup",
                    directory, strerror(errno));
    if (hold < 0)
        TRY(lock_take(&hold, directory, HOLD_LOCK, LOCK_SH, PATIENCE_MS, error));

    int probe CLEANUP(disk_close) = -1;
    enum status status = lock_take(&probe, directory, SUPERVISOR_LOCK, LOCK_EX, 0, error);
    *running = status == STATUS_BUSY;
    if (status != STATUS_OK)
        return *running ? STATUS_OK : status;
    disk_close(&probe);
    return lock_take(&probe, directory, RUNNING_LOCK, LOCK_EX, PATIENCE_MS, error);
}

enum status supervisor_await_end(const struct home *home, struct error *error)
{
    static const char *const locks[] = {HOLD_LOCK, SUPERVISOR_LOCK, RUNNING_LOCK};
    char directory[PATH_MAX];
    TRY(disk_path(directory, home->path, PEERS_DIRECTORY, error));
    /* Each is let go at once: the supervisor needs the first before it stops. */
    for (size_t i = 0; i < COUNT(locks); i++) {
        int probe CLEANUP(disk_close) = -1;
        TRY(lock_take(&probe, directory, locks[i], LOCK_EX, i ? PATIENCE_MS : RELEASE_PATIENCE_MS,
                      error));
    }
    return STATUS_OK;
}

/*
 * Runs this program afresh, so that the supervisor has none of the caller's secrets, and keeps
 * nothing busy: no terminal, pipe or directory. Returns an errno value.
 */
static int spawn(pid_t *child, const struct home *home, int home_lock, int report)
{
    struct home copy = *home;
    char *words[] = {(char[]){"krac"}, (char[]){"peer"}, (char[]){"supervise"}, copy.path, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t all;
    sigset_t none;
    (void)sigfillset(&all);
    (void)sigemptyset(&none);
    (void)posix_spawn_file_actions_init(&actions);
    (void)posix_spawnattr_init(&attributes);
    (void)posix_spawnattr_setsigdefault(&attributes, &all);
    (void)posix_spawnattr_setsigmask(&attributes, &none);
    (void)posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF |
                                                    POSIX_SPAWN_SETSIGMASK);
    int number = ENOMEM;
    if (!posix_spawn_file_actions_adddup2(&actions, report, STDOUT_FILENO) &&
        !posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) &&
        !posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0) &&
        !posix_spawn_file_actions_adddup2(&actions, home_lock, SUPERVISOR_HOME_LOCK_FD) &&
        !posix_spawn_file_actions_addclosefrom_np(&actions, SUPERVISOR_HOME_LOCK_FD + 1) &&
        !posix_spawn_file_actions_addchdir_np(&actions, "/"))
        number = posix_spawn(child, "/proc/self/exe", &actions, &attributes, words, environ);
    (void)posix_spawnattr_destroy(&attributes);
    (void)posix_spawn_file_actions_destroy(&actions);
    return number;
}

enum status supervisor_await_report(int report, int patience_ms, const struct home *home,
                                    struct error *error)
{
    enum status status = daemon_await_report(report, patience_ms, error);
    if (status != STATUS_NOT_FOUND)
        return status;
    return fail(error, STATUS_IO,
                "a local peer hung or crashed while starting; see %s/" PEERS_DIRECTORY "/log",
                home->path);
}

enum status supervisor_start(const struct home *home, int home_lock, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(error, STATUS_IO, "cannot start the local peers: %s", strerror(errno));
    int report CLEANUP(disk_close) = ends[0];
    pid_t child;
    int number = spawn(&child, home, home_lock, ends[1]);
    disk_close(&ends[1]);
    if (number != 0)
        return fail(error, STATUS_IO, "cannot start the local peers: %s", strerror(number));
    enum status status =
        supervisor_await_report(report, SUPERVISOR_START_MS + PATIENCE_MS, home, error);
    if (status == STATUS_OK && error->text[0])
        output_note("%s", error->text);
    /* The child has left the work to a child of its own, unless it hung before that. */
    (void)kill(child, SIGKILL);
    (void)TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
    return status;
}
