#include "dht/store/database.h"

#include <errno.h>
#include <stdio.h>

#include "dht/disk.h"

#define APPLICATION_ID 0x6b726163 /* "krac" */
#define STORE_VERSION 1

/* The exclusive lock spares a shared-memory file, and two system calls in every query. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA synchronous = FULL;"
                               "PRAGMA cache_size = -8192;" /* KiB */
                               "PRAGMA journal_size_limit = 16777216;"
                               "PRAGMA temp_store = MEMORY;"
                               "PRAGMA secure_delete = FAST;"
                               "PRAGMA cell_size_check = ON;";

static enum status status_of(int code, int number)
{
    switch (code & 0xff) {
    case SQLITE_FULL:
        return STATUS_NO_SPACE;
    case SQLITE_NOMEM:
        return STATUS_NO_MEMORY;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return STATUS_DAMAGED;
    case SQLITE_BUSY:
        return STATUS_BUSY;
    case SQLITE_IOERR: /* which is what SQLite calls an exceeded quota */
        return disk_status(number) == STATUS_NO_SPACE ? STATUS_NO_SPACE : STATUS_IO;
    default:
        return STATUS_IO;
    }
}

enum status database_fail(struct database *database, enum status status, const char *text)
{
    log_limited(&database->log, "the store failed: %s", text);
    if (database->writing && database->failure == STATUS_OK)
        database->failure = status;
    return status;
}

static int prepare(struct database *database, const char *sql, sqlite3_stmt **prepared)
{
    for (size_t i = 0; i < DATABASE_STATEMENTS_MAX; i++) {
        if (!database->statements[i].sql) {
            int code = sqlite3_prepare_v3(database->sqlite, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                          &database->statements[i].prepared, NULL);
            if (code != SQLITE_OK)
                return code;
            database->statements[i].sql = sql;
        }
        if (database->statements[i].sql == sql) {
            *prepared = database->statements[i].prepared;
            return SQLITE_OK;
        }
    }
    return SQLITE_INTERNAL;
}

struct query query_start(struct database *database, const char *sql)
{
    struct query query = {.database = database};
    query.code = prepare(database, sql, &query.statement);
    return query;
}

void query_end(struct query *query)
{
    if (!query->statement)
        return;
    (void)sqlite3_reset(query->statement);
    (void)sqlite3_clear_bindings(query->statement);
}

void query_bind_number(struct query *query, uint64_t number)
{
    if (query->code == SQLITE_OK)
        query->code = sqlite3_bind_int64(query->statement, ++query->bound, (sqlite3_int64)number);
}

void query_bind_bytes(struct query *query, struct bytes bytes)
{
    /* A null pointer would bind NULL rather than an empty blob. */
    const void *data = bytes.data ? (const void *)bytes.data : "";
    if (query->code == SQLITE_OK)
        query->code =
            sqlite3_bind_blob64(query->statement, ++query->bound, data, bytes.size, SQLITE_STATIC);
}

void query_bind_null(struct query *query)
{
    query->bound++;
}

enum status query_next(struct query *query)
{
    /* A failure, even of a read, may have rolled back, and a change would then commit by itself. */
    if (query->database->failure != STATUS_OK && !sqlite3_stmt_readonly(query->statement))
        return query->database->failure;
    errno = 0;
    int code = query->code == SQLITE_OK ? sqlite3_step(query->statement) : query->code;
    if (code == SQLITE_ROW)
        return STATUS_OK;
    if (code == SQLITE_DONE)
        return STATUS_NOT_FOUND;
    enum status status = status_of(code, errno);
    query->database->last_code = code;
    return database_fail(query->database, status, sqlite3_errstr(code));
}

enum status query_run(struct query *query)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK)
        status = query_next(query);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

uint64_t query_number(const struct query *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query->statement, column);
}

struct bytes query_bytes(const struct query *query, int column)
{
    const uint8_t *data = sqlite3_column_blob(query->statement, column);
    return (struct bytes){data, data ? (size_t)sqlite3_column_bytes(query->statement, column) : 0};
}

bool query_is_null(const struct query *query, int column)
{
    return sqlite3_column_type(query->statement, column) == SQLITE_NULL;
}

enum status database_run_with(struct database *database, const char *sql, const uint64_t *numbers,
                              size_t count)
{
    struct query query CLEANUP(query_end) = query_start(database, sql);
    for (size_t i = 0; i < count; i++)
        query_bind_number(&query, numbers[i]);
    return query_run(&query);
}

enum status database_number(struct database *database, const char *sql, uint64_t *number)
{
    struct query query CLEANUP(query_end) = query_start(database, sql);
    TRY(query_next(&query));
    *number = query_number(&query, 0);
    return STATUS_OK;
}

enum status database_begin(struct database *database)
{
    if (database->writing)
        return database->failure;
    database->writing = true;
    return database_run_with(database, "BEGIN IMMEDIATE", NULL, 0);
}

