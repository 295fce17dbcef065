#include "tests/sim/scene.h"

#include <stdlib.h>

#include "tests/sim/model_crypto.h"

/* Time for what is still in flight to arrive. */
#define QUIET_MS 20

static struct lie standing_lie;

int scene_setup(void **state)
{
    (void)state;
    tracing = getenv("SIM_TRACE") != NULL;
    dice_install();
    model_crypto_enable(false);
    return crypto_init() == STATUS_OK ? 0 : -1;
}

void scene_open(uint64_t seed, enum regime regime, unsigned k, unsigned n, unsigned liars)
{
    /* A test that failed has left its world behind. */
    world_close();
    dice_seed(seed);
    world_open(&(struct settings){.regime = regime,
                                  .k = k,
                                  .n = n,
                                  .hosts = n,
                                  .entries = 1,
                                  .liars = (1U << liars) - 1,
                                  .latency_ms = 2});
}

static void assert_no_violation(void)
{
    if (violation.check)
        fail_msg("breaks \"%s\": %s", check_name(violation.check), violation.text);
}

void scene_close(void)
{
    rights_check_secrecy();
    assert_no_violation();
    world_close();
}

struct actor *scene_actor(enum user user)
{
    return actor_add(device_add(user));
}

static enum status perform(struct actor *actor, struct task task)
{
    enum status status = task_run(actor, task);
    world_run_for(QUIET_MS);
    assert_no_violation();
    return status;
}

enum status scene_do(struct actor *actor, enum task_kind kind, enum shape shape)
{
    return perform(actor, (struct task){.kind = kind, .shape = shape});
}

uint64_t scene_time_write(struct actor *actor)
{
    uint64_t begun_ms = timeline_now();
    assert_ok(task_run(actor, (struct task){.kind = TASK_WRITE, .shape = SHAPE_INLINE}));
    return timeline_now() - begun_ms;
}

enum status scene_set(struct actor *actor, enum user grantee, unsigned rights)
{
    return perform(actor, (struct task){.kind = TASK_SET, .grantee = grantee, .rights = rights});
}

uint64_t scene_version(const struct actor *actor)
{
    const struct record *value = actor->handles[0].records[TIER_VALUE];
    return value ? value->version : 0;
}

void scene_doom(struct actor *actor, enum request_kind kind, unsigned reach)
{
    actor->device->fatal_request = kind;
    actor->device->reach = reach;
}

static struct lie tell_standing_lie(const struct host *host, const struct request *request)
{
    (void)host;
    (void)request;
    return standing_lie;
}

void scene_lie(struct lie lie)
{
    standing_lie = lie;
    liars_follow(tell_standing_lie);
}
