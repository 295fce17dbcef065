/* Laggards, sweeps, rivals and old doubts, where no peer tells a lie. */
#include "tests/sim/raid.h"
#include "tests/sim/scene.h"

static bool holds(unsigned host, const struct tree *tree)
{
    return memory_store_block(hosts[host].store,
                              &(struct block_id){world.plots[0].index, tree->hash});
}

static void a_read_heals_a_laggard_that_the_quorum_can_spare(void **state)
{
    (void)state;
    scene_open(1, REGIME_MINORITY, 1, 4, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    host_crash(&hosts[0], 10000);
    assert_ok(scene_do(owner, TASK_WRITE, SHAPE_TREE));
    world_run_for(11000);
    const struct tree *tree = history_head(0, TIER_VALUE)->tree;
    assert_false(holds(0, tree));

    hosts[3].distance_ms = 3;
    assert_ok(scene_do(scene_actor(USER_READER), TASK_READ, SHAPE_ANY));
    assert_true(holds(0, tree) && holds(0, tree->children[0]));
    scene_close();
}

static void a_block_sent_again_outlives_its_old_parent(void **state)
{
    (void)state;
    scene_open(1, REGIME_MINORITY, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_TREE));
    const struct tree *root = history_head(0, TIER_VALUE)->tree;
    const struct tree *leaf = root->children[0];
    assert_ok(scene_do(owner, TASK_WRITE, SHAPE_INLINE));
    raid_send(
        0, &(struct request){.kind = REQUEST_PUT_BLOCKS, .blocks = {1, {blob_bytes(leaf->block)}}},
        ~0U);

    world_run_for(GRACE_MS);
    host_sweep(&hosts[0]);
    assert_false(holds(0, root));
    assert_true(holds(0, leaf));
    world_run_for(STAGED_BLOCK_LIFE_MS);
    host_sweep(&hosts[0]);
    assert_false(holds(0, leaf));
    scene_close();
}

static struct lie fail_block_reads(const struct host *host, const struct request *request)
{
    (void)host;
    return (struct lie){.tactic =
                            request->kind == REQUEST_GET_BLOCKS ? TACTIC_REFUSE : TACTIC_HONEST};
}

static void peers_that_fail_to_answer_prove_no_damage(void **state)
{
    (void)state;
    /* Liars only so that a script can make them fail. */
    scene_open(1, REGIME_OUTAGES, 1, 3, 3);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_TREE));
    liars_follow(fail_block_reads);
    assert_int_equal(scene_do(owner, TASK_READ, SHAPE_ANY), STATUS_NO_QUORUM);
    scene_close();
}

/* Each new handle prepares, and so leaves any round that the owner guesses far behind. */
static void finished_rivals_do_not_starve_a_writer(void **state)
{
    (void)state;
    scene_open(1, REGIME_MINORITY, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    struct actor *rival = scene_actor(USER_WRITER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    /* A slow prepare makes the owner yield for long at each refusal. */
    owner->handles[0].promises[TIER_VALUE] = (struct turn){0};
    owner->device->links[0][LANE_METADATA].replies_due_ms = timeline_now() + 1500;
    uint64_t begun_ms = timeline_now();
    task_start(owner, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE});
    world_run_for(100);
    while (owner->busy && !violation.check) {
        if (!rival->busy) {
            actor_drop_handle(rival, 0);
            task_start(rival, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE});
        }
        world_run_for(500);
    }
    assert_ok(owner->status);
    assert_in_range(timeline_now() - begun_ms, 0, OPERATION_DEADLINE_MS / 2);
    scene_close();
}

static void a_hasty_put_saves_a_round_trip_and_no_get_misses_it(void **state)
{
    (void)state;
    scene_open(1, REGIME_MINORITY, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    struct actor *reader = scene_actor(USER_READER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    assert_ok(scene_do(reader, TASK_READ, SHAPE_ANY));
    hosts[0].distance_ms = 100;
    assert_in_range(scene_time_write(owner), 400, 499);
    owner->handles[0].is_hasty = reader->handles[0].is_hasty = true;
    assert_in_range(scene_time_write(owner), 200, 299);
    hosts[0].distance_ms = 0;
    world_run_for(1000);

    (void)scene_time_write(owner);
    assert_ok(scene_do(reader, TASK_READ, SHAPE_ANY));
    assert_int_equal(scene_version(reader), scene_version(owner));
    scene_close();
}

static unsigned far_fetches;

static struct lie count_fetches(const struct host *host, const struct request *request)
{
    (void)host;
    far_fetches += request->kind == REQUEST_GET_BLOCKS;
    return (struct lie){.tactic = TACTIC_HONEST};
}

static void blocks_are_read_from_the_near_holders(void **state)
{
    (void)state;
    /* A liar only so that a script sees its requests. */
    scene_open(1, REGIME_MINORITY, 1, 3, 1);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_TREE));
    liars_follow(count_fetches);
    for (unsigned i = 0; i < 20; i++)
        assert_ok(scene_do(owner, TASK_READ, SHAPE_ANY));
    assert_true(far_fetches > 0);
    hosts[0].distance_ms = 200;
    far_fetches = 0;
    for (unsigned i = 0; i < 20; i++)
        assert_ok(scene_do(owner, TASK_READ, SHAPE_ANY));
    assert_int_equal(far_fetches, 0);
    scene_close();
}

/* The owner's put takes effect unknown to it, and then `writers` other handles write. */
static enum status resolve_after(unsigned writers)
{
    scene_open(1, REGIME_OUTAGES, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    struct actor *writer = scene_actor(USER_WRITER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    task_start(owner, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE});
    owner->watch.cancelled = true;
    client_cancel(owner->device->client, &owner->job);
    actor_finish(owner, STATUS_CANCELLED);
    world_run_for(100);

    while (writers--) {
        actor_drop_handle(writer, 0);
        assert_ok(scene_do(writer, TASK_WRITE, SHAPE_INLINE));
    }
    enum status status = scene_do(owner, TASK_RESOLVE, SHAPE_ANY);
    scene_close();
    return status;
}

static void a_forgotten_change_is_uncertain_and_never_void(void **state)
{
    (void)state;
    assert_ok(resolve_after(CHANGES_MAX - 1));
    assert_int_equal(resolve_after(CHANGES_MAX), STATUS_UNCERTAIN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_read_heals_a_laggard_that_the_quorum_can_spare),
        cmocka_unit_test(a_block_sent_again_outlives_its_old_parent),
        cmocka_unit_test(peers_that_fail_to_answer_prove_no_damage),
        cmocka_unit_test(finished_rivals_do_not_starve_a_writer),
        cmocka_unit_test(a_hasty_put_saves_a_round_trip_and_no_get_misses_it),
        cmocka_unit_test(blocks_are_read_from_the_near_holders),
        cmocka_unit_test(a_forgotten_change_is_uncertain_and_never_void),
    };
    return cmocka_run_group_tests(tests, scene_setup, NULL);
}
