/* Puts that have a last moment. */
#include "tests/sim/scene.h"

static struct actor *open_with_entry(void)
{
    scene_open(1, REGIME_OUTAGES, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    return owner;
}

static enum status write_until(struct actor *actor, uint64_t not_after_ms)
{
    return task_run(
        actor,
        (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE, .not_after_ms = not_after_ms});
}

static uint64_t version_in_force(void)
{
    struct actor *reader = scene_actor(USER_READER);
    assert_ok(scene_do(reader, TASK_READ, SHAPE_ANY));
    return scene_version(reader);
}

static void a_put_offers_nothing_after_its_last_moment(void **state)
{
    (void)state;
    struct actor *owner = open_with_entry();
    assert_ok(write_until(owner, timeline_now() + 100));
    assert_int_equal(write_until(owner, timeline_now() - 1), STATUS_CONFLICT);
    /* This time the moment passes during the prepare. */
    owner->handles[0].promises[TIER_VALUE] = (struct turn){0};
    assert_int_equal(write_until(owner, timeline_now() + 1), STATUS_CONFLICT);
    assert_int_equal(version_in_force(), 2);
    scene_close();
}

static void a_link_that_comes_back_carries_no_late_offer(void **state)
{
    (void)state;
    struct actor *owner = open_with_entry();
    for (unsigned host = 0; host < 3; host++)
        link_break(&owner->device->links[host][LANE_METADATA], 4000);
    assert_int_equal(write_until(owner, timeline_now() + 2500), STATUS_CONFLICT);
    assert_int_equal(version_in_force(), 1);
    scene_close();
}

static void an_offer_made_in_time_is_settled_after_it(void **state)
{
    (void)state;
    struct actor *owner = open_with_entry();
    assert_ok(write_until(owner, timeline_now()));
    assert_int_equal(version_in_force(), 2);
    scene_close();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_put_offers_nothing_after_its_last_moment),
        cmocka_unit_test(a_link_that_comes_back_carries_no_late_offer),
        cmocka_unit_test(an_offer_made_in_time_is_settled_after_it),
    };
    return cmocka_run_group_tests(tests, scene_setup, NULL);
}
