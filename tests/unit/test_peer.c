/* Runs real peers in child processes, and talks to them through a pool. */
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dht/peer.h"
#include "dht/store/disk_store.h"
#include "dht/wire.h"
#include "tests/unit/loopback.h"
#include "tests/unit/scratch.h"

#define BLOCK_BYTES (100 * KIB)

static struct loopback *net;
static struct path scratch, directory;
static struct signer authority;
static struct buffer invite;
static struct peer_options options;
static struct error error;
static pid_t child;

/* A roster of three that lists `key` at the fixture's address. Nothing contacts the other two. */
static void make_invite(uint64_t number, const struct public_key *key, const char *address)
{
    struct roster roster CLEANUP(roster_free) = {.authority = authority.public_key,
                                                 .number = number,
                                                 .k = 1,
                                                 .n = 3,
                                                 .access = net->invite.access.public_key};
    struct signer others[2];
    for (size_t i = 0; i < COUNT(others); i++)
        signer_from_seed(&others[i], &(struct secret){{(uint8_t)i}});
    assert_ok(roster_add(&roster, "p0", key, address, &error));
    assert_ok(roster_add(&roster, "p1", &others[0].public_key, "p1.invalid:1", &error));
    assert_ok(roster_add(&roster, "p2", &others[1].public_key, "p2.invalid:1", &error));
    /* Rosters of one generation must place entries alike. */
    for (uint8_t i = 0; i < roster.n; i++)
        memset(roster.peers[i].ring_seed, i, sizeof(roster.peers[i].ring_seed));
    struct buffer signed_roster CLEANUP(buffer_free) = {0};
    roster_encode(&signed_roster, &roster, &authority);
    buffer_free(&invite);
    invite_encode(&invite, buffer_bytes(&signed_roster), &net->invite.access.seed);
    options.invite = buffer_bytes(&invite);
}

static int setup(void **state)
{
    (void)loopback_setup(state);
    net = *state;
    scratch = scratch_make();
    directory = path_in(&scratch, "var/peer");
    authority = random_signer();
    options = (struct peer_options){.directory = directory.text};
    assert_ok(peer_init(directory.text, &net->peer.key, &error));
    make_invite(1, &net->peer.key, net->peer.address);
    return 0;
}

/* Returns the wait status. */
static int stop(int signal_number)
{
    int status = 0;
    assert_int_equal(kill(child, signal_number), 0);
    assert_int_equal(waitpid(child, &status, 0), child);
    child = 0;
    return status;
}

static int teardown(void **state)
{
    if (child)
        (void)stop(SIGKILL);
    buffer_free(&invite);
    scratch_remove(&scratch);
    return loopback_teardown(state);
}

struct outcome {
    enum status status;
    struct error error;
};

static void report(int fd, const struct outcome *outcome)
{
    if (write(fd, outcome, sizeof(*outcome)) != sizeof(*outcome))
        _exit(2);
}

static void report_ready(void *fd)
{
    report(*(int *)fd, &(struct outcome){0});
}

/* STATUS_OK leaves the peer running as `child`; anything else leaves `child` as it was. */
static enum status try_start(void)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t pid = fork();
    struct outcome outcome = {0};
    if (pid == 0) {
        (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
        options.ready = report_ready;
        options.context = &ends[1];
        outcome.status = peer_run(&options, &outcome.error);
        if (outcome.status != STATUS_OK)
            report(ends[1], &outcome);
        exit(outcome.status != STATUS_OK);
    }
    disk_close(&ends[1]);
    assert_int_equal(read(ends[0], &outcome, sizeof(outcome)), sizeof(outcome));
    disk_close(&ends[0]);
    error = outcome.error;
    if (outcome.status == STATUS_OK)
        child = pid;
    else
        assert_int_equal(waitpid(pid, NULL, 0), pid);
    return outcome.status;
}

static void start(void)
{
    if (try_start() != STATUS_OK)
        fail_msg("%s", error.text);
    loopback_renew_pool(net);
    loopback_connect(net, LANE_METADATA);
}

static void check_refusal(enum status status, const char *advice)
{
    assert_status(try_start(), status);
    assert_contains(error.text, advice);
}

/* Valid until the next call. */
static struct bytes block_of(uint8_t n)
{
    static uint8_t block[BLOCK_BYTES];
    memset(block, n, sizeof(block));
    block[0] = FORMAT_VERSION;
    block[1] = 0; /* a leaf */
    return BYTES_OF(block);
}

static void check_exchange(const struct request *request, const struct reply *expected)
{
    struct buffer sent CLEANUP(buffer_free) = {0};
    struct buffer wanted CLEANUP(buffer_free) = {0};
    request_encode(&sent, request);
    reply_encode(&wanted, expected, NULL);
    unsigned id = net->reply_count;
    assert_reply(loopback_ask(net, buffer_bytes(&sent)), id, buffer_bytes(&wanted));
}

