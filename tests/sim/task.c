#include "tests/sim/task.h"

#include <sys/stat.h>

#include "tests/sim/memory_store.h"
#include "tests/sim/raid.h"
#include "tests/sim/value.h"

#define TRIES_MAX 3

static void write_begin(struct actor *actor);

static struct entry *handle_of(struct actor *actor)
{
    return &actor->handles[actor->task.entry];
}

static void entry_job(struct actor *actor, enum job_kind kind, void (*next)(struct actor *))
{
    actor->job = (struct job){.kind = kind, .entry = handle_of(actor), .tier = TIER_VALUE};
    actor_start_job(actor, next);
}

static void finish_as_job(struct actor *actor)
{
    actor_finish(actor, actor->job.status);
}

/* The task has just read the entry, so whoever surely has the right must find it there. */
static void finish_denied(struct actor *actor, unsigned right)
{
    if (world_is_consistent() && actor->scratch.confirmed &&
        rights_held_since(&actor->scratch.standing, right))
        report_violation(CHECK_COMPLETES, "the %s is denied a right that it holds",
                         user_name(actor->device->user));
    actor_finish(actor, STATUS_DENIED);
}

static enum status open_acl(struct actor *actor, struct acl *acl)
{
    struct record *const *records = handle_of(actor)->records;
    *acl = (struct acl){0};
    if (!records[TIER_ACL])
        return STATUS_NOT_FOUND;
    return acl_open(acl, records[TIER_CHARTER], records[TIER_ACL], &actor->credentials);
}

/* Moves up to `limit` more of the task's blocks into its batch. */
static struct batch *next_batch(struct scratch *scratch, unsigned limit, bool with_bytes)
{
    batch_clear(&scratch->batch);
    while (scratch->blocks_done < scratch->blocks.count && scratch->batch.count < limit) {
        const struct tree *tree = scratch->blocks.trees[scratch->blocks_done++];
        batch_add(&scratch->batch, &tree->hash, with_bytes ? tree->block : NULL);
    }
    return &scratch->batch;
}

static void read_blocks(struct actor *actor)
{
    struct scratch *scratch = &actor->scratch;
    const struct batch *batch = &scratch->batch;
    for (unsigned i = 0; actor->job.status == STATUS_OK && i < batch->count; i++) {
        const struct tree *tree = scratch->blocks.trees[scratch->blocks_done - batch->count + i];
        if (!bytes_equal(blob_bytes(batch->blocks[i]), blob_bytes(tree->block)))
            report_violation(CHECK_AUTHORISED, "a block was read with the wrong bytes");
    }
    if (actor->job.status != STATUS_OK || scratch->blocks_done == scratch->blocks.count) {
        finish_as_job(actor);
        return;
    }
    tally(TALLY_TREE_READ);
    actor->job = (struct job){.kind = JOB_GET_BLOCKS,
                              .blocks = next_batch(scratch, BATCH_BLOCKS_MAX, false)};
    actor_start_job(actor, read_blocks);
}

static void read_value(struct actor *actor)
{
    const struct write *value = history_identify(handle_of(actor)->records[TIER_VALUE]);
    if (actor->job.status != STATUS_OK || !value) {
        finish_as_job(actor);
        return;
    }
    struct acl acl CLEANUP(acl_free);
    actor->scratch.confirmed = true;
    if (open_acl(actor, &acl) != STATUS_OK || !value_opens(&acl, value->content.payload)) {
        finish_denied(actor, RIGHT_READ);
        return;
    }
    tree_collect(value->tree, &actor->scratch.blocks);
    read_blocks(actor);
}

/* As a mount does, a writer brings to light what a get has waited for in vain. */
static void read_ended(struct actor *actor)
{
    struct acl acl CLEANUP(acl_free) = {0};
    if (actor->job.status == STATUS_OK && handle_of(actor)->is_stalled &&
        open_acl(actor, &acl) == STATUS_OK && acl.rights & RIGHT_WRITE)
        entry_job(actor, JOB_RESTAMP, finish_as_job);
    else
        read_value(actor);
}

static void compose(struct actor *actor, const struct acl *acl, const struct write *base)
{
    struct scratch *scratch = &actor->scratch;
    scratch->payload.size = 0;
    value_seal(&scratch->payload, acl);
    scratch->blocks.count = scratch->blocks_done = 0;
    scratch->tree = NULL;
    if (actor->task.shape == SHAPE_TREE)
        scratch->tree = tree_grow(1, 2, &scratch->blocks);
    else if (actor->task.shape == SHAPE_ANY && actor->task.kind != TASK_DELETE && dice_one_in(2))
        scratch->tree = tree_vary(base ? base->tree : NULL, &scratch->blocks);
}

