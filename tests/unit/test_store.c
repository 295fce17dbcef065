#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sqlite3.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/peer_staging.h"
#include "dht/retention.h"
#include "dht/store/state.h"
#include "tests/unit/scratch.h"

#define SMALL 1000
#define LARGE (32 * KIB + 40)
#define FIRST_SEGMENT "blocks/000000000000"
#define SECOND_SEGMENT "blocks/000000000001"
#define ORIGIN UINT64_MAX

static const struct public_key owner = {{1}};
static struct path directory;
static struct disk_store *disk;
static struct store *store;
static struct error error;

/* Every sync, the store's and SQLite's: 's' for a segment, 'd' for their directory, 'l' for the
 * log. */
static char syncs[64];
static char failing_sync;

static int note_sync(int fd)
{
    char path[64];
    char target[PATH_MAX] = "";
    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    if (readlink(path, target, sizeof(target) - 1) < 0)
        return -1;
    const char *name = strrchr(target, '/');
    const char *kind = "?";
    if (strcmp(name, "/blocks") == 0)
        kind = "d";
    else if (strstr(target, "/blocks/"))
        kind = "s";
    else if (strcmp(name, "/store.db-wal") == 0)
        kind = "l";
    if (strlen(syncs) < sizeof(syncs) - 1)
        syncs[strlen(syncs)] = *kind;
    errno = EIO;
    return *kind == failing_sync ? -1 : (int)syscall(SYS_fsync, fd);
}

int fsync(int fd)
{
    return note_sync(fd);
}

int fdatasync(int fildes)
{
    return note_sync(fildes);
}

static enum status try_open(struct disk_store_limits limits)
{
    disk_store_close(&disk);
    TRY(disk_store_open(&disk, directory.text, &owner, &limits, &error));
    store = disk_store_interface(disk);
    return STATUS_OK;
}

static void reopen(void)
{
    assert_ok(try_open((struct disk_store_limits){0}));
}

static int setup(void **state)
{
    (void)state;
    directory = scratch_make();
    assert_ok(disk_store_create(directory.text, &owner, &error));
    reopen();
    return 0;
}

static int teardown(void **state)
{
    (void)state;
    disk_store_close(&disk);
    scratch_remove(&directory);
    return 0;
}

static struct hash index_of(unsigned n)
{
    return hash_of(BYTES_OF(n));
}

static struct block_id id_of(unsigned n)
{
    return (struct block_id){.index = index_of(0), .hash = index_of(n)};
}

/* Different for each n, and valid until the next call. */
static struct bytes contents_of(unsigned n, size_t size)
{
    static uint8_t data[BLOCK_SIZE_MAX];
    struct hash pattern = index_of(n);
    for (size_t i = 0; i < size; i += sizeof(pattern))
        memcpy(data + i, &pattern, sizeof(pattern));
    return (struct bytes){data, size};
}

static enum status add(unsigned n, size_t size)
{
    struct block_id id = id_of(n);
    const struct block_state state = {.expires_ms = 1000 + n};
    return store->methods->add_block(store, &id, contents_of(n, size), &state, ORIGIN);
}

static void add_committed(unsigned from, unsigned to, size_t size)
{
    for (unsigned n = from; n < to; n++)
        assert_ok(add(n, size));
    assert_ok(disk_store_commit(disk));
}

static enum status drop(unsigned n)
{
    struct block_id id = id_of(n);
    return store->methods->drop_block(store, &id);
}

static void mark(unsigned n, struct block_state state)
{
    struct block_id id = id_of(n);
    assert_ok(store->methods->mark_block(store, &id, &state));
}

/* Fails the test if the read succeeds with other bytes. */
static enum status check_block(unsigned n, size_t size)
{
    struct block_id id = id_of(n);
    struct buffer out CLEANUP(buffer_free) = {0};
    enum status status = store->methods->read_block(store, &id, &out);
    assert_true(bytes_equal(buffer_bytes(&out), contents_of(n, status == STATUS_OK ? size : 0)));
    return status;
}

static enum status save(unsigned n, unsigned tier, const char *text)
{
    struct hash index = index_of(n);
    return store->methods->save_tier(store, &index, tier, bytes_of_text(text), ROOM_RESERVE);
}

