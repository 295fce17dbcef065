/* One caller of a device's client. It runs one task at a time, and shows each job to the checkers.
 */
#pragma once

#include "dht/client/set_driver.h"
#include "tests/sim/device.h"
#include "tests/sim/progress.h"

#define ACTORS_MAX 32

enum task_kind {
    TASK_CREATE,
    TASK_READ,
    TASK_WRITE,
    TASK_DELETE,
    TASK_SET,
    TASK_RESTAMP,
    TASK_RESOLVE,
    TASK_SPACE,
};

enum shape {
    SHAPE_ANY,
    SHAPE_INLINE,
    SHAPE_TREE, /* small and new, and travels with its record */
};

struct task {
    enum task_kind kind;
    unsigned entry;
    enum shape shape;      /* create, write */
    enum user grantee;     /* set */
    unsigned rights;       /* set */
    uint64_t not_after_ms; /* write */
    bool once;             /* write: no second try */
};

/* What a task holds from one job to the next. */
struct scratch {
    unsigned tries, update;
    uint64_t written_ms;
    struct rights_standing standing;
    bool confirmed; /* it has read the entry itself */
    struct buffer payload;
    const struct tree *tree;
    struct tree_list blocks; /* to send, or to read */
    unsigned blocks_done;
    struct batch batch;
    struct grant grant;
    bool granting, drafting;
    struct set set;
    struct draft draft;
    struct set_driver driver;
};

struct actor {
    struct device *device;
    unsigned number;
    unsigned tasks_left; /* for `idle` */
    void (*idle)(struct actor *actor);
    struct credentials credentials;
    struct entry handles[ENTRIES_MAX];
    struct write *doubted[ENTRIES_MAX];

    struct scratch scratch;
    struct task task;
    enum status status; /* of the last task */
    bool busy;

    unsigned paths; /* those of this job that have been tallied */
    struct job job;
    uint64_t job_number;
    struct ticket ticket;
    struct stopwatch watch;
    void (*next)(struct actor *actor);
};

extern struct actor actors[ACTORS_MAX];
extern unsigned actor_count;

struct actor *actor_add(struct device *device);
void actors_close(void);
bool actors_are_idle(void);

/* Starts actor->job on the task's entry. `next` follows, unless the device crashes. */
void actor_start_job(struct actor *actor, void (*next)(struct actor *));
void actor_finish(struct actor *actor, enum status status);
void actor_drop_handle(struct actor *actor, unsigned entry);

/* After a crash: the device's actors lose their tasks and all that they knew. */
void actors_forget(const struct device *device);
void actors_tally_paths(const struct device *device);
