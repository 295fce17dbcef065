/* The methods of dht/store.h, as rows of the tables that disk_store.c defines. */
#include "acl/numbers.h"
#include "dht/store/state.h"

struct block_row {
    uint64_t number;
    struct block_state state;
    struct extent extent;
    bool in_segment, staged;
    uint64_t origin;
};

/* It covers the key too, so that a damaged index cannot pass one row off as another. */
static struct hash tier_checksum(const struct hash *index, unsigned tier, struct bytes state)
{
    struct hash digest = hash_of(state);
    uint8_t covered[sizeof(*index) + sizeof(uint32_t) + sizeof(digest)];
    struct buffer out = {.data = covered, .capacity = sizeof(covered)};
    put_fixed(&out, *index);
    put_u32(&out, tier);
    put_fixed(&out, digest);
    return hash_of(BYTES_OF(covered));
}

static enum status load_tier(struct store *interface, const struct hash *index, unsigned tier,
                             struct buffer *out)
{
    struct database *database = &disk_store_of(interface)->database;
    struct query query CLEANUP(query_end) =
        query_start(database, "SELECT checksum, state FROM tiers WHERE entry = ? AND tier = ?");
    query_bind_bytes(&query, BYTES_OF(*index));
    query_bind_number(&query, tier);
    TRY(query_next(&query));
    struct bytes state = query_bytes(&query, 1);
    struct hash checksum = tier_checksum(index, tier, state);
    if (!bytes_equal(query_bytes(&query, 0), BYTES_OF(checksum))) {
        log_limited(&database->log, "the store is damaged: a record does not match its checksum");
        return STATUS_DAMAGED;
    }
    put_raw(out, state.data, state.size);
    return buffer_status(out);
}

/* A tier that an existing entry lacks has size 0. */
static enum status measure_tier(struct disk_store *store, const struct hash *index, unsigned tier,
                                uint64_t *size)
{
    struct query query CLEANUP(query_end) =
        query_start(&store->database,
                    "SELECT length(state) * (tier = ?) FROM tiers WHERE entry = ? ORDER BY 1 DESC");
    query_bind_number(&query, tier);
    query_bind_bytes(&query, BYTES_OF(*index));
    TRY(query_next(&query));
    *size = query_number(&query, 0);
    return STATUS_OK;
}

static enum status claim_tier(struct disk_store *store, const struct hash *index, unsigned tier,
                              size_t size, enum room room)
{
    enum status status = space_claim(store, size, ROOM_ORDINARY);
    if (status == STATUS_OK)
        return status;
    /* An entry that exists may change even on a full peer, or nothing could be deleted. */
    uint64_t old_size = 0;
    enum status found = measure_tier(store, index, tier, &old_size);
    if (found != STATUS_OK)
        return found == STATUS_NOT_FOUND ? status : found;
    return size <= old_size || room == ROOM_ANY ? STATUS_OK
                                                : space_claim(store, size - old_size, room);
}

static enum status save_tier(struct store *interface, const struct hash *index, unsigned tier,
                             struct bytes state, enum room room)
{
    struct disk_store *store = disk_store_of(interface);
    TRY(claim_tier(store, index, tier, state.size, room));
    TRY(database_begin(&store->database));
    if (interface->before_change)
        interface->before_change(interface->watcher, index);
    struct hash checksum = tier_checksum(index, tier, state);
    struct query query CLEANUP(query_end) = query_start(
        &store->database, "INSERT INTO tiers (entry, tier, checksum, state) VALUES (?, ?, ?, ?) "
                          "ON CONFLICT (entry, tier) DO UPDATE SET checksum = ?3, state = ?4");
    query_bind_bytes(&query, BYTES_OF(*index));
    query_bind_number(&query, tier);
    query_bind_bytes(&query, BYTES_OF(checksum));
    query_bind_bytes(&query, state);
    return query_run(&query);
}

/*
 * Hashes arrive in random order, so each insert dirties a page of the index. A short key that keeps
 * an entry's blocks together leaves few pages to dirty.
 */
