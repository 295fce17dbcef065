#include "fs/contents/editor.h"

#include <stdlib.h>
#include <string.h>
#include <uthash.h>

#include "acl/numbers.h"

#define PLAIN_LEAVES_MAX 32
#define READ_LEAVES_MAX 32

struct edited_leaf {
    uint64_t number;
    bool is_plain;
    struct buffer plain; /* what it lacks of LEAF_SIZE is zeros */
    struct hash hash;    /* once encrypted; zero for a hole */
    UT_hash_handle hh;
};

void editor_init(struct editor *editor, struct vault *vault, const struct value *base)
{
    *editor = (struct editor){.vault = vault,
                              .base = base,
                              .size = base->attributes.size,
                              .cut = TREE_LEAVES_MAX,
                              .oldest_epoch = UINT32_MAX};
}

static void leaf_drop(struct editor *editor, struct edited_leaf *leaf)
{
    HASH_DEL(editor->leaves, leaf);
    editor->plain_count -= leaf->is_plain;
    buffer_free(&leaf->plain);
    free(leaf);
}

void editor_free(struct editor *editor)
{
    struct edited_leaf *leaf = editor->leaves;
    HASH_CLEAR(hh, editor->leaves);
    for (struct edited_leaf *next; leaf; leaf = next) {
        next = leaf->hh.next;
        buffer_free(&leaf->plain);
        free(leaf);
    }
    editor->plain_count = 0;
}

static struct edited_leaf *leaf_find(const struct editor *editor, uint64_t number)
{
    struct edited_leaf *leaf = NULL;
    HASH_FIND(hh, editor->leaves, &number, sizeof(number), leaf);
    return leaf;
}

static struct bytes base_inline(const struct editor *editor)
{
    const struct value *base = editor->base;
    return editor->cut && hash_is_zero(&base->tree.root) ? buffer_bytes(&base->inline_data)
                                                         : (struct bytes){0};
}

/* Where a read wants its bytes. */
struct window {
    uint64_t offset;
    size_t size;
    uint8_t *out;
};

static void show(const struct window *window, uint64_t number, struct bytes plain)
{
    uint64_t base = number * LEAF_SIZE;
    uint64_t start = window->offset > base ? window->offset : base;
    uint64_t end = smaller(window->offset + window->size, base + smaller(plain.size, LEAF_SIZE));
    if (start < end)
        memcpy(window->out + (start - window->offset), plain.data + (start - base), end - start);
}

static enum status read_leaves(const struct editor *editor, const struct window *window,
                               uint64_t first, uint64_t end)
{
    struct leaf_ref stored[READ_LEAVES_MAX];
    struct leaf_list list = {stored, COUNT(stored), 0};
    TRY(tree_list(editor->vault, &editor->base->tree, first, smaller(end, editor->cut), &list));

    struct batch batch CLEANUP(batch_clear) = {0};
    uint64_t numbers[READ_LEAVES_MAX] = {0};
    size_t next = 0;
    for (uint64_t number = first; number < end; number++) {
        const struct hash *hash =
            next < list.count && stored[next].number == number ? &stored[next++].hash : NULL;
        const struct edited_leaf *leaf = leaf_find(editor, number);
        if (leaf && leaf->is_plain) {
            show(window, number, buffer_bytes(&leaf->plain));
        } else if (leaf ? !hash_is_zero(&leaf->hash) : hash != NULL) {
            numbers[batch.count] = number;
            batch_add(&batch, leaf ? &leaf->hash : hash, NULL);
        } else if (number == 0 && !leaf) {
            show(window, 0, base_inline(editor));
        }
    }
    TRY(vault_load(editor->vault, &batch));
    struct buffer plain CLEANUP(buffer_free) = {0};
    for (unsigned i = 0; i < batch.count; i++) {
        plain.size = 0;
        TRY(vault_open_leaf(editor->vault, batch.blocks[i], &plain));
        show(window, numbers[i], buffer_bytes(&plain));
        /* The reader has all of it now. Its memory is better used again while it is warm. */
        uint64_t start = numbers[i] * LEAF_SIZE;
        if (window->offset <= start && start + LEAF_SIZE <= window->offset + window->size)
            block_cache_forget(editor->vault->transfers->cache, &batch.hashes[i]);
    }
    return STATUS_OK;
}

