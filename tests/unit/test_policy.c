/* POSIX ACL rules, and the policy's encoding. */
#include "tests/unit/entries.h"

static unsigned rights_of(const struct policy *policy, const struct public_key *user)
{
    if (public_key_equal(user, &policy->owner))
        return RIGHT_ALL;
    struct grantee grantee = grantee_of_user(user);
    return policy_item_rights(policy, acl_list_find(&policy->access, &grantee));
}

static struct policy parent, child;

static int setup(void **state)
{
    (void)state;
    child = (struct policy){0};
    assert_ok(policy_inherit(&parent, NULL, &alice.key, S_IFDIR | 0777, 022));
    return 0;
}

static int teardown(void **state)
{
    (void)state;
    policy_free(&parent);
    policy_free(&child);
    return 0;
}

static void add(struct acl_list *list, struct acl_item item)
{
    assert_ok(acl_list_put(list, &item));
    acl_list_fit_mask(list);
}

/* d:u::rwx,d:u:bob:rwx,d:g::r-x,d:m::rwx,d:o::r-- */
static void share_by_default(void)
{
    parent.has_defaults = true;
    parent.defaults = (struct acl_list){.owner = 7, .group = 5, .other = 4};
    add(&parent.defaults, item_for(&bob, PERMIT_ALL, false));
}

static uint32_t create(const struct user *creator, uint32_t mode, uint32_t umask)
{
    policy_free(&child);
    assert_ok(policy_inherit(&child, &parent, &creator->key, mode, umask));
    assert_same(child.owner, creator->key);
    return policy_mode(&child);
}

static void the_umask_applies_only_without_defaults(void **state)
{
    (void)state;
    add(&parent.access, item_for(&bob, PERMIT_ALL, false));
    assert_int_equal(create(&alice, S_IFREG | 0666, 027), S_IFREG | 0640);
    assert_false(child.access.has_mask);
    assert_int_equal(rights_of(&child, &bob.key), 0);

    parent.has_defaults = true;
    parent.defaults = (struct acl_list){.owner = 7, .group = 7, .other = 1};
    assert_int_equal(create(&alice, S_IFREG | 04666, 077), S_IFREG | 04660);
    assert_false(child.access.has_mask);
}

static void the_mode_narrows_the_mask_and_not_the_items(void **state)
{
    (void)state;
    share_by_default();
    assert_int_equal(create(&alice, S_IFREG | 0646, 077), S_IFREG | 0644);
    assert_int_equal(child.access.group, 5);
    assert_int_equal(child.access.items[0].permits, PERMIT_ALL);
    assert_true(child.access.items[0].inherited);
    assert_false(child.has_defaults);
    assert_int_equal(rights_of(&child, &bob.key), RIGHT_STAT | RIGHT_READ);

    assert_int_equal(create(&alice, S_IFREG | 0600, 0), S_IFREG | 0600);
    assert_true(policy_is_private(&child));
    assert_int_equal(rights_of(&child, &bob.key), 0);
    policy_chmod(&child, 0660);
    assert_int_equal(child.access.group, 5);
    assert_int_equal(rights_of(&child, &bob.key), RIGHT_STAT | RIGHT_READ | RIGHT_WRITE);
}

static void directories_inherit_defaults_and_setgid(void **state)
{
    (void)state;
    share_by_default();
    parent.special = S_ISGID;
    parent.gid = 50;
    assert_int_equal(create(&alice, S_IFDIR | 0750, 0), S_IFDIR | S_ISGID | 0750);
    assert_true(child.has_defaults);
    assert_int_equal(child.defaults.mask, 7);
    assert_int_equal(child.defaults.other, 4);
    assert_int_equal(child.defaults.count, 1);
    assert_int_equal(create(&alice, S_IFREG | 0666, 0), S_IFREG | 0664);
    assert_int_equal(child.gid, 50);
}

static void the_owner_and_admins_of_a_directory_keep_control(void **state)
{
    (void)state;
    share_by_default();
    add(&parent.access, item_for(&carol, 0, true));
    add(&parent.defaults, item_for(&dave, PERMIT_READ, true));
    assert_int_equal(create(&bob, S_IFREG | 0666, 0), S_IFREG | 0664);
    assert_int_equal(child.access.count, 3);
    assert_int_equal(rights_of(&child, &alice.key), RIGHT_ALL);
    assert_int_equal(rights_of(&child, &carol.key), RIGHT_ALL);
    assert_int_equal(rights_of(&child, &dave.key), RIGHT_STAT | RIGHT_READ);

    policy_chmod(&parent, 0700);
    create(&alice, S_IFREG | 0666, 0);
    assert_int_equal(rights_of(&child, &carol.key), 0);
}

static void anyone_may_follow_a_symlink_but_not_retarget_it(void **state)
{
    (void)state;
    create(&alice, S_IFLNK | 0777, 077);
    assert_int_equal(policy_other_rights(&child), RIGHT_STAT | RIGHT_READ);
    share_by_default();
    parent.defaults.other = PERMIT_ALL;
    create(&alice, S_IFLNK | 0777, 0);
    assert_int_equal(policy_other_rights(&child), RIGHT_STAT | RIGHT_READ);
}

