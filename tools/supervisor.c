/* The supervisor's own side: it starts the peers, restarts one that dies, and stops them. */
#include "tools/supervisor.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/peer.h"
#include "dht/session.h"
#include "dht/thread.h"
#include "tools/daemon.h"
#include "tools/local_network.h"
#include "tools/lock.h"
#include "tools/output.h"

#define TICK_MS 100
#define REST_S 60 /* between looks at the log's size */
#define REAP_TICK_MS 5
#define RESTART_INTERVAL_MS 1000
#define LOG_SIZE_MAX MIB
#define LOG_KEPT_SIZE (64 * KIB)

struct child {
    char name[PEER_NAME_MAX + 1];
    pid_t pid; /* 0 while it is not running */
    uint64_t started_ms;
};

struct supervisor {
    const struct home *home;
    struct buffer invite;
    struct child children[LOCAL_PEERS];
    size_t child_count;
    int home_lock, hold_lock, supervisor_lock, running_lock;
    int report; /* to the command that started it */
};

static volatile sig_atomic_t asked_to_stop;

/* The alarm ends a wait that begins just after the signal. */
static void wake(int signal_number)
{
    if (signal_number == SIGTERM)
        asked_to_stop = 1;
    (void)alarm(1);
}

static void handle_wakers(void (*handler)(int))
{
    static const int wakers[] = {SIGTERM, SIGCHLD, SIGALRM};
    for (size_t i = 0; i < COUNT(wakers); i++)
        (void)sigaction(wakers[i], &(struct sigaction){.sa_handler = handler}, NULL);
}

