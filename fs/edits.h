/*
 * What has been written to a file and not committed. On a lost race the changes are replayed on the
 * newer version; if they overlap its own, that version is first kept as a conflict copy.
 * Everything here needs the inode's lock.
 */
#pragma once

#include "fs/contents/editor.h"
#include "fs/fence.h"
#include "fs/state.h"

#define NOT_TRUNCATED UINT64_MAX

struct range {
    uint64_t start, end;
    uint64_t is_hole;
};

struct edits {
    struct fs *fs;
    uint64_t started_ms;
    struct editor editor; /* shows the file as its writer sees it */
    bool bytes_changed;
    bool appends_only;
    struct guards *guards; /* the locks that they were made under */
    bool overwrites;       /* bytes of the base are gone or changed */
    struct buffer ranges;  /* of struct range: what was written */
    uint64_t truncated_to; /* the smallest size that it was cut to */
    bool sets_accessed;
    struct timespec accessed, modified, changed;

    /* A commit has begun. Nothing more can be written until it has ended. */
    bool is_sealed;
    struct value sealed;
    uint32_t sealed_epoch; /* of its oldest new leaf; UINT32_MAX if it has none */
    bool in_doubt;         /* it was sent, and may have taken effect */
    bool is_stranded;      /* and nobody can tell any more */
};

void edits_free(struct edits **edits);

/* Makes sure that the state has edits that can take more. */
enum status edits_begin(struct inode *inode);
enum status edits_write(struct inode *inode, uint64_t offset, struct bytes data, bool append);
enum status edits_truncate(struct inode *inode, uint64_t size);
enum status edits_punch(struct inode *inode, uint64_t start, uint64_t end);

/*
 * Returns once a quorum has the edits, if there are any. While too few peers answer they are kept,
 * and tried again. After any other failure they are given up, and every open writer gets the error.
 */
enum status edits_commit(struct inode *inode);
/* The same, unless they are to wait for a close a while longer. */
enum status edits_commit_if_due(struct inode *inode);
/* Forgets the edits. `loss` is STATUS_OK if they are committed, or if nobody could want them. */
void edits_end(struct inode *inode, enum status loss);

/* Gives the attributes the times that the edits have set. */
void edits_stamp(const struct edits *edits, struct attributes *attributes);
