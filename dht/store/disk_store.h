/* The durable store: records and small blocks in SQLite, large blocks in segment files. */
#pragma once

#include "dht/store.h"

struct disk_store;

struct disk_store_limits {
    uint64_t capacity_bytes;      /* 0 for no limit but the disk's */
    uint64_t staged_origin_bytes; /* 0 for the default */
    uint64_t staged_total_bytes;  /* 0 for the default */
};

/* Makes an empty store for the new key `owner`. STATUS_EXISTS if there is one that holds data. */
enum status disk_store_create(const char *directory, const struct public_key *owner,
                              struct error *error);
/*
 * The same for a key that has lost its store, and may have voted: this one is complete for no
 * generation. STATUS_EXISTS if anything is left of a store that may hold data.
 */
enum status disk_store_recreate(const char *directory, const struct public_key *owner,
                                struct error *error);

/* STATUS_NOT_FOUND if the directory has no store of this peer's. */
enum status disk_store_open(struct disk_store **store, const char *directory,
                            const struct public_key *owner, const struct disk_store_limits *limits,
                            struct error *error);
/* Discards what was not committed, and clears *store, which may be NULL. */
void disk_store_close(struct disk_store **store);

/* The store as a replica sees it. Its methods log failures of the disk. */
struct store *disk_store_interface(struct disk_store *store);

bool disk_store_has_changes(const struct disk_store *store);
/* Makes every change since the last commit durable, or undoes them all. Free if there are none. */
enum status disk_store_commit(struct disk_store *store);

/* When find_expired() will next find a block. STATUS_NOT_FOUND if never. */
enum status disk_store_next_expiry(struct disk_store *store, uint64_t *expires_ms);

/* How staged blocks stand in the way of new ones. */
enum crowding {
    CROWDING_NONE,
    CROWDING_SHARE,     /* some connection's are near its own limit */
    CROWDING_SPACE,     /* they take more space than is left */
    CROWDING_ALLOWANCE, /* they are near their limit for all connections together */
};

enum crowding disk_store_crowding(struct disk_store *store);
/* Whether so little is left that replaced blocks should go before their time. */
bool disk_store_is_short(struct disk_store *store);
/* Lists up to *count blocks that cause the crowding and expire by `expires_ms`, the soonest first.
 */
enum status disk_store_list_staged(struct disk_store *store, enum crowding crowding,
                                   uint64_t expires_ms, struct block_id *ids, size_t *count);

/*
 * Gives the disk back a bounded amount of the space that committed drops have freed. Call it only
 * between batches. STATUS_NOT_FOUND once there is nothing left to give.
 */
enum status disk_store_tidy(struct disk_store *store);