static void the_keys_of_a_directory_take_execute(void **state)
{
    (void)state;
    add(&parent.access, item_for(&bob, PERMIT_READ_WRITE, false));
    add(&parent.access, item_for(&carol, PERMIT_READ | PERMIT_EXECUTE, false));
    assert_int_equal(rights_of(&parent, &bob.key), RIGHT_STAT);
    assert_int_equal(rights_of(&parent, &carol.key), RIGHT_STAT | RIGHT_READ);
    policy_chmod(&parent, 0776);
    assert_int_equal(policy_other_rights(&parent), RIGHT_STAT);
}

static void only_a_lost_key_is_a_shrink(void **state)
{
    (void)state;
    static const struct {
        uint32_t mode;
        bool shrinks;
    } changes[] = {{0775, false}, {0075, false}, {0777, false},
                   {0755, true},  {0765, true},  {0770, true}};
    add(&parent.access, item_for(&bob, PERMIT_ALL, false));
    assert_ok(policy_copy(&child, &parent));
    for (unsigned i = 0; i < COUNT(changes); i++) {
        policy_chmod(&child, changes[i].mode);
        assert_int_equal(policy_shrinks(&parent, &child), changes[i].shrinks);
    }
    policy_chmod(&child, 0775);
    assert_ok(edit_revoke(&child, &bob));
    assert_true(policy_shrinks(&parent, &child));
    assert_false(policy_shrinks(&child, &parent));
}

static enum status decode(struct bytes bytes)
{
    policy_free(&child);
    struct reader in = reader_of(bytes);
    policy_read(&in, &child);
    return reader_finish(&in);
}

static enum status recode(void)
{
    struct buffer out CLEANUP(buffer_free) = {0};
    policy_write(&out, &parent);
    return decode(buffer_bytes(&out));
}

static void a_policy_has_one_encoding(void **state)
{
    (void)state;
    share_by_default();
    add(&parent.access, item_for(&carol, PERMIT_READ, true));
    add(&parent.access,
        (struct acl_item){{GRANTEE_LOCAL_GROUP, .local_id = 9}, 2, .inherited = true});
    add(&parent.access,
        (struct acl_item){
            {GRANTEE_GROUP, .key = dave.key}, 4, .withheld = true, .group = {bob.key, 3}});
    parent.changed = (struct timespec){5, 6};
    assert_ok(recode());
    assert_int_equal(policy_mode(&child), S_IFDIR | 0775);
    assert_int_equal(child.changed.tv_nsec, 6);
    assert_true(child.access.items[0].admin && child.access.items[1].inherited);
    assert_int_equal(child.access.items[1].grantee.local_id, 9);
    assert_true(child.access.items[2].withheld);
    assert_int_equal(child.access.items[2].group.epoch, 3);
    assert_same(child.defaults.items[0].grantee.key, bob.key);

    struct buffer out CLEANUP(buffer_free) = {0};
    policy_write(&out, &parent);
    assert_int_equal(out.size, 127 + (7 + 34 + 6 + 70) + 1 + (7 + 34));
    for (size_t bit = 0; bit < out.size * 8; bit++) {
        assert_status(decode((struct bytes){out.data, bit / 8}), STATUS_MALFORMED);
        out.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
        struct buffer again CLEANUP(buffer_free) = {0};
        if (decode(buffer_bytes(&out)) == STATUS_OK) {
            policy_write(&again, &child);
            assert_true(bytes_equal(buffer_bytes(&again), buffer_bytes(&out)));
        }
        out.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
}

static void senseless_policies_do_not_parse(void **state)
{
    (void)state;
    share_by_default();
    parent.type = S_IFREG;
    assert_status(recode(), STATUS_MALFORMED);
    parent.type = S_IFDIR;
    add(&parent.defaults, item_for(&carol, PERMIT_READ, true));
    assert_ok(recode());
    parent.defaults.items[1].grantee = grantee_of_user(&bob.key);
    assert_status(recode(), STATUS_MALFORMED);
    parent.defaults.items[1].grantee = (struct grantee){.kind = GRANTEE_LOCAL_USER};
    assert_status(recode(), STATUS_MALFORMED);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)
    const struct CMUnitTest tests[] = {
        TEST(the_umask_applies_only_without_defaults),
        TEST(the_mode_narrows_the_mask_and_not_the_items),
        TEST(directories_inherit_defaults_and_setgid),
        TEST(the_owner_and_admins_of_a_directory_keep_control),
        TEST(anyone_may_follow_a_symlink_but_not_retarget_it),
        TEST(the_keys_of_a_directory_take_execute),
        TEST(only_a_lost_key_is_a_shrink),
        TEST(a_policy_has_one_encoding),
        TEST(senseless_policies_do_not_parse),
    };
    return cmocka_run_group_tests(tests, users_setup, NULL);
}