void database_checkpoint(struct database *database)
{
    (void)sqlite3_wal_checkpoint_v2(database->sqlite, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
}

enum status database_finish(struct database *database, bool *in_doubt)
{
    *in_doubt = false;
    if (!database->writing)
        return STATUS_OK;
    /* The commit record is written last, so a failed write cannot have completed it. */
    if (database->failure == STATUS_OK &&
        database_run_with(database, "COMMIT", NULL, 0) != STATUS_OK)
        *in_doubt = database->last_code != SQLITE_FULL && database->last_code != SQLITE_IOERR_WRITE;
    enum status status = database->failure;
    database->writing = false;
    database->failure = STATUS_OK;
    if (!sqlite3_get_autocommit(database->sqlite)) /* some failures roll back by themselves */
        (void)database_run_with(database, "ROLLBACK", NULL, 0);
    if (status == STATUS_NO_SPACE)
        database_checkpoint(database);
    return status;
}

static enum status explain(const struct database *database, const char *path, struct error *error)
{
    int code = sqlite3_extended_errcode(database->sqlite);
    enum status status = status_of(code, sqlite3_system_errno(database->sqlite));
    if (status == STATUS_BUSY)
        return fail(error, status, "another program has %s open; stop it first", path);
    return fail(error, status, "cannot open %s: %s", path, sqlite3_errstr(code));
}

static bool execute(const struct database *database, const char *sql)
{
    return sqlite3_exec(database->sqlite, sql, NULL, NULL, NULL) == SQLITE_OK;
}

static bool read_pragma(struct database *database, const char *sql, int *value)
{
    struct query query CLEANUP(query_end) = query_start(database, sql);
    if (query.code != SQLITE_OK || sqlite3_step(query.statement) != SQLITE_ROW)
        return false;
    *value = sqlite3_column_int(query.statement, 0);
    return true;
}

static bool fill(const struct database *database, const char *schema)
{
    char layout[128];
    char marks[128];
    (void)snprintf(layout, sizeof(layout),
                   "PRAGMA page_size = %d; PRAGMA auto_vacuum = INCREMENTAL", DATABASE_PAGE_BYTES);
    (void)snprintf(marks, sizeof(marks), "PRAGMA application_id = %d; PRAGMA user_version = %d",
                   APPLICATION_ID, STORE_VERSION);
    return execute(database, layout) && execute(database, "BEGIN") && execute(database, schema) &&
           execute(database, marks) && execute(database, "COMMIT");
}

static enum status recognise(struct database *database, const char *path, const char *schema,
                             struct error *error)
{
    int application = 0;
    int version = 0;
    int tables = 0;
    if (!read_pragma(database, "PRAGMA application_id", &application) ||
        !read_pragma(database, "PRAGMA user_version", &version) ||
        !read_pragma(database, "SELECT count(*) FROM sqlite_schema", &tables))
        return explain(database, path, error);
    if (application == 0 && version == 0 && tables == 0) {
        if (!schema)
            return fail(error, STATUS_NOT_FOUND, "%s is blank", path);
        return fill(database, schema) ? STATUS_OK : explain(database, path, error);
    }
    if (application != APPLICATION_ID || version < 1)
        return fail(error, STATUS_MALFORMED, "%s is not a krac store", path);
    if (version > STORE_VERSION)
        return fail(error, STATUS_NEWER_FORMAT,
                    "%s has store format %d, and this release reads only format %d; upgrade krac",
                    path, version, STORE_VERSION);
    return STATUS_OK;
}

static enum status start_log(struct database *database, const char *path, struct error *error)
{
    struct query query CLEANUP(query_end) = query_start(database, "PRAGMA journal_mode = WAL");
    if (query.code != SQLITE_OK || sqlite3_step(query.statement) != SQLITE_ROW)
        return explain(database, path, error);
    /* A refusal is no error to SQLite: it names the mode that stays. */
    if (!bytes_equal(query_bytes(&query, 0), bytes_of_text("wal")))
        return fail(error, STATUS_IO, "%s cannot have a log; move it to a local disk", path);
    if (sqlite3_step(query.statement) != SQLITE_DONE)
        return explain(database, path, error);
    /* A killed process may have left a commit that is visible but not synced. This syncs it. */
    if (sqlite3_wal_checkpoint_v2(database->sqlite, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL) ==
        SQLITE_IOERR_FSYNC)
        return explain(database, path, error);
    return STATUS_OK;
}

enum status database_open(struct database *database, const char *path, const char *schema,
                          struct error *error)
{
    *database = (struct database){0};
    char name[sizeof("./") + PATH_MAX]; /* Debian's SQLite takes "file:..." for a URI */
    (void)snprintf(name, sizeof(name), "%s%s", path[0] == '/' ? "" : "./", path);
    if (sqlite3_open_v2(name, &database->sqlite,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_EXRESCODE,
                        NULL) != SQLITE_OK)
        return explain(database, path, error);
    /* Closing would otherwise write to a file that we are about to refuse. */
    (void)sqlite3_db_config(database->sqlite, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    if (!execute(database, settings))
        return explain(database, path, error);
    TRY(recognise(database, path, schema, error));
    (void)sqlite3_db_config(database->sqlite, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    if (sqlite3_db_readonly(database->sqlite, "main") != 0)
        return fail(error, STATUS_DENIED, "cannot write to %s; check its owner and its disk", path);
    return start_log(database, path, error);
}

void database_close(struct database *database)
{
    for (size_t i = 0; i < DATABASE_STATEMENTS_MAX; i++)
        (void)sqlite3_finalize(database->statements[i].prepared);
    (void)sqlite3_close(database->sqlite);
    *database = (struct database){0};
}
