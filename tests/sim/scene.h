/* For scenarios: a world with one entry, in which only the faults that a test names occur. */
#pragma once

#include "tests/sim/liar.h"
#include "tests/sim/task.h"
#include "tests/unit/unit.h"

#define JUST_IN_TIME_MS (REPLY_DEADLINE_MS - 50)

/* The first `liars` peers lie, but answer honestly until they get a script. */
void scene_open(uint64_t seed, enum regime regime, unsigned k, unsigned n, unsigned liars);
/* Fails the test if any checker has objected. */
void scene_close(void);

/* On a device of its own. */
struct actor *scene_actor(enum user user);
enum status scene_do(struct actor *actor, enum task_kind kind, enum shape shape);
/* The virtual milliseconds that a small write takes. It must succeed. */
uint64_t scene_time_write(struct actor *actor);
enum status scene_set(struct actor *actor, enum user grantee, unsigned rights);
uint64_t scene_version(const struct actor *actor);
/* The device will crash on its next such request, which only the peers in `reach` get. */
void scene_doom(struct actor *actor, enum request_kind kind, unsigned reach);

/* From now on the liars tell this lie to every request. */
void scene_lie(struct lie lie);

int scene_setup(void **state);
