/* The client on a link of limited rate, in virtual time: windows, silence, pauses and outages. */
#include <stdlib.h>

#include "acl/numbers.h"
#include "dht/client/client.h"
#include "dht/wire.h"
#include "tests/unit/rosters.h"

#define PEERS 3
#define STEP_MS 10
#define REPORT_MS 250
#define NARROW (128 * KIB) /* a second */
#define WIDE (100 * MIB)
#define LEAF (32 * KIB)
#define MESSAGES_MAX 1024
#define TRANSFERS_MAX 100
#define MINUTE_MS UINT64_C(60000)

struct message {
    uint64_t id;
    size_t left; /* of the request and its reply together */
    enum request_kind kind;
    struct buffer reply;
};

struct connection {
    struct message queue[MESSAGES_MAX];
    unsigned sent, answered;
    size_t moved;
};

struct transfer {
    struct job job;
    struct batch batch;
    uint64_t started_ms, ended_ms;
    bool skipped_a_peer;
};

static struct {
    struct roster roster;
    struct client *client;
    uint64_t now_ms, dice;
    size_t rate, peer_rates[PEERS];
    size_t carried;
    struct connection connections[PEERS][LANE_COUNT];
    unsigned stored[PEERS], uploads_ended;
    struct blob *leaf;
    struct transfer transfers[TRANSFERS_MAX];
    unsigned started;
} net;

static void on_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *message)
{
    (void)context;
    struct request request CLEANUP(request_free);
    assert_ok(request_decode(&request, blob_bytes(message)));
    struct reply reply = {.kind = request.kind == REQUEST_SPACE ? REPLY_SPACE : REPLY_DONE};
    if (request.kind == REQUEST_GET_BLOCKS)
        for (reply.kind = REPLY_BLOCKS; reply.blocks.count < request.wanted.count;)
            reply.blocks.blocks[reply.blocks.count++] = blob_bytes(net.leaf);
    struct connection *connection = &net.connections[peer][lane];
    assert_true(connection->sent < MESSAGES_MAX);
    struct message *queued = &connection->queue[connection->sent++];
    *queued = (struct message){.id = id, .kind = request.kind};
    reply_encode(&queued->reply, &reply, NULL);
    queued->left = blob_bytes(message).size + queued->reply.size;
}

static uint64_t on_random(void *context)
{
    (void)context;
    return net.dice++;
}

/* Returns the bytes that it used. */
static size_t carry(uint32_t peer, enum lane lane, size_t allowed)
{
    struct connection *connection = &net.connections[peer][lane];
    size_t used = 0;
    for (unsigned end = connection->sent; connection->answered < end && used < allowed;) {
        struct message *message = &connection->queue[connection->answered];
        size_t size = smaller(message->left, allowed - used);
        used += size;
        if (message->left -= size)
            break;
        connection->answered++;
        net.stored[peer] += message->kind == REQUEST_PUT_BLOCKS;
        client_receive(net.client, peer, lane, message->id, buffer_bytes(&message->reply),
                       net.now_ms);
    }
    connection->moved += used;
    return used;
}

/* The connections that have something to carry share the link equally. */
static void step(void)
{
    net.now_ms += STEP_MS;
    unsigned busy = 0;
    for (unsigned i = 0; i < PEERS * LANE_COUNT; i++)
        busy += net.connections[i % PEERS][i / PEERS].answered <
                net.connections[i % PEERS][i / PEERS].sent;
    for (unsigned i = 0; busy && i < PEERS * LANE_COUNT; i++) {
        uint32_t peer = i % PEERS;
        size_t rate = smaller(net.rate / busy, net.peer_rates[peer]);
        net.carried += carry(peer, i / PEERS, rate * STEP_MS / 1000);
        struct connection *connection = &net.connections[peer][i / PEERS];
        if (connection->answered == connection->sent) {
            connection->moved = 0;
        } else if (net.now_ms % REPORT_MS == 0 && connection->moved >= 4 * KIB) {
            connection->moved = 0;
            client_link_moved(net.client, peer, i / PEERS, net.now_ms);
        }
    }
    if (client_next_tick(net.client) <= net.now_ms)
        client_tick(net.client, net.now_ms);
}

static void run_for(uint64_t duration_ms)
{
    for (uint64_t end_ms = net.now_ms + duration_ms; net.now_ms < end_ms;)
        step();
}

/* Returns how long it took. */
static uint64_t finish(const struct transfer *transfer)
{
    while (!transfer->ended_ms) {
        assert_true(net.now_ms < transfer->started_ms + 60 * MINUTE_MS);
        step();
    }
    return transfer->ended_ms - transfer->started_ms;
}

