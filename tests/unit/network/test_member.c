/* Catching up and repair, a step at a time. The simulator tries the same under chance. */
#include "dht/repair/state.h"
#include "dht/store/disk_store.h"
#include "tests/unit/entries.h"
#include "tests/unit/network/circle.h"
#include "tests/unit/rosters.h"
#include "tests/unit/scratch.h"

#define JOINER 3
#define MOMENT_MS 100

static struct path scratch;
static struct disk_store *disks[SEATS_MAX];
static struct sample sample;
static struct mandate writer;
static struct buffer message; /* behind `reply` */
static struct reply reply;

static struct store *store_at(unsigned seat)
{
    return disk_store_interface(disks[seat]);
}

static void make_sample(void)
{
    struct hash network = roster_network_id(&circle.roster);
    sample_free(&sample);
    sample_make(&sample, &network, NULL, 0);
    assert_ok(sample_mandate(&writer, &sample, TIER_VALUE, &alice));
}

static int setup(void **state)
{
    (void)state;
    scratch = scratch_make();
    circle_open(1, 3, 3);
    for (unsigned seat = 0; seat < SEATS_MAX; seat++) {
        struct error error;
        struct path directory = path_in(&scratch, (char[]){(char)('0' + seat), '\0'});
        const struct public_key *key = &circle.seats[seat].key.public_key;
        assert_ok(disk_make_directories(directory.text, &error));
        assert_ok(disk_store_create(directory.text, key, &error));
        assert_ok(disk_store_open(&disks[seat], directory.text, key, &(struct disk_store_limits){0},
                                  &error));
        circle_start(seat, store_at(seat));
    }
    make_sample();
    circle_run(MOMENT_MS);
    return 0;
}

static int teardown(void **state)
{
    (void)state;
    circle_close();
    for (unsigned seat = 0; seat < SEATS_MAX; seat++)
        disk_store_close(&disks[seat]);
    scratch_remove(&scratch);
    sample_free(&sample);
    reply_free(&reply);
    buffer_free(&message);
    return 0;
}

static unsigned send_as(unsigned seat, const struct public_key *caller, struct buffer *request)
{
    reply_free(&reply);
    message.size = 0;
    circle_ask(seat, caller, buffer_bytes(request), &message);
    buffer_free(request);
    (void)reply_decode(&reply, buffer_bytes(&message), NULL);
    return message.data[0];
}

static unsigned ask(unsigned seat, struct request *request)
{
    struct buffer out = {0};
    request->roster_number = request->roster_number ? request->roster_number : circle.roster.number;
    request->index = sample.index;
    request_encode(&out, request);
    return send_as(seat, &circle.access.public_key, &out);
}

static unsigned get(unsigned seat)
{
    return ask(seat, &(struct request){.kind = REQUEST_GET});
}

static bool is_catching_up(unsigned seat)
{
    return get(seat) == REPLY_FAILED && reply.cause == STATUS_CATCHING_UP;
}

static void learn(unsigned seat)
{
    struct request request = {.kind = REQUEST_LEARN};
    memcpy(request.committed, sample.records, sizeof(request.committed));
    assert_int_equal(ask(seat, &request), REPLY_DONE);
}

static void prepare(unsigned seat, uint64_t round)
{
    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, &writer, (struct turn){round, 1});
    assert_int_equal(ask(seat, &request), REPLY_STATE);
}

static struct record *propose(uint64_t round)
{
    struct record *proposal = NULL;
    assert_ok(record_propose(&proposal, &writer, (struct turn){round, 1},
                             sample.records[TIER_VALUE], &(struct content){0},
                             (struct change){1, round}));
    return proposal;
}

static unsigned offer(unsigned seat, struct record *proposal)
{
    return ask(seat, &(struct request){.kind = REQUEST_ACCEPT, .proposal = proposal});
}

/* Makes a sample that the joiner will take over, and returns the seat that will lose it. */
static unsigned choose_moving_sample(void)
{
    struct roster next CLEANUP(roster_free) = numbered_roster(1, 3, 4);
    struct placement *placement = placement_new(&next);
    unsigned loser = JOINER;
    while (loser == JOINER) {
        make_sample();
        uint32_t holders[REPLICAS_MAX];
        placement_holders(placement, &sample.index, holders);
        loser = 0 + 1 + 2 + 3 - holders[0] - holders[1] - holders[2];
    }
    placement_free(placement);
    return loser;
}

