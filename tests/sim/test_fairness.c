/* Writers at different distances who all keep changing one entry. */
#include "acl/numbers.h"
#include "dht/client/claim.h"
#include "tests/sim/forger.h"
#include "tests/sim/model_crypto.h"
#include "tests/sim/raid.h"
#include "tests/sim/scene.h"

#define SEEDS 2
/* After a conflict a mount fetches the blocks that its edit rests on. */
#define REDO_TRIPS 2
#define RENEW_EVERY_MS 2000

/* How a writer has fared. A change lasts from its first put to the one that gets in. */
struct writer {
    uint64_t pause_ms, begun_ms, longest_ms;
    unsigned changes;
};

static struct writer writers[ACTORS_MAX];
static bool stopping;

static void put_due(const struct event *event)
{
    if (!stopping)
        task_start(event->subject,
                   (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE, .once = true});
}

static void put_ended(struct actor *actor)
{
    struct writer *writer = &writers[actor->number];
    uint64_t delay_ms = UINT64_C(2) * REDO_TRIPS * actor->device->distance_ms;
    if (actor->status != STATUS_CONFLICT) {
        assert_ok(actor->status);
        writer->longest_ms = larger(writer->longest_ms, timeline_now() - writer->begun_ms);
        writer->changes++;
        delay_ms = writer->pause_ms;
        writer->begun_ms = timeline_now() + delay_ms;
    }
    timeline_after(delay_ms, (struct event){put_due, actor, .last = false});
}

static struct writer *add_writers(unsigned count, unsigned trip_ms, bool hasty)
{
    struct device *device = device_add(USER_WRITER);
    struct writer *first = &writers[actor_count];
    device->distance_ms = trip_ms / 2;
    while (count--) {
        struct actor *actor = actor_add(device);
        actor->handles[0].is_hasty = hasty;
        actor->idle = put_ended;
        writers[actor->number] = (struct writer){.begun_ms = timeline_now()};
        timeline_after(dice_below(50), (struct event){put_due, actor, .last = false});
    }
    return first;
}

static struct actor *open_with_entry(uint64_t seed)
{
    scene_open(seed, REGIME_MINORITY, 1, 3, 0);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    stopping = false;
    return owner;
}

/* Counts a change that is still waiting too. */
static uint64_t longest_wait_ms(const struct writer *first, unsigned count)
{
    uint64_t longest_ms = 0;
    for (const struct writer *writer = first; writer < first + count; writer++)
        longest_ms =
            larger(longest_ms, larger(writer->longest_ms, minus(timeline_now(), writer->begun_ms)));
    return longest_ms;
}

static void stop_and_close(void)
{
    stopping = true;
    world_run_until(actors_are_idle);
    scene_close();
}

static void every_writer_has_its_turn(void **state)
{
    (void)state;
    static const struct {
        unsigned near, far, trip_ms, bound_ms;
    } crowds[] = {{1, 1, 60, 1200},   {1, 1, 300, 6000},  {4, 1, 150, 3000},  {4, 4, 60, 3000},
                  {3, 3, 300, 12000}, {20, 2, 100, 4500}, {0, 8, 200, 18000}, {24, 0, 0, 1500}};
    for (unsigned i = 0; i < COUNT(crowds); i++) {
        for (unsigned run = 0; run < 2 * SEEDS; run++) {
            open_with_entry(run + 1);
            struct writer *first = add_writers(crowds[i].near, 0, run % 2);
            add_writers(crowds[i].far, crowds[i].trip_ms, run % 2);
            world_run_for(3 * crowds[i].bound_ms);
            assert_in_range(longest_wait_ms(first, crowds[i].near + crowds[i].far), 0,
                            crowds[i].bound_ms);
            stop_and_close();
        }
    }
}

static void an_urgent_writer_goes_ahead_of_a_queue(void **state)
{
    (void)state;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        for (unsigned trip_ms = 0; trip_ms <= 300; trip_ms += 150) {
            open_with_entry(seed);
            add_writers(4, 0, false);
            add_writers(10, 200, false);
            struct writer *renewer = add_writers(1, trip_ms, false);
            renewer->pause_ms = RENEW_EVERY_MS;
            actors[actor_count - 1].handles[0].is_urgent = true;
            world_run_for(40000);
            assert_in_range(longest_wait_ms(renewer, 1), 0, 5000);
            stop_and_close();
        }
    }
}

