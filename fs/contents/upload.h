/* Sends one entry's new blocks in a pipeline, within a window that all entries share. */
#pragma once

#include <pthread.h>

#include "fs/contents/block_cache.h"

/* What all vaults share. */
struct transfers {
    struct session *session;
    struct block_cache *cache;
    pthread_mutex_t lock; /* `in_flight`, and each parcel's outcome */
    pthread_cond_t delivered;
    size_t in_flight;
};

enum status transfers_init(struct transfers *transfers, struct session *session);
/* Close the session first. */
void transfers_free(struct transfers *transfers);

struct parcel;

/* Serves one thread at a time. Start with `filling` and `sent` zero. */
struct upload {
    struct transfers *transfers;
    const struct hash *index;
    bool is_metadata;       /* as in a batch */
    struct parcel *filling; /* not sent yet */
    struct parcel *sent;    /* on their way, or failed and kept to send again */
};

/* Forgets the blocks that were not delivered. */
void upload_reset(struct upload *upload);
/* Takes a reference, and may wait for room. After a failure nothing was added. */
enum status upload_add(struct upload *upload, const struct hash *hash, struct blob *block,
                       bool frees_space);
/*
 * Waits until the peers have every block, bar a few that are cheaper to send along with the record.
 * Those (or NULL) stay in the upload until it is reset.
 */
enum status upload_deliver(struct upload *upload, struct batch **rest);
/* Borrowed; NULL unless it is yet to be delivered. */
struct blob *upload_find(const struct upload *upload, const struct hash *hash);
bool upload_is_idle(const struct upload *upload);
