/* What one replica enforces by itself, given encoded requests and a store on disk. */
#include "dht/replica.h"
#include "dht/store/disk_store.h"
#include "dht/wire.h"
#include "tests/unit/entries.h"
#include "tests/unit/rosters.h"
#include "tests/unit/scratch.h"

#define GRACE_MS 5000
/* The highest, so that a turn beats what a random one promised for its round. */
#define NONCE UINT64_MAX

static struct path directory;
static struct roster roster;
static struct disk_store *disk;
static struct replica *replica;
static uint64_t now_ms;
static struct disk_store_limits limits;

static struct sample sample;   /* Bob may write, and Carol is an admin */
static struct proof first_acl; /* what `writer` rests on, whatever becomes of the sample */
static struct mandate writer;  /* Bob's */
static struct buffer message;  /* behind `reply` */
static struct reply reply;

static void restart(void)
{
    struct error error;
    replica_free(replica);
    disk_store_close(&disk);
    assert_ok(disk_store_open(&disk, directory.text, &roster.peers[0].key, &limits, &error));
    replica = replica_new(&roster, 0, disk_store_interface(disk), GRACE_MS);
    assert_non_null(replica);
}

static enum reply_kind ask_encoded(struct bytes request)
{
    reply_free(&reply);
    message.size = 0;
    replica_handle(replica, request, 1, now_ms, &message);
    assert_ok(disk_store_commit(disk));
    assert_ok(reply_decode(&reply, buffer_bytes(&message), NULL));
    return reply.kind;
}

static enum reply_kind ask(struct request *request)
{
    request->roster_number = roster.number;
    request->index = sample.index;
    struct buffer out CLEANUP(buffer_free) = {0};
    request_encode(&out, request);
    return ask_encoded(buffer_bytes(&out));
}

static void assert_failed(enum reply_kind kind, enum status cause)
{
    assert_int_equal(kind, REPLY_FAILED);
    assert_status(reply.cause, cause);
}

static enum reply_kind learn(struct record *const records[TIER_COUNT])
{
    return ask(&(struct request){.kind = REQUEST_LEARN,
                                 .committed = {records[0], records[1], records[2]}});
}

static enum reply_kind prepare(const struct mandate *mandate, uint64_t round)
{
    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, mandate, (struct turn){round, NONCE});
    return ask(&request);
}

static enum reply_kind offer(struct record *proposal)
{
    return ask(&(struct request){.kind = REQUEST_ACCEPT, .proposal = proposal});
}

static enum reply_kind commit(const struct record *proposal, const struct mandate *mandate)
{
    return ask(&(struct request){.kind = REQUEST_COMMIT,
                                 .tier = mandate->tier,
                                 .id = proposal->id,
                                 .unlock = proof_unlock(&proposal->proof, &mandate->signer)});
}

static struct record *propose(const struct mandate *mandate, uint64_t round, struct content content)
{
    struct record *record = NULL;
    assert_ok(record_propose(&record, mandate, (struct turn){round, NONCE},
                             sample.records[mandate->tier], &content, (struct change){1, round}));
    return record;
}

static struct content saying(const char *text)
{
    return (struct content){.payload = bytes_of_text(text)};
}

static void put(uint64_t round, struct content content)
{
    struct record *proposal CLEANUP(record_drop) = propose(&writer, round, content);
    assert_int_equal(offer(proposal), REPLY_DONE);
    assert_int_equal(commit(proposal, &writer), REPLY_DONE);
}

static void assert_value(const char *text)
{
    assert_int_equal(ask(&(struct request){.kind = REQUEST_GET}), REPLY_STATE);
    assert_true(bytes_equal(reply.committed[TIER_VALUE]->content.payload, bytes_of_text(text)));
}

static int setup(void **state)
{
    (void)state;
    struct error error;
    now_ms = 1000000;
    limits = (struct disk_store_limits){0};
    directory = scratch_make();
    roster = numbered_roster(1, 3, 3);
    assert_ok(disk_store_create(directory.text, &roster.peers[0].key, &error));
    restart();
    struct hash network = roster_network_id(&roster);
    struct acl_item items[] = {item_for(&bob, PERMIT_WRITE, false), item_for(&carol, 0, true)};
    sample_make(&sample, &network, items, COUNT(items));
    assert_ok(sample_mandate(&writer, &sample, TIER_VALUE, &bob));
    first_acl = *writer.parent;
    writer.parent = &first_acl;
    assert_int_equal(learn(sample.records), REPLY_DONE);
    return 0;
}

