/* A real client runs jobs against real replicas, some of whose replies the fuzzer decides. */
#include "dht/client/client.h"
#include "dht/replica.h"
#include "tests/fuzz/notary.h"
#include "tests/sim/memory_store.h"
#include "tests/unit/rosters.h"

#define JOBS_TRIED 4
#define REQUESTS_ALLOWED 2000 /* for one job */
#define PEERS_MAX 4

/* The input's first byte. Its low bits choose the liars. */
enum {
    FOURTH_PEER = 16,
    LIARS_HAVE_KEYS = 32,
};

enum conduct {
    CONDUCT_HONEST,
    CONDUCT_REPLACE, /* a chunk */
    CONDUCT_PATCH,   /* an offset, and a chunk to overwrite the honest reply with */
    CONDUCT_SILENT,
    CONDUCT_HANG_UP,
    CONDUCT_COUNT,
};

struct sent {
    uint32_t peer;
    enum lane lane;
    uint64_t id;
    struct blob *request;
};

static struct roster rosters[2];
static struct buffer leaf;
static struct hash leaf_hash;

static struct {
    struct reader *in;
    unsigned flags;
    const struct roster *roster;
    struct memory_store *stores[PEERS_MAX];
    struct replica *replicas[PEERS_MAX];
    struct client *client;
    struct entry entry;
    struct sent sent[REQUESTS_ALLOWED];
    unsigned sent_count, delivered_count, done_count;
    uint64_t now_ms;
    uint64_t versions; /* of the value, if every put was acknowledged */
} net;

static void on_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    (void)context;
    ENSURE(net.sent_count < REQUESTS_ALLOWED && blob_bytes(request).size <= MESSAGE_SIZE_MAX);
    net.sent[net.sent_count++] = (struct sent){peer, lane, id, blob_ref(request)};
}

static uint64_t on_random(void *context)
{
    (void)context;
    return random_u64();
}

static void on_done(struct job *job)
{
    (void)job;
    net.done_count++;
}

static void tamper(struct buffer *reply, enum conduct conduct)
{
    size_t offset = conduct == CONDUCT_PATCH ? get_u16(net.in) % reply->size : 0;
    struct buffer chunk CLEANUP(buffer_free) = take_chunk(net.in);
    if (conduct == CONDUCT_REPLACE) {
        struct buffer honest = *reply;
        *reply = chunk;
        chunk = honest;
    }
    for (size_t i = 0; conduct == CONDUCT_PATCH && i < chunk.size && offset + i < reply->size; i++)
        reply->data[offset + i] = chunk.data[i];
    if (net.flags & LIARS_HAVE_KEYS)
        notary_sign(reply);
}

static void deliver(struct sent *sent)
{
    struct buffer reply CLEANUP(buffer_free) = {0};
    replica_handle(net.replicas[sent->peer], blob_bytes(sent->request), 1, net.now_ms, &reply);
    blob_drop(&sent->request);
    enum conduct conduct = net.flags >> sent->peer & 1 ? get_u8(net.in) % CONDUCT_COUNT : 0;
    if (conduct == CONDUCT_REPLACE || conduct == CONDUCT_PATCH)
        tamper(&reply, conduct);
    if (conduct == CONDUCT_HANG_UP) {
        client_link_down(net.client, sent->peer, sent->lane, net.now_ms);
        client_link_up(net.client, sent->peer, sent->lane, net.now_ms);
    } else if (conduct != CONDUCT_SILENT) {
        client_receive(net.client, sent->peer, sent->lane, sent->id, buffer_bytes(&reply),
                       net.now_ms);
    }
}

static enum status run_job(struct job *job)
{
    uint64_t deadline_ms = net.now_ms + OPERATION_DEADLINE_MS;
    net.sent_count = net.delivered_count = net.done_count = 0;
    job->done = on_done;
    client_start(net.client, job, net.now_ms);
    while (!net.done_count || net.delivered_count < net.sent_count) {
        if (net.delivered_count < net.sent_count) {
            /* Time passes, or a peer that always hangs up would never be late. */
            net.now_ms += 10;
            deliver(&net.sent[net.delivered_count++]);
        } else {
            uint64_t next_ms = client_next_tick(net.client);
            ENSURE(next_ms <= deadline_ms);
            net.now_ms = next_ms > net.now_ms ? next_ms : net.now_ms;
        }
        if (client_next_tick(net.client) <= net.now_ms)
            client_tick(net.client, net.now_ms);
    }
    ENSURE(net.done_count == 1);
    return job->status;
}

static enum status try_job(enum job_kind kind, enum tier tier)
{
    struct credentials credentials = credentials_of(&alice, NULL);
    struct batch batch CLEANUP(batch_clear) = {0};
    struct blob *block CLEANUP(blob_drop) = blob_copy(buffer_bytes(&leaf));
    batch_add(&batch, &leaf_hash, kind == JOB_GET_BLOCKS ? NULL : block);
    struct job job = {.kind = kind,
                      .entry = kind < JOB_CREATE ? &net.entry : NULL,
                      .index = notary.sample.index,
                      .credentials = &credentials,
                      .tier = kind == JOB_PUT ? TIER_VALUE : tier,
                      .content = {.payload = bytes_of_text("put"), .root = leaf_hash},
                      .blocks = &batch};
    TRY(run_job(&job));
    ENSURE(bytes_equal(blob_bytes(batch.blocks[0]), buffer_bytes(&leaf)));
    net.versions += kind == JOB_PUT;
    return STATUS_OK;
}

