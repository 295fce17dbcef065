#include "dht/placement.h"
#include "tests/unit/rosters.h"

static void holders_of(const struct placement *placement, uint32_t entry,
                       uint32_t holders[REPLICAS_MAX])
{
    uint8_t number[] = {(uint8_t)(entry >> 8), (uint8_t)entry};
    struct hash index = hash_of(BYTES_OF(number));
    placement_holders(placement, &index, holders);
}

static void check_distinct(unsigned k, unsigned n, unsigned peers)
{
    struct roster roster CLEANUP(roster_free) = numbered_roster(k, n, peers);
    struct placement *placement = placement_new(&roster);
    assert_non_null(placement);
    for (uint32_t entry = 0; entry < 50; entry++) {
        uint32_t holders[REPLICAS_MAX];
        holders_of(placement, entry, holders);
        for (unsigned i = 0; i < n; i++) {
            assert_in_range(holders[i], 0, peers - 1);
            for (unsigned j = 0; j < i; j++)
                assert_int_not_equal(holders[i], holders[j]);
        }
    }
    placement_free(placement);
}

static void holders_are_distinct_for_every_k(void **state)
{
    (void)state;
    for (unsigned k = 0; k <= FAULTS_MAX; k++) {
        check_distinct(k, 2 * k + 1, 2 * k + 1);
        check_distinct(k, 2 * k + 1, 2 * k + 2);
        check_distinct(k, 3 * k + 1, 3 * k + 9);
    }
}

static void too_few_peers_have_no_placement(void **state)
{
    (void)state;
    struct roster roster CLEANUP(roster_free) = numbered_roster(1, 3, 2);
    assert_null(placement_new(&roster));
}

/* Each peer's share of the first `replicas` holders must be within 25% of an even one. */
static void check_even(unsigned k, unsigned peers, unsigned replicas)
{
    enum {
        ENTRIES = 20000
    };
    struct roster roster CLEANUP(roster_free) = numbered_roster(k, 2 * k + 1, peers);
    struct placement *placement = placement_new(&roster);
    unsigned load[64] = {0};
    for (uint32_t entry = 0; entry < ENTRIES; entry++) {
        uint32_t holders[REPLICAS_MAX];
        holders_of(placement, entry, holders);
        for (unsigned i = 0; i < replicas; i++)
            load[holders[i]]++;
    }
    unsigned even = ENTRIES * replicas / peers;
    for (unsigned peer = 0; peer < peers; peer++)
        assert_in_range(load[peer], even * 3 / 4, even * 5 / 4);
    placement_free(placement);
}

static void fifty_peers_share_evenly(void **state)
{
    (void)state;
    check_even(2, 50, 5);
}

static void the_first_holder_varies_when_all_peers_hold_everything(void **state)
{
    (void)state;
    check_even(1, 3, 1);
}

/* Returns how many of 500 entries gain the new peer; no entry may gain any other. */
static unsigned moves_after_adding_a_peer(struct roster *roster)
{
    struct placement *before = placement_new(roster);
    add_numbered_peer(roster);
    struct placement *after = placement_new(roster);
    unsigned moves = 0;
    for (uint32_t entry = 0; entry < 500; entry++) {
        uint32_t old[REPLICAS_MAX];
        uint32_t new[REPLICAS_MAX];
        bool held[64] = {false};
        holders_of(before, entry, old);
        holders_of(after, entry, new);
        for (unsigned i = 0; i < roster->n; i++)
            held[old[i]] = true;
        for (unsigned i = 0; i < roster->n; i++) {
            assert_true(held[new[i]] || new[i] == roster->peer_count - 1);
            moves += !held[new[i]];
        }
    }
    placement_free(before);
    placement_free(after);
    return moves;
}

static void a_new_peer_replaces_at_most_one_holder(void **state)
{
    (void)state;
    for (unsigned k = 0; k <= 3; k++) {
        struct roster roster CLEANUP(roster_free) = numbered_roster(k, 2 * k + 1, 2 * k + 1);
        while (roster.peer_count < 20)
            assert_in_range(moves_after_adding_a_peer(&roster), 1, 499);
    }
}

/* A new holder asks the holders that a roster implies for the one before, so they must be right. */
static void a_roster_knows_the_holders_of_the_generation_before(void **state)
{
    (void)state;
    struct roster roster CLEANUP(roster_free) = numbered_roster(1, 3, 3);
    for (unsigned step = 0; step < 6; step++) {
        struct placement *before = placement_new(&roster);
        struct roster_peer old_peers[8];
        memcpy(old_peers, roster.peers, roster.peer_count * sizeof(*old_peers));
        roster_begin_move(&roster);
        if (step < 3)
            add_numbered_peer(&roster);
        else if (step == 3)
            roster.n = 4;
        else
            roster_remove(&roster, 1);
        struct placement *after = placement_new(&roster);
        for (uint32_t entry = 0; entry < 200; entry++) {
            uint32_t old[REPLICAS_MAX];
            uint32_t implied[REPLICAS_MAX];
            struct hash index = hash_of(BYTES_OF(entry));
            placement_holders(before, &index, old);
            placement_previous_holders(after, &index, implied);
            unsigned matches = 0;
            for (unsigned i = 0; i < roster.previous_n; i++)
                for (unsigned j = 0; j < roster.previous_n; j++)
                    matches +=
                        public_key_equal(&old_peers[old[i]].key, &roster.peers[implied[j]].key);
            assert_int_equal(matches, roster.previous_n);
        }
        placement_free(before);
        placement_free(after);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(holders_are_distinct_for_every_k),
        cmocka_unit_test(too_few_peers_have_no_placement),
        cmocka_unit_test(fifty_peers_share_evenly),
        cmocka_unit_test(the_first_holder_varies_when_all_peers_hold_everything),
        cmocka_unit_test(a_new_peer_replaces_at_most_one_holder),
        cmocka_unit_test(a_roster_knows_the_holders_of_the_generation_before),
    };
    return crypto_init() != STATUS_OK || cmocka_run_group_tests(tests, NULL, NULL);
}