static void check_put(uint64_t roster_number, uint8_t n, enum status status)
{
    check_exchange(
        &(struct request){.kind = REQUEST_PUT_BLOCKS,
                          .roster_number = roster_number,
                          .blocks = {1, {block_of(n)}}},
        &(struct reply){.kind = status == STATUS_OK ? REPLY_DONE : REPLY_FAILED, .cause = status});
}

static void check_get(uint8_t n, bool present)
{
    struct bytes block = block_of(n);
    check_exchange(&(struct request){.kind = REQUEST_GET_BLOCKS,
                                     .roster_number = 1,
                                     .wanted = {1, {hash_of(block)}}},
                   &(struct reply){.kind = REPLY_BLOCKS,
                                   .blocks = {1, {{block.data, present ? block.size : 0}}}});
}

static void init_is_private_and_may_be_repeated(void **state)
{
    (void)state;
    start();
    check_put(1, 1, STATUS_OK);
    struct public_key again;
    assert_ok(peer_init(directory.text, &again, &error));
    assert_true(public_key_equal(&again, &net->peer.key));
    assert_int_equal(stat_in(&directory, ".").st_mode & 0777, 0700);
    const char *const files[] = {"key", "network", "store.db", "store.db-wal",
                                 "blocks/000000000000"};
    for (size_t i = 0; i < COUNT(files); i++)
        assert_int_equal(stat_in(&directory, files[i]).st_mode & 0777, 0600);
}

static void init_closes_an_empty_directory_but_not_a_shared_one(void **state)
{
    (void)state;
    struct public_key key;
    assert_int_equal(chmod(scratch.text, 0755), 0);
    assert_status(peer_init(scratch.text, &key, &error), STATUS_NOT_EMPTY);
    assert_int_equal(stat_in(&scratch, ".").st_mode & 0777, 0755);
    assert_int_equal(mkdir(path_in(&scratch, "empty").text, 0755), 0);
    assert_ok(peer_init(path_in(&scratch, "empty").text, &key, &error));
    assert_int_equal(stat_in(&scratch, "empty").st_mode & 0777, 0700);
}

static void what_was_acknowledged_survives_any_stop(void **state)
{
    (void)state;
    const int signals[] = {SIGKILL, SIGTERM, SIGINT};
    start();
    options.invite = (struct bytes){0};
    for (size_t i = 0; i < COUNT(signals); i++) {
        check_put(1, (uint8_t)i, STATUS_OK);
        assert_int_equal(stop(signals[i]), signals[i] == SIGKILL ? SIGKILL : 0);
        start();
        check_get((uint8_t)i, true);
    }
}

static void one_process_has_the_directory_and_the_port(void **state)
{
    (void)state;
    start();
    check_refusal(STATUS_BUSY, "another peer is running");
    struct public_key key;
    directory = path_in(&scratch, "second");
    assert_ok(peer_init(directory.text, &key, &error));
    options.listen = net->peer.address;
    check_refusal(STATUS_BUSY, "the port is in use");
}

static void what_is_left_of_a_lost_store_is_not_overwritten(void **state)
{
    (void)state;
    struct path store = path_in(&directory, "store.db");
    struct public_key key;
    assert_ok(disk_write(store.text, bytes_of_text("what a bad disk left"), &error));
    check_refusal(STATUS_DAMAGED, "lost its store");
    assert_ok(disk_make_directories(path_in(&directory, "blocks").text, &error));
    assert_ok(disk_write(path_in(&directory, "blocks/0").text, bytes_of_text("data"), &error));
    assert_int_equal(truncate(store.text, 0), 0);
    check_refusal(STATUS_DAMAGED, "lost its store");
    assert_int_equal(unlink(store.text), 0);
    assert_ok(peer_init(directory.text, &key, &error));
    check_refusal(STATUS_DAMAGED, "to rebuild it");

    assert_ok(peer_init(path_in(&scratch, "other").text, &key, &error));
    assert_int_equal(rename(path_in(&scratch, "other/store.db").text, store.text), 0);
    check_refusal(STATUS_DAMAGED, "belongs to another peer");
}

static void a_store_that_lost_its_key_is_not_adopted(void **state)
{
    (void)state;
    start();
    check_put(1, 1, STATUS_OK);
    (void)stop(SIGTERM);
    struct path file = path_in(&directory, "key");
    const uint8_t wrong[65] = {FORMAT_VERSION};
    assert_ok(disk_write(file.text, BYTES_OF(wrong), &error));
    check_refusal(STATUS_MALFORMED, "is damaged");
    assert_int_equal(unlink(file.text), 0);
    check_refusal(STATUS_NOT_FOUND, "krac peer init");
    struct public_key key;
    assert_status(peer_init(directory.text, &key, &error), STATUS_EXISTS);
}

