/* SQLite as the store uses it: one durable transaction at a time, and statements prepared once. */
#pragma once

#include <sqlite3.h>

#include "acl/codec.h"
#include "dht/log.h"

#define DATABASE_PAGE_BYTES 4096
#define DATABASE_STATEMENTS_MAX 64

struct database {
    sqlite3 *sqlite;
    struct {
        const char *sql;
        sqlite3_stmt *prepared;
    } statements[DATABASE_STATEMENTS_MAX];
    bool writing;        /* a transaction has begun */
    enum status failure; /* the first in that transaction, which can then only roll back */
    int last_code;       /* of the last call that failed */
    struct log_limit log;
};

/*
 * Opens a file that exists. If it is blank, `schema` fills it; without one that is
 * STATUS_NOT_FOUND. A file of another program or of a later release is refused, and not changed.
 */
enum status database_open(struct database *database, const char *path, const char *schema,
                          struct error *error);
void database_close(struct database *database);

/* Call before each change. Gives the transaction's failure, if it has had one. */
enum status database_begin(struct database *database);
/* Logs a failure and dooms the transaction, if one is open. Returns `status`. */
enum status database_fail(struct database *database, enum status status, const char *text);
/*
 * Ends the transaction: commits it or, after a failure, rolls it back. It is `in_doubt` if it
 * failed so late that a restart may find it committed.
 */
enum status database_finish(struct database *database, bool *in_doubt);

/* Moves the log into the main file, so that the log's space is reused and the file can shrink. */
void database_checkpoint(struct database *database);

/* One use of a statement. Failures stick until query_next() or query_run() reports them. */
struct query {
    struct database *database;
    sqlite3_stmt *statement;
    int bound, code;
};

/* `sql` is a literal: its address finds the prepared statement. Pair it with query_end(). */
struct query query_start(struct database *database, const char *sql);
void query_end(struct query *query);

/* Each binds the next parameter. Bytes are borrowed until the query ends. */
void query_bind_number(struct query *query, uint64_t number);
void query_bind_bytes(struct query *query, struct bytes bytes);
void query_bind_null(struct query *query);

/* Moves to the next row; STATUS_NOT_FOUND only after the last. */
enum status query_next(struct query *query);
/* Runs to the end, ignoring rows. */
enum status query_run(struct query *query);

uint64_t query_number(const struct query *query, int column);
/* Valid until the query moves on. */
struct bytes query_bytes(const struct query *query, int column);
bool query_is_null(const struct query *query, int column);

/* Runs a statement whose parameters are all numbers. */
#define database_run(database, sql, ...)                                                           \
    database_run_with(database, sql, (const uint64_t[]){__VA_ARGS__},                              \
                      COUNT(((const uint64_t[]){__VA_ARGS__})))
enum status database_run_with(struct database *database, const char *sql, const uint64_t *numbers,
                              size_t count);
/* The first column of the first row. */
enum status database_number(struct database *database, const char *sql, uint64_t *number);