static enum status check_tier(unsigned n, unsigned tier, const char *text)
{
    struct hash index = index_of(n);
    struct buffer out CLEANUP(buffer_free) = {0};
    TRY(store->methods->load_tier(store, &index, tier, &out));
    assert_true(bytes_equal(buffer_bytes(&out), bytes_of_text(text)));
    return STATUS_OK;
}

static void tidy(void)
{
    enum status status = STATUS_OK;
    for (unsigned step = 0; step < 100 && status == STATUS_OK; step++)
        status = disk_store_tidy(disk);
    assert_status(status, STATUS_NOT_FOUND);
}

static uint64_t used_bytes(void)
{
    uint64_t used = 0;
    uint64_t available = 0;
    assert_ok(store->methods->space(store, &used, &available));
    return used;
}

static size_t allocated_bytes(const char *name)
{
    return (size_t)stat_in(&directory, name).st_blocks * 512;
}

static bool exists(const char *name)
{
    return access(path_in(&directory, name).text, F_OK) == 0;
}

static void edit_database(const char *sql)
{
    disk_store_close(&disk);
    sqlite3 *sqlite = NULL;
    assert_int_equal(sqlite3_open(path_in(&directory, "store.db").text, &sqlite), SQLITE_OK);
    assert_int_equal(sqlite3_exec(sqlite, sql, NULL, NULL, NULL), SQLITE_OK);
    assert_int_equal(sqlite3_close(sqlite), SQLITE_OK);
}

static void only_what_was_committed_survives(void **state)
{
    (void)state;
    const size_t sizes[] = {0, SMALL, 16 * KIB, 16 * KIB + 1, LARGE, BLOCK_SIZE_MAX};
    for (unsigned n = 0; n < COUNT(sizes); n++)
        assert_ok(add(n, sizes[n]));
    assert_ok(save(1, 0, "first"));
    assert_ok(save(1, 0, "second"));
    assert_ok(save(1, 1, ""));
    mark(1, (struct block_state){.references = 7, .height = 3, .linked = true, .expires_ms = 9});
    assert_ok(disk_store_commit(disk));
    assert_ok(save(1, 0, "uncommitted"));
    assert_ok(add(100, LARGE));
    assert_ok(check_block(100, LARGE));
    assert_ok(drop(4));

    reopen();
    for (unsigned n = 0; n < COUNT(sizes); n++)
        assert_ok(check_block(n, sizes[n]));
    assert_ok(check_tier(1, 0, "second"));
    assert_ok(check_tier(1, 1, ""));
    assert_status(check_tier(1, 2, ""), STATUS_NOT_FOUND);
    assert_status(check_block(100, LARGE), STATUS_NOT_FOUND);
    struct block_id id = id_of(1);
    struct block_state found;
    assert_ok(store->methods->stat_block(store, &id, &found));
    assert_true(found.references == 7 && found.height == 3 && found.linked &&
                found.expires_ms == 9);
}

static void blocks_belong_to_one_entry(void **state)
{
    (void)state;
    add_committed(1, 2, SMALL);
    assert_status(add(1, SMALL), STATUS_EXISTS);
    struct block_id id = id_of(1);
    id.index.bytes[31] ^= 1;
    struct block_state found;
    assert_status(store->methods->stat_block(store, &id, &found), STATUS_NOT_FOUND);
    assert_status(store->methods->drop_block(store, &id), STATUS_NOT_FOUND);
    assert_ok(check_block(1, SMALL));
    assert_false(disk_store_has_changes(disk));
}