static int teardown(void **state)
{
    (void)state;
    reply_free(&reply);
    buffer_free(&message);
    sample_free(&sample);
    replica_free(replica);
    replica = NULL;
    disk_store_close(&disk);
    roster_free(&roster);
    scratch_remove(&directory);
    return 0;
}

static void an_accepted_value_is_shown_apart_until_it_is_committed(void **state)
{
    (void)state;
    struct record *proposal CLEANUP(record_drop) = propose(&writer, 2, saying("second"));
    assert_int_equal(commit(proposal, &writer), REPLY_BEHIND);
    assert_int_equal(offer(proposal), REPLY_DONE);
    restart();
    struct mandate guesser = {.tier = TIER_VALUE, .signer = dave.identity.signer};
    assert_failed(commit(proposal, &guesser), STATUS_FORGED);
    assert_value("first");
    assert_same(reply.accepted->id, proposal->id);
    assert_int_equal(prepare(&writer, 9), REPLY_STATE);
    assert_same(reply.accepted->id, proposal->id);
    assert_int_equal(commit(proposal, &writer), REPLY_DONE);
    restart();
    assert_value("second");
}

static void a_promise_is_durable_and_shown_as_proof(void **state)
{
    (void)state;
    assert_int_equal(prepare(&writer, 9), REPLY_STATE);
    assert_false(reply.has_prepare);
    restart();
    struct record *late CLEANUP(record_drop) = propose(&writer, 8, saying("late"));
    assert_int_equal(offer(late), REPLY_STATE);
    assert_true(reply.has_prepare && proof_verify(&reply.prepare, &sample.network, &sample.index));
    assert_int_equal(reply.prepare.stamps[TIER_VALUE].turn.round, 9);
    put(9, saying("in turn"));
    assert_value("in turn");
}

static void assert_forged(const struct mandate *mandate)
{
    struct record *proposal CLEANUP(record_drop) = propose(mandate, 99, saying("forged"));
    struct record *committed CLEANUP(record_drop) = committed_copy(proposal, mandate);
    struct record *records[TIER_COUNT] = {0};
    records[mandate->tier] = committed;
    assert_failed(prepare(mandate, 99), STATUS_FORGED);
    assert_failed(offer(proposal), STATUS_FORGED);
    assert_failed(learn(records), STATUS_FORGED);
}

static void forgeries_leave_no_trace(void **state)
{
    (void)state;
    struct mandate stranger = writer;
    stranger.signer = dave.identity.signer;
    assert_forged(&stranger);
    struct mandate elsewhere = writer;
    elsewhere.network.bytes[0]++;
    assert_forged(&elsewhere);
    assert_forged(&(struct mandate){sample.network, TIER_ACL, &sample.records[TIER_CHARTER]->proof,
                                    writer.signer});
    struct mandate admin;
    assert_ok(sample_mandate(&admin, &sample, TIER_ACL, &carol));
    assert_forged(&(struct mandate){sample.network, TIER_CHARTER, NULL, admin.signer});

    assert_value("first");
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        assert_same(reply.committed[tier]->id, sample.records[tier]->id);
    put(2, saying("no promise was made"));
}

static void another_entry_cannot_be_replayed_here(void **state)
{
    (void)state;
    struct sample other CLEANUP(sample_free);
    sample_make(&other, &sample.network, NULL, 0);
    assert_ok(sample_grant(&other, &alice, item_for(&dave, PERMIT_READ, true)));
    assert_failed(learn(other.records), STATUS_FORGED);
    struct mandate theirs;
    assert_ok(sample_mandate(&theirs, &other, TIER_VALUE, &dave));
    assert_failed(prepare(&theirs, 9), STATUS_FORGED);
    assert_value("first");
}

static void replays_undo_neither_a_put_nor_a_delete(void **state)
{
    (void)state;
    struct record *old CLEANUP(record_drop) = propose(&writer, 2, saying("second"));
    put(2, saying("second"));
    for (unsigned deleted = 0; deleted < 2; deleted++) {
        put(3 + deleted, deleted ? (struct content){.deleted = true} : saying("third"));
        assert_int_equal(offer(old), REPLY_STATE);
        assert_int_equal(commit(old, &writer), REPLY_BEHIND);
        assert_int_equal(learn(sample.records), REPLY_DONE);
        assert_value(deleted ? "" : "third");
        assert_int_equal(reply.committed[TIER_VALUE]->content.deleted, deleted);
    }
}