static void bind_block_id(struct query *query, const struct block_id *id)
{
    struct reader index = reader_of(BYTES_OF(id->index));
    struct reader hash = reader_of(BYTES_OF(id->hash));
    query_bind_number(query, (uint64_t)get_u32(&index) << 32 | get_u32(&hash));
    query_bind_bytes(query, BYTES_OF(id->index));
    query_bind_bytes(query, BYTES_OF(id->hash));
}

/* SQLite's integers are signed. */
static void bind_time(struct query *query, uint64_t time_ms)
{
    query_bind_number(query, smaller(time_ms, INT64_MAX));
}

static void bind_block_state(struct query *query, const struct block_state *state)
{
    query_bind_number(query, state->references);
    query_bind_number(query, state->height);
    query_bind_number(query, state->linked);
    bind_time(query, state->expires_ms);
}

static void bind_if(struct query *query, bool present, uint64_t number)
{
    if (present)
        query_bind_number(query, number);
    else
        query_bind_null(query);
}

static enum status find_block(struct disk_store *store, const struct block_id *id,
                              struct block_row *row)
{
    struct query query CLEANUP(query_end) = query_start(
        &store->database, "SELECT number, refs, height, linked, expires_ms, position, size, origin "
                          "FROM blocks WHERE locator = ? AND entry = ? AND hash = ?");
    bind_block_id(&query, id);
    TRY(query_next(&query));
    *row = (struct block_row){
        .in_segment = !query_is_null(&query, 5),
        .staged = !query_is_null(&query, 7),
        .number = query_number(&query, 0),
        .state = {.references = (uint32_t)query_number(&query, 1),
                  .height = (uint8_t)query_number(&query, 2),
                  .linked = query_number(&query, 3) != 0,
                  .expires_ms = query_number(&query, 4)},
        .extent = {query_number(&query, 5),
                   (size_t)smaller(query_number(&query, 6), BLOCK_SIZE_MAX)},
        .origin = query_number(&query, 7),
    };
    return STATUS_OK;
}

static enum status stage(struct disk_store *store, const struct block_row *row)
{
    uint64_t charge_bytes = row->extent.size + ROW_OVERHEAD_BYTES;
    store->totals.staged_bytes += charge_bytes;
    return database_run(&store->database,
                        "INSERT INTO staged (origin, bytes) VALUES (?, ?) "
                        "ON CONFLICT (origin) DO UPDATE SET bytes = bytes + ?2",
                        row->origin, charge_bytes);
}

static enum status unstage(struct disk_store *store, const struct block_row *row)
{
    uint64_t charge_bytes = row->extent.size + ROW_OVERHEAD_BYTES;
    store->totals.staged_bytes = minus(store->totals.staged_bytes, charge_bytes);
    TRY(database_run(&store->database, "DELETE FROM staged WHERE origin = ? AND bytes <= ?",
                     row->origin, charge_bytes));
    return database_run(&store->database, "UPDATE staged SET bytes = bytes - ? WHERE origin = ?",
                        charge_bytes, row->origin);
}

static enum status append_to_segment(struct disk_store *store, struct bytes block,
                                     uint64_t *position)
{
    struct error error;
    enum status status = segments_append(&store->segments, block, position, &error);
    if (status != STATUS_OK)
        return database_fail(&store->database, status == STATUS_NO_SPACE ? status : STATUS_IO,
                             error.text);
    store->totals.segment_bytes += block.size;
    return STATUS_OK;
}

