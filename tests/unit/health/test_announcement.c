#include "tests/unit/health/invites.h"

#define NOW_MS UINT64_C(1800000000000)

static struct rendezvous rendezvous_of(uint64_t number, uint32_t authority_number)
{
    struct invite invite CLEANUP(invite_free) = roving_invite(number, authority_number, NULL);
    struct rendezvous rendezvous;
    rendezvous_init(&rendezvous, &invite);
    return rendezvous;
}

static enum status seal_and_open(struct announcement announcement, uint32_t signer_number,
                                 uint32_t authority_number)
{
    struct rendezvous theirs = rendezvous_of(1, authority_number);
    struct rendezvous ours = rendezvous_of(1, AUTHORITY_NUMBER);
    theirs.secret = ours.secret;
    struct signer signer = numbered_signer(signer_number);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    announcement_seal(&sealed, &announcement, &signer, &theirs);
    struct announcement opened;
    TRY(announcement_open(&opened, buffer_bytes(&sealed), &ours, NOW_MS));
    assert_true(whereabouts_equal(&opened.whereabouts, &announcement.whereabouts));
    assert_int_equal(opened.issued_ms, announcement.issued_ms);
    return STATUS_OK;
}

static void only_the_peer_can_announce_itself_and_only_to_its_network(void **state)
{
    (void)state;
    struct announcement announcement = announcement_at(1, NOW_MS);
    assert_ok(seal_and_open(announcement, 0, AUTHORITY_NUMBER));
    assert_status(seal_and_open(announcement, 1, AUTHORITY_NUMBER), STATUS_FORGED);
    assert_status(seal_and_open(announcement, 0, AUTHORITY_NUMBER + 9), STATUS_FORGED);
}

static void an_announcement_holds_for_a_day_either_way(void **state)
{
    (void)state;
    const uint64_t sound[] = {NOW_MS - ANNOUNCEMENT_AGE_MAX_MS, NOW_MS + ANNOUNCEMENT_AGE_MAX_MS};
    const uint64_t stale[] = {sound[0] - 1, sound[1] + 1, 0, UINT64_MAX};
    for (size_t i = 0; i < COUNT(sound); i++)
        assert_ok(seal_and_open(announcement_at(1, sound[i]), 0, AUTHORITY_NUMBER));
    for (size_t i = 0; i < COUNT(stale); i++)
        assert_status(seal_and_open(announcement_at(1, stale[i]), 0, AUTHORITY_NUMBER),
                      STATUS_ROLLED_BACK);
}

static void hosts_that_name_no_one_machine_are_refused(void **state)
{
    (void)state;
    const char *const hosts[] = {
        "::",      "::ffff:0.0.0.0",     "::ffff:224.0.0.1",      "ff02::1",
        "fe80::1", "::ffff:169.254.0.1", "::ffff:255.255.255.255"};
    for (size_t i = 0; i < COUNT(hosts); i++) {
        struct announcement announcement = announcement_at(1, NOW_MS);
        assert_int_equal(inet_pton(AF_INET6, hosts[i], announcement.whereabouts.hosts), 1);
        assert_status(seal_and_open(announcement, 0, AUTHORITY_NUMBER), STATUS_MALFORMED);
    }
    assert_status(seal_and_open(announcement_at(0, NOW_MS), 0, AUTHORITY_NUMBER), STATUS_MALFORMED);
}

static void a_stranger_sees_no_key_no_address_and_one_size(void **state)
{
    (void)state;
    struct rendezvous rendezvous = rendezvous_of(1, AUTHORITY_NUMBER);
    struct signer signer = numbered_signer(0);
    struct announcement announcement = announcement_at(1, NOW_MS);
    struct buffer with CLEANUP(buffer_free) = {0};
    struct buffer without CLEANUP(buffer_free) = {0};
    announcement_seal(&with, &announcement, &signer, &rendezvous);
    assert_null(memmem(with.data, with.size, &announcement.peer, sizeof(announcement.peer)));
    assert_null(memmem(with.data, with.size, announcement.whereabouts.hosts, 16));
    announcement.whereabouts = (struct whereabouts){0};
    announcement_seal(&without, &announcement, &signer, &rendezvous);
    assert_int_equal(with.size, without.size);

    struct invite rotated CLEANUP(invite_free) = roving_invite(1, AUTHORITY_NUMBER, NULL);
    rotated.access = numbered_signer(ACCESS_NUMBER + 1);
    struct rendezvous other;
    rendezvous_init(&other, &rotated);
    assert_status(announcement_open(&announcement, buffer_bytes(&with), &other, NOW_MS),
                  STATUS_FORGED);
    struct hash here = rendezvous_of_peer(&rendezvous, &signer.public_key);
    struct hash there = rendezvous_of_peer(&other, &signer.public_key);
    assert_false(hash_equal(&here, &there));
}

static enum status publish_and_open(uint64_t number, uint32_t authority_number)
{
    struct rendezvous ours = rendezvous_of(5, AUTHORITY_NUMBER);
    struct invite invite CLEANUP(invite_free) = roving_invite(number, authority_number, NULL);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    published_roster_seal(&sealed, blob_bytes(invite.signed_roster), &ours);
    struct blob *opened CLEANUP(blob_drop) = NULL;
    return published_roster_open(&opened, &number, buffer_bytes(&sealed), &ours);
}

static void only_a_later_roster_of_this_authority_is_taken(void **state)
{
    (void)state;
    assert_ok(publish_and_open(6, AUTHORITY_NUMBER));
    assert_status(publish_and_open(5, AUTHORITY_NUMBER), STATUS_ROLLED_BACK);
    assert_status(publish_and_open(6, AUTHORITY_NUMBER + 9), STATUS_FORGED);
}

static void bootstrap_nodes_come_from_the_roster_alone(void **state)
{
    (void)state;
    struct invite invite CLEANUP(invite_free) = roving_invite(1, AUTHORITY_NUMBER, NULL);
    struct rendezvous rendezvous;
    struct error error;
    rendezvous_init(&rendezvous, &invite);
    assert_int_equal(rendezvous.bootstrap_count, 0);
    assert_int_not_equal(roster_check_findable(&invite.roster, &error), STATUS_OK);

    assert_ok(roster_add_bootstrap(&invite.roster, "named.example:1", &error));
    assert_ok(roster_set_address(&invite.roster, 2, "fixed.example:2", &error));
    rendezvous_init(&rendezvous, &invite);
    assert_int_equal(rendezvous.bootstrap_count, 2);
    assert_string_equal(rendezvous.bootstrap[0], "named.example:1");
    assert_string_equal(rendezvous.bootstrap[1], "fixed.example:2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_peer_can_announce_itself_and_only_to_its_network),
        cmocka_unit_test(an_announcement_holds_for_a_day_either_way),
        cmocka_unit_test(hosts_that_name_no_one_machine_are_refused),
        cmocka_unit_test(a_stranger_sees_no_key_no_address_and_one_size),
        cmocka_unit_test(only_a_later_roster_of_this_authority_is_taken),
        cmocka_unit_test(bootstrap_nodes_come_from_the_roster_alone),
    };
    return crypto_init() == STATUS_OK ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
}