static void a_rival_that_dies_is_awaited_only_for_what_it_claimed(void **state)
{
    (void)state;
    struct actor *owner = open_with_entry(1);
    struct actor *rival = scene_actor(USER_WRITER);
    rival->device->distance_ms = 30;
    scene_doom(rival, REQUEST_ACCEPT, 0);
    assert_int_equal(scene_do(rival, TASK_WRITE, SHAPE_INLINE), STATUS_CANCELLED);
    assert_in_range(scene_time_write(owner), 250, 600);
    assert_in_range(scene_time_write(owner), 0, 30);
    scene_close();
}

static uint64_t hostile_round, hostile_pause_ms;

static void claim_again(const struct event *event)
{
    struct mandate mandate;
    assert_true(forger_find_mandate(&mandate, 0, USER_WRITER, TIER_VALUE));
    struct turn turn;
    struct claim claim = {
        .above_round = hostile_round, .waited_ms = UINT64_MAX, .lasts_ms = UINT64_MAX};
    assert_true(claim_turn(&turn, &claim, dice_u64()));
    hostile_round = turn.round;
    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, &mandate, turn);
    raid_send(0, &request, ~0U);
    timeline_after(hostile_pause_ms, *event);
}

static struct actor *open_with_claims_every(uint64_t pause_ms)
{
    /* A liar only so that the forger sees the entry's records. */
    scene_open(1, REGIME_MINORITY, 1, 3, 1);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    hostile_pause_ms = pause_ms;
    timeline_after(0, (struct event){.fire = claim_again});
    world_run_for(100);
    return owner;
}

static void a_rival_that_only_ever_claims_costs_a_bounded_wait(void **state)
{
    (void)state;
    struct actor *owner = open_with_claims_every(500);
    for (unsigned i = 0; i < 3; i++) {
        assert_in_range(scene_time_write(owner), CLAIM_MAX_MS / 2, CLAIM_MAX_MS + 100);
        world_run_for(600);
    }
    scene_close();
}

/* Only then may a signal end the call. */
static void a_hard_put_that_never_gets_a_turn_counts_as_stalled(void **state)
{
    (void)state;
    struct actor *owner = open_with_claims_every(1);
    client_set_hard(owner->device->client, true);
    task_start(owner, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE});
    world_run_for(OPERATION_DEADLINE_MS + 100);
    assert_true(owner->busy);
    assert_true(client_is_stalled(owner->device->client, timeline_now()));
    scene_close();
}

static void a_hard_client_gives_up_on_a_doubt_that_it_may_not_settle(void **state)
{
    (void)state;
    scene_open(1, REGIME_MINORITY, 1, 3, 1);
    struct actor *owner = scene_actor(USER_OWNER);
    assert_ok(scene_do(owner, TASK_CREATE, SHAPE_INLINE));
    assert_ok(scene_do(owner, TASK_WRITE, SHAPE_INLINE));
    /* The last round there is beats the accept that follows, and leaves none to settle it in. */
    struct mandate mandate;
    assert_true(forger_find_mandate(&mandate, 0, USER_WRITER, TIER_VALUE));
    progress_note_jam(0, history_head(0, TIER_ACL)->depth);
    struct request request = {.kind = REQUEST_PREPARE};
    proof_prepare(&request.prepare, &mandate, (struct turn){UINT64_MAX, UINT64_MAX});
    raid_send(0, &request, ~0U);
    world_run_for(100);
    client_set_hard(owner->device->client, true);
    task_start(owner, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE, .once = true});
    world_run_for(OPERATION_DEADLINE_MS + REPLY_DEADLINE_MS);
    assert_false(owner->busy);
    assert_int_equal(owner->status, STATUS_UNCERTAIN);
    scene_close();
}

/* Thousands of puts, and no forgery. */
static int setup_with_model_crypto(void **state)
{
    int result = scene_setup(state);
    model_crypto_enable(true);
    return result;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_writer_has_its_turn),
        cmocka_unit_test(an_urgent_writer_goes_ahead_of_a_queue),
        cmocka_unit_test(a_rival_that_dies_is_awaited_only_for_what_it_claimed),
        cmocka_unit_test(a_rival_that_only_ever_claims_costs_a_bounded_wait),
        cmocka_unit_test(a_hard_put_that_never_gets_a_turn_counts_as_stalled),
        cmocka_unit_test(a_hard_client_gives_up_on_a_doubt_that_it_may_not_settle),
    };
    return cmocka_run_group_tests(tests, setup_with_model_crypto, NULL);
}