static void a_revoked_writer_is_fenced_out(void **state)
{
    (void)state;
    struct record *early CLEANUP(record_drop) = propose(&writer, 50, saying("kept back"));
    struct record *late CLEANUP(record_drop) = propose(&writer, UINT64_MAX, saying("revoked"));
    struct record *committed CLEANUP(record_drop) = committed_copy(late, &writer);
    assert_int_equal(offer(early), REPLY_DONE);
    assert_ok(sample_revoke(&sample, &carol, &bob));

    struct mandate owner;
    assert_ok(sample_mandate(&owner, &sample, TIER_VALUE, &alice));
    assert_int_equal(prepare(&owner, 1), REPLY_BEHIND);
    assert_int_equal(learn((struct record *[]){NULL, sample.records[TIER_ACL], NULL}), REPLY_DONE);
    restart();
    assert_int_equal(offer(late), REPLY_STATE);
    assert_same(reply.committed[TIER_ACL]->id, sample.records[TIER_ACL]->id);

    assert_int_equal(learn(sample.records), REPLY_DONE);
    assert_int_equal(commit(early, &writer), REPLY_BEHIND);
    assert_int_equal(learn((struct record *[]){NULL, NULL, committed}), REPLY_DONE);
    assert_int_equal(prepare(&writer, UINT64_MAX), REPLY_STATE);
    assert_value("first");
    writer = owner;
    put(3, saying("his rounds block nobody"));
}

static void a_revoked_admin_is_fenced_out(void **state)
{
    (void)state;
    struct mandate admin;
    assert_ok(sample_mandate(&admin, &sample, TIER_ACL, &carol));
    struct record *late CLEANUP(record_drop) = propose(&admin, UINT64_MAX, saying("revoked"));
    struct record *committed CLEANUP(record_drop) = committed_copy(late, &admin);
    assert_ok(sample_revoke(&sample, &alice, &carol));
    assert_int_equal(learn(sample.records), REPLY_DONE);
    assert_int_equal(offer(late), REPLY_STATE);
    assert_int_equal(learn((struct record *[]){NULL, committed, NULL}), REPLY_DONE);
    assert_value("first");
    assert_same(reply.committed[TIER_ACL]->id, sample.records[TIER_ACL]->id);
}

static void senseless_requests_fail(void **state)
{
    (void)state;
    struct record *proposal CLEANUP(record_drop) = propose(&writer, 2, saying("second"));
    struct request request = {REQUEST_ACCEPT, roster.number + 1, sample.index,
                              .proposal = proposal};
    struct buffer out CLEANUP(buffer_free) = {0};
    request_encode(&out, &request);
    assert_failed(ask_encoded(buffer_bytes(&out)), STATUS_BUSY);
    for (size_t size = 0; size < out.size; size++)
        assert_failed(ask_encoded((struct bytes){out.data, size}), STATUS_MALFORMED);
    assert_failed(learn((struct record *[]){NULL, NULL, proposal}), STATUS_MALFORMED);
    assert_value("first");
}

static struct hash stage(struct bytes block)
{
    assert_int_equal(ask(&(struct request){.kind = REQUEST_PUT_BLOCKS, .blocks = {1, {block}}}),
                     REPLY_DONE);
    return hash_of(block);
}

static struct hash stage_node(uint8_t height, struct hash first, struct hash second)
{
    struct buffer out CLEANUP(buffer_free) = {0};
    node_write(&out, &(struct node){height, {first, [200] = second}});
    return stage(buffer_bytes(&out));
}

static bool holds(struct hash hash)
{
    assert_int_equal(ask(&(struct request){.kind = REQUEST_GET_BLOCKS, .wanted = {1, {hash}}}),
                     REPLY_BLOCKS);
    struct hash found = hash_of(reply.blocks.blocks[0]);
    return hash_equal(&found, &hash);
}

static unsigned sweep_after(uint64_t wait_ms)
{
    now_ms += wait_ms;
    unsigned freed = replica_sweep(replica, now_ms, 100);
    assert_ok(disk_store_commit(disk));
    return freed;
}

static const uint8_t leaves[][3] = {
    {FORMAT_VERSION, 0, 'a'}, {FORMAT_VERSION, 0, 'b'}, {FORMAT_VERSION, 0, 'c'}};

