#include "tools/mount_point.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/magic.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/disk.h"
#include "fs/fuse/mount.h"
#include "tools/output.h"

static bool lies_within(const char *path, const char *directory)
{
    size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
    return strncmp(path, directory, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

size_t mount_point_top_length(const char *path)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    bool covers = false;
    size_t longest = 0;
    struct mntent mount;
    static _Thread_local char line[8 * PATH_MAX];
    /* Of mounts on one directory, the last hides the others. */
    while (table && getmntent_r(table, &mount, line, sizeof(line))) {
        if (lies_within(path, mount.mnt_dir) && strlen(mount.mnt_dir) >= longest) {
            longest = strlen(mount.mnt_dir);
            covers = strcmp(mount.mnt_type, MOUNT_TYPE) == 0;
        }
    }
    if (table)
        endmntent(table);
    return covers ? longest : 0;
}

bool mount_point_covers(const char *path, bool *is_top)
{
    size_t length = mount_point_top_length(path);
    *is_top = length && !path[length];
    return length != 0;
}

bool mount_point_is_dead(const char *directory)
{
    struct statx status;
    return statx(AT_FDCWD, directory, AT_STATX_FORCE_SYNC, STATX_TYPE, &status) != 0 &&
           errno == ENOTCONN;
}

void mount_point_claim_trigger(const char *directory, uid_t user)
{
    int fd CLEANUP(disk_close) = open(directory, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    struct statfs filesystem;
    if (fd >= 0 && fstatfs(fd, &filesystem) == 0 && filesystem.f_type == AUTOFS_SUPER_MAGIC &&
        fchownat(fd, "", user, (gid_t)-1, AT_EMPTY_PATH) != 0)
        output_note("cannot give the automount point %s to its user: %s", directory,
                    strerror(errno));
}

/* realpath() may fail on a dead mount, so this resolves all but the last name. */
static bool resolve_dead_mount(char path[PATH_MAX], const char *directory)
{
    char first[PATH_MAX];
    char second[PATH_MAX];
    char above[PATH_MAX];
    struct error ignored;
    (void)snprintf(first, sizeof(first), "%s", directory);
    (void)snprintf(second, sizeof(second), "%s", directory);
    return realpath(directory, path) ||
           (realpath(dirname(first), above) && disk_path(path, strcmp(above, "/") == 0 ? "" : above,
                                                         basename(second), &ignored) == STATUS_OK);
}

static enum status clear_dead_mount(const char *directory, struct error *error)
{
    char path[PATH_MAX];
    char program[] = "fusermount3";
    char options[] = "-uzq";
    bool is_top = false;
    pid_t child = 0;
    if (resolve_dead_mount(path, directory) && mount_point_covers(path, &is_top) && is_top &&
        posix_spawnp(&child, program, NULL, NULL, (char *[]){program, options, path, NULL},
                     environ) == 0)
        (void)waitpid(child, NULL, 0);
    if (mount_point_is_dead(directory))
        return fail(error, STATUS_IO,
                    "%s is a mount whose process has died; clear it with 'fusermount3 -uz'",
                    directory);
    return STATUS_OK;
}

static bool has_files(const char *path)
{
    DIR *directory = opendir(path);
    unsigned names = 0;
    while (directory && names <= 2 && readdir(directory))
        names++;
    if (directory)
        closedir(directory);
    return names > 2;
}

/* Only right in the user's home directory. Elsewhere a missing one is more likely a mistake. */
static void make_if_at_home(const char *directory)
{
    char copy[PATH_MAX];
    const char *home = getenv("HOME");
    struct stat parent;
    struct stat wanted;
    if (home && snprintf(copy, sizeof(copy), "%s", directory) < PATH_MAX &&
        stat(dirname(copy), &parent) == 0 && stat(home, &wanted) == 0 &&
        parent.st_dev == wanted.st_dev && parent.st_ino == wanted.st_ino)
        (void)mkdir(directory, S_IRWXU);
}

enum status mount_point_prepare(char path[PATH_MAX], const char *directory, const struct home *home,
                                struct error *error)
{
    if (mount_point_is_dead(directory))
        TRY(clear_dead_mount(directory, error));
    make_if_at_home(directory);
    struct stat status;
    if (!realpath(directory, path) || stat(path, &status) != 0) {
        if (errno == ENOENT)
            return fail(error, STATUS_NOT_FOUND,
                        "the mount point %s does not exist; make it with 'mkdir -p %s'", directory,
                        directory);
        return fail(error, STATUS_IO,
                    "the mount point %s cannot be used: %s; choose a directory of your own",
                    directory, strerror(errno));
    }
    bool is_top = false;
    char state[PATH_MAX];
    if (!S_ISDIR(status.st_mode))
        return fail(error, STATUS_NOT_DIRECTORY,
                    "the mount point %s is not a directory; choose an empty directory", directory);
    if (mount_point_covers(path, &is_top) && is_top)
        return fail(
            error, STATUS_BUSY,
            "%s is mounted already; end that with 'fusermount3 -u', or choose another directory",
            directory);
    if (access(path, W_OK | X_OK) != 0 && getuid() != 0)
        return fail(error, STATUS_DENIED,
                    "the mount point %s is not writable by you; choose a directory of your own",
                    directory);
    if (lies_within(realpath(home->path, state) ? state : home->path, path))
        return fail(error, STATUS_BUSY,
                    "a mount on %s would hide your keys in %s; choose an empty directory",
                    directory, home->path);
    if (has_files(path))
        output_note("%s is not empty; its files are hidden until you unmount", directory);
    return STATUS_OK;
}