static void join(void)
{
    roster_begin_move(&circle.roster);
    add_numbered_peer(&circle.roster);
    circle_sign();
    circle_offer(JOINER);
}

static void a_new_holder_takes_over_accepts_and_promises(void **state)
{
    (void)state;
    unsigned loser = choose_moving_sample();
    for (unsigned seat = 0; seat < JOINER; seat++)
        learn(seat);
    struct record *proposal CLEANUP(record_drop) = propose(10);
    assert_int_equal(offer(loser, proposal), REPLY_DONE);
    prepare((loser + 1) % JOINER, 20);

    join();
    assert_true(is_catching_up(JOINER));
    circle_run(1);
    /* It has that record only by hearsay, and has since been bound by a promise. */
    assert_int_equal(offer(JOINER, proposal), REPLY_STATE);
    assert_true(reply.has_prepare);
    assert_int_equal(reply.prepare.stamps[TIER_VALUE].turn.round, 20);
    assert_non_null(reply.accepted);
    assert_same(reply.accepted->id, proposal->id);
}

static void an_old_holder_never_votes_again_once_it_has_been_read(void **state)
{
    (void)state;
    unsigned loser = choose_moving_sample();
    learn(loser);
    uint64_t old_number = circle.roster.number;
    join();
    circle_run(MOMENT_MS);
    circle_stop(loser);
    circle_start(loser, store_at(loser));
    assert_int_equal(
        ask(loser, &(struct request){.kind = REQUEST_GET, .roster_number = old_number}),
        REPLY_ROSTER);
}

static bool has_sample(unsigned seat)
{
    struct buffer row CLEANUP(buffer_free) = {0};
    return store_at(seat)->methods->load_tier(store_at(seat), &sample.index, TIER_VALUE, &row) ==
           STATUS_OK;
}

static void one_old_holder_is_too_few_and_none_drops_before_the_end(void **state)
{
    (void)state;
    unsigned loser = choose_moving_sample();
    unsigned other = (loser + 1) % JOINER;
    learn(loser);
    learn(other);
    circle_stop(loser);
    circle_stop(other);
    join();
    assert_true(is_catching_up(JOINER));
    circle_run(60000);
    assert_true(is_catching_up(JOINER));

    circle_start(loser, store_at(loser));
    circle_run(60000);
    assert_int_equal(get(JOINER), REPLY_STATE);
    assert_non_null(reply.committed[TIER_VALUE]);
    assert_true(has_sample(loser));
    circle.roster.moving = false;
    circle_sign();
    circle_offer(JOINER);
    circle_offer(loser);
    circle_run(MOMENT_MS);
    assert_false(has_sample(loser));
}

/* An operation that has counted its lost vote may reach another holder only after the pull. */
static void a_wiped_peer_outwaits_the_operations_that_it_voted_in(void **state)
{
    (void)state;
    circle_stop(0);
    assert_ok(store_at(0)->methods->save_notes(store_at(0), &(struct store_notes){0}));
    circle_start(0, store_at(0));
    assert_true(is_catching_up(0));
    circle_run(OPERATION_DEADLINE_MS - 1);
    assert_true(is_catching_up(0));
    learn(1);
    circle_run(MOMENT_MS);
    assert_int_equal(get(0), REPLY_STATE);
    assert_non_null(reply.committed[TIER_VALUE]);
}

static void only_peers_learn_which_entries_exist(void **state)
{
    (void)state;
    learn(0);
    const struct public_key *callers[] = {&circle.access.public_key, &circle.authority.public_key,
                                          &circle.seats[JOINER].key.public_key,
                                          &circle.seats[1].key.public_key};
    for (size_t i = 0; i < COUNT(callers); i++) {
        struct buffer out = {0};
        header_write(&out,
                     &(struct header){.kind = REQUEST_LIST, .roster_number = circle.roster.number});
        put_u16(&out, 0);
        assert_int_equal(send_as(0, callers[i], &out), i == 3 ? REPLY_LIST : REPLY_FAILED);
    }
    assert_false(member_admits(circle.seats[0].member, &circle.seats[JOINER].key.public_key));
}