static struct content composed(const struct actor *actor)
{
    const struct scratch *scratch = &actor->scratch;
    return (struct content){.payload = buffer_bytes(&scratch->payload),
                            .root = scratch->tree ? scratch->tree->hash : (struct hash){{0}},
                            .deleted = actor->task.kind == TASK_DELETE};
}

static void write_ended(struct actor *actor)
{
    bool may_retry = !actor->task.once && ++actor->scratch.tries < TRIES_MAX;
    if (may_retry && actor->job.status == STATUS_CONFLICT)
        write_begin(actor);
    else if (may_retry && actor->ticket.left_in_doubt)
        entry_job(actor, JOB_RESOLVE, write_ended);
    else
        finish_as_job(actor);
}

/* Sends some blocks ahead, and the rest with the put. */
static void write_send(struct actor *actor)
{
    struct scratch *scratch = &actor->scratch;
    unsigned left = scratch->blocks.count - scratch->blocks_done;
    if (scratch->blocks_done && actor->job.status != STATUS_OK) {
        finish_as_job(actor);
    } else if (left > BATCH_BLOCKS_MAX ||
               (left && actor->task.shape == SHAPE_ANY && dice_one_in(4))) {
        actor->job = (struct job){.kind = JOB_PUT_BLOCKS,
                                  .blocks = next_batch(scratch, dice_between(1, 64), true)};
        actor_start_job(actor, write_send);
    } else {
        actor->job = (struct job){.kind = JOB_PUT,
                                  .entry = handle_of(actor),
                                  .tier = TIER_VALUE,
                                  .content = composed(actor),
                                  .not_after_ms = actor->task.not_after_ms,
                                  .blocks = left ? next_batch(scratch, left, true) : NULL};
        actor_start_job(actor, write_ended);
    }
}

static void write_compose(struct actor *actor)
{
    struct acl acl CLEANUP(acl_free);
    enum status status = open_acl(actor, &acl);
    if (status == STATUS_NOT_FOUND) {
        actor_finish(actor, status);
    } else if (status != STATUS_OK || !(acl.rights & RIGHT_WRITE)) {
        finish_denied(actor, RIGHT_WRITE);
    } else {
        compose(actor, &acl, history_identify(handle_of(actor)->records[TIER_VALUE]));
        write_send(actor);
    }
}

static void write_confirmed(struct actor *actor)
{
    actor->scratch.confirmed = true;
    if (actor->job.status == STATUS_OK || actor->job.status == STATUS_NOT_FOUND)
        write_compose(actor);
    else
        finish_as_job(actor);
}

static void write_begin(struct actor *actor)
{
    actor->scratch.written_ms = timeline_now();
    if (entry_is_fresh(handle_of(actor), timeline_now()))
        write_compose(actor);
    else
        entry_job(actor, JOB_GET, write_confirmed);
}

static enum status policy_give(struct policy *policy, enum user user, unsigned rights)
{
    struct acl_item item = {.grantee = grantee_of_user(&world.users[user].signer.public_key),
                            .permits = (uint8_t)((rights & RIGHT_READ ? PERMIT_READ : 0) |
                                                 (rights & RIGHT_WRITE ? PERMIT_WRITE : 0)),
                            .admin = rights & RIGHT_ADMIN};
    if (rights)
        return acl_list_put(&policy->access, &item);
    acl_list_remove(&policy->access, &item.grantee);
    return STATUS_OK;
}

static enum status edit_policy(struct policy *policy, void *context)
{
    const struct grant *grant = context;
    return policy_give(policy, grant->user, grant->rights);
}

static void drive(struct actor *actor)
{
    struct scratch *scratch = &actor->scratch;
    if (set_driver_next(&scratch->driver, &actor->job)) {
        if (actor->job.kind == JOB_PUT)
            scratch->grant.sent[actor->job.tier] = true;
        actor_start_job(actor, drive);
    } else if (scratch->driver.status == STATUS_DENIED) {
        scratch->confirmed = true;
        finish_denied(actor, RIGHT_ADMIN);
    } else if (scratch->driver.status == STATUS_OK && scratch->driver.draft) {
        world.plots[actor->task.entry].created = true;
        scratch->driver.draft = NULL;
        write_begin(actor);
    } else {
        actor_finish(actor, scratch->driver.status);
    }
}

static void set_begin(struct actor *actor)
{
    struct scratch *scratch = &actor->scratch;
    const struct task *task = &actor->task;
    scratch->grant =
        (struct grant){.entry = task->entry, .user = task->grantee, .rights = task->rights};
    raid_at_set(&scratch->grant);
    rights_begin(&scratch->grant);
    scratch->granting = true;
    scratch->set = (struct set){.edit = edit_policy,
                                .context = &scratch->grant,
                                .rotate = scratch->grant.must_rotate || world.healed};
    scratch->driver = (struct set_driver){
        .entry = handle_of(actor), .credentials = &actor->credentials, .set = &scratch->set};
    drive(actor);
}

