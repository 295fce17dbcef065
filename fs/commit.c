/* Committing a file's edits, and what becomes of those that cannot be. edits.c gathers them. */
#include "fs/birth.h"
#include "fs/chores.h"
#include "fs/edits.h"
#include "fs/merge.h"
#include "fs/unsaved.h"

#define RETRY_MS 1000

static enum status finish_bytes(struct state *state)
{
    struct edits *edits = state->edits;
    enum status status = editor_finish(&edits->editor, &edits->sealed);
    if (status != STATUS_DAMAGED)
        return status;
    /* The version that they rest on was replaced while this mount slept, and has expired. */
    state->vault.salvages = true;
    status = editor_finish(&edits->editor, &edits->sealed);
    edits->lacks_base = state->vault.has_gaps;
    state->vault.salvages = state->vault.has_gaps = false;
    return status;
}

static enum status seal(struct state *state)
{
    struct edits *edits = state->edits;
    if (edits->is_sealed)
        return STATUS_OK;
    value_free(&edits->sealed);
    value_free(&edits->written_base);
    TRY(value_copy(&edits->sealed, &state->value));
    TRY(value_copy(&edits->written_base, &state->value));
    if (edits->bytes_changed) {
        TRY(finish_bytes(state));
        edits->sealed.attributes.revision = random_u64();
    }
    edits_stamp(edits, &edits->sealed.attributes);
    edits->sealed_epoch = edits->editor.oldest_epoch;
    edits->is_sealed = true;
    edits->written = edits->editor;
    edits->written.base = &edits->written_base;
    editor_init(&edits->editor, &state->vault, &edits->sealed);
    return STATUS_OK;
}

static enum status rescue(struct inode *inode, struct inode **copy)
{
    TRY(seal(inode->state));
    return merge_rescue(inode, copy);
}

/* If too many writers have come since to tell, a second try could apply it twice. A copy cannot. */
static enum status note_outcome(struct inode *inode, enum status status)
{
    struct edits *edits = inode->state->edits;
    edits->in_doubt = inode->state->entry.doubt.open;
    edits->is_stranded = status == STATUS_UNCERTAIN && !edits->in_doubt && edits->bytes_changed;
    return edits->is_stranded ? rescue(inode, NULL) : status;
}

/* STATUS_CONFLICT if the commit that is in doubt has had no effect. */
static enum status resolve_doubt(struct inode *inode)
{
    struct state *state = inode->state;
    if (!state->edits->in_doubt)
        return STATUS_CONFLICT;
    enum status status =
        session_run(inode->fs->session, &(struct job){.kind = JOB_RESOLVE,
                                                      .entry = &state->entry,
                                                      .credentials = &state->credentials});
    (void)state_absorb(inode);
    return note_outcome(inode, status);
}

static enum status try_commit(struct inode *inode)
{
    struct state *state = inode->state;
    struct edits *edits = state->edits;
    enum status status = edits_require_writable(inode);
    if (status == STATUS_DELETED && edits->bytes_changed)
        return rescue(inode, NULL);
    TRY(status);
    TRY(seal(state));
    status = merge_if_needed(inode);
    if (status == STATUS_EXISTS)
        return rescue(inode, NULL);
    TRY(status);
    TRY(lease_check(inode, &edits->sealed));
    state->entry.doubt.open = false;
    return note_outcome(inode, state_put(inode, &edits->sealed));
}

static enum status commit_change(struct inode *inode)
{
    if (inode->state->edits->is_stranded)
        return rescue(inode, NULL);
    enum status status = resolve_doubt(inode);
    for (unsigned lost = 0; status == STATUS_CONFLICT; lost++)
        status = lost < LOST_RACES_MAX ? try_commit(inode) : STATUS_BUSY;
    return status;
}

static enum status try_birth(struct inode *inode)
{
    TRY(birth_prepare(inode));
    TRY(seal(inode->state));
    return birth_finish(inode, &inode->state->edits->sealed);
}

/* If its name has been taken meanwhile, its writer goes on in a copy under today's directory. */
static enum status commit_birth(struct inode *inode)
{
    enum status status = try_birth(inode);
    if (status != STATUS_DELETED)
        return status;
    if (!inode->state->edits->bytes_changed && !inode->state->writer_count)
        return STATUS_OK;
    struct inode *copy CLEANUP(inode_drop) = NULL;
    TRY(rescue(inode, &copy));
    return birth_move_to(inode, copy);
}

static enum status commit_once(struct inode *inode)
{
    return inode->state->birth ? commit_birth(inode) : commit_change(inode);
}

static enum status commit(struct inode *inode)
{
    struct state *state = inode->state;
    UNDER_GUARDS(state->edits->guards);
    enum status status = commit_once(inode);
    if (status != STATUS_DAMAGED)
        return status;
    /* The peers may have dropped what was sent long ago, or a version that has just been replaced.
     */
    state->entry.confirmed_ms = 0;
    TRY(vault_resend(&state->vault));
    return commit_once(inode);
}

enum status edits_commit(struct inode *inode)
{
    TRY(state_await_copy(inode));
    if (!inode->state->edits)
        return STATUS_OK;
    enum status status = commit(inode);
    if (!is_passing(status)) {
        edits_end(inode, status);
        return status;
    }
    inode->state->edits->dirty.failure = status;
    chores_schedule(inode, RETRY_MS);
    return status;
}

enum status edits_commit_if_due(struct inode *inode)
{
    struct edits *edits = inode->state->edits;
    uint64_t now_ms = clock_now_ms();
    uint64_t due_ms = edits && inode->state->writer_count ? edits_due_ms(edits) : 0;
    if (due_ms <= now_ms)
        return edits_commit(inode);
    chores_schedule(inode, due_ms - now_ms);
    return STATUS_OK;
}

static void set_aside(struct inode *inode, enum status loss)
{
    struct fs *fs = inode->fs;
    struct edits *edits = inode->state->edits;
    const struct editor *editor = edits->is_sealed ? &edits->written : &edits->editor;
    enum status keeping = STATUS_UNSUPPORTED;
    /* No program can ask for an unlinked file again, nor miss bytes where none were written. */
    if (inode->state->unlinked || !editor_leaf_count(editor))
        keeping = STATUS_NOT_FOUND;
    else if (fs->host.home)
        keeping =
            unsaved_keep(&(struct unsaved_store){fs->host.home, fs->identity}, inode, editor, loss);
    dirty_abandon(&edits->dirty);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    fs_report_loss(fs, slot.name, loss, keeping);
}

void edits_end(struct inode *inode, enum status loss)
{
    struct state *state = inode->state;
    /* A new entry that never got its name was given to nobody. */
    if (loss != STATUS_OK && (!state->birth || state->birth->named_ms))
        set_aside(inode, loss);
    /* A new file whose data does not fit stays, empty, with its owner and mode. */
    bool starts_over = loss == STATUS_NO_SPACE && state->edits->bytes_changed &&
                       birth_is_editable(state->birth) && state->birth->named_ms;
    edits_free(&state->edits);
    vault_reset(&state->vault);
    if (!starts_over || edits_begin(inode) != STATUS_OK) {
        birth_end(inode);
        (void)state_absorb(inode);
    }
    if (!state->edits && !state->unlinked && !state->lease.is_behind)
        chores_cancel(inode);
    if (loss == STATUS_OK)
        return;
    state->loss = loss;
    state->loss_count++;
    state_announce(inode);
}