static enum status insert_block(struct disk_store *store, const struct block_id *id,
                                struct block_row *row)
{
    struct query query CLEANUP(query_end) =
        query_start(&store->database,
                    "INSERT INTO blocks (locator, entry, hash, refs, height, linked, expires_ms, "
                    "position, size, origin) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
    bind_block_id(&query, id);
    bind_block_state(&query, &row->state);
    bind_if(&query, row->in_segment, row->extent.position);
    query_bind_number(&query, row->extent.size);
    bind_if(&query, row->staged, row->origin);
    TRY(query_run(&query));
    row->number = (uint64_t)sqlite3_last_insert_rowid(store->database.sqlite);
    return STATUS_OK;
}

static enum status insert_inline(struct disk_store *store, uint64_t number, struct bytes block)
{
    struct query query CLEANUP(query_end) =
        query_start(&store->database, "INSERT INTO inline_blocks (number, bytes) VALUES (?, ?)");
    query_bind_number(&query, number);
    query_bind_bytes(&query, block);
    return query_run(&query);
}

static enum status read_inline(struct disk_store *store, uint64_t number, struct buffer *out)
{
    struct query query CLEANUP(query_end) =
        query_start(&store->database, "SELECT bytes FROM inline_blocks WHERE number = ?");
    query_bind_number(&query, number);
    enum status status = query_next(&query);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_DAMAGED : status;
    struct bytes block = query_bytes(&query, 0);
    put_raw(out, block.data, block.size);
    return buffer_status(out);
}

static enum status read_row(struct disk_store *store, const struct block_row *row,
                            struct buffer *out)
{
    if (!row->in_segment)
        return read_inline(store, row->number, out);
    struct error error;
    enum status status = segments_read(&store->segments, row->extent, out, &error);
    if (status != STATUS_OK)
        log_limited(&store->database.log, "a block is unreadable: %s", error.text);
    return status;
}

/* Takes the row's state, `staged` and `origin`, and fills in the rest. */
static enum status write_row(struct disk_store *store, const struct block_id *id,
                             struct block_row *row, struct bytes block)
{
    row->extent = (struct extent){.size = block.size};
    row->in_segment = block.size > INLINE_BLOCK_BYTES_MAX;
    if (row->in_segment)
        TRY(append_to_segment(store, block, &row->extent.position));
    TRY(insert_block(store, id, row));
    if (!row->in_segment)
        TRY(insert_inline(store, row->number, block));
    return row->staged ? stage(store, row) : STATUS_OK;
}

static enum status delete_row(struct disk_store *store, const struct block_row *row)
{
    struct database *database = &store->database;
    store->space.valid = false;
    if (row->staged)
        TRY(unstage(store, row));
    TRY(database_run(database, "DELETE FROM blocks WHERE number = ?", row->number));
    if (!row->in_segment)
        return database_run(database, "DELETE FROM inline_blocks WHERE number = ?", row->number);
    /* The bytes stay until disk_store_tidy() finds this row committed. */
    store->totals.segment_bytes = minus(store->totals.segment_bytes, row->extent.size);
    return database_run(database, "INSERT OR IGNORE INTO untidy (segment) VALUES (?)",
                        row->extent.position / SEGMENT_BYTES);
}

/* The sender will take the reply to mean that these bytes are here, so a row is not enough. */
static enum status mend_row(struct disk_store *store, const struct block_id *id,
                            struct block_row *row, struct bytes block)
{
    struct buffer stored CLEANUP(buffer_free) = {0};
    enum status status = read_row(store, row, &stored);
    if (status == STATUS_NO_MEMORY)
        return status;
    if (status == STATUS_OK && bytes_equal(buffer_bytes(&stored), block))
        return STATUS_OK;
    log_limited(&store->database.log, "a block is damaged; storing it again");
    TRY(space_claim(store, block.size, ROOM_RESERVE));
    TRY(database_begin(&store->database));
    TRY(delete_row(store, row));
    return write_row(store, id, row, block);
}

static enum status add_block(struct store *interface, const struct block_id *id, struct bytes block,
                             const struct block_state *state, uint64_t origin)
{
    struct disk_store *store = disk_store_of(interface);
    if (block.size > BLOCK_SIZE_MAX)
        return STATUS_TOO_LARGE;
    struct block_row row;
    enum status found = find_block(store, id, &row);
    if (found == STATUS_OK) {
        TRY(mend_row(store, id, &row, block));
        return STATUS_EXISTS;
    }
    if (found != STATUS_NOT_FOUND)
        return found;
    TRY(space_claim(store, block.size, state->frees_space ? ROOM_RESERVE : ROOM_ORDINARY));
    TRY(database_begin(&store->database));
    row = (struct block_row){.state = *state, .staged = state->references == 0, .origin = origin};
    return write_row(store, id, &row, block);
}

static enum status read_block(struct store *interface, const struct block_id *id,
                              struct buffer *out)
{
    struct block_row row;
    TRY(find_block(disk_store_of(interface), id, &row));
    return read_row(disk_store_of(interface), &row, out);
}

static enum status stat_block(struct store *interface, const struct block_id *id,
                              struct block_state *state)
{
    struct block_row row;
    TRY(find_block(disk_store_of(interface), id, &row));
    *state = row.state;
    return STATUS_OK;
}

static enum status mark_block(struct store *interface, const struct block_id *id,
                              const struct block_state *state)
{
    struct disk_store *store = disk_store_of(interface);
    struct block_row row;
    TRY(find_block(store, id, &row));
    TRY(database_begin(&store->database));
    if (row.staged && state->references > 0) {
        TRY(unstage(store, &row));
        row.staged = false;
    }
    struct query query CLEANUP(query_end) =
        query_start(&store->database, "UPDATE blocks SET refs = ?, height = ?, linked = ?, "
                                      "expires_ms = ?, origin = ? WHERE number = ?");
    bind_block_state(&query, state);
    bind_if(&query, row.staged, row.origin);
    query_bind_number(&query, row.number);
    return query_run(&query);
}

static enum status drop_block(struct store *interface, const struct block_id *id)
{
    struct disk_store *store = disk_store_of(interface);
    struct block_row row;
    TRY(find_block(store, id, &row));
    TRY(database_begin(&store->database));
    return delete_row(store, &row);
}

static enum status next_block_id(struct query *query, struct block_id *id)
{
    TRY(query_next(query));
    struct reader index = reader_of(query_bytes(query, 0));
    struct reader hash = reader_of(query_bytes(query, 1));
    get_fixed(&index, id->index);
    get_fixed(&hash, id->hash);
    return reader_finish(&index) == STATUS_OK && reader_finish(&hash) == STATUS_OK ? STATUS_OK
                                                                                   : STATUS_DAMAGED;
}

static enum status find_expired(struct store *interface, uint64_t now_ms, struct block_id *id)
{
    struct database *database = &disk_store_of(interface)->database;
    struct query query CLEANUP(query_end) =
        query_start(database, "SELECT entry, hash FROM blocks WHERE refs = 0 AND expires_ms <= ? "
                              "ORDER BY expires_ms LIMIT 1");
    bind_time(&query, now_ms);
    return next_block_id(&query, id);
}

enum status disk_store_list_staged(struct disk_store *store, enum crowding crowding,
                                   uint64_t expires_ms, struct block_id *ids, size_t *count)
{
    struct query query CLEANUP(query_end) = query_start(
        &store->database,
        "SELECT entry, hash FROM blocks WHERE refs = 0 AND expires_ms <= ? "
        "AND origin IS NOT NULL AND (? OR origin IN (" CROWDED_ORIGINS ")) ORDER BY expires_ms");
    bind_time(&query, expires_ms);
    query_bind_number(&query, crowding != CROWDING_SHARE);
    query_bind_number(&query, space_crowded_share(store));
    size_t room = *count;
    for (*count = 0; *count < room; ++*count) {
        enum status status = next_block_id(&query, &ids[*count]);
        if (status != STATUS_OK)
            return status == STATUS_NOT_FOUND ? STATUS_OK : status;
    }
    return STATUS_OK;
}

const struct store_methods disk_store_methods = {
    .load_tier = load_tier,
    .save_tier = save_tier,
    .add_block = add_block,
    .may_stage = space_may_stage,
    .read_block = read_block,
    .stat_block = stat_block,
    .mark_block = mark_block,
    .drop_block = drop_block,
    .find_expired = find_expired,
    .space = space_report,
    .next_entry = catalog_next_entry,
    .drop_entry = catalog_drop_entry,
    .next_block = catalog_next_block,
    .load_notes = catalog_load_notes,
    .save_notes = catalog_save_notes,
};
