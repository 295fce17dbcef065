#include "fs/merge.h"

#include <string.h>

#include "fs/conflict.h"

#define COPIES_MAX 2
#define COMPARED_AT_ONCE (256 * KIB)
#define HOLE_COMPARED_MAX (64 * MIB)

static size_t range_count(const struct edits *edits)
{
    return edits->ranges.size / sizeof(struct range);
}

/* A written range, less what a later truncation took of it. */
static struct range range_at(const struct edits *edits, size_t position)
{
    struct range range;
    memcpy(&range, edits->ranges.data + position * sizeof(range), sizeof(range));
    uint64_t size = edits->sealed.attributes.size;
    range.end = range.end < size ? range.end : size;
    range.start = range.start < range.end ? range.start : range.end;
    return range;
}

static enum status range_differs(struct vault *vault, const struct value *a, const struct value *b,
                                 struct range range, bool *differs)
{
    /* A hole may be of any size, so a large one is not searched. */
    *differs = range.is_hole && range.end - range.start > HOLE_COMPARED_MAX;
    struct editor first;
    struct editor second;
    editor_init(&first, vault, a);
    editor_init(&second, vault, b);
    struct buffer scratch CLEANUP(buffer_free) = {0};
    uint8_t *bytes = buffer_extend(&scratch, 2 * COMPARED_AT_ONCE);
    if (!bytes)
        return STATUS_NO_MEMORY;
    for (uint64_t at = range.start; at < range.end && !*differs; at += COMPARED_AT_ONCE) {
        size_t size =
            range.end - at < COMPARED_AT_ONCE ? (size_t)(range.end - at) : COMPARED_AT_ONCE;
        TRY(editor_read(&first, at, size, bytes));
        TRY(editor_read(&second, at, size, bytes + size));
        *differs = memcmp(bytes, bytes + size, size) != 0;
    }
    return STATUS_OK;
}

/* Whether replaying the edits would destroy something that `theirs` changed. */
static enum status find_overlap(struct state *state, const struct value *theirs, bool *overlaps)
{
    const struct edits *edits = state->edits;
    const struct value *base = &state->value;
    *overlaps = false;
    if (!edits->bytes_changed || edits->appends_only || !theirs->attributes.size ||
        theirs->attributes.revision == base->attributes.revision)
        return STATUS_OK;
    *overlaps =
        edits->truncated_to != NOT_TRUNCATED || theirs->attributes.size < base->attributes.size;
    for (size_t i = 0; i < range_count(edits) && !*overlaps; i++) {
        enum status status =
            range_differs(&state->vault, base, theirs, range_at(edits, i), overlaps);
        /* After a long outage the base is gone from the peers. In doubt, keep a copy. */
        *overlaps |= status == STATUS_DAMAGED;
        TRY(*overlaps ? STATUS_OK : status);
    }
    return STATUS_OK;
}

enum status merge_rescue(struct inode *inode, struct inode **copy)
{
    struct edits *edits = inode->state->edits;
    struct vault *vault = &inode->state->vault;
    vault->salvages = true;
    vault->has_gaps = edits->lacks_base;
    enum status status = conflict_keep(inode, &edits->sealed, copy);
    vault->salvages = vault->has_gaps = false;
    TRY(status);
    dirty_abandon(&edits->dirty);
    state_announce(inode);
    return STATUS_OK;
}

static enum status replay(struct editor *editor, const struct state *state)
{
    const struct edits *edits = state->edits;
    const struct value *mine = &edits->sealed;
    uint64_t base_size = state->value.attributes.size;
    if (edits->appends_only)
        return editor_copy(editor, editor->size, mine, base_size, mine->attributes.size);
    if (edits->truncated_to < editor->size)
        TRY(editor_truncate(editor, edits->truncated_to));
    for (size_t i = 0; i < range_count(edits); i++) {
        struct range range = range_at(edits, i);
        while (range.is_hole && range.start < range.end)
            TRY(editor_punch(editor, &range.start, range.end));
        TRY(editor_copy(editor, range.start, mine, range.start, range.end));
    }
    bool resized = edits->truncated_to != NOT_TRUNCATED || mine->attributes.size > base_size;
    return resized && mine->attributes.size > editor->size
               ? editor_truncate(editor, mine->attributes.size)
               : STATUS_OK;
}

/* Whether they are stored alike too: a rekey keeps the revision. */
static bool has_same_bytes(const struct value *a, const struct value *b)
{
    return a->attributes.revision == b->attributes.revision &&
           hash_equal(&a->tree.root, &b->tree.root);
}

static enum status graft(struct value *value, const struct value *bytes)
{
    value->attributes.size = bytes->attributes.size;
    value->attributes.revision = bytes->attributes.revision;
    value->attributes.oldest_epoch = bytes->attributes.oldest_epoch;
    value->tree = bytes->tree;
    return buffer_assign(&value->inline_data, buffer_bytes(&bytes->inline_data));
}

static enum status keep_theirs(struct inode *inode, const struct value *theirs)
{
    struct edits *edits = inode->state->edits;
    if (edits->copy_count == COPIES_MAX)
        return STATUS_EXISTS;
    enum status status = conflict_keep(inode, theirs, NULL);
    TRY(status == STATUS_DAMAGED ? STATUS_EXISTS : status);
    edits->copy_count++;
    edits->kept_revision = theirs->attributes.revision;
    return STATUS_CONFLICT;
}

static enum status merge(struct inode *inode, struct value *theirs)
{
    struct state *state = inode->state;
    struct edits *edits = state->edits;
    bool overlaps = false;
    if (!edits->copy_count || edits->kept_revision != theirs->attributes.revision)
        TRY(find_overlap(state, theirs, &overlaps));
    if (overlaps)
        return keep_theirs(inode, theirs);

    struct value merged CLEANUP(value_free);
    TRY(value_copy(&merged, theirs));
    struct editor editor CLEANUP(editor_free);
    editor_init(&editor, &state->vault, theirs);
    if (edits->bytes_changed && has_same_bytes(theirs, &state->value) && !edits->lacks_base &&
        edits->sealed_epoch >= state->acl->epoch) {
        TRY(graft(&merged, &edits->sealed));
        editor.oldest_epoch = edits->sealed_epoch;
    } else if (edits->bytes_changed) {
        dirty_abandon(&edits->dirty);
        TRY(replay(&editor, state));
        TRY(editor_finish(&editor, &merged));
        merged.attributes.revision = random_u64();
    }
    edits_stamp(edits, &merged.attributes);

    if (theirs->attributes.revision != state->value.attributes.revision)
        state_note_foreign_write(inode);
    edits->lacks_base = false;
    value_move(&edits->sealed, &merged);
    edits->sealed_epoch = editor.oldest_epoch;
    editor_init(&edits->editor, &state->vault, &edits->sealed);
    state_adopt(inode, theirs);
    return STATUS_OK;
}

enum status merge_if_needed(struct inode *inode)
{
    struct state *state = inode->state;
    const struct record *newest = state->entry.records[TIER_VALUE];
    if (record_same_content(newest, state->sources[TIER_VALUE]) && !state->edits->lacks_base &&
        state->edits->sealed_epoch >= state->acl->epoch)
        return STATUS_OK;
    struct value theirs CLEANUP(value_free);
    TRY(value_open(&theirs, newest, state->acl));
    TRY(lease_check(inode, &theirs));
    return merge(inode, &theirs);
}