static void only_the_authority_moves_the_roster_and_only_forward(void **state)
{
    (void)state;
    struct blob *first CLEANUP(blob_drop) = blob_ref(circle.signed_roster);
    circle_sign();
    circle_offer(0);
    uint64_t number = circle.roster.number;
    member_offer(circle.seats[0].member, blob_bytes(first), (struct moment){0});
    circle.authority = numbered_signer(99);
    circle_sign();
    circle_offer(0);
    circle.roster.authority = circle.authority.public_key;
    circle_sign();
    circle_offer(0);
    assert_int_equal(member_standing(circle.seats[0].member).roster_number, number);
}

static void a_client_of_the_old_access_key_is_not_told_the_new_one(void **state)
{
    (void)state;
    struct invite old = circle.seats[1].invite;
    struct invite next CLEANUP(invite_free);
    circle.access = numbered_signer(99);
    circle.roster.access = circle.access.public_key;
    circle_sign();
    struct buffer out = {0};
    header_write(&out,
                 &(struct header){.kind = REQUEST_ROSTER, .roster_number = circle.roster.number});
    offer_write(&out,
                &(struct invite){.signed_roster = circle.signed_roster, .access = circle.access},
                true);
    assert_int_equal(send_as(0, &circle.authority.public_key, &out), REPLY_STANDING);
    assert_false(member_admits(circle.seats[0].member, &old.roster.access));

    const struct public_key *callers[] = {&old.roster.access, &circle.seats[1].key.public_key};
    for (size_t i = 0; i < COUNT(callers); i++) {
        header_write(&out,
                     &(struct header){.kind = REQUEST_ROSTER, .roster_number = old.roster.number});
        assert_int_equal(send_as(0, callers[i], &out), REPLY_ROSTER);
        assert_status(offer_of_reply(buffer_bytes(&message), &next, &old),
                      i ? STATUS_OK : STATUS_DENIED);
    }
}

static bool has_caught_up(unsigned seat)
{
    return member_standing(circle.seats[seat].member).caught_up;
}

/* Names one more entry on each page, and shows rubbish for it. */
static void list_for_ever(unsigned to, struct bytes request, struct buffer *answer)
{
    struct reader in = reader_of(request);
    struct header header;
    header_read(&in, &header);
    if (header.kind == REQUEST_LIST && to == JOINER) {
        struct item item = {.index = header.index, .digest = {{1}}};
        for (struct tie tie = {0}; !tie.holds && index_increment(&item.index);)
            tie_find(&tie, circle.seats[to].member, &item.index);
        struct page page = {BYTES_OF(item), true, item.index};
        (void)index_increment(&page.next);
        answer->size = 0;
        page_encode(answer, &page);
    } else if (header.kind == REQUEST_ROWS) {
        answer->size = 0;
        rows_encode(answer, &(struct rows){.rows[NAMED_TIER] = bytes_of_text("x")});
    }
}

static void a_list_without_end_holds_up_neither_a_joiner_nor_its_repair(void **state)
{
    (void)state;
    (void)choose_moving_sample();
    learn(1);
    learn(2);
    circle.seats[0].tamper = list_for_ever;
    circle.seats[0].delay_ms = 200;
    join();
    circle_run(OUTAGE_MS + 1000);
    assert_true(has_caught_up(JOINER));
    assert_true(has_sample(JOINER));

    circle_stop(JOINER);
    circle_start(JOINER, store_at(JOINER));
    circle_run(40000); /* into the full lists that follow a scrub */
    unsigned loser = choose_moving_sample();
    learn(loser == 1 ? 2 : 1);
    circle_run(60000);
    assert_true(has_sample(JOINER));
}

