/* The krac program: sets the process up, and turns a result into a line and an exit code. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "acl/crypto.h"
#include "dht/limits.h"
#include "tools/commands/dispatch.h"
#include "tools/install/mount_helper.h"
#include "tools/output.h"

#define EXIT_USAGE 2

static enum status start(bool is_mount_helper, int argc, char **argv, struct error *error)
{
    if (crypto_init() != STATUS_OK)
        return fail(error, STATUS_IO, "cannot start libsodium and OpenSSL; check their packages");
    return is_mount_helper ? mount_helper_run(argc, argv, error)
                           : dispatch_run(argc - 1, argv + 1, error);
}

/* Or the next file opened, perhaps a key, would receive what is printed. */
static bool fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd)
            return false;
    return true;
}

/*
 * By default glibc returns each large message to the kernel, and faults the next one in afresh. It
 * also gives each thread a heap of its own, whose freed memory the others cannot use.
 */
static void tune_allocator(void)
{
#ifdef M_TRIM_THRESHOLD
    (void)mallopt(M_MMAP_THRESHOLD, (int)(2 * MESSAGE_SIZE_MAX));
    (void)mallopt(M_TRIM_THRESHOLD, (int)(8 * MESSAGE_SIZE_MAX));
    (void)mallopt(M_ARENA_MAX, 2);
#endif
}

/*
 * A core dump would hold keys. A limit of one byte, unlike 0, also stops dumps that go to a
 * program. Being undumpable would too, but it locks the user's own debugger out, so it is the last
 * resort.
 */
static void forbid_core_dumps(void)
{
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1}) != 0)
        (void)prctl(PR_SET_DUMPABLE, 0);
}

int main(int argc, char **argv)
{
    forbid_core_dumps();
    tune_allocator();
    if (!fill_standard_descriptors())
        return EXIT_FAILURE;
    struct error error = {""};
    bool is_mount_helper = argc > 0 && mount_helper_is_named(argv[0]);
    enum status status = start(is_mount_helper, argc, argv, &error);
    if (status == STATUS_OK && (fflush(stdout) != 0 || ferror(stdout)))
        status = fail(&error, STATUS_IO, "cannot write to standard output: %s", strerror(errno));
    if (status == STATUS_OK)
        return EXIT_SUCCESS;
    output_note("%s", error.text[0] ? error.text : status_text(status));
    if (is_mount_helper)
        return mount_helper_exit_code(status);
    return status == STATUS_INVALID ? EXIT_USAGE : EXIT_FAILURE;
}
