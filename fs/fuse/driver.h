/* What the FUSE handlers share. Each is a thin wrapper around a function of fs/ that returns a
 * status. */
#pragma once

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#include "fs/file.h"
#include "fs/fuse/keeper.h"
#include "fs/fuse/notifier.h"

/* On a narrow link each program in a transfer holds one or two, and others must still find one. */
#define THREADS_MAX 1024
#define REFUSED_MOVERS 256

struct handle {
    struct file file;
    struct keeping keeping;
    struct handle *prev, *next;
};

struct driver {
    struct fs *fs;
    struct fuse_session *session;
    bool read_only, is_hard;
    atomic_uint lock_waiters;
    /* Processes whose rename got EXDEV. Each now makes a copy, which must not undo the refusal. */
    _Atomic pid_t refused_movers[REFUSED_MOVERS];
    struct notifier *notifier;
    struct keeper *keeper;
    pthread_mutex_t lock;
    /* lock; for umount(8), which asks for both first, and must not hang on a hard mount */
    struct stat last_root_stat;
    struct fs_space last_space;
    struct handle *handles; /* lock; a lazy unmount may never release them */
};

/* One request, for the length of its handler. */
struct request_scope {
    fuse_req_t request;
    struct driver *driver;
    struct inode *inode;
    uint64_t started_ms;
};

/* Replies itself, and returns false, if the inode is unknown. */
bool scope_begin(struct request_scope *scope, fuse_req_t request, fuse_ino_t id);
void scope_end(struct request_scope *scope);
/* Lets a signal end a long wait. For requests that change nothing; on a hard mount, an outage
 * lets it end any. */
void scope_allow_interrupts(struct request_scope *scope);

/* On a hard mount, lets an outage end the wait as a signal would. */
void scope_stay_soft(struct request_scope *scope);

#define BEGIN_REQUEST(scope, request, id)                                                          \
    struct request_scope scope CLEANUP(scope_end);                                                 \
    if (!scope_begin(&(scope), request, id))                                                       \
    return

void reply_status(fuse_req_t request, enum status status);
double seconds_of(uint64_t life_ms);

/* Fills in the kernel's view of a name that holds for `life_ms`. */
enum status entry_describe(struct fuse_entry_param *entry, struct inode *inode, uint64_t life_ms);

/* Each file fills in its own handlers. */
void attribute_handlers(struct fuse_lowlevel_ops *operations);
void control_handlers(struct fuse_lowlevel_ops *operations);
void file_handlers(struct fuse_lowlevel_ops *operations);
void listing_handlers(struct fuse_lowlevel_ops *operations);
void lock_handlers(struct fuse_lowlevel_ops *operations);
void name_handlers(struct fuse_lowlevel_ops *operations);

struct file *file_of(const struct fuse_file_info *info);
void handles_close(struct driver *driver);
/* The handler for create, after the name is made. Takes over the caller's reference. */
void reply_created(struct request_scope *scope, struct inode **inode, uint64_t life_ms,
                   struct fuse_file_info *info);