static void an_honest_peer_whose_list_takes_long_is_waited_for_if_need_be(void **state)
{
    (void)state;
    for (unsigned i = 0; i < 100; i++) {
        make_sample();
        learn(2);
    }
    circle_stop(0);
    assert_ok(store_at(0)->methods->save_notes(store_at(0), &(struct store_notes){0}));
    circle_start(0, store_at(0));
    circle_stop(1);
    circle_start(1, store_at(1));
    circle.seats[2].delay_ms = REPLY_DEADLINE_MS - 1;
    for (unsigned second = 0; second < 120 && !has_caught_up(0); second++)
        circle_run(1000);
    assert_true(has_caught_up(0));
    assert_int_equal(member_standing(circle.seats[0].member).entries_pulled, 100);
}

static struct hash plant_block(unsigned seat, struct buffer *block)
{
    struct block_id id = {sample.index, hash_of(buffer_bytes(block))};
    bool added = false;
    assert_ok(retention_stage(&(struct retention){.store = store_at(seat)}, &id,
                              buffer_bytes(block), 0, &added));
    buffer_free(block);
    return id.hash;
}

static struct hash plant_tree(unsigned seat, unsigned node_count)
{
    struct buffer block = {0};
    struct node top = {.height = 2};
    for (unsigned i = 0; i < node_count; i++) {
        struct node node = {.height = 1};
        for (unsigned leaf = 0; leaf < NODE_FANOUT; leaf++) {
            block_write_header(&block, 0);
            put_u32(&block, i * NODE_FANOUT + leaf);
            node.children[leaf] = plant_block(seat, &block);
        }
        node_write(&block, &node);
        top.children[i] = plant_block(seat, &block);
    }
    node_write(&block, &top);
    return plant_block(seat, &block);
}

/* The liar owns the entry, which the honest peers list too. */
static void a_tree_that_one_holder_doles_out_does_not_hold_up_a_joiner(void **state)
{
    (void)state;
    unsigned loser = choose_moving_sample();
    for (unsigned seat = 0; seat < JOINER; seat++)
        learn(seat);
    assert_ok(
        sample_put(&sample, TIER_VALUE, &alice, &(struct content){.root = plant_tree(loser, 6)}));
    learn(loser);
    circle.seats[loser].delay_ms = REPLY_DEADLINE_MS - 1;
    join();
    circle_offer(loser);
    circle_run(45000);
    assert_true(has_caught_up(JOINER));
}

static size_t most_account_bytes;

static void pad_rows(unsigned to, struct bytes request, struct buffer *answer)
{
    static const uint8_t padding[MIB];
    if (message_kind(request) != REQUEST_ROWS)
        return;
    answer->size = 0;
    rows_encode(answer, &(struct rows){.rows[NAMED_TIER] = BYTES_OF(padding)});
    size_t held = circle.seats[to].member->account_bytes;
    most_account_bytes = held > most_account_bytes ? held : most_account_bytes;
}

static void large_answers_take_little_memory_and_stall_nothing(void **state)
{
    (void)state;
    for (unsigned i = 0; i < 64; i++) {
        (void)choose_moving_sample();
        learn(1);
        learn(2);
    }
    circle.seats[0].tamper = pad_rows;
    circle.seats[1].delay_ms = circle.seats[2].delay_ms = 100;
    join();
    circle_run(2000);
    assert_true(has_caught_up(JOINER));
    assert_int_equal(member_standing(circle.seats[JOINER].member).entries_pulled, 64);
    assert_in_range(most_account_bytes, 8 * MIB, 18 * MIB);
}

static void a_peer_that_has_reached_nobody_does_not_claim_to_have_compared(void **state)
{
    (void)state;
    learn(1);
    learn(2);
    for (unsigned seat = 0; seat < JOINER; seat++)
        circle_stop(seat);
    circle_start(0, store_at(0));
    circle_run(100000);
    assert_false(member_standing(circle.seats[0].member).compared);
    circle_start(1, store_at(1));
    circle_run(8000);
    assert_true(member_standing(circle.seats[0].member).compared);
    assert_true(has_sample(0));
}

