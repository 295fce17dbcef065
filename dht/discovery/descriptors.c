#include "dht/discovery/descriptors.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/select.h>
#include <unistd.h>

#define SPARE_MIN 64 /* other threads go on opening files */

static bool has_room(void)
{
    unsigned spare = 0;
    for (int fd = FD_SETSIZE - 1; fd >= 0 && spare < SPARE_MIN; fd--)
        spare += fcntl(fd, F_GETFD) < 0;
    return spare == SPARE_MIN;
}

/* POSIX locks belong to a table, so closing these copies releases none of the process's. */
bool descriptors_make_private(void)
{
    if (close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE) != 0) {
        if (unshare(CLONE_FILES) != 0) /* for kernels before 5.9 */
            return has_room();
        /* Not closefrom(), whose fallback would list the table of the main thread. */
        for (long fd = sysconf(_SC_OPEN_MAX) - 1; fd > STDERR_FILENO; fd--)
            (void)close((int)fd);
    }
    /* Or a pipe that the process closes would stay open here. */
    (void)dup2(STDERR_FILENO, STDIN_FILENO);
    (void)dup2(STDERR_FILENO, STDOUT_FILENO);
    return true;
}