enum status editor_read(const struct editor *editor, uint64_t offset, size_t size, uint8_t *out)
{
    if (!editor->base->readable)
        return STATUS_DENIED;
    if (size)
        memset(out, 0, size);
    if (offset >= editor->size || !size)
        return STATUS_OK;
    struct window window = {offset, (size_t)smaller(size, editor->size - offset), out};
    uint64_t end = (offset + window.size - 1) / LEAF_SIZE + 1;
    for (uint64_t first = offset / LEAF_SIZE; first < end; first += READ_LEAVES_MAX)
        TRY(read_leaves(editor, &window, first, smaller(end, first + READ_LEAVES_MAX)));
    return STATUS_OK;
}

static struct edited_leaf *hole_add(struct editor *editor, uint64_t number)
{
    struct edited_leaf *leaf = calloc(1, sizeof(*leaf));
    if (!leaf)
        return NULL;
    leaf->number = number;
    HASH_ADD(hh, editor->leaves, number, sizeof(leaf->number), leaf);
    if (leaf->hh.tbl)
        return leaf;
    free(leaf);
    return NULL;
}

/* Brings a leaf into memory; `keep` is false if all of it is about to be overwritten. */
static enum status leaf_open(struct editor *editor, uint64_t number, bool keep,
                             struct edited_leaf **out)
{
    struct edited_leaf *leaf = *out = leaf_find(editor, number);
    if (leaf && leaf->is_plain)
        return STATUS_OK;
    struct buffer plain CLEANUP(buffer_free) = {0};
    uint64_t start = number * LEAF_SIZE;
    if (keep && start < editor->size) {
        size_t size = (size_t)smaller(LEAF_SIZE, editor->size - start);
        if (!buffer_extend(&plain, size))
            return STATUS_NO_MEMORY;
        TRY(editor_read(editor, start, size, plain.data));
    }
    if (!leaf && !(leaf = hole_add(editor, number)))
        return STATUS_NO_MEMORY;
    leaf->is_plain = true;
    leaf->plain = plain;
    plain = (struct buffer){0};
    editor->plain_count++;
    *out = leaf;
    return STATUS_OK;
}

enum status editor_write(struct editor *editor, uint64_t offset, struct bytes data)
{
    if (offset > FILE_SIZE_MAX || data.size > FILE_SIZE_MAX - offset)
        return STATUS_TOO_LARGE;
    uint64_t end = offset + data.size;
    struct edited_leaf *leaf = NULL;
    /* The leaves at the edges are the only ones to fetch, and that is what can fail. */
    if (data.size && offset % LEAF_SIZE)
        TRY(leaf_open(editor, offset / LEAF_SIZE, true, &leaf));
    if (data.size && end % LEAF_SIZE)
        TRY(leaf_open(editor, end / LEAF_SIZE, true, &leaf));
    for (uint64_t at = offset; at < end;) {
        size_t within = (size_t)(at % LEAF_SIZE);
        size_t size = (size_t)smaller(LEAF_SIZE - within, end - at);
        TRY(leaf_open(editor, at / LEAF_SIZE, false, &leaf));
        if (leaf->plain.size < within)
            put_zeros(&leaf->plain, within - leaf->plain.size);
        if (leaf->plain.size < within + size)
            buffer_extend(&leaf->plain, within + size - leaf->plain.size);
        if (leaf->plain.failed || !leaf->plain.data)
            return STATUS_NO_MEMORY;
        memcpy(leaf->plain.data + within, data.data + (at - offset), size);
        at += size;
        editor->size = at > editor->size ? at : editor->size;
    }
    editor->last_end = end;
    return STATUS_OK;
}