static void a_kill_loses_no_commit_and_leaves_no_orphans(void **state)
{
    (void)state;
    disk_store_close(&disk);
    pid_t child = fork();
    if (child == 0) {
        bool sound = try_open((struct disk_store_limits){0}) == STATUS_OK &&
                     add(0, LARGE) == STATUS_OK && save(1, 0, "kept") == STATUS_OK &&
                     disk_store_commit(disk) == STATUS_OK;
        for (unsigned n = 1; sound && n < 300; n++)
            sound = add(n, BLOCK_SIZE_MAX) == STATUS_OK;
        (void)raise(SIGKILL);
    }
    assert_int_equal(waitpid(child, NULL, 0), child);
    assert_true(exists(SECOND_SEGMENT));

    reopen();
    assert_ok(check_block(0, LARGE));
    assert_ok(check_tier(1, 0, "kept"));
    assert_status(check_block(1, BLOCK_SIZE_MAX), STATUS_NOT_FOUND);
    assert_false(exists(SECOND_SEGMENT));
    assert_int_equal(stat_in(&directory, FIRST_SEGMENT).st_size, LARGE);
}

static void space_returns_only_after_the_drop_commits(void **state)
{
    (void)state;
    uint64_t empty_bytes = used_bytes();
    add_committed(0, 1200, LARGE);
    assert_in_range(used_bytes(), 1200 * LARGE, 1200 * LARGE + MIB);
    size_t full_bytes = allocated_bytes(FIRST_SEGMENT);
    for (unsigned n = 0; n < 1200; n++)
        if (n % 10)
            assert_ok(drop(n));
    assert_status(disk_store_tidy(disk), STATUS_INVALID);
    assert_in_range(allocated_bytes(FIRST_SEGMENT), full_bytes, SIZE_MAX);
    assert_ok(disk_store_commit(disk));

    reopen(); /* what is owed to the disk is remembered */
    tidy();
    assert_in_range(allocated_bytes(FIRST_SEGMENT), 1, full_bytes / 7);
    for (unsigned n = 0; n < 1200; n += 10) {
        assert_ok(check_block(n, LARGE));
        assert_ok(drop(n));
    }
    assert_ok(disk_store_commit(disk));
    tidy();
    assert_false(exists(FIRST_SEGMENT) || exists(SECOND_SEGMENT));
    assert_int_equal(used_bytes(), empty_bytes);

    add_committed(0, 2, LARGE);
    reopen();
    assert_ok(check_block(1, LARGE));
}

static void the_database_shrinks_too(void **state)
{
    (void)state;
    add_committed(0, 600, 16 * KIB);
    assert_in_range(allocated_bytes("store.db"), 8 * MIB, SIZE_MAX);
    for (unsigned n = 0; n < 600; n++)
        assert_ok(drop(n));
    assert_ok(disk_store_commit(disk));
    tidy();
    assert_in_range(allocated_bytes("store.db"), 1, 2 * MIB);
}

static void a_short_or_missing_segment_damages_only_its_blocks(void **state)
{
    (void)state;
    add_committed(0, 3, LARGE);
    assert_int_equal(truncate(path_in(&directory, FIRST_SEGMENT).text, LARGE + 5), 0);
    add_committed(3, 4, LARGE);
    assert_ok(check_block(0, LARGE));
    assert_status(check_block(1, LARGE), STATUS_DAMAGED);
    assert_status(check_block(2, LARGE), STATUS_DAMAGED);

    assert_int_equal(unlink(path_in(&directory, SECOND_SEGMENT).text), 0);
    add_committed(4, 5, LARGE);
    reopen();
    assert_status(check_block(3, LARGE), STATUS_DAMAGED);
    assert_ok(check_block(4, LARGE));
    assert_ok(drop(3));
    assert_ok(disk_store_commit(disk));
    tidy();
}

static void adding_a_damaged_block_mends_it_and_keeps_its_state(void **state)
{
    (void)state;
    add_committed(0, 2, LARGE);
    add_committed(2, 4, SMALL);
    mark(0, (struct block_state){.references = 3, .linked = true});
    assert_ok(disk_store_commit(disk));
    uint64_t used_before = used_bytes();
    edit_database("UPDATE inline_blocks SET bytes = zeroblob(1000) WHERE number = 3;"
                  "DELETE FROM inline_blocks WHERE number = 4");
    assert_int_equal(truncate(path_in(&directory, FIRST_SEGMENT).text, 5), 0);
    assert_int_equal(truncate(path_in(&directory, FIRST_SEGMENT).text, LARGE), 0);
    reopen();

    for (unsigned n = 0; n < 4; n++)
        assert_status(add(n, n < 2 ? LARGE : SMALL), STATUS_EXISTS);
    assert_ok(disk_store_commit(disk));
    tidy();
    reopen();
    for (unsigned n = 0; n < 4; n++)
        assert_ok(check_block(n, n < 2 ? LARGE : SMALL));
    struct block_id id = id_of(0);
    struct block_state found;
    assert_ok(store->methods->stat_block(store, &id, &found));
    assert_true(found.references == 3 && found.linked);
    assert_int_equal(used_bytes(), used_before);
}

