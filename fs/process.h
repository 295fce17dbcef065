/* What /proc tells of the processes that call the filesystem. None of it touches a mount. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define ANCESTRY_MAX 64

/* A thread's process, its parent, and so on. Empty if they cannot all be found out. */
struct ancestry {
    unsigned count;
    pid_t pids[ANCESTRY_MAX];
};

void ancestry_of(struct ancestry *ancestry, pid_t thread);
/* 0 if it has ended, or cannot be seen. */
pid_t process_of(pid_t thread);
/* Whether it has a descriptor for the file with this inode number. In doubt, it has. */
bool process_has_open(pid_t process, uint64_t inode_number);
/* Whether it is in the group, or has CAP_FSETID in this user namespace. In doubt, it may not. */
bool process_may_set_gid(pid_t thread, gid_t group);
/* Whether a signal awaits it that would end it, but for a handler. In doubt, one does. */
bool process_is_asked_to_end(pid_t thread);
/* Such a process closes its files as it dies, and no further signal can interrupt that. */
bool process_was_killed(pid_t thread);
