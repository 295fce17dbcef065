#include "fs/edits.h"

#include <stdlib.h>

#include "fs/birth.h"
#include "fs/chores.h"
#include "fs/merge.h"
#include "fs/set_id.h"
#include "fs/succession.h"

#define COMMIT_AFTER_MS 1000
/* Overwriting waits longer for its close, so that others see, and a crash leaves, a whole version.
 */
#define OVERWRITE_COMMIT_AFTER_MS 30000
/* These bound what a commit must remember, and what peers hold for it. */
#define RANGES_MAX 16384
#define EDITED_LEAVES_MAX (128 * MIB / LEAF_SIZE)
/* Beyond this many files with edits, each write is committed at once. */
#define DIRTY_FILES_MAX 64

void edits_free(struct edits **edits)
{
    if (!*edits)
        return;
    (*edits)->fs->dirty_files--;
    editor_free(&(*edits)->editor);
    value_free(&(*edits)->sealed);
    buffer_free(&(*edits)->ranges);
    guards_drop(&(*edits)->guards);
    free(*edits);
    *edits = NULL;
}

/* STATUS_DELETED also if a rekey has given its name to a copy. */
static enum status require_writable(struct inode *inode)
{
    struct state *state = inode->state;
    enum status status = state_require(inode, RIGHT_READ | RIGHT_WRITE);
    if (state->birth || (status == STATUS_OK ? !state_is_shared(state) : status != STATUS_DENIED))
        return status;
    struct succession succession CLEANUP(succession_free);
    TRY(succession_find(&succession, inode));
    return succession.heir ? STATUS_DELETED : state_require(inode, RIGHT_READ | RIGHT_WRITE);
}

enum status edits_begin(struct inode *inode)
{
    struct state *state = inode->state;
    TRY(guards_check());
    if (state->edits && state->edits->is_sealed)
        TRY(edits_commit(inode));
    if (state->edits)
        return guards_adopt(&state->edits->guards, state->lease.term);
    TRY(require_writable(inode));
    struct edits *edits = malloc(sizeof(*edits));
    if (!edits)
        return STATUS_NO_MEMORY;
    *edits = (struct edits){.fs = inode->fs,
                            .started_ms = clock_now_ms(),
                            .appends_only = true,
                            .truncated_to = NOT_TRUNCATED,
                            .modified = state->value.attributes.modified,
                            .changed = state->value.attributes.changed};
    editor_init(&edits->editor, &state->vault, &state->value);
    state->edits = edits;
    inode->fs->dirty_files++;
    chores_schedule(inode, COMMIT_AFTER_MS);
    return guards_adopt(&edits->guards, state->lease.term);
}

static void note_change(struct edits *edits)
{
    edits->bytes_changed = true;
    edits->modified = edits->changed = time_now();
}

static void note_range(struct edits *edits, struct range range)
{
    edits->overwrites |= range.start < edits->editor.base->attributes.size;
    struct range *last = edits->ranges.size
                             ? (struct range *)(void *)(edits->ranges.data + edits->ranges.size) - 1
                             : NULL;
    if (last && last->is_hole == range.is_hole && range.start >= last->start &&
        range.start <= last->end)
        last->end = range.end > last->end ? range.end : last->end;
    else
        put_fixed(&edits->ranges, range);
}

static uint64_t due_ms(const struct edits *edits)
{
    return edits->started_ms + (edits->overwrites ? OVERWRITE_COMMIT_AFTER_MS : COMMIT_AFTER_MS);
}

static bool is_due(const struct edits *edits)
{
    return edits->is_sealed || clock_now_ms() >= due_ms(edits) ||
           edits->ranges.size >= RANGES_MAX * sizeof(struct range) ||
           editor_leaf_count(&edits->editor) >= EDITED_LEAVES_MAX ||
           edits->fs->dirty_files > DIRTY_FILES_MAX;
}

/* Room is made first, so that a write that fails has not happened. */
static enum status make_room(struct inode *inode)
{
    struct state *state = inode->state;
    if (state->edits && state->edits->bytes_changed && is_due(state->edits))
        TRY(edits_commit(inode));
    TRY(edits_begin(inode));
    struct edits *edits = state->edits;
    if (editor_is_full(&edits->editor)) {
        /* Nothing is encrypted under a key that may have been revoked more than a moment ago. */
        TRY(require_writable(inode));
        TRY(editor_spill(&edits->editor));
    }
    return STATUS_OK;
}

enum status edits_write(struct inode *inode, uint64_t offset, struct bytes data, bool append)
{
    TRY(make_room(inode));
    struct edits *edits = inode->state->edits;
    if (append && offset != edits->editor.size) {
        /* The kernel went by a size that has since changed, and has cached the data in the wrong
         * place. */
        offset = edits->editor.size;
        state_announce(inode);
    }
    TRY(editor_write(&edits->editor, offset, data));
    note_change(edits);
    note_range(edits, (struct range){offset, offset + data.size, false});
    edits->appends_only &= append;
    return buffer_status(&edits->ranges);
}