static void a_damaged_tail_does_not_cut_blocks_off(void **state)
{
    (void)state;
    add_committed(0, 3, LARGE);
    edit_database("UPDATE store SET tail = 0");
    reopen();
    add_committed(3, 4, LARGE);
    for (unsigned n = 0; n < 4; n++)
        assert_ok(check_block(n, LARGE));
}

static void a_changed_or_moved_record_is_damaged(void **state)
{
    (void)state;
    assert_ok(save(1, 1, "one"));
    assert_ok(save(1, 2, "two"));
    assert_ok(save(1, 3, "three"));
    assert_ok(save(2, 4, "four"));
    assert_ok(disk_store_commit(disk));
    edit_database("UPDATE tiers SET state = CAST('ome' AS BLOB) WHERE tier = 1;"
                  "UPDATE tiers SET tier = 9 WHERE tier = 2;"
                  "UPDATE tiers SET entry = (SELECT entry FROM tiers WHERE tier = 3)");
    reopen();
    assert_status(check_tier(1, 1, ""), STATUS_DAMAGED);
    assert_status(check_tier(1, 9, ""), STATUS_DAMAGED);
    assert_status(check_tier(1, 4, ""), STATUS_DAMAGED);
    assert_ok(check_tier(1, 3, "three"));
}

static struct hash database_digest(void)
{
    struct buffer file CLEANUP(buffer_free) = {0};
    assert_ok(disk_read(path_in(&directory, "store.db").text, MIB, &file, &error));
    return hash_of(buffer_bytes(&file));
}

static void a_newer_or_foreign_store_is_refused_untouched(void **state)
{
    (void)state;
    assert_ok(add(0, LARGE)); /* an orphan, which this release must not clear away */
    edit_database("PRAGMA user_version = 2");
    struct hash before = database_digest();
    assert_status(try_open((struct disk_store_limits){0}), STATUS_NEWER_FORMAT);
    assert_non_null(strstr(error.text, "store format 2"));
    assert_status(disk_store_create(directory.text, &owner, &error), STATUS_NEWER_FORMAT);
    struct hash after = database_digest();
    assert_true(hash_equal(&before, &after));
    assert_true(exists(FIRST_SEGMENT));

    edit_database("PRAGMA application_id = 5");
    assert_status(try_open((struct disk_store_limits){0}), STATUS_MALFORMED);
}

static void blocks_expire_in_order_and_only_without_references(void **state)
{
    (void)state;
    uint64_t expires_ms = 0;
    assert_status(disk_store_next_expiry(disk, &expires_ms), STATUS_NOT_FOUND);
    add_committed(0, 3, SMALL);
    mark(0, (struct block_state){.references = 1});
    mark(2, (struct block_state){.expires_ms = UINT64_MAX});
    assert_ok(disk_store_next_expiry(disk, &expires_ms));
    assert_int_equal(expires_ms, 1001);
    struct block_id found;
    struct block_id expected = id_of(1);
    assert_status(store->methods->find_expired(store, 1000, &found), STATUS_NOT_FOUND);
    assert_ok(store->methods->find_expired(store, 1001, &found));
    assert_memory_equal(&found, &expected, sizeof(found));
    assert_ok(drop(1));
    assert_status(store->methods->find_expired(store, 1 << 30, &found), STATUS_NOT_FOUND);
}

