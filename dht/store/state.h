/* What the durable store's files share: disk_store.c has its life cycle, methods.c its rows. */
#pragma once

#include "dht/store/database.h"
#include "dht/store/disk_store.h"
#include "dht/store/segments.h"

/* Up to this size a block goes into SQLite: written twice, but with one sync instead of two. */
#define INLINE_BLOCK_BYTES_MAX (16 * KIB)
/* About what a row costs in the tables and their indexes, beyond its contents. */
#define ROW_OVERHEAD_BYTES 192

/* The single row of the table `store`. */
struct totals {
    uint64_t tail;          /* of the segments */
    uint64_t segment_bytes; /* of the blocks in them */
    uint64_t staged_bytes;
};

struct disk_store {
    struct store interface;
    struct disk_store_limits limits;
    struct database database;
    struct segments segments;

    struct totals totals, committed;
    uint64_t batch_tail; /* where the batch began: past committed.tail after a commit in doubt */
    bool in_doubt;
    uint64_t next_untidy; /* goes round, so that one bad segment cannot hold up the rest */

    struct {
        bool valid; /* measured once in each batch, then kept up by estimate */
        uint64_t used_bytes, disk_free_bytes;
        uint64_t disk_spare_bytes;   /* what deletions may take */
        uint64_t disk_reserve_bytes; /* what new data leaves free */
    } space;
};

static inline struct disk_store *disk_store_of(struct store *interface)
{
    return (struct disk_store *)interface;
}

/* space.c */
enum status space_report(struct store *interface, uint64_t *used_bytes, uint64_t *free_bytes);
bool space_may_stage(struct store *interface, uint64_t origin, size_t size);
/* A refusal changes nothing, so the batch goes on. */
enum status space_claim(struct disk_store *store, size_t size, enum room room);
/* The connections that have staged more than space_crowded_share(). Origin 0 is repair. */
#define CROWDED_ORIGINS "SELECT origin FROM staged WHERE bytes > ? AND origin != 0"
uint64_t space_crowded_share(const struct disk_store *store);

/* catalog.c: the methods that see the store as a whole. */
enum status catalog_next_entry(struct store *interface, struct hash *index, struct hash *digest);
enum status catalog_drop_entry(struct store *interface, const struct hash *index);
enum status catalog_next_block(struct store *interface, uint64_t *cursor, struct block_id *id);
enum status catalog_load_notes(struct store *interface, struct store_notes *notes);
enum status catalog_save_notes(struct store *interface, const struct store_notes *notes);

extern const struct store_methods disk_store_methods;
