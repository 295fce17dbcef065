#include "tools/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "dht/disk.h"
#include "dht/thread.h"

#define RETRY_MS 5

enum status lock_take(int *fd, const char *directory, const char *name, int kind,
                      uint64_t patience_ms, struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, name, error));
    *fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    for (uint64_t waited_ms = 0; *fd >= 0; waited_ms += RETRY_MS) {
        if (flock(*fd, kind | LOCK_NB) == 0)
            return STATUS_OK;
        if (errno != EWOULDBLOCK || waited_ms >= patience_ms)
            break;
        sleep_ms(RETRY_MS);
    }
    int number = errno;
    disk_close(fd);
    if (number == EWOULDBLOCK)
        return fail(error, STATUS_BUSY,
                    "another krac process holds %s; wait for it or end it, and try again", path);
    return fail(error, disk_status(number), "cannot lock %s: %s", path, strerror(number));
}
