/* The methods of dht/store.h that see the store as a whole. */
#include <string.h>

#include "dht/store/state.h"

static struct database *database_of(struct store *interface)
{
    return &disk_store_of(interface)->database;
}

static bool column_hash(const struct query *query, int column, struct hash *hash)
{
    struct reader in = reader_of(query_bytes(query, column));
    get_fixed(&in, *hash);
    return reader_finish(&in) == STATUS_OK;
}

enum status catalog_next_entry(struct store *interface, struct hash *index, struct hash *digest)
{
    const struct hash from = *index;
    struct query query CLEANUP(query_end) = query_start(
        database_of(interface),
        "SELECT entry, tier, checksum FROM tiers WHERE entry >= ? ORDER BY entry, tier");
    query_bind_bytes(&query, BYTES_OF(from));
    TRY(query_next(&query));
    /* A damaged table must not send a scan round in circles. */
    if (!column_hash(&query, 0, index) || memcmp(index, &from, sizeof(from)) < 0)
        return STATUS_DAMAGED;
    *digest = (struct hash){0};
    enum status status = STATUS_OK;
    while (status == STATUS_OK && bytes_equal(query_bytes(&query, 0), BYTES_OF(*index))) {
        struct hash checksum;
        if (query_number(&query, 1) <= NAMED_TIER && column_hash(&query, 2, &checksum))
            for (size_t i = 0; i < sizeof(checksum); i++)
                digest->bytes[i] ^= checksum.bytes[i];
        status = query_next(&query);
    }
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

enum status catalog_drop_entry(struct store *interface, const struct hash *index)
{
    TRY(database_begin(database_of(interface)));
    if (interface->before_change)
        interface->before_change(interface->watcher, index);
    struct query query CLEANUP(query_end) =
        query_start(database_of(interface), "DELETE FROM tiers WHERE entry = ?");
    query_bind_bytes(&query, BYTES_OF(*index));
    return query_run(&query);
}

enum status catalog_next_block(struct store *interface, uint64_t *cursor, struct block_id *id)
{
    struct query query CLEANUP(query_end) =
        query_start(database_of(interface),
                    "SELECT number, entry, hash FROM blocks WHERE number > ? ORDER BY 1 LIMIT 1");
    query_bind_number(&query, *cursor);
    TRY(query_next(&query));
    if (query_number(&query, 0) <= *cursor)
        return STATUS_DAMAGED;
    *cursor = query_number(&query, 0);
    /* A row with a damaged name belongs to no tree, and shows up there as a missing block. */
    (void)column_hash(&query, 1, &id->index);
    (void)column_hash(&query, 2, &id->hash);
    return STATUS_OK;
}

enum status catalog_load_notes(struct store *interface, struct store_notes *notes)
{
    struct query query CLEANUP(query_end) =
        query_start(database_of(interface),
                    "SELECT complete_from, complete_until, scrub_cursor, scrubbed_ms FROM store");
    TRY(query_next(&query));
    *notes = (struct store_notes){query_number(&query, 0), query_number(&query, 1),
                                  query_number(&query, 2), query_number(&query, 3)};
    return STATUS_OK;
}

enum status catalog_save_notes(struct store *interface, const struct store_notes *notes)
{
    TRY(database_begin(database_of(interface)));
    return database_run(database_of(interface),
                        "UPDATE store SET complete_from = ?, complete_until = ?, "
                        "scrub_cursor = ?, scrubbed_ms = ?",
                        notes->complete_from, notes->complete_until, notes->scrub_cursor,
                        notes->scrubbed_ms);
}
