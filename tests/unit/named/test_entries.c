/* What holders let each role change, what an owner can recover from, and the limits. */
#include <string.h>

#include "acl/named/rules.h"
#include "dht/named/ledger.h"
#include "dht/named/repair.h"
#include "tests/unit/chance.h"
#include "tests/unit/named/council.h"
#include "tests/unit/unit.h"

static struct kept_record base;

static int fetch_base(void **state)
{
    (void)state;
    return council_run(OWNER, "pk", &(struct named_change){.verb = NAMED_GET}, &base) != STATUS_OK;
}

static void encode_next(struct kept_record *next, const struct named_acl *acl)
{
    struct buffer encoded CLEANUP(buffer_free) = {0};
    named_record_encode(&encoded, &base.record, acl, &base.record.value);
    assert_ok(kept_record_set(next, buffer_bytes(&encoded)));
}

/* The roles up to `lowest` may put this ACL in place, and no others. */
static void assert_takes(const struct named_acl *acl, int lowest)
{
    struct kept_record next CLEANUP(kept_record_free) = {0};
    encode_next(&next, acl);
    for (int person = OWNER; person <= STRANGER; person++)
        assert_int_equal(named_change_allowed(&base.record, &next.record, (unsigned)person),
                         person <= lowest);
}

#define ASSERT_TAKES(edit, lowest)                                                                 \
    do {                                                                                           \
        struct named_acl acl = base.record.acl;                                                    \
        edit;                                                                                      \
        assert_takes(&acl, lowest);                                                                \
    } while (0)

static void test_each_part_of_an_acl_takes_its_right(void **state)
{
    (void)state;
    const int nobody = -1;
    struct bytes other = BYTES_OF(council.network);
    assert_takes(&base.record.acl, WRITER);
    assert_takes(NULL, OWNER);
    ASSERT_TAKES(acl.is_public = true, nobody);
    ASSERT_TAKES(acl.owner_box_key.bytes[0]++, nobody);
    ASSERT_TAKES(acl.items[OWNER].authenticator = other, nobody);
    ASSERT_TAKES(acl.items[ADMIN].authenticator = other, OWNER);
    ASSERT_TAKES(acl.items[ADMIN].rights = RIGHTS_READ, OWNER);
    ASSERT_TAKES(acl.items[WRITER].rights = RIGHTS_ADMIN, OWNER);
    ASSERT_TAKES(acl.count = 1, OWNER);
    ASSERT_TAKES(acl.admin_boxes = other, OWNER);
    ASSERT_TAKES(acl.admin_names = other, OWNER);
    ASSERT_TAKES(acl.items[WRITER].rights |= RIGHTS_READ, ADMIN);
    ASSERT_TAKES(acl.items[WRITER].authenticator = other, ADMIN);
    ASSERT_TAKES(acl.count--, ADMIN);
    ASSERT_TAKES(acl.items[acl.count++] = acl.items[READER], ADMIN);
    ASSERT_TAKES(acl.data_key.bytes[0]++, ADMIN);
    ASSERT_TAKES(acl.data_salt[0]++, ADMIN);
    ASSERT_TAKES(acl.key_boxes = other, ADMIN);
    ASSERT_TAKES(acl.other_boxes = other, ADMIN);
    ASSERT_TAKES(acl.names = other, ADMIN);
    assert_false(named_change_allowed(&base.record, &base.record, OWNER));
}

static void test_the_owner_removes_an_admin_who_has_spoilt_the_acl(void **state)
{
    (void)state;
    struct named_acl acl = base.record.acl;
    acl.data_key = (struct public_key){0};
    acl.names = acl.key_boxes = acl.other_boxes = (struct bytes){0};
    struct kept_record spoilt CLEANUP(kept_record_free) = {0};
    encode_next(&spoilt, &acl);
    assert_true(named_change_allowed(&base.record, &spoilt.record, ADMIN));

    struct named_user owner = council_user(OWNER, "pk");
    struct named_grant removal = {.user = council.people[ADMIN].signer.public_key};
    struct named_change change = {.verb = NAMED_SET, .grants = &removal, .grant_count = 1};
    struct buffer encoded CLEANUP(buffer_free) = {0};
    struct access access;
    struct change_effects effects;
    struct error error;
    struct named_record mended;
    assert_ok(access_open(&access, &spoilt.record, &owner));
    assert_ok(named_change_apply(&encoded, &spoilt.record, &change, &owner, &access,
                                 (struct enrolment){0}, &effects, &error));
    assert_ok(named_record_decode(&mended, buffer_bytes(&encoded)));
    assert_true(named_change_allowed(&spoilt.record, &mended, OWNER));
    assert_int_equal(mended.acl.count, 1);
    assert_int_equal(effects.dropped, 2);
    assert_true(identity_key_valid(&mended.acl.data_key));
}