static void staged_bytes_are_bounded(void **state)
{
    (void)state;
    const struct disk_store_limits limits = {.staged_origin_bytes = 100 * KIB,
                                             .staged_total_bytes = 150 * KIB};
    add_committed(0, 3, LARGE);
    assert_ok(try_open(limits));
    assert_false(store->methods->may_stage(store, ORIGIN, LARGE));
    assert_true(store->methods->may_stage(store, 1, LARGE));
    assert_false(store->methods->may_stage(store, 1, 2 * LARGE));

    mark(0, (struct block_state){.references = 1});
    mark(0, (struct block_state){.references = 0}); /* dropped, not staged again */
    assert_true(store->methods->may_stage(store, ORIGIN, LARGE));
    assert_ok(drop(0));
    assert_false(store->methods->may_stage(store, ORIGIN, 2 * LARGE));
    assert_ok(drop(1));
    assert_ok(drop(2));
    assert_true(store->methods->may_stage(store, ORIGIN, 100 * KIB));
}

static enum status stage_as(uint64_t origin, unsigned n)
{
    struct block_id id = id_of(n);
    const struct block_state state = {.expires_ms = n + STAGED_BLOCK_LIFE_MS};
    return store->methods->add_block(store, &id, contents_of(n, LARGE), &state, origin);
}

/* As a connection of its own would, at the time n. */
static enum status stage_anew(unsigned n)
{
    return store->methods->may_stage(store, n, LARGE) ? stage_as(n, n) : STATUS_BUSY;
}

static void a_flood_that_reconnects_displaces_only_the_oldest_staged_blocks(void **state)
{
    (void)state;
    assert_ok(try_open((struct disk_store_limits){.staged_total_bytes = 16 * LARGE}));
    assert_ok(stage_anew(0));
    assert_ok(stage_anew(1));
    mark(0, (struct block_state){.references = 1});
    mark(1, (struct block_state){.references = 1});
    mark(1, (struct block_state){.expires_ms = 1}); /* replaced, and kept for its readers */
    for (unsigned n = 2; n < 100; n++) {
        assert_ok(stage_anew(n));
        assert_int_equal(staging_make_room(disk, n), n >= 15);
    }
    assert_ok(disk_store_commit(disk));
    for (unsigned n = 0; n < 100; n++)
        assert_status(check_block(n, LARGE), n < 2 || n >= 87 ? STATUS_OK : STATUS_NOT_FOUND);
}

static void staged_blocks_give_up_scarce_space_once_they_are_old(void **state)
{
    (void)state;
    assert_ok(try_open((struct disk_store_limits){.capacity_bytes = MIB}));
    unsigned count = 0;
    while (stage_anew(count) == STATUS_OK)
        count++;
    assert_ok(disk_store_commit(disk));
    assert_status(stage_anew(count), STATUS_NO_SPACE);
    assert_int_equal(staging_make_room(disk, STAGED_BLOCK_SAFE_MS - 1), 0);
    assert_int_equal(staging_make_room(disk, STAGED_BLOCK_SAFE_MS + 2), 3);
    assert_ok(disk_store_commit(disk));
    assert_ok(stage_anew(count));
    assert_ok(check_block(3, LARGE));
}

static void a_connection_at_its_limit_loses_only_its_own_old_blocks(void **state)
{
    (void)state;
    const uint64_t repair = 0;
    assert_ok(try_open((struct disk_store_limits){.staged_origin_bytes = 32 * LARGE}));
    assert_ok(stage_as(ORIGIN + 1, 0));
    for (unsigned n = 1; n < 40; n++)
        assert_ok(stage_as(repair, n));
    unsigned end = 40;
    while (store->methods->may_stage(store, ORIGIN, LARGE))
        assert_ok(stage_as(ORIGIN, end++));
    assert_int_equal(staging_make_room(disk, STAGED_SHARE_SAFE_MS), 0);
    assert_int_equal(staging_make_room(disk, STAGED_SHARE_SAFE_MS + end), 2);
    assert_true(store->methods->may_stage(store, ORIGIN, LARGE));
    for (unsigned n = 0; n < end; n++)
        assert_status(check_block(n, LARGE), n == 40 || n == 41 ? STATUS_NOT_FOUND : STATUS_OK);
}