static void finish_all(void)
{
    for (unsigned i = 0; i < net.started; i++) {
        finish(&net.transfers[i]);
        assert_ok(net.transfers[i].job.status);
    }
}

static void on_done(struct job *job)
{
    struct transfer *transfer = job->context;
    transfer->ended_ms = net.now_ms;
    net.uploads_ended += job->kind == JOB_PUT_BLOCKS;
    for (unsigned peer = 0; peer < PEERS; peer++)
        transfer->skipped_a_peer |= net.stored[peer] < net.uploads_ended;
}

static struct transfer *start_job(struct job job, unsigned leaves)
{
    assert_true(net.started < TRANSFERS_MAX);
    struct transfer *transfer = &net.transfers[net.started++];
    struct hash hash = hash_of(blob_bytes(net.leaf));
    while (transfer->batch.count < leaves)
        batch_add(&transfer->batch, &hash, job.kind == JOB_PUT_BLOCKS ? net.leaf : NULL);
    transfer->started_ms = net.now_ms;
    transfer->job = job;
    transfer->job.blocks = &transfer->batch;
    transfer->job.done = on_done;
    transfer->job.context = transfer;
    client_start(net.client, &transfer->job, net.now_ms);
    return transfer;
}

static struct transfer *start(enum job_kind kind, unsigned leaves)
{
    return start_job((struct job){.kind = kind}, leaves);
}

static int set_up(void **state)
{
    (void)state;
    static const uint8_t zeros[LEAF];
    memset(&net, 0, sizeof(net));
    net.roster = numbered_roster(1, PEERS, PEERS);
    net.client = client_new(&net.roster, &(struct client_io){.send = on_send, .random = on_random});
    net.leaf = blob_copy(BYTES_OF(zeros));
    net.now_ms = MINUTE_MS;
    net.rate = net.peer_rates[0] = net.peer_rates[1] = net.peer_rates[2] = WIDE;
    return !net.client || !net.leaf;
}

static int tear_down(void **state)
{
    (void)state;
    client_free(net.client);
    for (unsigned i = 0; i < PEERS * LANE_COUNT; i++)
        for (unsigned sent = 0; sent < MESSAGES_MAX; sent++)
            buffer_free(&net.connections[i % PEERS][i / PEERS].queue[sent].reply);
    for (unsigned i = 0; i < net.started; i++)
        batch_clear(&net.transfers[i].batch);
    blob_drop(&net.leaf);
    roster_free(&net.roster);
    return 0;
}

static void a_crowd_of_uploads_builds_no_queue_on_a_narrow_link(void **state)
{
    (void)state;
    net.rate = NARROW;
    while (net.started < TRANSFERS_MAX)
        start(JOB_PUT_BLOCKS, 1);
    for (unsigned i = 0; i < TRANSFERS_MAX; i++) {
        const struct connection *connection = &net.connections[0][LANE_BULK];
        assert_in_range(connection->sent - connection->answered, 0, 2);
        finish(&net.transfers[i]);
        assert_ok(net.transfers[i].job.status);
        assert_false(net.transfers[i].skipped_a_peer);
    }
}

static void a_directory_is_read_ahead_of_a_crowd_of_downloads(void **state)
{
    (void)state;
    net.rate = NARROW;
    while (net.started < TRANSFERS_MAX - 1)
        start(JOB_GET_BLOCKS, 2);
    net.transfers[net.started].batch.is_metadata = true;
    assert_in_range(finish(start(JOB_GET_BLOCKS, 1)), 0, REPLY_DEADLINE_MS);
    finish_all();
    assert_in_range(net.carried, 0, LEAF * 2 * TRANSFERS_MAX * 11 / 10);
}

static void widen_window(enum job_kind kind)
{
    for (unsigned i = 0; i < 4; i++)
        finish(start(kind, 32));
    struct client_gauges gauges = client_gauges(net.client);
    assert_true(larger(gauges.upload_window, gauges.download_window) >= 8 * MIB);
}

static void uploads_go_on_when_the_link_narrows(void **state)
{
    (void)state;
    widen_window(JOB_PUT_BLOCKS);
    net.rate = NARROW;
    for (unsigned i = 0; i < 8; i++)
        start(JOB_PUT_BLOCKS, 32);
    finish_all();
    for (unsigned i = 0; i < net.started; i++)
        assert_false(net.transfers[i].skipped_a_peer);
    assert_in_range(client_gauges(net.client).upload_window, 0, NARROW);
}