static void a_scrub_spares_a_new_store_and_does_not_chase_a_writer(void **state)
{
    (void)state;
    learn(0);
    (void)plant_tree(0, 1);
    for (unsigned step = 0; step < 1000; step++) {
        circle_run(10);
        assert_false(member_standing(circle.seats[0].member).scrubbing);
    }
    circle_stop(0);
    circle_start(0, store_at(0));
    while (!member_standing(circle.seats[0].member).scrubbing)
        circle_run(1);
    static uint8_t bytes[BLOCK_SIZE_MAX];
    for (unsigned count = 0; member_standing(circle.seats[0].member).scrubbing; count++) {
        assert_in_range(count, 0, 100);
        random_fill(bytes, sizeof(struct hash));
        struct block_id id = {sample.index, hash_of(BYTES_OF(bytes))};
        assert_ok(store_at(0)->methods->add_block(store_at(0), &id, BYTES_OF(bytes),
                                                  &(struct block_state){.references = 1}, 0));
        circle_run(4);
    }
}

static void a_roster_that_forks_from_an_older_one_is_refused(void **state)
{
    (void)state;
    join();
    circle.roster.moving = false;
    circle_sign();
    circle_offer(0);
    uint64_t number = circle.roster.number;
    for (unsigned generation = 0; generation <= 2; generation++) {
        roster_free(&circle.roster);
        circle.roster = numbered_roster(1, 3, 3);
        circle.roster.number = number + 10;
        while (circle.roster.generation < generation)
            roster_begin_move(&circle.roster);
        circle.roster.moving = false;
        circle_sign();
        circle_offer(0);
        assert_int_equal(member_standing(circle.seats[0].member).roster_number, number);
    }
}

/* What the peers send in one round, in which seat 0 gets the entries that it lacks. */
static uint64_t cost_of_repairing(unsigned count)
{
    uint64_t pulled = member_standing(circle.seats[0].member).entries_pulled;
    for (unsigned i = 0; i < count; i++) {
        make_sample();
        learn(1);
        learn(2);
    }
    circle.bytes_sent = 0;
    circle_run(30000);
    assert_int_equal(member_standing(circle.seats[0].member).entries_pulled, pulled + count);
    print_message("%u entries behind: %u bytes\n", count, (unsigned)circle.bytes_sent);
    return circle.bytes_sent;
}

static void repair_costs_what_the_difference_does(void **state)
{
    (void)state;
    enum {
        ENTRIES = 10000
    };
    circle_stop(JOINER);
    for (uint32_t number = 0; number < ENTRIES; number++) {
        struct hash index = hash_of(BYTES_OF(number));
        for (unsigned seat = 0; seat < JOINER; seat++)
            assert_ok(store_at(seat)->methods->save_tier(store_at(seat), &index, NAMED_TIER,
                                                         BYTES_OF(number), ROOM_RESERVE));
    }
    uint64_t one_list = ENTRIES * sizeof(struct item);
    assert_in_range(cost_of_repairing(0), 1, 400);
    assert_in_range(cost_of_repairing(1), 1, one_list / 20);
    assert_in_range(cost_of_repairing(10), 1, one_list / 3);
    assert_in_range(cost_of_repairing(0), 1, 400);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

/* An argument is a pattern that chooses tests. */
int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    const struct CMUnitTest tests[] = {
        TEST(a_new_holder_takes_over_accepts_and_promises),
        TEST(an_old_holder_never_votes_again_once_it_has_been_read),
        TEST(one_old_holder_is_too_few_and_none_drops_before_the_end),
        TEST(a_wiped_peer_outwaits_the_operations_that_it_voted_in),
        TEST(only_peers_learn_which_entries_exist),
        TEST(only_the_authority_moves_the_roster_and_only_forward),
        TEST(a_client_of_the_old_access_key_is_not_told_the_new_one),
        TEST(a_list_without_end_holds_up_neither_a_joiner_nor_its_repair),
        TEST(an_honest_peer_whose_list_takes_long_is_waited_for_if_need_be),
        TEST(a_tree_that_one_holder_doles_out_does_not_hold_up_a_joiner),
        TEST(large_answers_take_little_memory_and_stall_nothing),
        TEST(a_peer_that_has_reached_nobody_does_not_claim_to_have_compared),
        TEST(a_scrub_spares_a_new_store_and_does_not_chase_a_writer),
        TEST(a_roster_that_forks_from_an_older_one_is_refused),
        TEST(repair_costs_what_the_difference_does),
    };
    return cmocka_run_group_tests(tests, users_setup, NULL);
}
