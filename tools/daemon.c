#include "tools/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"

#define START_PATIENCE_MS 90000

void daemon_send_report(int *report, bool started, const char *text)
{
    if (*report >= 0)
        (void)dprintf(*report, "%c%s", started ? '+' : '-', text);
    disk_close(report);
}

void daemon_report_ready(void *report)
{
    daemon_send_report(report, true, "");
}

enum status daemon_await_report(int report, int patience_ms, struct error *error)
{
    char message[1 + sizeof(error->text)] = "";
    struct pollfd readable = {.fd = report, .events = POLLIN};
    /* A pipe keeps so short a write whole. */
    if (TEMP_FAILURE_RETRY(poll(&readable, 1, patience_ms)) <= 0 ||
        read(report, message, sizeof(message) - 1) <= 0)
        return STATUS_NOT_FOUND;
    return fail(error, message[0] == '+' ? STATUS_OK : STATUS_IO, "%s", message + 1);
}

void daemon_detach(void *report)
{
    if (*(int *)report >= 0)
        (void)setsid(); /* fails only for the leader of a group, which a child is not */
    daemon_report_ready(report);
}

static enum status leave_streams(struct error *error)
{
    int nowhere CLEANUP(disk_close) = open("/dev/null", O_RDWR | O_CLOEXEC);
    bool detached = nowhere >= 0 && chdir("/") == 0;
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO && detached; fd++)
        detached = dup2(nowhere, fd) == fd;
    return detached ? STATUS_OK
                    : fail(error, STATUS_IO, "cannot go into the background: %s; try -f",
                           strerror(errno));
}

bool daemon_is_orphaned(int report)
{
    return poll(&(struct pollfd){.fd = report}, 1, 0) > 0;
}

enum status daemon_start(int *report, bool *is_parent, bool may_take_long, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(error, STATUS_IO, "cannot go into the background: %s; try -f", strerror(errno));
    int reading CLEANUP(disk_close) = ends[0];
    int writing CLEANUP(disk_close) = ends[1];
    (void)fflush(NULL);
    pid_t child = fork();
    if (child < 0)
        return fail(error, STATUS_IO, "cannot go into the background: %s; try -f", strerror(errno));
    *is_parent = child != 0;
    if (!*is_parent) {
        enum status status = leave_streams(error);
        if (status != STATUS_OK)
            daemon_send_report(&writing, false, error->text);
        *report = writing;
        writing = -1;
        return status;
    }
    disk_close(&writing);
    enum status status =
        daemon_await_report(reading, may_take_long ? -1 : START_PATIENCE_MS, error);
    if (status != STATUS_NOT_FOUND)
        return status;
    (void)kill(child, SIGKILL);
    return fail(error, STATUS_IO,
                "the background process hung or crashed while starting; try -f to see why");
}