static void only_a_complete_tree_is_acknowledged(void **state)
{
    (void)state;
    struct hash lacking = hash_of(BYTES_OF(leaves[1]));
    struct hash node = stage_node(1, stage(BYTES_OF(leaves[0])), lacking);
    struct content content = {.root = stage_node(2, node, node)};
    struct record *proposal CLEANUP(record_drop) = propose(&writer, 2, content);
    struct record *committed CLEANUP(record_drop) = committed_copy(proposal, &writer);
    assert_int_equal(offer(proposal), REPLY_MISSING);
    assert_same(reply.missing.hashes[0], lacking);
    assert_int_equal(learn((struct record *[]){NULL, NULL, committed}), REPLY_MISSING);
    assert_value("first");

    struct request request = {.kind = REQUEST_ACCEPT,
                              .proposal = proposal,
                              .blocks = {2, {BYTES_OF(leaves[1]), BYTES_OF(leaves[2])}}};
    assert_int_equal(ask(&request), REPLY_DONE);
    assert_true(holds(lacking));
    assert_false(holds(hash_of(BYTES_OF(leaves[2]))));

    content.root = stage_node(3, node, node);
    struct record *uneven CLEANUP(record_drop) = propose(&writer, 3, content);
    assert_failed(offer(uneven), STATUS_MALFORMED);
}

static void dropped_blocks_go_after_the_grace_period(void **state)
{
    (void)state;
    struct hash kept = stage(BYTES_OF(leaves[0]));
    struct hash dropped = stage(BYTES_OF(leaves[1]));
    struct hash old_root = stage_node(1, kept, dropped);
    put(2, (struct content){.root = old_root});
    struct hash unused = stage(BYTES_OF(leaves[2]));
    assert_int_equal(sweep_after(STAGED_BLOCK_LIFE_MS - 1), 0);
    assert_int_equal(sweep_after(1), 1);
    assert_false(holds(unused));

    struct hash root = stage_node(1, kept, (struct hash){0});
    put(3, (struct content){.root = root});
    restart();
    assert_int_equal(sweep_after(GRACE_MS - 1), 0);
    assert_true(holds(old_root) && holds(dropped));
    assert_int_equal(sweep_after(1), 2);
    assert_false(holds(old_root) || holds(dropped));
    assert_int_equal(sweep_after(10 * STAGED_BLOCK_LIFE_MS), 0);
    assert_true(holds(root) && holds(kept));

    put(4, (struct content){.deleted = true});
    assert_int_equal(sweep_after(GRACE_MS), 2);
    assert_false(holds(root) || holds(kept));
}

static struct content of_size(size_t size)
{
    static const uint8_t zeros[PAYLOAD_SIZE_MAX];
    return (struct content){.payload = {zeros, size}};
}

static void a_full_peer_lets_a_value_change_and_go_but_hardly_grow(void **state)
{
    (void)state;
    put(10, of_size(8 * KIB));
    uint64_t free_bytes = 0;
    struct store *store = disk_store_interface(disk);
    assert_ok(store->methods->space(store, &limits.capacity_bytes, &free_bytes));
    restart();
    struct record *large CLEANUP(record_drop) = propose(&writer, 20, of_size(16 * KIB));
    assert_failed(offer(large), STATUS_NO_SPACE);
    /* As when its other holders had room, and a later writer must finish it. */
    assert_int_equal(
        ask(&(struct request){.kind = REQUEST_ACCEPT, .proposal = large, .frees_space = true}),
        REPLY_DONE);
    assert_int_equal(commit(large, &writer), REPLY_DONE);

    struct record *larger CLEANUP(record_drop) = propose(&writer, 30, of_size(16 * KIB + 1));
    assert_failed(offer(larger), STATUS_NO_SPACE);
    assert_int_equal(prepare(&writer, 40), REPLY_STATE);
    put(40, of_size(16 * KIB));
    put(50, (struct content){.deleted = true});
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)
    const struct CMUnitTest tests[] = {
        TEST(an_accepted_value_is_shown_apart_until_it_is_committed),
        TEST(a_promise_is_durable_and_shown_as_proof),
        TEST(forgeries_leave_no_trace),
        TEST(another_entry_cannot_be_replayed_here),
        TEST(replays_undo_neither_a_put_nor_a_delete),
        TEST(a_revoked_writer_is_fenced_out),
        TEST(a_revoked_admin_is_fenced_out),
        TEST(senseless_requests_fail),
        TEST(only_a_complete_tree_is_acknowledged),
        TEST(dropped_blocks_go_after_the_grace_period),
        TEST(a_full_peer_lets_a_value_change_and_go_but_hardly_grow),
    };
    return cmocka_run_group_tests(tests, users_setup, NULL);
}
