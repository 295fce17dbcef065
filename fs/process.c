#include "fs/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The fields that matter come early in each file. */
#define HEAD_SIZE 1024
#define PROC_PATH_SIZE 64

/* In "stat": the kernel's PF_SIGNALED, and the fields between the name and the flags. */
#define TASK_KILLED 0x400
#define FIELDS_BEFORE_FLAGS 6

static bool read_head(char text[HEAD_SIZE], int directory, const char *path)
{
    int fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : read(fd, text, HEAD_SIZE - 1);
    if (fd >= 0)
        close(fd);
    text[size > 0 ? size : 0] = '\0';
    return size > 0;
}

/* `label` starts with a newline, which the kernel escapes in a process's own name. */
static bool find_number(const char *text, const char *label, uint64_t *number)
{
    const char *at = strstr(text, label);
    *number = at ? strtoull(at + strlen(label), NULL, 10) : 0;
    return at != NULL;
}

/* Not "stat", whose reader waits for an exec, which may be waiting for this filesystem. */
static bool read_status(pid_t thread, pid_t *process, pid_t *parent)
{
    char path[PROC_PATH_SIZE];
    char text[HEAD_SIZE];
    uint64_t numbers[2] = {0};
    (void)snprintf(path, sizeof(path), "/proc/%d/status", thread);
    bool found = read_head(text, AT_FDCWD, path) && find_number(text, "\nTgid:", &numbers[0]) &&
                 find_number(text, "\nPPid:", &numbers[1]);
    *process = found ? (pid_t)numbers[0] : 0;
    *parent = (pid_t)numbers[1];
    return found;
}

void ancestry_of(struct ancestry *ancestry, pid_t thread)
{
    ancestry->count = 0;
    for (pid_t next = thread; next;) {
        if (ancestry->count < ANCESTRY_MAX &&
            read_status(next, &ancestry->pids[ancestry->count], &next)) {
            ancestry->count++;
            continue;
        }
        /* A /proc with hidepid shows a user's own processes, which are all that can be callers. */
        if (ancestry->count == ANCESTRY_MAX)
            ancestry->count = 0;
        return;
    }
}

pid_t process_of(pid_t thread)
{
    pid_t process = 0;
    pid_t parent = 0;
    return read_status(thread, &process, &parent) ? process : 0;
}

bool process_has_open(pid_t process, uint64_t inode_number)
{
    char path[PROC_PATH_SIZE];
    (void)snprintf(path, sizeof(path), "/proc/%d/fdinfo", process);
    DIR *descriptors = opendir(path);
    if (!descriptors)
        return errno != ENOENT;
    bool found = false;
    for (const struct dirent *entry; !found && (entry = readdir(descriptors));) {
        char text[HEAD_SIZE];
        uint64_t number = 0;
        /* Before Linux 5.14 there is no such line. */
        found = entry->d_name[0] != '.' && read_head(text, dirfd(descriptors), entry->d_name) &&
                (!find_number(text, "\nino:", &number) || number == inode_number);
    }
    closedir(descriptors);
    return found;
}

static bool shares_user_namespace(pid_t thread)
{
    char path[PROC_PATH_SIZE];
    struct stat theirs;
    struct stat ours;
    (void)snprintf(path, sizeof(path), "/proc/%d/ns/user", thread);
    /* A kernel without user namespaces has no such file. */
    if (stat("/proc/self/ns/user", &ours) != 0)
        return true;
    return stat(path, &theirs) == 0 && theirs.st_ino == ours.st_ino;
}

/* Whether a line has this label, and `wanted` among the numbers after the first `skipped`. */
static bool lists_number(const char *line, const char *label, unsigned skipped, uint64_t wanted)
{
    if (strncmp(line, label, strlen(label)) != 0)
        return false;
    const char *at = line + strlen(label);
    for (unsigned position = 0;; position++) {
        char *end = NULL;
        uint64_t number = strtoull(at, &end, 10);
        if (end == at || (position >= skipped && number == wanted))
            return end != at;
        at = end;
    }
}

bool process_may_set_gid(pid_t thread, gid_t group)
{
    static const char capabilities[] = "CapEff:";
    char path[PROC_PATH_SIZE];
    (void)snprintf(path, sizeof(path), "/proc/%d/status", thread);
    FILE *status = fopen(path, "re");
    if (!status)
        return false;
    bool may = false;
    char *line = NULL;
    for (size_t room = 0; !may && getline(&line, &room, status) > 0;) {
        /* The fourth gid is the one that counts for files. */
        may = lists_number(line, "Gid:", 3, group) || lists_number(line, "Groups:", 0, group);
        if (strncmp(line, capabilities, strlen(capabilities)) == 0)
            may = strtoull(line + strlen(capabilities), NULL, 16) >> CAP_FSETID & 1 &&
                  shares_user_namespace(thread);
    }
    free(line);
    (void)fclose(status);
    return may;
}

/* Reads a hexadecimal field of "status", which may come after a long list of groups. */
static bool read_field(pid_t thread, const char *label, uint64_t *number)
{
    char path[PROC_PATH_SIZE];
    (void)snprintf(path, sizeof(path), "/proc/%d/status", thread);
    FILE *status = fopen(path, "re");
    if (!status)
        return false;
    bool found = false;
    char *line = NULL;
    for (size_t room = 0; !found && getline(&line, &room, status) > 0;)
        found = strncmp(line, label, strlen(label)) == 0;
    if (found)
        *number = strtoull(line + strlen(label), NULL, 16);
    free(line);
    (void)fclose(status);
    return found;
}

bool process_is_asked_to_end(pid_t thread)
{
    static const int harmless[] = {SIGCHLD, SIGCONT, SIGSTOP, SIGTSTP,
                                   SIGTTIN, SIGTTOU, SIGURG,  SIGWINCH};
    uint64_t own = 0;
    uint64_t shared = 0;
    uint64_t ignored = 0;
    if (!read_field(thread, "SigPnd:", &own) || !read_field(thread, "ShdPnd:", &shared) ||
        !read_field(thread, "SigBlk:", &ignored))
        return true;
    for (size_t i = 0; i < sizeof(harmless) / sizeof(*harmless); i++)
        ignored |= UINT64_C(1) << (harmless[i] - 1);
    return (own | shared) & ~ignored;
}

bool process_was_killed(pid_t thread)
{
    /* One that is ending has given up its memory, and so is in no exec that "stat" would await. */
    uint64_t size = 0;
    if (read_field(thread, "VmSize:", &size))
        return false;
    char path[PROC_PATH_SIZE];
    char text[HEAD_SIZE];
    (void)snprintf(path, sizeof(path), "/proc/%d/stat", thread);
    const char *field = read_head(text, AT_FDCWD, path) ? strrchr(text, ')') : NULL;
    for (unsigned i = 0; field && i <= FIELDS_BEFORE_FLAGS; i++)
        field = strchr(field + 1, ' ');
    return field && strtoul(field, NULL, 10) & TASK_KILLED;
}
