/*
 * What has been written to a file and not committed. On a lost race the changes are replayed on the
 * newer version; if they overlap its own, that version is first kept as a conflict copy.
 * Everything here needs the inode's lock.
 */
#pragma once

#include "fs/contents/editor.h"
#include "fs/dirty.h"
#include "fs/fence.h"
#include "fs/state.h"

#define NOT_TRUNCATED UINT64_MAX

struct range {
    uint64_t start, end;
    uint64_t is_hole;
};

struct edits {
    struct dirty_file dirty;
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
    bool lacks_base;       /* the peers had dropped some of it, so only the changes count */
    struct editor written; /* the changes, as they were then */
    struct value written_base;
    unsigned copy_count;    /* how many of others' versions have been kept for their sake */
    uint64_t kept_revision; /* of the last */
    uint32_t sealed_epoch;  /* of its oldest new leaf; UINT32_MAX if it has none */
    bool in_doubt;          /* it was sent, and may have taken effect */
    bool is_stranded;       /* and nobody can tell any more */
};

void edits_free(struct edits **edits);
/* STATUS_DELETED also if the file has lost its name, to a removal or to a rekey's copy. */
enum status edits_require_writable(struct inode *inode);
/* When they are to be committed, if no close comes first. */
uint64_t edits_due_ms(struct edits *edits);

/* Makes sure that the state has edits that can take more. */
enum status edits_begin(struct inode *inode);
enum status edits_write(struct inode *inode, uint64_t offset, struct bytes data, bool append);
enum status edits_truncate(struct inode *inode, uint64_t size);
enum status edits_punch(struct inode *inode, uint64_t start, uint64_t end);

/*
 * Returns once a quorum has the edits, if there are any. While too few peers answer they are kept,
 * and tried again. After any other failure they are set aside, and every open writer gets the
 * error.
 */
enum status edits_commit(struct inode *inode);
/* The same, unless they are to wait for a close a while longer. */
enum status edits_commit_if_due(struct inode *inode);
/* Forgets the edits. `loss` is STATUS_OK if they are committed, or if nobody could want them. */
void edits_end(struct inode *inode, enum status loss);

/* Gives the attributes the times that the edits have set. */
void edits_stamp(const struct edits *edits, struct attributes *attributes);