static void replaced_blocks_give_up_scarce_space_oldest_first(void **state)
{
    (void)state;
    assert_ok(try_open((struct disk_store_limits){.capacity_bytes = MIB}));
    const struct retention retention = {.store = store, .grace_ms = 120000};
    unsigned count = 0;
    for (; stage_anew(count) == STATUS_OK; count++) {
        mark(count, (struct block_state){.references = 1});
        if (count >= 10)
            mark(count, (struct block_state){.expires_ms = retention.grace_ms - count});
    }

    unsigned taken = 0;
    for (;; taken++) {
        struct buffer leaf CLEANUP(buffer_free) = {0};
        block_write_header(&leaf, 0);
        put_zeros(&leaf, LARGE - leaf.size);
        struct block_id id = id_of(1000 + taken);
        bool added = false;
        if (retention_stage(&retention, &id, buffer_bytes(&leaf), ORIGIN, &added) != STATUS_OK)
            break;
        if (taken == 0) {
            assert_status(check_block(count - 1, LARGE), STATUS_NOT_FOUND);
            assert_ok(check_block(count - 3, LARGE));
        }
    }
    assert_in_range(taken, count - 11, count - 9);
    for (unsigned n = 0; n < 10; n++)
        assert_ok(check_block(n, LARGE));
}

static void a_full_store_takes_changes_but_nothing_new(void **state)
{
    (void)state;
    assert_ok(try_open((struct disk_store_limits){.capacity_bytes = MIB}));
    assert_ok(save(1, 0, "old"));
    unsigned count = 0;
    while (count < 100 && add(count, LARGE) == STATUS_OK)
        count++;
    assert_in_range(count, 28, 31);
    assert_ok(disk_store_commit(disk));

    assert_ok(try_open((struct disk_store_limits){.capacity_bytes = MIB / 2}));
    assert_status(add(200, SMALL), STATUS_NO_SPACE);
    assert_status(save(2, 0, "new"), STATUS_NO_SPACE);
    assert_ok(save(1, 0, "deleted"));
    assert_ok(save(1, 1, "another tier"));
    for (unsigned n = 0; n < count; n++)
        assert_ok(drop(n));
    assert_ok(disk_store_commit(disk));
    assert_ok(check_tier(1, 0, "deleted"));
    assert_ok(save(2, 0, "new"));
}

/* A limit on the size of files stands in for a full disk. */
static void limit_files(rlim_t size)
{
    struct rlimit limit;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &limit), 0);
    limit.rlim_cur = size < limit.rlim_max ? size : limit.rlim_max;
    (void)signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static void check_full_disk(size_t block_size)
{
    assert_ok(save(1, 0, "before"));
    add_committed(0, 1, LARGE);
    uint64_t before_bytes = used_bytes();
    limit_files(4 * MIB);
    (void)save(1, 0, "lost");
    (void)add(1, LARGE);
    for (unsigned n = 2; n < 400; n++)
        (void)add(n, block_size);
    enum status status = disk_store_commit(disk);
    limit_files(RLIM_INFINITY);

    assert_status(status, STATUS_NO_SPACE);
    assert_ok(check_tier(1, 0, "before"));
    assert_ok(check_block(0, LARGE));
    assert_status(check_block(1, LARGE), STATUS_NOT_FOUND);
    assert_int_equal(stat_in(&directory, FIRST_SEGMENT).st_size, LARGE);
    assert_int_equal(used_bytes(), before_bytes);
    add_committed(2, 400, block_size);
    reopen();
    assert_ok(check_block(399, block_size));
}

static void a_failed_segment_write_undoes_the_batch(void **state)
{
    (void)state;
    check_full_disk(LARGE);
}

static void a_failed_log_write_undoes_the_batch(void **state)
{
    (void)state;
    check_full_disk(16 * KIB);
}

static void check_commit_syncs(const char *expected)
{
    memset(syncs, 0, sizeof(syncs));
    assert_ok(disk_store_commit(disk));
    assert_string_equal(syncs, expected);
}

static void blocks_are_synced_before_their_rows_and_reads_cost_no_sync(void **state)
{
    (void)state;
    add_committed(0, 1, SMALL); /* starts the log */
    assert_ok(add(1, LARGE));
    check_commit_syncs("sdl");
    assert_ok(add(2, LARGE));
    assert_ok(add(3, LARGE));
    check_commit_syncs("sl");
    assert_ok(add(4, SMALL));
    assert_ok(save(1, 0, "record"));
    check_commit_syncs("l");
    assert_ok(check_block(1, LARGE));
    assert_ok(check_tier(1, 0, "record"));
    check_commit_syncs("");
}

