/* What a sweep does to one entry. */
#pragma once

#include "fs/sharing/settle.h"
#include "fs/sharing/sweep.h"

struct task {
    const struct sweep_plan *plan;
    struct inode *directory;      /* NULL for a top without one */
    struct settlement settlement; /* its setting is as the sweep has left it */
    struct inode *inode;
    struct slot slot;
    bool is_top;

    bool keys_done; /* in an earlier pass, or under another name */
    bool contents_done;
    bool with_contents; /* the slow work is due as well */

    /* What task_assess() finds. */
    bool removes, sets, relinks, takes_over, reencrypts, descends;
    bool shrinks, restores, lingers;
    bool fenced;      /* it had no entry, and its name has gone to an empty file */
    bool trims;       /* an evicted admin may have made its direct grants to strangers */
    bool must_relink; /* a former admin would get in through the "other" bits */
    enum reach below; /* at first, that of the change to its directory */
    uint32_t epoch;   /* and once it has run, the epoch that it left */
    uint64_t acl_version;
    bool deferred;          /* a takeover that is left for a later pass */
    struct secret links[2]; /* if it relinks: the new secret and the current one */

    struct closed_entry closed;
    struct buffer closed_below; /* of struct closed_entry: directories that a takeover met */

    bool left;   /* its name has gone since it was listed */
    bool missed; /* and nothing was done, so under any other name it counts as not met yet */
    enum status status;
    const char *cause; /* of a problem that the status does not explain; else NULL */
};

void task_free(struct task *task);
/* Whether the plan's own change applies to it, and not just what follows from a change above. */
bool task_is_covered(const struct task *task);
void task_assess(struct task *task);
/* After a takeover, `inode` is the copy. */
void task_run(struct task *task);

/* The plan's change to a policy. */
enum status task_edit_policy(const struct task *task, struct policy *policy);