static void the_roster_only_moves_forward_within_one_network(void **state)
{
    (void)state;
    options.invite = (struct bytes){0};
    check_refusal(STATUS_NOT_FOUND, "--join");
    const uint64_t offered[] = {2, 2, 1, 3, 2};
    const uint64_t kept[] = {2, 2, 2, 3, 3};
    for (size_t i = 0; i < COUNT(offered); i++) {
        make_invite(offered[i], &net->peer.key, net->peer.address);
        start();
        check_put(kept[i], 1, STATUS_OK);
        (void)stop(SIGTERM);
    }
    authority = random_signer();
    make_invite(9, &net->peer.key, net->peer.address);
    check_refusal(STATUS_DENIED, "another network");
}

static void a_peer_outside_the_roster_is_busy(void **state)
{
    (void)state;
    struct signer other = random_signer();
    make_invite(1, &other.public_key, "p0.invalid:1");
    options.listen = net->peer.address;
    start();
    check_put(1, 1, STATUS_BUSY);
}

static void an_address_of_another_machine_suggests_listen(void **state)
{
    (void)state;
    make_invite(1, &net->peer.key, "203.0.113.1:7654"); /* reserved for documentation */
    check_refusal(STATUS_NOT_FOUND, "--listen 0.0.0.0:7654");
    options.listen = net->peer.address;
    start();
    check_put(1, 1, STATUS_OK);
}

static void limit_child_files(rlim_t size)
{
    struct rlimit limit;
    assert_int_equal(prlimit(child, RLIMIT_FSIZE, NULL, &limit), 0);
    limit.rlim_cur = size < limit.rlim_max ? size : limit.rlim_max;
    assert_int_equal(prlimit(child, RLIMIT_FSIZE, &limit, NULL), 0);
}

static void a_full_disk_stops_only_writes_and_only_while_it_lasts(void **state)
{
    (void)state;
    start();
    check_put(1, 1, STATUS_OK);
    limit_child_files(BLOCK_BYTES + BLOCK_BYTES / 2);
    check_put(1, 2, STATUS_NO_SPACE);
    check_get(1, true);
    check_get(2, false);
    limit_child_files(RLIM_INFINITY);
    check_put(1, 2, STATUS_OK);
    check_get(2, true);
}

static void capacity_is_enforced(void **state)
{
    (void)state;
    options.capacity_bytes = 2 * BLOCK_BYTES;
    start();
    check_put(1, 1, STATUS_OK);
    check_put(1, 2, STATUS_NO_SPACE);
}

static void blocks_are_freed_when_they_fall_due(void **state)
{
    (void)state;
    struct disk_store *disk = NULL;
    assert_ok(disk_store_open(&disk, directory.text, &net->peer.key, &(struct disk_store_limits){0},
                              &error));
    struct store *store = disk_store_interface(disk);
    const struct block_state soon = {.expires_ms = (uint64_t)time(NULL) * 1000 + 1200};
    for (unsigned n = 0; n < 300; n++) { /* more than one step's worth */
        struct block_id id = {.hash = hash_of(BYTES_OF(n))};
        assert_ok(store->methods->add_block(store, &id, block_of(1), &soon, 1));
    }
    assert_ok(disk_store_commit(disk));
    disk_store_close(&disk);
    (void)stat_in(&directory, "blocks/000000000000");
    start();
    RUN_UNTIL(net, access(path_in(&directory, "blocks/000000000000").text, F_OK) != 0);
}

#define peer_test(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        peer_test(init_is_private_and_may_be_repeated),
        peer_test(init_closes_an_empty_directory_but_not_a_shared_one),
        peer_test(what_was_acknowledged_survives_any_stop),
        peer_test(one_process_has_the_directory_and_the_port),
        peer_test(what_is_left_of_a_lost_store_is_not_overwritten),
        peer_test(a_store_that_lost_its_key_is_not_adopted),
        peer_test(the_roster_only_moves_forward_within_one_network),
        peer_test(a_peer_outside_the_roster_is_busy),
        peer_test(an_address_of_another_machine_suggests_listen),
        peer_test(a_full_disk_stops_only_writes_and_only_while_it_lasts),
        peer_test(capacity_is_enforced),
        peer_test(blocks_are_freed_when_they_fall_due),
    };
    (void)setvbuf(stdout, NULL, _IOLBF, 0); /* or each child would print what is buffered */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