static _Noreturn void become_peer(struct supervisor *supervisor, const struct child *child,
                                  pid_t parent, int report)
{
    /* Left without a supervisor, a peer would never stop. What it acknowledged is on disk. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
        _exit(EXIT_FAILURE);
    (void)prctl(PR_SET_NAME, "krac-peer");
    handle_wakers(SIG_DFL);
    disk_close(&supervisor->home_lock);
    disk_close(&supervisor->hold_lock);
    disk_close(&supervisor->supervisor_lock);
    disk_close(&supervisor->report);

    char directory[PATH_MAX];
    struct error error = {""};
    struct peer_options options = {.directory = directory,
                                   .invite = buffer_bytes(&supervisor->invite),
                                   .ready = daemon_report_ready,
                                   .context = &report};
    if (supervisor_path(directory, supervisor->home, child->name, &error) == STATUS_OK &&
        peer_run(&options, &error) == STATUS_OK)
        exit(EXIT_SUCCESS);
    output_note("peer %s: %s", child->name, error.text);
    daemon_send_report(&report, false, error.text);
    exit(EXIT_FAILURE);
}

/* `report` is where the peer says how starting went, or -1. */
static void start_child(struct supervisor *supervisor, struct child *child, int report)
{
    pid_t parent = getpid();
    pid_t pid = fork();
    if (pid == 0)
        become_peer(supervisor, child, parent, report);
    child->pid = pid > 0 ? pid : 0;
    child->started_ms = clock_now_ms();
}

static enum status start_and_await(struct supervisor *supervisor, struct child *child,
                                   struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(error, STATUS_IO, "cannot start the local peers: %s", strerror(errno));
    int report CLEANUP(disk_close) = ends[0];
    start_child(supervisor, child, ends[1]);
    disk_close(&ends[1]);
    return supervisor_await_report(report, SUPERVISOR_START_MS / LOCAL_PEERS, supervisor->home,
                                   error);
}

/* The network bears one faulty peer, so a damaged store must not lock the user out. */
static enum status start_children(struct supervisor *supervisor, struct error *error)
{
    unsigned failures = 0;
    for (size_t i = 0; i < supervisor->child_count; i++) {
        struct child *child = &supervisor->children[i];
        struct error cause;
        if (start_and_await(supervisor, child, &cause) == STATUS_OK)
            continue;
        (void)fail(error, STATUS_IO, "local peer %s did not start: %s", child->name, cause.text);
        if (++failures > 1)
            return STATUS_IO;
    }
    return STATUS_OK;
}

/* Returns how many are still running. */
static unsigned reap_children(struct supervisor *supervisor)
{
    unsigned running = 0;
    for (size_t i = 0; i < supervisor->child_count; i++) {
        struct child *child = &supervisor->children[i];
        int result = 0;
        if (child->pid && waitpid(child->pid, &result, WNOHANG) != 0)
            child->pid = 0;
        if (WIFSIGNALED(result))
            output_note("peer %s was ended by signal %d", child->name, WTERMSIG(result));
        running += child->pid != 0;
    }
    return running;
}

/* One that is still there after the deadline is killed when this process ends. */
static void stop_children(struct supervisor *supervisor)
{
    for (size_t i = 0; i < supervisor->child_count; i++) {
        if (supervisor->children[i].pid) {
            (void)kill(supervisor->children[i].pid, SIGCONT);
            (void)kill(supervisor->children[i].pid, SIGTERM);
        }
    }
    uint64_t deadline_ms = clock_now_ms() + SUPERVISOR_STOP_MS;
    while (reap_children(supervisor) > 0 && clock_now_ms() < deadline_ms)
        sleep_ms(REAP_TICK_MS);
}

/* Cuts the log down to its tail in place, since the peers keep appending to it. */
static void trim_log(void)
{
    static char tail[LOG_KEPT_SIZE];
    struct stat log;
    if (fstat(STDERR_FILENO, &log) != 0 || log.st_size <= (off_t)LOG_SIZE_MAX)
        return;
    ssize_t size = pread(STDERR_FILENO, tail, sizeof(tail), log.st_size - (off_t)sizeof(tail));
    if (ftruncate(STDERR_FILENO, 0) == 0 && size > 0)
        (void)fwrite(tail, 1, (size_t)size, stderr);
}

/* Returns whether all were running. */
static bool restart_children(struct supervisor *supervisor)
{
    if (reap_children(supervisor) == supervisor->child_count)
        return true;
    for (size_t i = 0; i < supervisor->child_count; i++) {
        struct child *child = &supervisor->children[i];
        if (!child->pid && clock_now_ms() - child->started_ms >= RESTART_INTERVAL_MS)
            start_child(supervisor, child, -1);
    }
    return false;
}

/* Until nobody holds the peers. While all is well it sleeps on their lock, and signals wake it. */
static void watch(struct supervisor *supervisor)
{
    for (uint64_t stop_ms = UINT64_MAX; clock_now_ms() < stop_ms;) {
        (void)alarm(REST_S);
        /* At shutdown a mount gets the same signal, and still has data to write. */
        if (asked_to_stop && stop_ms == UINT64_MAX)
            stop_ms = clock_now_ms() + OPERATION_DEADLINE_MS;
        bool rests = restart_children(supervisor) && !asked_to_stop;
        trim_log();
        if (flock(supervisor->hold_lock, rests ? LOCK_EX : LOCK_EX | LOCK_NB) == 0)
            return;
        if (errno != EINTR)
            sleep_ms(TICK_MS);
    }
}

static enum status open_log(const struct home *home, struct error *error)
{
    char path[PATH_MAX];
    TRY(supervisor_path(path, home, "log", error));
    int log CLEANUP(disk_close) = open(path, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (log < 0 || dup2(log, STDOUT_FILENO) < 0 || dup2(log, STDERR_FILENO) < 0)
        return fail(error, disk_status(errno), "cannot write %s: %s", path, strerror(errno));
    return STATUS_OK;
}

static enum status take_locks(struct supervisor *supervisor, struct error *error)
{
    char directory[PATH_MAX];
    char hold[PATH_MAX];
    TRY(disk_path(directory, supervisor->home->path, PEERS_DIRECTORY, error));
    TRY(lock_take(&supervisor->supervisor_lock, directory, SUPERVISOR_LOCK, LOCK_EX, 0, error));
    TRY(lock_take(&supervisor->running_lock, directory, RUNNING_LOCK, LOCK_EX, SUPERVISOR_STOP_MS,
                  error));
    TRY(disk_path(hold, directory, HOLD_LOCK, error));
    supervisor->hold_lock = open(hold, O_RDWR | O_CLOEXEC);
    if (supervisor->hold_lock < 0)
        return fail(error, disk_status(errno), "cannot open %s: %s", hold, strerror(errno));
    return STATUS_OK;
}

static enum status load_network(struct supervisor *supervisor, struct error *error)
{
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(membership_load(&membership, supervisor->home, error));
    const struct roster *roster = &membership.invite.roster;
    if (!membership.local)
        return fail(error, STATUS_NOT_FOUND, "%s has no local peers", supervisor->home->path);
    for (uint32_t i = 0; i < roster_active_count(roster); i++)
        if (supervisor->child_count < LOCAL_PEERS &&
            local_peer_is_ours(supervisor->home, &roster->peers[i]))
            memcpy(supervisor->children[supervisor->child_count++].name, roster->peers[i].name,
                   PEER_NAME_MAX + 1);
    membership_put_invite(&supervisor->invite, &membership);
    return supervisor->invite.failed ? fail(error, STATUS_NO_MEMORY, "out of memory") : STATUS_OK;
}

static enum status start(struct supervisor *supervisor, struct error *error)
{
    /* Fork once more, so that the command that started us is left with no child to reap. */
    pid_t pid = fork();
    if (pid < 0)
        return fail(error, STATUS_IO, "cannot start the local peers: %s", strerror(errno));
    if (pid > 0)
        _exit(EXIT_SUCCESS);
    (void)prctl(PR_SET_NAME, "krac-supervisor");
    (void)signal(SIGPIPE, SIG_IGN);
    handle_wakers(wake);
    TRY(open_log(supervisor->home, error));
    TRY(take_locks(supervisor, error));
    TRY(load_network(supervisor, error));
    error->text[0] = '\0';
    return start_children(supervisor, error);
}

enum status supervisor_run(const struct home *home, struct error *error)
{
    if (fcntl(SUPERVISOR_HOME_LOCK_FD, F_GETFD) < 0)
        return fail(error, STATUS_INVALID, "only krac starts a supervisor; run 'krac net local'");
    struct supervisor supervisor = {.home = home,
                                    .home_lock = SUPERVISOR_HOME_LOCK_FD,
                                    .invite = {.secret = true},
                                    .hold_lock = -1,
                                    .supervisor_lock = -1,
                                    .running_lock = -1,
                                    .report = dup(STDOUT_FILENO)};
    enum status status = start(&supervisor, error);
    if (status == STATUS_OK) {
        disk_close(&supervisor.home_lock);
        daemon_send_report(&supervisor.report, true, error->text);
        watch(&supervisor);
    }
    stop_children(&supervisor);
    /* In this order, so that whoever gets the hold or the report next finds no supervisor. */
    disk_close(&supervisor.supervisor_lock);
    disk_close(&supervisor.hold_lock);
    disk_close(&supervisor.home_lock);
    daemon_send_report(&supervisor.report, false, error->text);
    buffer_free(&supervisor.invite);
    return status;
}