/* An admin made the others' keys, and could go on using them. */
static void test_a_set_replaces_the_keys_that_an_admin_gave_out(void **state)
{
    (void)state;
    struct kept_record after CLEANUP(kept_record_free) = {0};
    assert_ok(council_run(OWNER, "pk", &(struct named_change){.verb = NAMED_SET}, NULL));
    assert_ok(council_run(OWNER, "pk", &(struct named_change){.verb = NAMED_GET}, &after));
    assert_false(bytes_equal(base.record.acl.items[WRITER].authenticator,
                             after.record.acl.items[WRITER].authenticator));
    assert_ok(council_put(WRITER, "pk", "still in"));
    assert_true(council_holds("pk", "still in"));
}

/* Its proposal reached the peers, with a box for the grantee, but never won. */
static void test_a_revocation_outdates_the_key_of_a_grant_that_failed(void **state)
{
    (void)state;
    struct named_user owner = council_user(OWNER, "pk");
    struct named_user stranger = council_user(STRANGER, "pk");
    struct named_grant grant = {.user = stranger.identity->signer.public_key,
                                .rights = RIGHTS_READ};
    struct named_change change = {.verb = NAMED_SET, .grants = &grant, .grant_count = 1};
    struct buffer bytes CLEANUP(buffer_free) = {0};
    struct kept_record record CLEANUP(kept_record_free) = {0};
    struct access access;
    struct change_effects effects;
    struct error error;
    assert_ok(access_open(&access, &base.record, &owner));
    assert_ok(named_change_apply(&bytes, &base.record, &change, &owner, &access,
                                 (struct enrolment){0}, &effects, &error));
    assert_ok(kept_record_set(&record, buffer_bytes(&bytes)));
    assert_ok(access_open(&access, &record.record, &stranger));
    assert_true(access.has_data_key);
    stranger.handed_key = access.data_key.signer.seed;

    grant.rights = RIGHTS_NONE;
    assert_ok(council_run(OWNER, "pk", &change, NULL));
    assert_ok(council_put(OWNER, "pk", "after the revocation"));
    assert_ok(council_run(OWNER, "pk", &(struct named_change){.verb = NAMED_GET}, &record));
    assert_status(named_read(&bytes, &record.record, &stranger, &error), STATUS_DENIED);
}

static void test_the_largest_entry_fits_and_one_more_item_does_not(void **state)
{
    (void)state;
    static uint8_t value[NAMED_VALUE_MAX];
    static struct named_grant grants[NAMED_ITEMS_MAX];
    struct public_key holders[OTH_HOLDERS_MAX] = {0};
    struct buffer authenticator CLEANUP(buffer_free) = {0};
    assert_ok(mechanism_oth.enrol(&authenticator, &(struct secret){{1}},
                                  &(struct enrolment){holders, OTH_HOLDERS_MAX, 0}));
    const struct {
        const char *name;
        const struct mechanism *mechanism;
        uint8_t rights;
    } cases[] = {{"admins", &mechanism_pk, RIGHTS_ADMIN},
                 {"readers", &mechanism_pk, RIGHTS_READ},
                 {"hashes", &mechanism_oth, RIGHTS_ADMIN}};
    council.last_is_down = true;
    for (size_t i = 0; i < COUNT(cases); i++) {
        for (uint8_t user = 0; user < NAMED_ITEMS_MAX; user++) {
            struct signer signer;
            signer_from_seed(&signer, &(struct secret){{'g', user}});
            grants[user] = (struct named_grant){signer.public_key, cases[i].rights,
                                                buffer_bytes(&authenticator)};
        }
        struct named_change change = {.verb = NAMED_SET,
                                      .mechanism = cases[i].mechanism,
                                      .grants = grants,
                                      .grant_count = NAMED_ITEMS_MAX};
        assert_status(council_run(OWNER, cases[i].name, &change, NULL), STATUS_TOO_MANY_GRANTS);
        change.grant_count--;
        assert_ok(council_run(OWNER, cases[i].name, &change, NULL));
        change = (struct named_change){.verb = NAMED_PUT, .value = BYTES_OF(value)};
        assert_ok(council_run(OWNER, cases[i].name, &change, NULL));
    }
    council.last_is_down = false;
}

static void test_a_record_remembers_its_recent_ancestors(void **state)
{
    (void)state;
    struct kept_record record CLEANUP(kept_record_free) = {0};
    assert_ok(kept_record_set(&record, base.record.encoded));
    for (unsigned distance = 0; distance <= NAMED_ANCESTORS_MAX + 1; distance++) {
        bool remembered = distance <= NAMED_ANCESTORS_MAX;
        assert_int_equal(named_record_lineage(&record.record, base.record.version, &base.record.id),
                         remembered ? LINEAGE_INCLUDES : LINEAGE_FORGOTTEN);
        assert_int_equal(
            named_record_lineage(&record.record, base.record.version, &council.network),
            remembered ? LINEAGE_EXCLUDES : LINEAGE_FORGOTTEN);
        struct buffer encoded CLEANUP(buffer_free) = {0};
        struct named_record next;
        named_record_encode(&encoded, &record.record, NULL, NULL);
        assert_ok(named_record_decode(&next, buffer_bytes(&encoded)));
        assert_true(named_record_follows(&next, &record.record));
        assert_ok(kept_record_set(&record, next.encoded));
    }
}

