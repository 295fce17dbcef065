/* The store's life cycle: creating and opening it, committing batches, and giving space back. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/store/state.h"

#define DATABASE_FILE "store.db"
#define SEGMENT_DIRECTORY "blocks"

#define STAGED_ORIGIN_BYTES ((uint64_t)512 * MIB)
#define STAGED_TOTAL_BYTES ((uint64_t)8192 * MIB)
#define SEGMENT_BLOCKS_MAX (SEGMENT_BYTES / INLINE_BLOCK_BYTES_MAX)
#define FREE_PAGES_KEPT 256

/* docs/peer.md explains each column. */
static const char schema[] =
    "CREATE TABLE store (owner BLOB, tail INTEGER, segment_bytes INTEGER, staged_bytes INTEGER,"
    " complete_from INTEGER, complete_until INTEGER, scrub_cursor INTEGER, scrubbed_ms INTEGER);"
    "INSERT INTO store VALUES (NULL, 0, 0, 0, 0, 0, 0, 0);"
    "CREATE TABLE tiers (entry BLOB, tier INTEGER, checksum BLOB, state BLOB,"
    " UNIQUE (entry, tier));"
    "CREATE TABLE blocks (number INTEGER PRIMARY KEY, locator INTEGER, entry BLOB, hash BLOB,"
    " refs INTEGER, height INTEGER, linked INTEGER, expires_ms INTEGER,"
    " position INTEGER, size INTEGER, origin INTEGER);"
    "CREATE INDEX blocks_by_locator ON blocks (locator);"
    "CREATE INDEX blocks_by_expiry ON blocks (expires_ms) WHERE refs = 0;"
    "CREATE INDEX blocks_by_position ON blocks (position, size) WHERE position IS NOT NULL;"
    "CREATE TABLE inline_blocks (number INTEGER PRIMARY KEY, bytes BLOB);"
    "CREATE TABLE staged (origin INTEGER PRIMARY KEY, bytes INTEGER);"
    "CREATE TABLE untidy (segment INTEGER PRIMARY KEY);";

/* A new key has voted on nothing, so an empty store is all that the first generation asks of it. */
static enum status set_owner(struct database *database, const struct public_key *owner, bool is_new)
{
    struct query query CLEANUP(query_end) =
        query_start(database, "UPDATE store SET owner = ?, complete_from = 0, complete_until = ?");
    query_bind_bytes(&query, BYTES_OF(*owner));
    query_bind_number(&query, is_new);
    return query_run(&query);
}

static enum status create(const char *directory, const struct public_key *owner, bool is_new,
                          struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, DATABASE_FILE, error));
    /* Made here for its mode, which SQLite copies to its log. */
    enum status status = disk_create(path, (struct bytes){0}, error);
    if (status != STATUS_OK && status != STATUS_EXISTS)
        return status;

    struct database database CLEANUP(database_close) = {0};
    TRY(database_open(&database, path, schema, error));
    uint64_t holds_data = 0;
    status = database_number(&database,
                             "SELECT EXISTS (SELECT 1 FROM tiers) OR EXISTS (SELECT 1 FROM blocks)",
                             &holds_data);
    if (status == STATUS_OK && holds_data)
        return fail(error, STATUS_EXISTS, "%s holds data already", path);
    if (status == STATUS_OK)
        status = set_owner(&database, owner, is_new);
    if (status != STATUS_OK)
        return fail(error, status, "cannot make %s: %s", path, sqlite3_errstr(database.last_code));
    return STATUS_OK;
}

enum status disk_store_create(const char *directory, const struct public_key *owner,
                              struct error *error)
{
    return create(directory, owner, true, error);
}

enum status disk_store_recreate(const char *directory, const struct public_key *owner,
                                struct error *error)
{
    char path[PATH_MAX];
    struct stat found;
    TRY(disk_path(path, directory, DATABASE_FILE, error));
    if (stat(path, &found) == 0 && found.st_size > 0)
        return fail(error, STATUS_EXISTS, "%s is in the way", path);
    TRY(disk_path(path, directory, DATABASE_FILE "-wal", error));
    if (stat(path, &found) == 0 && found.st_size > 0)
        return fail(error, STATUS_EXISTS, "%s is in the way", path);
    TRY(disk_path(path, directory, SEGMENT_DIRECTORY, error));
    if (rmdir(path) != 0 && (errno == ENOTEMPTY || errno == EEXIST))
        return fail(error, STATUS_EXISTS, "%s is in the way", path);
    return create(directory, owner, false, error);
}

