#include <stdlib.h>

#include "dht/health/witness.h"
#include "tests/unit/entries.h"

struct court {
    struct sample sample;
    struct record *first, *second; /* versions of the value */
    struct witness *witness;
    uint64_t roster_number, now_ms;
};

static int set_up(void **state)
{
    struct court *court = *state = calloc(1, sizeof(*court));
    assert_non_null(court);
    struct hash network = {{1}};
    sample_make(&court->sample, &network, NULL, 0);
    court->first = record_ref(court->sample.records[TIER_VALUE]);
    assert_ok(sample_put(&court->sample, TIER_VALUE, &alice,
                         &(struct content){.payload = bytes_of_text("second")}));
    court->second = court->sample.records[TIER_VALUE];
    court->witness = witness_new(&network);
    return 0;
}

static int tear_down(void **state)
{
    struct court *court = *state;
    witness_free(court->witness);
    record_drop(&court->first);
    sample_free(&court->sample);
    free(court);
    return 0;
}

/* Bob's key stands for the peer. "Done" confirms the second version. */
static void hear(struct court *court, enum status decoded, const struct reply *reply,
                 uint64_t took_ms)
{
    court->now_ms += 10;
    witness_hear(court->witness, &(struct testimony){.peer = &bob.key,
                                                     .index = &court->sample.index,
                                                     .roster_number = court->roster_number,
                                                     .decoded = decoded,
                                                     .reply = reply,
                                                     .agreed = reply->kind == REPLY_DONE,
                                                     .stored = record_ballot(court->second),
                                                     .asked_ms = court->now_ms - took_ms,
                                                     .now_ms = court->now_ms});
}

static void hear_value(struct court *court, struct record *value, uint64_t took_ms)
{
    hear(court, STATUS_OK, &(struct reply){.kind = REPLY_STATE, .committed[TIER_VALUE] = value},
         took_ms);
}

static void assert_counts(const struct court *court, uint64_t forgeries, uint64_t garbage,
                          uint64_t rollbacks)
{
    struct evidence evidence = {0};
    witness_testify(court->witness, &evidence);
    assert_null(evidence_against(&evidence, &carol.key));
    assert_int_equal(evidence.count, forgeries + garbage + rollbacks > 0);
    assert_int_equal(evidence.suspects[0].counts[OFFENCE_FORGERY], forgeries);
    assert_int_equal(evidence.suspects[0].counts[OFFENCE_GARBAGE], garbage);
    assert_int_equal(evidence.suspects[0].counts[OFFENCE_ROLLBACK], rollbacks);
}

static void lagging_and_failing_are_no_offence(void **state)
{
    struct court *court = *state;
    hear_value(court, NULL, 1);
    hear_value(court, court->first, 1);
    hear(court, STATUS_OK, &(struct reply){.kind = REPLY_BEHIND}, 1);
    hear(court, STATUS_OK, &(struct reply){.kind = REPLY_FAILED, .cause = STATUS_FORGED}, 1);
    hear(court, STATUS_NEWER_FORMAT, &(struct reply){0}, 1);
    hear(court, STATUS_NO_MEMORY, &(struct reply){0}, 1);
    hear_value(court, court->first, 1);
    assert_counts(court, 0, 0, 0);
}

static void denying_a_confirmed_version_is_a_rollback(void **state)
{
    struct court *court = *state;
    hear(court, STATUS_OK, &(struct reply){.kind = REPLY_DONE}, 1);
    hear_value(court, court->first, 20); /* it was asked before it confirmed */
    assert_counts(court, 0, 0, 0);
    hear_value(court, court->first, 1);
    hear_value(court, NULL, 1);
    hear_value(court, court->second, 1);
    assert_counts(court, 0, 0, 2);
}

static void a_confessed_loss_or_a_new_roster_releases_a_peer(void **state)
{
    struct court *court = *state;
    hear_value(court, court->second, 1);
    hear(court, STATUS_OK, &(struct reply){.kind = REPLY_FAILED, .cause = STATUS_CATCHING_UP}, 1);
    hear_value(court, court->first, 1);
    court->roster_number++;
    hear_value(court, NULL, 1);
    assert_counts(court, 0, 0, 0);
}

static void a_bad_signature_and_a_garbled_reply_are_lies(void **state)
{
    struct court *court = *state;
    court->first->proof.stamps[TIER_VALUE].signature.bytes[0] ^= 1;
    hear_value(court, court->first, 1);
    hear(court, STATUS_FORGED, &(struct reply){0}, 1);
    hear(court, STATUS_MALFORMED, &(struct reply){0}, 1);
    assert_counts(court, 2, 1, 0);
}

static void the_list_of_suspects_is_bounded(void **state)
{
    (void)state;
    struct evidence evidence = {0};
    for (uint8_t i = 0; i < SUSPECTS_MAX + 2; i++)
        evidence_add(&evidence, &(struct public_key){{i}}, OFFENCE_GARBAGE, 1);
    struct evidence doubled = evidence;
    evidence.count = UINT64_MAX;
    evidence_merge(&doubled, &evidence);
    assert_int_equal(doubled.count, SUSPECTS_MAX);
    assert_int_equal(doubled.suspects[SUSPECTS_MAX - 1].counts[OFFENCE_GARBAGE], 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(lagging_and_failing_are_no_offence, set_up, tear_down),
        cmocka_unit_test_setup_teardown(denying_a_confirmed_version_is_a_rollback, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_confessed_loss_or_a_new_roster_releases_a_peer, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_bad_signature_and_a_garbled_reply_are_lies, set_up,
                                        tear_down),
        cmocka_unit_test(the_list_of_suspects_is_bounded),
    };
    return cmocka_run_group_tests(tests, users_setup, NULL);
}