static struct store *store_of(unsigned peer)
{
    return memory_store_interface(council.stores[peer]);
}

static void load_row(struct buffer *row, unsigned peer, const struct hash *index, unsigned tier)
{
    row->size = 0;
    assert_ok(store_of(peer)->methods->load_tier(store_of(peer), index, tier, row));
}

static void save_row(const struct buffer *row, const struct hash *index, unsigned tier)
{
    for (unsigned peer = 0; peer < COUNCIL_SIZE; peer++)
        assert_ok(store_of(peer)->methods->save_tier(store_of(peer), index, tier, buffer_bytes(row),
                                                     ROOM_RESERVE));
}

static void assert_repair(enum status expected, const struct hash *index, const struct buffer *own,
                          const struct buffer *first, const struct buffer *second)
{
    struct named_evidence evidence = {.roster = &council.roster,
                                      .placement = council.placement,
                                      .index = index,
                                      .k = 1,
                                      .own = buffer_bytes(own),
                                      .count = 2,
                                      .rows = {buffer_bytes(first), buffer_bytes(second)}};
    struct bytes picked;
    assert_status(named_repair_decide(&evidence, &picked), expected);
    assert_int_equal(picked.size, 0);
}

static void test_a_row_of_a_newer_format_is_refused_and_left_alone(void **state)
{
    (void)state;
    /* The formats of a first version's row and record, its mechanism, and the format of votes. */
    static const struct {
        unsigned tier;
        size_t offset;
    } places[] = {{NAMED_TIER, 0}, {NAMED_TIER, 5}, {NAMED_TIER, 23}, {NAMED_VOTES_TIER, 0}};
    struct hash index = council_user(OWNER, "newer").index;
    struct buffer sound CLEANUP(buffer_free) = {0};
    struct buffer newer CLEANUP(buffer_free) = {0};
    struct buffer found CLEANUP(buffer_free) = {0};
    assert_ok(council_put(OWNER, "newer", "kept"));
    for (size_t i = 0; i < COUNT(places); i++) {
        load_row(&sound, 0, &index, places[i].tier);
        load_row(&newer, 0, &index, places[i].tier);
        newer.data[places[i].offset] = 9;
        save_row(&newer, &index, places[i].tier);
        assert_status(council_put(OWNER, "newer", "lost"), STATUS_NEWER_FORMAT);
        load_row(&found, 0, &index, places[i].tier);
        assert_true(bytes_equal(buffer_bytes(&found), buffer_bytes(&newer)));
        if (places[i].tier == NAMED_TIER) {
            assert_repair(STATUS_NEWER_FORMAT, &index, &newer, &sound, &sound);
            assert_repair(STATUS_NEWER_FORMAT, &index, &sound, &newer, &newer);
            assert_repair(STATUS_OK, &index, &sound, &newer, &sound);
        }
        save_row(&sound, &index, places[i].tier);
    }
    assert_true(council_holds("newer", "kept"));
}

static void show_a_newer_record(struct bytes request, struct buffer *reply)
{
    (void)request;
    reply->data[5] = FORMAT_VERSION + 1;
}

static void test_a_client_names_the_newer_format_that_peers_show(void **state)
{
    (void)state;
    council.tap = show_a_newer_record;
    council.last_is_down = true;
    enum status status = council_run(OWNER, "pk", &(struct named_change){.verb = NAMED_GET}, NULL);
    council.tap = NULL;
    council.last_is_down = false;
    assert_status(status, STATUS_NEWER_FORMAT);
}

int main(void)
{
    chance_seed(1);
    council_open();
    council_found(&mechanism_pk);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(test_each_part_of_an_acl_takes_its_right, fetch_base),
        cmocka_unit_test_setup(test_the_owner_removes_an_admin_who_has_spoilt_the_acl, fetch_base),
        cmocka_unit_test_setup(test_a_set_replaces_the_keys_that_an_admin_gave_out, fetch_base),
        cmocka_unit_test_setup(test_a_revocation_outdates_the_key_of_a_grant_that_failed,
                               fetch_base),
        cmocka_unit_test(test_the_largest_entry_fits_and_one_more_item_does_not),
        cmocka_unit_test_setup(test_a_record_remembers_its_recent_ancestors, fetch_base),
        cmocka_unit_test(test_a_row_of_a_newer_format_is_refused_and_left_alone),
        cmocka_unit_test(test_a_client_names_the_newer_format_that_peers_show),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
