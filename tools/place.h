/* Finds the entry behind a command's operand: a path on a mount, or a link. */
#pragma once

#include "fs/inode.h"
#include "tools/workspace.h"

struct place {
    const char *label; /* what to call it in messages */
    char *path;        /* resolved; NULL for a link */
    struct inode *inode;
    struct inode *parent; /* NULL for a link, and at the top of a mount */
    struct lineage above; /* holds it, and those above it */
    bool read_only;
};

/* Call place_free() whatever the result. */
enum status place_open(struct place *place, const struct workspace *workspace, const char *operand,
                       struct error *error);
void place_free(struct place *place);

/* A copy of its policy, with the admins that the charter names if the user can tell. */
enum status place_policy(struct inode *inode, struct policy *policy);

/* Makes the mount show a change now, rather than within a second. */
void place_refresh_mount(const struct place *place);