static void commit_with_failing_sync(char kind)
{
    assert_ok(add(1, LARGE));
    failing_sync = kind;
    enum status status = disk_store_commit(disk);
    failing_sync = 0;
    assert_status(status, STATUS_IO);
    assert_status(check_block(1, LARGE), STATUS_NOT_FOUND);
}

static void a_failed_sync_fails_the_commit(void **state)
{
    (void)state;
    add_committed(0, 1, SMALL);
    commit_with_failing_sync('s');
    commit_with_failing_sync('d');
    assert_false(exists(FIRST_SEGMENT));

    /* The log may hold this commit after all, so its bytes stay until another has replaced it. */
    commit_with_failing_sync('l');
    assert_int_equal(stat_in(&directory, FIRST_SEGMENT).st_size, LARGE);
    memset(syncs, 0, sizeof(syncs));
    tidy();
    assert_string_equal(syncs, "ldl");
    assert_false(exists(FIRST_SEGMENT));
    add_committed(1, 2, LARGE);
    reopen();
    assert_ok(check_block(1, LARGE));
}

/* As SQLite does when a read of the disk fails. */
static void roll_back(void *watcher, const struct hash *index)
{
    (void)watcher;
    (void)index;
    assert_int_equal(sqlite3_exec(disk->database.sqlite, "ROLLBACK", NULL, NULL, NULL), SQLITE_OK);
    (void)database_fail(&disk->database, STATUS_IO, "a read failed");
}

static void nothing_commits_alone_after_a_rollback(void **state)
{
    (void)state;
    store->before_change = roll_back;
    assert_status(save(1, 0, "alone"), STATUS_IO);
    assert_status(disk_store_commit(disk), STATUS_IO);
    reopen();
    assert_status(check_tier(1, 0, "alone"), STATUS_NOT_FOUND);
}

static void a_log_that_cannot_be_synced_is_not_served(void **state)
{
    (void)state;
    add_committed(0, 1, SMALL);
    (void)sqlite3_db_config(disk->database.sqlite, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    failing_sync = 'l';
    assert_status(try_open((struct disk_store_limits){0}), STATUS_IO);
    failing_sync = 0;
    reopen();
    assert_ok(check_block(0, SMALL));
}

#define store_test(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        store_test(only_what_was_committed_survives),
        store_test(blocks_belong_to_one_entry),
        store_test(a_kill_loses_no_commit_and_leaves_no_orphans),
        store_test(space_returns_only_after_the_drop_commits),
        store_test(the_database_shrinks_too),
        store_test(a_short_or_missing_segment_damages_only_its_blocks),
        store_test(adding_a_damaged_block_mends_it_and_keeps_its_state),
        store_test(a_damaged_tail_does_not_cut_blocks_off),
        store_test(a_changed_or_moved_record_is_damaged),
        store_test(a_newer_or_foreign_store_is_refused_untouched),
        store_test(blocks_expire_in_order_and_only_without_references),
        store_test(staged_bytes_are_bounded),
        store_test(a_flood_that_reconnects_displaces_only_the_oldest_staged_blocks),
        store_test(staged_blocks_give_up_scarce_space_once_they_are_old),
        store_test(a_connection_at_its_limit_loses_only_its_own_old_blocks),
        store_test(replaced_blocks_give_up_scarce_space_oldest_first),
        store_test(a_full_store_takes_changes_but_nothing_new),
        store_test(a_failed_segment_write_undoes_the_batch),
        store_test(a_failed_log_write_undoes_the_batch),
        store_test(blocks_are_synced_before_their_rows_and_reads_cost_no_sync),
        store_test(a_failed_sync_fails_the_commit),
        store_test(nothing_commits_alone_after_a_rollback),
        store_test(a_log_that_cannot_be_synced_is_not_served),
    };
    return crypto_init() == STATUS_OK ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
}