enum status editor_truncate(struct editor *editor, uint64_t size)
{
    if (size > FILE_SIZE_MAX)
        return STATUS_TOO_LARGE;
    if (size < editor->size) {
        struct edited_leaf *leaf = NULL;
        if (size % LEAF_SIZE) {
            TRY(leaf_open(editor, size / LEAF_SIZE, true, &leaf));
            leaf->plain.size = (size_t)smaller(leaf->plain.size, size % LEAF_SIZE);
        }
        struct edited_leaf *next = NULL;
        HASH_ITER (hh, editor->leaves, leaf, next)
            if (leaf->number * LEAF_SIZE >= size)
                leaf_drop(editor, leaf);
        editor->cut = smaller(editor->cut, size / LEAF_SIZE);
    }
    editor->size = size;
    return STATUS_OK;
}

static enum status write_zeros(struct editor *editor, uint64_t *start, uint64_t end)
{
    static const uint8_t zeros[LEAF_SIZE];
    TRY(editor_write(editor, *start, (struct bytes){zeros, (size_t)(end - *start)}));
    *start = end;
    return STATUS_OK;
}

enum status editor_punch(struct editor *editor, uint64_t *start, uint64_t end)
{
    uint64_t first = *start / LEAF_SIZE;
    uint64_t last = end / LEAF_SIZE;
    if (*start % LEAF_SIZE || first == last)
        return write_zeros(editor, start, smaller(end, (first + 1) * LEAF_SIZE));

    struct leaf_ref stored[NODE_FANOUT];
    struct leaf_list list = {stored, COUNT(stored), 0};
    TRY(tree_list(editor->vault, &editor->base->tree, first, smaller(last, editor->cut), &list));
    if (list.count == list.capacity)
        last = stored[list.count - 1].number + 1;
    if (first == 0 && base_inline(editor).size)
        stored[list.count++].number = 0;
    struct edited_leaf *leaf = NULL;
    struct edited_leaf *next = NULL;
    HASH_ITER (hh, editor->leaves, leaf, next)
        if (leaf->number >= first && leaf->number < last)
            leaf_drop(editor, leaf);
    for (size_t i = 0; i < list.count; i++)
        if (!hole_add(editor, stored[i].number))
            return STATUS_NO_MEMORY;
    *start = last * LEAF_SIZE;
    return STATUS_OK;
}

size_t editor_leaf_count(const struct editor *editor)
{
    return HASH_COUNT(editor->leaves);
}

bool editor_is_full(const struct editor *editor)
{
    return editor->plain_count > PLAIN_LEAVES_MAX;
}

static enum status leaf_seal(struct editor *editor, struct edited_leaf *leaf)
{
    TRY(vault_store_leaf(editor->vault, buffer_bytes(&leaf->plain), &leaf->hash));
    buffer_free(&leaf->plain);
    leaf->is_plain = false;
    editor->plain_count--;
    editor->oldest_epoch = (uint32_t)smaller(editor->oldest_epoch, editor->vault->acl->epoch);
    return STATUS_OK;
}

static enum status seal_leaves(struct editor *editor, bool spares)
{
    for (struct edited_leaf *leaf = editor->leaves; leaf; leaf = leaf->hh.next) {
        bool is_unfinished = leaf->number == editor->size / LEAF_SIZE ||
                             leaf->number == editor->last_end / LEAF_SIZE;
        if (leaf->is_plain && !(spares && is_unfinished))
            TRY(leaf_seal(editor, leaf));
    }
    return STATUS_OK;
}

enum status editor_spill(struct editor *editor)
{
    return seal_leaves(editor, true);
}

static bool is_sent(const struct edited_leaf *leaf)
{
    return leaf && !leaf->is_plain && !hash_is_zero(&leaf->hash);
}

size_t editor_count_sent(const struct editor *editor, uint64_t start, uint64_t end)
{
    if (start >= end)
        return 0;
    uint64_t first = start / LEAF_SIZE;
    uint64_t last = (end - 1) / LEAF_SIZE;
    size_t count = 0;
    if (last - first < editor_leaf_count(editor)) {
        for (uint64_t number = first; number <= last; number++)
            count += is_sent(leaf_find(editor, number));
        return count;
    }
    for (const struct edited_leaf *leaf = editor->leaves; leaf; leaf = leaf->hh.next)
        count += leaf->number >= first && leaf->number <= last && is_sent(leaf);
    return count;
}