/* What lies beyond the tail is about to be destroyed, so one damaged number must not decide. */
static uint64_t checked_tail(struct disk_store *store, uint64_t tail)
{
    uint64_t end = 0;
    enum status status =
        database_number(&store->database,
                        "SELECT position + size FROM blocks "
                        "WHERE position IS NOT NULL ORDER BY position DESC LIMIT 1",
                        &end);
    if (status != STATUS_OK || end <= tail || end > INT64_MAX / 2)
        return tail;
    log_line("the store is damaged: it has blocks beyond its tail, and keeps them");
    return end;
}

static enum status load_totals(struct disk_store *store, const char *path,
                               const struct public_key *owner, struct error *error)
{
    struct query query CLEANUP(query_end) =
        query_start(&store->database, "SELECT owner, tail, segment_bytes, staged_bytes FROM store");
    if (query_next(&query) != STATUS_OK || query_number(&query, 1) > INT64_MAX)
        return fail(error, STATUS_DAMAGED, "%s is damaged", path);
    if (!bytes_equal(query_bytes(&query, 0), BYTES_OF(*owner)))
        return fail(error, STATUS_NOT_FOUND, "%s belongs to another peer", path);
    store->totals = store->committed = (struct totals){.tail = query_number(&query, 1),
                                                       .segment_bytes = query_number(&query, 2),
                                                       .staged_bytes = query_number(&query, 3)};
    store->batch_tail = store->totals.tail = checked_tail(store, store->totals.tail);
    return STATUS_OK;
}

static enum status open_files(struct disk_store *store, const char *directory,
                              const struct public_key *owner, struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, DATABASE_FILE, error));
    if (access(path, F_OK) != 0 && errno == ENOENT)
        return fail(error, STATUS_NOT_FOUND, "%s is missing", path);
    TRY(database_open(&store->database, path, NULL, error));
    TRY(load_totals(store, path, owner, error));
    TRY(disk_path(path, directory, SEGMENT_DIRECTORY, error));
    enum status status = segments_open(&store->segments, path, store->totals.tail, error);
    if (status != STATUS_OK)
        segments_close(&store->segments);
    return status;
}

static uint64_t or_default(uint64_t value, uint64_t fallback)
{
    return value ? value : fallback;
}

enum status disk_store_open(struct disk_store **store, const char *directory,
                            const struct public_key *owner, const struct disk_store_limits *limits,
                            struct error *error)
{
    struct disk_store *made = calloc(1, sizeof(*made));
    if (!made)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    made->interface.methods = &disk_store_methods;
    made->limits = (struct disk_store_limits){
        .capacity_bytes = or_default(limits->capacity_bytes, UINT64_MAX),
        .staged_origin_bytes = or_default(limits->staged_origin_bytes, STAGED_ORIGIN_BYTES),
        .staged_total_bytes = or_default(limits->staged_total_bytes, STAGED_TOTAL_BYTES),
    };
    enum status status = open_files(made, directory, owner, error);
    if (status != STATUS_OK) {
        database_close(&made->database);
        free(made);
        return status;
    }
    *store = made;
    return STATUS_OK;
}

void disk_store_close(struct disk_store **store)
{
    if (*store) {
        database_close(&(*store)->database);
        segments_close(&(*store)->segments);
        free(*store);
    }
    *store = NULL;
}

struct store *disk_store_interface(struct disk_store *store)
{
    return &store->interface;
}

bool disk_store_has_changes(const struct disk_store *store)
{
    return store->database.writing;
}

/* Writing any page to the log overwrites a commit that was in doubt, and orphans its blocks. */
static enum status settle_doubt(struct disk_store *store)
{
    TRY(database_run(&store->database, "UPDATE store SET rowid = rowid + ?", 1));
    for (uint64_t segment = store->committed.tail / SEGMENT_BYTES;
         segment <= store->batch_tail / SEGMENT_BYTES; segment++)
        TRY(database_run(&store->database, "INSERT OR IGNORE INTO untidy (segment) VALUES (?)",
                         segment));
    return STATUS_OK;
}

/* Blocks reach the disk before any row that names them. A failure dooms the transaction. */
static void prepare_commit(struct disk_store *store)
{
    struct error error;
    enum status status = segments_sync(&store->segments, &error);
    if (status != STATUS_OK) {
        (void)database_fail(&store->database, status, error.text);
        return;
    }
    if (store->in_doubt && settle_doubt(store) != STATUS_OK)
        return;
    store->totals.tail = store->segments.tail;
    if (!bytes_equal(BYTES_OF(store->totals), BYTES_OF(store->committed)))
        (void)database_run(
            &store->database, "UPDATE store SET tail = ?, segment_bytes = ?, staged_bytes = ?",
            store->totals.tail, store->totals.segment_bytes, store->totals.staged_bytes);
}

