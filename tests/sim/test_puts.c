/* Puts that have a last moment, and the commits that trail hasty ones. */
#include "tests/sim/scene.h"

#define OUTAGE_LENGTH_MS 60000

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

static bool drained;

static void note_drained(struct job *job)
{
    (void)job;
    drained = true;
}

static bool has_drained(void)
{
    return drained;
}

static enum status drain(struct device *device)
{
    struct job job = {.kind = JOB_DRAIN, .done = note_drained};
    drained = false;
    client_start(device->client, &job, timeline_now());
    device_settle(device);
    world_run_until(has_drained);
    return job.status;
}

/* The put has ended, and the writer loses its links before the commit goes out. */
static struct actor *open_with_lost_commit(void)
{
    struct actor *owner = open_with_entry();
    world.plots[0].hasty = owner->handles[0].is_hasty = true;
    assert_ok(write_until(owner, 0));
    for (unsigned host = 0; host < 3; host++)
        link_break(&owner->device->links[host][LANE_METADATA], OUTAGE_LENGTH_MS);
    return owner;
}

static void a_drain_fails_until_a_lost_commit_is_made_good(void **state)
{
    (void)state;
    struct actor *owner = open_with_lost_commit();
    assert_int_equal(drain(owner->device), STATUS_NO_QUORUM);
    assert_int_equal(drain(owner->device), STATUS_NO_QUORUM);
    world_run_for(OUTAGE_LENGTH_MS);
    assert_ok(drain(owner->device));
    assert_int_equal(version_in_force(), 2);
    scene_close();
}

static void a_drain_succeeds_once_a_lost_commit_is_superseded(void **state)
{
    (void)state;
    struct actor *owner = open_with_lost_commit();
    assert_int_equal(drain(owner->device), STATUS_NO_QUORUM);
    assert_ok(scene_do(scene_actor(USER_WRITER), TASK_WRITE, SHAPE_TREE));
    world_run_for(OUTAGE_LENGTH_MS);
    assert_ok(drain(owner->device));
    assert_int_equal(version_in_force(), 3);
    scene_close();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_put_offers_nothing_after_its_last_moment),
        cmocka_unit_test(a_link_that_comes_back_carries_no_late_offer),
        cmocka_unit_test(an_offer_made_in_time_is_settled_after_it),
        cmocka_unit_test(a_drain_fails_until_a_lost_commit_is_made_good),
        cmocka_unit_test(a_drain_succeeds_once_a_lost_commit_is_superseded),
    };
    return cmocka_run_group_tests(tests, scene_setup, NULL);
}
