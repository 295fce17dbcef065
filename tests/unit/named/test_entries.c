/* What holders let each role change, what an owner can recover from, and the limits. */
#include <string.h>

#include "acl/named/rules.h"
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

int main(void)
{
    chance_seed(1);
    council_open();
    council_found(&mechanism_pk);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(test_each_part_of_an_acl_takes_its_right, fetch_base),
        cmocka_unit_test_setup(test_the_owner_removes_an_admin_who_has_spoilt_the_acl, fetch_base),
        cmocka_unit_test_setup(test_a_set_replaces_the_keys_that_an_admin_gave_out, fetch_base),
        cmocka_unit_test(test_the_largest_entry_fits_and_one_more_item_does_not),
        cmocka_unit_test_setup(test_a_record_remembers_its_recent_ancestors, fetch_base),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