enum status edits_truncate(struct inode *inode, uint64_t size)
{
    TRY(edits_begin(inode));
    struct edits *edits = inode->state->edits;
    uint64_t old_size = edits->editor.size;
    TRY(editor_truncate(&edits->editor, size));
    if (size < old_size && size < edits->truncated_to)
        edits->truncated_to = size;
    if (size == old_size) {
        edits->modified = edits->changed = time_now();
        return STATUS_OK;
    }
    note_change(edits);
    edits->appends_only = false;
    edits->overwrites |= size < edits->editor.base->attributes.size;
    return STATUS_OK;
}

enum status edits_punch(struct inode *inode, uint64_t start, uint64_t end)
{
    struct state *state = inode->state;
    for (;;) {
        TRY(make_room(inode));
        struct edits *edits = state->edits;
        end = end < edits->editor.size ? end : edits->editor.size;
        if (start >= end)
            return STATUS_OK;
        struct range range = {start, start, true};
        TRY(editor_punch(&edits->editor, &range.end, end));
        note_change(edits);
        note_range(edits, range);
        edits->appends_only = false;
        TRY(buffer_status(&edits->ranges));
        start = range.end;
    }
}

void edits_stamp(const struct edits *edits, struct attributes *attributes)
{
    if (edits->sets_accessed)
        attributes->accessed = edits->accessed;
    attributes->modified = edits->modified;
    attributes->changed = edits->changed;
    if (edits->bytes_changed)
        set_id_note_write(attributes, edits->editor.vault->acl);
}

static enum status seal(struct state *state)
{
    struct edits *edits = state->edits;
    if (edits->is_sealed)
        return STATUS_OK;
    value_free(&edits->sealed);
    TRY(value_copy(&edits->sealed, &state->value));
    if (edits->bytes_changed) {
        TRY(editor_finish(&edits->editor, &edits->sealed));
        edits->sealed.attributes.revision = random_u64();
    }
    edits_stamp(edits, &edits->sealed.attributes);
    edits->sealed_epoch = edits->editor.oldest_epoch;
    edits->is_sealed = true;
    editor_free(&edits->editor);
    editor_init(&edits->editor, &state->vault, &edits->sealed);
    return STATUS_OK;
}

/* If too many writers have come since to tell, a second try could apply it twice. A copy cannot. */
static enum status note_outcome(struct inode *inode, enum status status)
{
    struct edits *edits = inode->state->edits;
    edits->in_doubt = inode->state->entry.doubt.open;
    edits->is_stranded = status == STATUS_UNCERTAIN && !edits->in_doubt && edits->bytes_changed;
    return edits->is_stranded ? merge_rescue(inode) : status;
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
    enum status status = require_writable(inode);
    if (status == STATUS_DELETED && edits->bytes_changed) {
        TRY(seal(state));
        return merge_rescue(inode);
    }
    TRY(status);
    TRY(seal(state));
    TRY(merge_if_needed(inode));
    TRY(lease_check(inode, &edits->sealed));
    state->entry.doubt.open = false;
    return note_outcome(inode, state_put(inode, &edits->sealed));
}

static enum status commit(struct inode *inode)
{
    struct state *state = inode->state;
    UNDER_GUARDS(state->edits->guards);
    if (state->birth) {
        TRY(guards_confirm(&(uint64_t){0}));
        TRY(birth_prepare(inode));
        TRY(seal(state));
        return birth_finish(inode, &state->edits->sealed);
    }
    if (state->edits->is_stranded)
        return merge_rescue(inode);
    enum status status = resolve_doubt(inode);
    for (unsigned lost = 0; status == STATUS_CONFLICT; lost++)
        status = lost < LOST_RACES_MAX ? try_commit(inode) : STATUS_BUSY;
    return status;
}

static bool is_passing(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN || status == STATUS_BUSY ||
           status == STATUS_CANCELLED || status == STATUS_NO_MEMORY;
}

enum status edits_commit(struct inode *inode)
{
    if (!inode->state->edits)
        return STATUS_OK;
    enum status status = commit(inode);
    if (is_passing(status))
        chores_schedule(inode, COMMIT_AFTER_MS);
    else
        edits_end(inode, status);
    return status;
}

enum status edits_commit_if_due(struct inode *inode)
{
    const struct edits *edits = inode->state->edits;
    uint64_t now_ms = clock_now_ms();
    if (!edits || is_due(edits) || !inode->state->writer_count)
        return edits_commit(inode);
    chores_schedule(inode, due_ms(edits) - now_ms);
    return STATUS_OK;
}

void edits_end(struct inode *inode, enum status loss)
{
    struct state *state = inode->state;
    edits_free(&state->edits);
    vault_reset(&state->vault);
    birth_end(inode);
    (void)state_absorb(inode);
    if (!state->unlinked && !state->lease.is_behind)
        chores_cancel(inode);
    if (loss == STATUS_OK)
        return;

    state->loss = loss;
    state->loss_count++;
    inode->fs->lost_data = true;
    state_announce(inode);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    if (inode->fs->host.lost)
        inode->fs->host.lost(inode->fs->host.context, slot.name, loss);
}
