/* Changes to an inode's entry: puts of its value, and sets of its ACL. state.c does the reading. */
#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/fence.h"

bool is_passing(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN || status == STATUS_BUSY ||
           status == STATUS_CANCELLED || status == STATUS_NO_MEMORY;
}

bool may_take_effect(enum status status)
{
    return status == STATUS_UNCERTAIN || status == STATUS_NO_SPACE || status == STATUS_NO_MEMORY ||
           status == STATUS_DAMAGED || status == STATUS_NEWER_FORMAT || status == STATUS_CANCELLED;
}

static void run_put(struct inode *inode, struct job *put)
{
    struct job *rider = inode->state->rider;
    struct job jobs[] = {*put, rider ? *rider : (struct job){0}};
    session_run_all(inode->fs->session, jobs, rider ? COUNT(jobs) : 1);
    put->status = jobs[0].status;
    if (rider)
        rider->status = jobs[1].status;
}

enum status state_put(struct inode *inode, struct value *value)
{
    struct state *state = inode->state;
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct job job = {.kind = JOB_PUT,
                      .entry = &state->entry,
                      .credentials = &state->credentials,
                      .tier = TIER_VALUE};
    TRY(value_seal(&job.content, &payload, value, state->acl));
    TRY(vault_deliver(&state->vault, &job.blocks));
    TRY(guards_confirm(&job.not_after_ms));
    uint64_t distrust_count = inode->fs->distrust_count;
    state->sent_revision = value->attributes.revision;
    run_put(inode, &job);
    /* A change that succeeded may already have others on top of it. */
    if (job.status == STATUS_OK && !value->deleted &&
        bytes_equal(state->entry.records[TIER_VALUE]->content.payload, job.content.payload)) {
        state->distrust_count = distrust_count;
        state_adopt(inode, value);
    }
    /* Even a failure may have brought news. */
    (void)state_absorb(inode);
    return job.status;
}

static enum status try_update(struct inode *inode, value_edit *edit, void *context, bool *was_put)
{
    struct state *state = inode->state;
    TRY(state_require(inode, RIGHT_WRITE));
    struct value value CLEANUP(value_free);
    TRY(value_copy(&value, &state->value));
    TRY(edit(inode, &value, context));
    *was_put = true;
    return state_put(inode, &value);
}

/* Whether asking the peers again could not change this failure of an edit. */
static bool is_final(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_CANCELLED || status == STATUS_LEASE_LOST;
}

enum status state_update(struct inode *inode, value_edit *edit, void *context)
{
    TRY(state_ensure(inode));
    TRY(edits_commit(inode));
    bool confirmed = !state_life_ms(inode);
    for (unsigned lost = 0;; lost++) {
        bool was_put = false;
        enum status status = try_update(inode, edit, context, &was_put);
        vault_reset(&inode->state->vault);
        inode->state->rider = NULL;
        if (was_put ? status != STATUS_CONFLICT : confirmed || is_final(status))
            return status;
        if (lost == LOST_RACES_MAX)
            return STATUS_BUSY;
        if (!was_put)
            TRY(state_reload(inode));
        confirmed = true;
    }
}

enum status state_set(struct inode *inode, struct set *set)
{
    TRY(state_ensure(inode));
    TRY(guards_confirm(&(uint64_t){0}));
    if (birth_is_editable(inode->state->birth) && !set->rotate && secret_is_zero(&set->new_link))
        return set->edit(&inode->state->acl->policy, set->context);
    TRY(edits_commit(inode));
    struct state *state = inode->state;
    state_take_links(inode);
    if (state->condition == STATUS_OK)
        set->keep_from = state->value.attributes.oldest_epoch;
    struct set_driver driver = {.entry = &state->entry,
                                .credentials = &state->credentials,
                                .set = set,
                                .confirm = guards_confirm,
                                .is_fresh = state->condition == STATUS_OK && state_life_ms(inode)};
    enum status status = session_drive(inode->fs->session, &driver);
    (void)state_absorb(inode);
    return status;
}