static void downloads_are_not_repeated_when_the_link_narrows(void **state)
{
    (void)state;
    widen_window(JOB_GET_BLOCKS);
    net.rate = NARROW;
    net.carried = 0;
    for (unsigned i = 0; i < 7; i++)
        start(JOB_GET_BLOCKS, 32);
    finish_all();
    run_for(MINUTE_MS);
    assert_in_range(net.carried, 7 * MIB, 8 * MIB);
}

static void a_peer_that_trickles_holds_nothing_up(void **state)
{
    (void)state;
    net.peer_rates[0] = 8 * KIB;
    for (unsigned i = 0; i < PEERS; i++)
        assert_in_range(finish(start(JOB_GET_BLOCKS, 32)), 0, 2 * REPLY_DEADLINE_MS);
    assert_in_range(finish(start(JOB_PUT_BLOCKS, 32)), 0, 2 * REPLY_DEADLINE_MS);
    finish_all();
}

static void a_peer_that_trickles_does_not_hide_an_outage(void **state)
{
    (void)state;
    net.peer_rates[0] = 8 * KIB;
    net.peer_rates[1] = net.peer_rates[2] = 0;
    const struct transfer *upload = start(JOB_PUT_BLOCKS, 32);
    assert_in_range(finish(upload), OUTAGE_MS, OPERATION_DEADLINE_MS);
    assert_status(upload->job.status, STATUS_NO_QUORUM);
}

static void jobs_that_wait_for_room_in_an_outage_fail_in_time(void **state)
{
    (void)state;
    net.rate = 0;
    while (net.started < 64)
        start(JOB_PUT_BLOCKS, 1);
    for (unsigned i = 0; i < net.started; i++) {
        assert_in_range(finish(&net.transfers[i]), OUTAGE_MS, OPERATION_DEADLINE_MS);
        assert_status(net.transfers[i].job.status, STATUS_NO_QUORUM);
    }
}

static void sleep_for(uint64_t duration_ms)
{
    net.now_ms += duration_ms;
    client_resume(net.client, duration_ms, net.now_ms);
    client_tick(net.client, net.now_ms);
}

static void a_sleep_counts_against_no_job_and_no_peer(void **state)
{
    (void)state;
    net.peer_rates[2] = 0;
    for (unsigned i = 0; i < 8; i++)
        start(JOB_PUT_BLOCKS, 1);
    run_for(100);
    sleep_for(10 * MINUTE_MS);
    run_for(100);
    net.peer_rates[2] = WIDE;
    finish_all();
    for (unsigned i = 0; i < net.started; i++)
        assert_false(net.transfers[i].skipped_a_peer);
}

static void a_hard_client_waits_and_then_for_every_link(void **state)
{
    (void)state;
    client_set_hard(net.client, true);
    net.rate = net.peer_rates[2] = 0;
    const struct transfer *upload = start(JOB_PUT_BLOCKS, 1);
    run_for(10 * MINUTE_MS);
    assert_true(client_is_stalled(net.client, net.now_ms));
    net.rate = WIDE;
    run_for(REPLY_DEADLINE_MS / 2);
    net.peer_rates[2] = WIDE;
    finish_all();
    assert_false(upload->skipped_a_peer);
}

/* The first peer may have lost its disk since, and been rebuilt from two that lacked the record. */
static void a_vote_from_before_a_long_wait_is_asked_for_again(void **state)
{
    (void)state;
    struct record *const records[TIER_COUNT] = {0};
    struct entry entry = {.create_sent = true};
    client_set_hard(net.client, true);
    net.peer_rates[1] = net.peer_rates[2] = 0;
    start_job((struct job){.kind = JOB_CREATE, .entry = &entry, .records = records}, 0);
    run_for(MINUTE_MS);
    net.peer_rates[1] = WIDE;
    finish_all();
    assert_int_equal(net.connections[0][LANE_METADATA].answered, 2);
}

#define traffic_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        traffic_test(a_crowd_of_uploads_builds_no_queue_on_a_narrow_link),
        traffic_test(a_directory_is_read_ahead_of_a_crowd_of_downloads),
        traffic_test(uploads_go_on_when_the_link_narrows),
        traffic_test(downloads_are_not_repeated_when_the_link_narrows),
        traffic_test(a_peer_that_trickles_holds_nothing_up),
        traffic_test(a_peer_that_trickles_does_not_hide_an_outage),
        traffic_test(jobs_that_wait_for_room_in_an_outage_fail_in_time),
        traffic_test(a_sleep_counts_against_no_job_and_no_peer),
        traffic_test(a_hard_client_waits_and_then_for_every_link),
        traffic_test(a_vote_from_before_a_long_wait_is_asked_for_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
