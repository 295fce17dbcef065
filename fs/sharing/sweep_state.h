/* Shared by sweep.c, which walks the tree, and sweep_tasks.c, which works on what it finds. */
#pragma once

#include "fs/sharing/queue.h"
#include "fs/sharing/task.h"

#define TASKS_AT_ONCE 64

/* An entry that the sweep has met. It may meet it again: by another name, or in a cycle. */
struct visit {
    struct hash index;
    unsigned pass, descended_in;
    bool keys_done, contents_done, failed, relinked;
    /* Set while it has been met and is not safe yet: where that was. */
    struct inode *unfinished;
    char *unfinished_path;
    struct secret links[2];
    UT_hash_handle hh;
};

struct pending_directory {
    struct inode *inode;
    char *path;
    enum reach reach;
    uint32_t epoch; /* as the sweep left it */
    bool only_narrows;
    struct audience above;
    bool has_above;
    struct pending_directory *next;
};

struct sweep {
    const struct sweep_plan *plan;
    struct sweep_result *result;
    /*
     * A rekey takes two passes. The first changes keys, quickly, so that no large file delays the
     * revocation. The second does the contents, and catches what was moved behind the first one's
     * back.
     */
    unsigned pass, last_pass;
    uint64_t steps; /* of this pass */
    struct inode *top;
    struct visit *visits;
    struct pending_directory *pending;
    struct queued queued;
    bool names_changed; /* in the directory at hand, since it was listed */

    struct task tasks[TASKS_AT_ONCE];
    struct visit *visit_of[TASKS_AT_ONCE];
    bool repeats[TASKS_AT_ONCE]; /* only its slot needs the link secret that it has been given */
    size_t count;
};

/* Finds or adds it. NULL if memory ran out. */
struct visit *sweep_visit(struct sweep *sweep, const struct hash *index);
void visit_finish(struct visit *visit);

/* Takes over the task's inode. There must be room, and all must be of one directory. */
enum status sweep_add_task(struct sweep *sweep, const struct task *task);
/* `path` is the tasks' directory, or the top itself. Directories among them become pending. */
enum status sweep_run_tasks(struct sweep *sweep, const char *path);
void sweep_clear_tasks(struct sweep *sweep);

void sweep_report(struct sweep *sweep, const char *path, const char *cause);
/* Whether a failure is not just one entry's. */
bool sweep_must_stop(enum status status);
/* Asks the peers, and gives the epoch in force. */
enum status sweep_reload(struct inode *inode, uint32_t *epoch);
