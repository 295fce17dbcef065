/* Open files. These take the inode's lock. */
#pragma once

#include "fs/inode.h"

struct file {
    struct inode *inode;
    uint64_t id;
    pid_t opener; /* its thread; for the caller to set */
    bool writes;
    bool keep_pages; /* what the kernel has cached of it is still good */

    /* The inode's lock. */
    uint64_t losses_seen, lease_losses_seen;
    bool wandered; /* it is not, or no longer, reading once from start to end */
    uint64_t expected_offset, ahead_size, ahead_until; /* read-ahead; the last is a leaf number */
};

/* `flags` are open(2)'s. Takes a reference. */
enum status file_open(struct file *file, struct inode *inode, int flags);
/* Whatever is still uncommitted is left to the background. */
void file_close(struct file *file);

/* Appends up to `size` bytes; fewer only at the end of the file. */
enum status file_read(struct file *file, uint64_t offset, size_t size, struct buffer *out);
enum status file_write(struct file *file, uint64_t offset, struct bytes data, bool append);
/* Fails if earlier writes were lost. The caller holds the inode's lock. */
enum status file_check_writer(const struct file *file);
/* Returns once a quorum has all that was written, or with the reason why something was lost. */
enum status file_sync(struct file *file);

/* One descriptor is closed: syncs a writer, and drops its process's fcntl locks. */
enum status file_flush(struct file *file, uint64_t lock_owner);

/* Makes a hole of a range, or the file at least that long, or both. No space is set aside. */
enum status file_allocate(struct file *file, uint64_t start, uint64_t end, bool zeroes,
                          bool extends);
/* Moves *offset on to the next data or hole. */
enum status file_seek(struct file *file, uint64_t *offset, bool to_hole);

/* Appends a symlink's target and a terminator. */
enum status file_read_link(struct inode *inode, struct buffer *target);
