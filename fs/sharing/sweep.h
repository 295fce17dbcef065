/*
 * Changes the ACLs of a tree, from the top down: setfacl, rekey, and whatever follows from a change
 * of audience. A directory gets its new keys before it is listed, so whatever is created in it
 * afterwards inherits the new ACL, and the link secrets that go into it are out of a revoked user's
 * sight.
 */
#pragma once

#include "fs/sharing/closed.h"

/* These run on the caller's thread. Each may be NULL. */
struct sweep_listener {
    void *context;
    void (*problem)(void *context, const char *path, const char *cause);
    /* It was changed, but someone who has lost its directory controls it. */
    void (*lingers)(void *context, const char *path, const char *cause);
    bool (*progress)(void *context, unsigned pass, uint64_t entries); /* false stops the sweep */
    /* Something was done to it that the plan did not name. */
    void (*notice)(void *context, const char *path, const char *cause);
    /* In place of `problem`, and also for what is removed or rightly left alone. */
    void (*closed)(void *context, const char *path, const struct closed_entry *entry);
};

struct sweep_plan {
    struct sweep_listener listener;
    /* May be NULL, and may run several times for each entry, on several threads at once. */
    enum status (*edit)(struct policy *policy, bool is_top, void *context);
    void *context;

    /* These apply to the top, and if `recursive` to all below it. */
    bool recursive;
    bool rotates;   /* new keys, even if nobody seems to lose a right */
    bool shuts_out; /* likewise, go below the top: an earlier attempt may have stopped there */
    bool rekey;     /* replace every key and link secret, and encrypt the contents again */
    bool evicts;    /* with `rekey`: copy what someone controls whom its directory does not know */

    /* These go with `evicts`. The keys may be NULL. */
    const struct public_key *revoked;  /* loses every grant, and every file */
    const struct public_key *departed; /* has left a group, and loses the files that it reached */
    struct audience trusted;           /* who is surely no second key of theirs */
    bool discards;              /* remove what is theirs, and can be neither rekeyed nor copied */
    struct audience forfeiting; /* and treat these users' files as theirs */

    /* What has happened before the sweep. */
    bool top_exposed; /* someone who has seen the top's slot can no longer reach it */
    enum reach below;

    bool top_only;
    bool queues; /* keeps a change of the top's audience in the queue until it is done */
};

struct sweep_result {
    uint64_t entries, copies, problems, lingering;
    bool shrank;       /* someone lost a key */
    bool top_relinked; /* the top has a new link secret */
    bool disturbed;    /* others' work came in between, so it must run again */
};

/*
 * `parent` names `top` and may be NULL; without write access to it the top keeps its link secret.
 * Fails only if it had to stop early. Running it again finishes the work. `result` is added to.
 */
enum status sweep_run(struct inode *parent, struct inode *top, const char *path,
                      const struct sweep_plan *plan, struct sweep_result *result);
/* Fits one entry to its setting, with new keys and a new link secret if it is `exposed`. */
enum status sweep_top(struct inode *parent, struct inode *top, bool exposed);