static enum status use_client(void)
{
    static const enum job_kind kinds[] = {JOB_GET,        JOB_PUT,        JOB_RESTAMP,
                                          JOB_PUT_BLOCKS, JOB_GET_BLOCKS, JOB_SPACE};
    TRY(try_job(JOB_GET, TIER_VALUE));
    for (unsigned i = 0; i < JOBS_TRIED && has_more(net.in); i++) {
        uint8_t choice = get_u8(net.in);
        enum status status = try_job(kinds[choice % COUNT(kinds)], choice / 8 % TIER_COUNT);
        if (net.entry.doubt.open)
            (void)try_job(JOB_RESOLVE, TIER_VALUE);
        TRY(status);
    }
    return STATUS_OK;
}

static void net_open(struct reader *in)
{
    net.in = in;
    net.flags = get_u8(in);
    net.roster = &rosters[(net.flags & FOURTH_PEER) != 0];
    net.now_ms = net.versions = 1;
    struct request requests[] = {
        {.kind = REQUEST_LEARN},
        {.kind = REQUEST_PUT_BLOCKS, .blocks = {1, {buffer_bytes(&leaf)}}}};
    memcpy(requests->committed, notary.sample.records, sizeof(requests->committed));
    for (uint32_t peer = 0; peer < net.roster->n; peer++) {
        net.stores[peer] = memory_store_new();
        net.replicas[peer] =
            replica_new(net.roster, peer, memory_store_interface(net.stores[peer]), 1000);
        ENSURE(net.replicas[peer]);
        for (size_t i = 0; i < COUNT(requests); i++) {
            struct buffer message CLEANUP(buffer_free) = {0};
            struct buffer reply CLEANUP(buffer_free) = {0};
            requests[i].roster_number = net.roster->number;
            requests[i].index = notary.sample.index;
            request_encode(&message, &requests[i]);
            replica_handle(net.replicas[peer], buffer_bytes(&message), 1, net.now_ms, &reply);
        }
    }
    net.client = client_new(net.roster, &(struct client_io){NULL, on_send, on_random, NULL});
    ENSURE(net.client);
    entry_init(&net.entry, &notary.sample.index);
}

static void net_close(void)
{
    client_free(net.client);
    entry_free(&net.entry);
    for (uint32_t peer = 0; peer < net.roster->n; peer++) {
        replica_free(net.replicas[peer]);
        memory_store_free(net.stores[peer]);
    }
}

static bool run(struct reader *in)
{
    net_open(in);
    enum status status = use_client();
    /* No number of liars can forge, and one without keys can do no harm at all. */
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        const struct record *record = net.entry.records[tier];
        ENSURE(!record || (record_is_committed(record) && record->proof.tier == tier &&
                           proof_verify(&record->proof, &notary.network, &notary.sample.index)));
    }
    const struct record *value = net.entry.records[TIER_VALUE];
    if (!(net.flags & LIARS_HAVE_KEYS) &&
        __builtin_popcount(net.flags & ((1U << net.roster->n) - 1)) <= net.roster->k)
        ENSURE(status == STATUS_OK && value && value->version == net.versions);
    net_close();
    return status == STATUS_OK;
}

/* The liar answers the first get honestly, and then the job's first requests with `reply`. */
static void seed_job(seed_sink *sink, uint8_t flags, uint8_t job, const struct reply *reply)
{
    static const struct hash unknown[TIER_COUNT];
    struct buffer seed = {0};
    uint8_t start[] = {flags, CONDUCT_HONEST, job};
    put_fixed(&seed, start);
    for (unsigned i = 0; i < 2; i++) {
        struct buffer encoded = {0};
        reply_encode(&encoded, reply, unknown);
        put_u8(&seed, CONDUCT_REPLACE);
        move_chunk(&seed, &encoded);
    }
    sink(&seed);
}

static void seeds(seed_sink *sink)
{
    struct reply state CLEANUP(reply_free) = {.kind = REPLY_STATE};
    records_assign(state.committed, notary.sample.records);
    seed_job(sink, 1 | LIARS_HAVE_KEYS, 0, &state);
    state.has_prepare = true;
    proof_prepare(&state.prepare, &notary.mandates[TIER_VALUE], (struct turn){9, 9});
    seed_job(sink, 1 | LIARS_HAVE_KEYS, 1, &state);
    state.accepted = notary_propose(TIER_VALUE, 5, &leaf_hash);
    seed_job(sink, 2 | LIARS_HAVE_KEYS | FOURTH_PEER, 0, &state);

    struct reply other = {.missing = {1, {leaf_hash}},
                          .blocks = {1, {buffer_bytes(&leaf)}},
                          .cause = STATUS_NO_SPACE};
    static const enum reply_kind others[] = {REPLY_BEHIND, REPLY_MISSING, REPLY_DONE,
                                             REPLY_FAILED, REPLY_BLOCKS,  REPLY_SPACE};
    for (size_t i = 0; i < COUNT(others); i++) {
        other.kind = others[i];
        seed_job(sink, 1, (uint8_t)i, &other);
        seed_job(sink, 4 | FOURTH_PEER, 1, &other);
    }
}

static void setup(void)
{
    notary_setup();
    rosters[0] = numbered_roster(1, 3, 3);
    rosters[1] = numbered_roster(1, PEERS_MAX, PEERS_MAX);
    block_write_header(&leaf, 0);
    put_u64(&leaf, 0);
    leaf_hash = hash_of(buffer_bytes(&leaf));
}

const struct target target = {setup, run, seeds};