static enum status finish_tree(struct editor *editor, struct value *value)
{
    struct edited_leaf *leaf = NULL;
    if (base_inline(editor).size && !leaf_find(editor, 0))
        TRY(leaf_open(editor, 0, true, &leaf));
    TRY(seal_leaves(editor, false));

    struct buffer changes CLEANUP(buffer_free) = {0};
    for (leaf = editor->leaves; leaf; leaf = leaf->hh.next) {
        struct leaf_ref change = {leaf->number, leaf->hash};
        put_fixed(&changes, change);
    }

    bool keeps_leaves = editor->cut && !hash_is_zero(&value->tree.root);
    TRY(tree_apply(editor->vault, &value->tree, editor->cut, &changes));
    uint32_t kept_epoch = keeps_leaves ? value->attributes.oldest_epoch : editor->vault->acl->epoch;
    value->attributes.oldest_epoch = (uint32_t)smaller(kept_epoch, editor->oldest_epoch);
    value->inline_data.size = 0;
    return STATUS_OK;
}

enum status editor_finish(struct editor *editor, struct value *value)
{
    value->attributes.size = editor->size;
    const struct edited_leaf *first = leaf_find(editor, 0);
    bool keeps_leaves = editor->cut && !hash_is_zero(&value->tree.root);
    bool fits = first ? first->is_plain && first->plain.size <= INLINE_SIZE_MAX : true;
    if (keeps_leaves || !fits || HASH_COUNT(editor->leaves) > (first ? 1U : 0U))
        return finish_tree(editor, value);
    value->tree = (struct tree){0};
    return buffer_assign(&value->inline_data,
                         first ? buffer_bytes(&first->plain) : base_inline(editor));
}

enum status editor_copy(struct editor *editor, uint64_t target, const struct value *source,
                        uint64_t start, uint64_t end)
{
    struct editor reader;
    editor_init(&reader, editor->vault, source);
    struct buffer chunk CLEANUP(buffer_free) = {0};
    if (!buffer_extend(&chunk, (size_t)smaller(end - start, READ_LEAVES_MAX * LEAF_SIZE)))
        return STATUS_NO_MEMORY;
    for (uint64_t at = start; at < end; at += chunk.size) {
        chunk.size = (size_t)smaller(chunk.size, end - at);
        TRY(editor_read(&reader, at, chunk.size, chunk.data));
        TRY(editor_write(editor, target + (at - start), buffer_bytes(&chunk)));
        if (editor_is_full(editor))
            TRY(editor_spill(editor));
    }
    return STATUS_OK;
}

enum status editor_each_leaf(const struct editor *editor,
                             enum status (*visit)(void *context, uint64_t number,
                                                  struct bytes data),
                             void *context, bool *is_whole)
{
    uint64_t base_leaves = (editor->base->attributes.size + LEAF_SIZE - 1) / LEAF_SIZE;
    uint64_t kept = hash_is_zero(&editor->base->tree.root) ? 0 : smaller(editor->cut, base_leaves);
    uint64_t lacking = kept;
    if (base_inline(editor).size && !leaf_find(editor, 0))
        TRY(visit(context, 0, base_inline(editor)));
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    for (const struct edited_leaf *leaf = editor->leaves; leaf; leaf = leaf->hh.next) {
        plain.size = 0;
        lacking -= leaf->number < kept;
        if (leaf->is_plain)
            TRY(visit(context, leaf->number, buffer_bytes(&leaf->plain)));
        else if (is_sent(leaf) &&
                 vault_load_spooled_leaf(editor->vault, &leaf->hash, &plain) != STATUS_OK)
            lacking++;
        else if (plain.size)
            TRY(visit(context, leaf->number, buffer_bytes(&plain)));
    }
    *is_whole = !lacking;
    return STATUS_OK;
}
