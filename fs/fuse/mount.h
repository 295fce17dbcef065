/* The FUSE low-level driver. */
#pragma once

#include "fs/inode.h"

/* What /proc/mounts shows as the type. */
#define MOUNT_TYPE "fuse.kracfs"

/* And as the source. It tells networks apart, so that nobody need open a mount to learn its own. */
struct mount_source {
    char text[sizeof("kracfs:01234567")];
};

struct mount_source mount_source_of(const struct hash *network);

struct mount_options {
    const char *path;
    bool allow_other, read_only, no_exec;
    bool hard;                    /* calls wait through an outage */
    void (*ready)(void *context); /* runs once the mount is in place */
    void *context;
};

/* Checks for /dev/fuse, so that its absence is reported before anything else is set up. */
enum status mount_check_device(struct error *error);

/*
 * Serves `root` until it is unmounted or the process
 * gets SIGINT, SIGTERM or SIGHUP.
 */
enum status mount_serve(struct inode *root, const struct mount_options *options,
                        struct error *error);
