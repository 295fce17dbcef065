/* Visits a tree from the top down, without a mount. It follows no symlink. */
#pragma once

#include "fs/inode.h"

#define WALK_DEPTH_MAX 1024

struct walk {
    /* `directory` is NULL for the top. A failure keeps the walk out of what is below. */
    enum status (*visit)(struct walk *walk, struct inode *directory, struct inode *inode);
    /* After a directory's contents, if its visit succeeded. May be NULL. */
    enum status (*leave)(struct walk *walk, struct inode *inode);
    void *context;
    bool recursive;

    /* An entry that cannot be used gets a line on standard error, and the rest go on. */
    unsigned problems;
    const struct slot *slot; /* for visit(); NULL for the top */
    unsigned depth;          /* 0 for the top */
    struct buffer path;      /* without a terminator */
    const struct inode *ancestors[WALK_DEPTH_MAX];
};

void walk_free(struct walk *walk);
/* Fails only if it had to stop early. */
enum status walk_run(struct walk *walk, struct inode *top, const char *path);
/* The path of what is being visited. */
const char *walk_path(struct walk *walk);

/* Whether the entry agrees that `directory` names it. Any writer there can plant a name. */
bool walk_belongs(struct inode *directory, struct inode *inode);
