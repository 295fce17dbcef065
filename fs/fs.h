/* One user's view of the files in one network. A mount has one, and so has each command. */
#pragma once

#include "fs/contents/vault.h"

struct inode;

/* The program around the filesystem. Any thread may call these; each may be NULL. */
struct fs_host {
    void *context;
    const char *home; /* a private local directory, for fs/contents/spool.h and fs/unsaved.h */
    uint32_t (*uid_of)(void *context, const struct public_key *user);
    bool (*user_of)(void *context, uint32_t uid, struct public_key *user);
    uint32_t (*gid_of)(void *context, const struct public_key *group);
    bool (*group_of)(void *context, uint32_t gid, struct public_key *group);
    /* Someone who has lost a directory could not be locked out of this entry below it. */
    void (*left_open)(void *context, const char *path, const char *cause);
    /*
     * Written data could not be committed, and was set aside unless `keeping` is a failure;
     * STATUS_NOT_FOUND if there was nothing to keep. The writer, if still there, gets the error
     * too.
     */
    void (*lost)(void *context, const char *name, enum status cause, enum status keeping);
};

struct inode_table;
struct chores;
struct confirmations;
struct dirty;
struct drainer;
struct fence;
struct renewer;
struct keyring;

struct fs {
    struct session *session;
    const struct invite *invite;
    const struct identity *identity;
    struct fs_host host;
    uint32_t uid, gid; /* of the mounter */
    struct transfers transfers;
    struct inode_table *inodes;
    struct chores *chores;
    struct keyring *keyring;
    struct renewer *renewer;
    struct fence *fence;
    struct dirty *dirty;
    struct confirmations *confirmations;
    struct drainer *drainer; /* only a mount has one */

    /* Set by the driver before it serves: someone else has changed this inode. Must not block. */
    void (*changed)(void *driver, struct inode *inode);
    void *driver;

    _Atomic uint64_t distrust_count; /* of calls to fs_distrust() */
    /* When a fresh change by another client was last met, and in which inode. See names.c. */
    _Atomic uint64_t news_ms, news_inode_id;
    _Atomic uint64_t listed_ms, unlinked_ms; /* when a program last did that */
    atomic_bool lost_data;
    atomic_bool lost_for_good; /* not even set aside; until a sync has said so */
};

/* Borrows the invite and the identity. Starts threads, so fork first. */
enum status fs_open(struct fs **fs, const struct invite *invite, const struct identity *identity,
                    const struct fs_host *host);
/* Finishes background work and frees *fs, which may be NULL. Fails if written data was ever lost.
 */
enum status fs_close(struct fs **fs);

/* From now on, nothing that is cached is used without asking the peers. */
void fs_distrust(struct fs *fs);

/* Written data could not be committed; see fs_host.lost. */
void fs_report_loss(struct fs *fs, const char *name, enum status cause, enum status keeping);

struct fs_space {
    uint64_t used_bytes, free_bytes;
};

/* An estimate for the whole network, from the holders of one entry, after replication. */
enum status fs_space(struct fs *fs, const struct hash *index, struct fs_space *space);