enum status disk_store_commit(struct disk_store *store)
{
    store->space.valid = false;
    if (!store->database.writing)
        return STATUS_OK;
    if (store->database.failure == STATUS_OK)
        prepare_commit(store);
    bool in_doubt = false;
    enum status status = database_finish(&store->database, &in_doubt);
    if (status == STATUS_OK) {
        store->committed = store->totals;
        store->in_doubt = false;
    } else if (in_doubt) {
        store->in_doubt = true; /* a restart may find rows that name these bytes, so they stay */
    } else {
        segments_rewind(&store->segments, store->batch_tail);
    }
    store->totals = store->committed;
    store->batch_tail = store->segments.tail;
    return status == STATUS_OK || status == STATUS_NO_SPACE ? status : STATUS_IO;
}

enum status disk_store_next_expiry(struct disk_store *store, uint64_t *expires_ms)
{
    return database_number(&store->database,
                           "SELECT expires_ms FROM blocks WHERE refs = 0 ORDER BY 1 LIMIT 1",
                           expires_ms);
}

/* Commits one statement alone. */
static enum status commit_statement(struct disk_store *store, const char *sql,
                                    const uint64_t *numbers, size_t count)
{
    if (database_begin(&store->database) == STATUS_OK)
        (void)database_run_with(&store->database, sql, numbers, count);
    return disk_store_commit(store);
}

static enum status find_untidy(struct disk_store *store, uint64_t from, uint64_t *segment)
{
    struct query query CLEANUP(query_end) = query_start(
        &store->database, "SELECT segment FROM untidy WHERE segment >= ? ORDER BY 1 LIMIT 1");
    query_bind_number(&query, from);
    TRY(query_next(&query));
    *segment = query_number(&query, 0);
    return STATUS_OK;
}

static enum status list_live(struct disk_store *store, uint64_t segment,
                             struct extent live[SEGMENT_BLOCKS_MAX], size_t *count)
{
    struct query query CLEANUP(query_end) = query_start(
        &store->database,
        "SELECT position, size FROM blocks WHERE position >= ? AND position < ? ORDER BY 1");
    uint64_t start = segment * SEGMENT_BYTES;
    query_bind_number(&query, start);
    query_bind_number(&query, start + SEGMENT_BYTES);
    for (*count = 0;; ++*count) {
        enum status status = query_next(&query);
        if (status != STATUS_OK)
            return status == STATUS_NOT_FOUND ? STATUS_OK : status;
        struct extent extent = {query_number(&query, 0), (size_t)query_number(&query, 1)};
        /* Everything else is about to be destroyed, so believe only a list that makes sense. */
        if (*count == SEGMENT_BLOCKS_MAX || extent.position < start || extent.size > BLOCK_SIZE_MAX)
            return database_fail(&store->database, STATUS_DAMAGED, "its blocks overlap");
        live[*count] = extent;
        start = extent.position + extent.size;
    }
}

static enum status tidy_segment(struct disk_store *store, uint64_t segment)
{
    store->next_untidy = segment + 1;
    struct extent live[SEGMENT_BLOCKS_MAX];
    size_t count = 0;
    TRY(list_live(store, segment, live, &count));
    struct error error;
    enum status status = segments_keep_only(&store->segments, segment, live, count, &error);
    if (status != STATUS_OK)
        return database_fail(&store->database, status, error.text);
    return commit_statement(store, "DELETE FROM untidy WHERE segment = ?", &segment, 1);
}

static enum status shrink_database(struct disk_store *store)
{
    uint64_t free_pages = 0;
    TRY(database_number(&store->database, "PRAGMA freelist_count", &free_pages));
    if (free_pages <= FREE_PAGES_KEPT)
        return STATUS_NOT_FOUND;
    TRY(commit_statement(store, "PRAGMA incremental_vacuum(512)", NULL, 0));
    database_checkpoint(&store->database);
    return STATUS_OK;
}

enum status disk_store_tidy(struct disk_store *store)
{
    if (store->database.writing)
        return STATUS_INVALID;
    if (store->in_doubt) {
        (void)database_begin(&store->database);
        return disk_store_commit(store);
    }
    uint64_t segment = 0;
    enum status status = find_untidy(store, store->next_untidy, &segment);
    if (status == STATUS_NOT_FOUND)
        status = find_untidy(store, 0, &segment);
    if (status == STATUS_OK)
        return tidy_segment(store, segment);
    return status == STATUS_NOT_FOUND ? shrink_database(store) : status;
}
