#include "fs/edits.h"

#include <stdlib.h>

#include "fs/chores.h"
#include "fs/set_id.h"
#include "fs/succession.h"

#define COMMIT_AFTER_MS 1000
/* Overwriting waits longer for its close, so that others see, and a crash leaves, a whole version.
 */
#define OVERWRITE_COMMIT_AFTER_MS 30000
/* These bound what a commit must remember, and what peers hold for it. */
#define RANGES_MAX 16384
#define EDITED_LEAVES_MAX (128 * MIB / LEAF_SIZE)

void edits_free(struct edits **edits)
{
    if (!*edits)
        return;
    dirty_remove(&(*edits)->dirty);
    editor_free(&(*edits)->written);
    value_free(&(*edits)->written_base);
    editor_free(&(*edits)->editor);
    value_free(&(*edits)->sealed);
    buffer_free(&(*edits)->ranges);
    guards_drop(&(*edits)->guards);
    free(*edits);
    *edits = NULL;
}

enum status edits_require_writable(struct inode *inode)
{
    struct state *state = inode->state;
    enum status status = state_require(inode, RIGHT_READ | RIGHT_WRITE);
    if (state->birth || (status != STATUS_OK && status != STATUS_DENIED))
        return status;
    TRY(succession_check_file(inode));
    return state_require(inode, RIGHT_READ | RIGHT_WRITE);
}

enum status edits_begin(struct inode *inode)
{
    struct state *state = inode->state;
    TRY(guards_check());
    TRY(state_await_copy(inode));
    if (state->edits && state->edits->is_sealed)
        TRY(edits_commit(inode));
    if (state->edits)
        return guards_adopt(&state->edits->guards, state->lease.term);
    TRY(edits_require_writable(inode));
    struct edits *edits = malloc(sizeof(*edits));
    if (!edits)
        return STATUS_NO_MEMORY;
    *edits = (struct edits){.appends_only = true,
                            .truncated_to = NOT_TRUNCATED,
                            .modified = state->value.attributes.modified,
                            .changed = state->value.attributes.changed};
    editor_init(&edits->editor, &state->vault, &state->value);
    state->edits = edits;
    state->vault.spools = true;
    dirty_add(&edits->dirty, inode);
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

uint64_t edits_due_ms(struct edits *edits)
{
    if (edits->is_sealed || edits->ranges.size >= RANGES_MAX * sizeof(struct range) ||
        editor_leaf_count(&edits->editor) >= EDITED_LEAVES_MAX || dirty_is_pressed(&edits->dirty))
        return 0;
    return edits->dirty.since_ms +
           (edits->overwrites ? OVERWRITE_COMMIT_AFTER_MS : COMMIT_AFTER_MS);
}

/* Commits the leaves that were sent, if a change to this range would waste too many of them. */
static enum status spare_sent(struct inode *inode, uint64_t start, uint64_t end)
{
    struct edits *edits = inode->state->edits;
    size_t count = edits ? editor_count_sent(&edits->editor, start, end) : 0;
    return count && !dirty_try_abandon(&edits->dirty, count) ? edits_commit(inode) : STATUS_OK;
}

/* Room is made first, so that a write that fails has not happened. */
static enum status make_room(struct inode *inode, uint64_t start, uint64_t end)
{
    struct state *state = inode->state;
    if (state->edits && state->edits->bytes_changed && edits_due_ms(state->edits) <= clock_now_ms())
        TRY(edits_commit(inode));
    TRY(edits_begin(inode));
    struct edits *edits = state->edits;
    if (editor_is_full(&edits->editor)) {
        /* Nothing is encrypted under a key that may have been revoked more than a moment ago. */
        TRY(edits_require_writable(inode));
        size_t plain_count = edits->editor.plain_count;
        enum status status = editor_spill(&edits->editor);
        edits->dirty.failure = status;
        dirty_note_staged(&edits->dirty, plain_count - edits->editor.plain_count);
        TRY(status);
    }
    TRY(spare_sent(inode, start, end));
    return state->edits ? STATUS_OK : edits_begin(inode);
}

enum status edits_write(struct inode *inode, uint64_t offset, struct bytes data, bool append)
{
    TRY(make_room(inode, offset, offset + data.size));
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
    TRY(spare_sent(inode, size, UINT64_MAX));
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
        TRY(make_room(inode, start, end));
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