static void draft_begin(struct actor *actor, const struct plot *plot)
{
    const struct identity *owner = &world.users[USER_OWNER];
    struct policy policy;
    REQUIRE(policy_inherit(&policy, NULL, &owner->signer.public_key, S_IFREG | 0660, 0) ==
            STATUS_OK);
    for (unsigned user = USER_OWNER + 1; user < USER_COUNT; user++)
        REQUIRE(policy_give(&policy, user, plot->first_rights[user]) == STATUS_OK);
    draft_init(&actor->scratch.draft, owner, &plot->salt, &policy);
    actor->scratch.drafting = true;
}

static void create_ended(struct actor *actor)
{
    if (actor->job.status == STATUS_OK) {
        tally(TALLY_CREATED);
        world.plots[actor->task.entry].created = true;
    }
    finish_as_job(actor);
}

static void create_signed(struct actor *actor, struct plot *plot)
{
    struct scratch *scratch = &actor->scratch;
    if (plot->signed_draft[TIER_VALUE]) {
        /* The records outlast a crash here, as they would in a journal. */
        tally(TALLY_CREATE_REPEATED);
        handle_of(actor)->create_sent = true;
        scratch->tree = history_identify(plot->signed_draft[TIER_VALUE])->tree;
        tree_collect(scratch->tree, &scratch->blocks);
    } else {
        draft_begin(actor, plot);
        do
            compose(actor, &scratch->draft.acl, NULL);
        while (scratch->blocks.count > BATCH_BLOCKS_MAX);
        struct content value = composed(actor);
        REQUIRE(draft_sign(&scratch->draft, &world.network, &value,
                           (struct change){dice_u64(), dice_u64()},
                           plot->signed_draft) == STATUS_OK);
    }
    actor->job = (struct job){.kind = JOB_CREATE,
                              .entry = handle_of(actor),
                              .records = plot->signed_draft,
                              .blocks = next_batch(scratch, BATCH_BLOCKS_MAX, true)};
    actor_start_job(actor, create_ended);
}

static void create_begin(struct actor *actor)
{
    struct plot *plot = &world.plots[actor->task.entry];
    if (!plot->raced) {
        create_signed(actor, plot);
        return;
    }
    draft_begin(actor, plot);
    actor->credentials.salt = &plot->salt;
    actor->scratch.driver = (struct set_driver){.entry = handle_of(actor),
                                                .credentials = &actor->credentials,
                                                .draft = &actor->scratch.draft};
    drive(actor);
}

static void space_ended(struct actor *actor)
{
    const struct job *job = &actor->job;
    if (job->status == STATUS_OK && world.settings.regime == REGIME_MINORITY &&
        !world.settings.flaky && job->free_bytes != STORE_FREE_BYTES)
        report_violation(CHECK_AUTHORISED, "liars chose the answer to \"space\"");
    finish_as_job(actor);
}

void task_start(struct actor *actor, struct task task)
{
    static const char *const names[] = {"create", "read",    "write",   "delete",
                                        "set",    "restamp", "resolve", "space"};
    static unsigned updates;
    TRACE("a%u (%s on d%u) begins a task: %s e%u", actor->number, user_name(actor->device->user),
          actor->device->number, names[task.kind], task.entry);
    actor->busy = true;
    actor->task = task;
    actor->credentials.salt = NULL;
    actor->scratch.update = ++updates;
    actor->scratch.standing = rights_standing(task.entry, actor->device->user);
    switch (task.kind) {
    case TASK_CREATE:
        create_begin(actor);
        break;
    case TASK_READ:
        entry_job(actor, JOB_GET, read_ended);
        break;
    case TASK_WRITE:
    case TASK_DELETE:
        write_begin(actor);
        break;
    case TASK_SET:
        TRACE("    the %s is to have rights %#x", user_name(task.grantee), task.rights);
        set_begin(actor);
        break;
    case TASK_RESTAMP:
        entry_job(actor, JOB_RESTAMP, finish_as_job);
        break;
    case TASK_RESOLVE:
        entry_job(actor, JOB_RESOLVE, finish_as_job);
        break;
    case TASK_SPACE:
        actor->job = (struct job){.kind = JOB_SPACE};
        actor_start_job(actor, space_ended);
        break;
    }
}

enum status task_run(struct actor *actor, struct task task)
{
    if (violation.check)
        return STATUS_CANCELLED;
    task_start(actor, task);
    world_run_until(actors_are_idle);
    return actor->status;
}
