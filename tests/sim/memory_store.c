#include "tests/sim/memory_store.h"

#include <stdlib.h>
#include <string.h>

#include "acl/proof.h"
#include "tests/sim/report.h"

/* A block, or a tier. A row is never removed, so that the undo log can name it by position. */
struct row {
    struct block_id id; /* for a tier, the hash is its number */
    bool is_block;
    struct blob *bytes; /* NULL once dropped */
    struct block_state state;
    bool damaged;
    struct hash checksum; /* of a tier */
};

struct undo {
    size_t position;
    struct row before;
};

struct memory_store {
    struct store interface;
    struct buffer rows, undos;
    struct store_notes notes, committed_notes;
};

static struct memory_store *self(struct store *interface)
{
    return (struct memory_store *)interface;
}

static struct row *rows_of(const struct memory_store *store, size_t *count)
{
    *count = store->rows.size / sizeof(struct row);
    static struct row none; /* even adding 0 to a null pointer is undefined */
    return store->rows.data ? (struct row *)store->rows.data : &none;
}

static struct row *row_find(struct memory_store *store, const struct block_id *id, bool is_block)
{
    size_t count;
    struct row *rows = rows_of(store, &count);
    for (size_t i = 0; i < count; i++)
        if (rows[i].id.hash.bytes[0] == id->hash.bytes[0] && rows[i].is_block == is_block &&
            memcmp(&rows[i].id, id, sizeof(*id)) == 0)
            return &rows[i];
    return NULL;
}

static struct row *block_find(struct store *interface, const struct block_id *id)
{
    struct row *row = row_find(self(interface), id, true);
    return row && row->bytes ? row : NULL;
}

/* The row, made if need be, with its present state in the undo log. */
static struct row *row_change(struct memory_store *store, const struct block_id *id, bool is_block)
{
    struct row *row = row_find(store, id, is_block);
    if (!row) {
        row = (struct row *)buffer_extend(&store->rows, sizeof(*row));
        REQUIRE(row);
        *row = (struct row){.id = *id, .is_block = is_block};
    }
    struct undo undo = {(size_t)(row - (struct row *)store->rows.data), *row};
    blob_ref(row->bytes);
    put_fixed(&store->undos, undo);
    REQUIRE(!store->undos.failed);
    return row;
}

static enum status row_read(const struct row *row, struct buffer *out)
{
    if (!row || !row->bytes)
        return STATUS_NOT_FOUND;
    if (row->damaged)
        return STATUS_DAMAGED;
    put_raw(out, blob_bytes(row->bytes).data, blob_bytes(row->bytes).size);
    return buffer_status(out);
}

static enum status row_fill(struct row *row, struct bytes bytes)
{
    blob_drop(&row->bytes);
    row->bytes = blob_copy(bytes);
    REQUIRE(row->bytes);
    row->damaged = false;
    return STATUS_OK;
}

static enum status load_tier(struct store *interface, const struct hash *index, unsigned tier,
                             struct buffer *out)
{
    struct block_id id = {*index, {{(uint8_t)tier}}};
    return row_read(row_find(self(interface), &id, false), out);
}

static enum status save_tier(struct store *interface, const struct hash *index, unsigned tier,
                             struct bytes state, enum room room)
{
    (void)room;
    struct block_id id = {*index, {{(uint8_t)tier}}};
    if (interface->before_change)
        interface->before_change(interface->watcher, index);
    struct row *row = row_change(self(interface), &id, false);
    row->checksum = hash_of(state);
    return row_fill(row, state);
}

static enum status add_block(struct store *interface, const struct block_id *id, struct bytes block,
                             const struct block_state *state, uint64_t origin)
{
    (void)origin;
    const struct row *found = block_find(interface, id);
    if (found && found->damaged)
        TRY(row_fill(row_change(self(interface), id, true), block));
    if (found)
        return STATUS_EXISTS;
    struct row *row = row_change(self(interface), id, true);
    row->state = *state;
    return row_fill(row, block);
}

static bool may_stage(struct store *interface, uint64_t origin, size_t size)
{
    (void)interface;
    (void)origin;
    return size <= STORE_FREE_BYTES;
}

static enum status read_block(struct store *interface, const struct block_id *id,
                              struct buffer *out)
{
    return row_read(block_find(interface, id), out);
}

static enum status stat_block(struct store *interface, const struct block_id *id,
                              struct block_state *state)
{
    const struct row *row = block_find(interface, id);
    if (!row)
        return STATUS_NOT_FOUND;
    *state = row->state;
    return STATUS_OK;
}

static enum status mark_block(struct store *interface, const struct block_id *id,
                              const struct block_state *state)
{
    if (!block_find(interface, id))
        return STATUS_NOT_FOUND;
    row_change(self(interface), id, true)->state = *state;
    return STATUS_OK;
}

static enum status drop_block(struct store *interface, const struct block_id *id)
{
    if (!block_find(interface, id))
        return STATUS_NOT_FOUND;
    blob_drop(&row_change(self(interface), id, true)->bytes);
    return STATUS_OK;
}

static enum status find_expired(struct store *interface, uint64_t now_ms, struct block_id *id)
{
    size_t count;
    const struct row *rows = rows_of(self(interface), &count);
    for (size_t i = 0; i < count; i++) {
        const struct row *row = &rows[i];
        if (row->is_block && row->bytes && !row->state.references &&
            row->state.expires_ms <= now_ms) {
            *id = row->id;
            return STATUS_OK;
        }
    }
    return STATUS_NOT_FOUND;
}

static enum status space(struct store *interface, uint64_t *used_bytes, uint64_t *free_bytes)
{
    size_t count;
    const struct row *rows = rows_of(self(interface), &count);
    *used_bytes = 0;
    for (size_t i = 0; i < count; i++)
        *used_bytes += blob_bytes(rows[i].bytes).size;
    *free_bytes = STORE_FREE_BYTES;
    return STATUS_OK;
}

static bool is_shared_row(const struct row *row, const struct hash *index)
{
    return !row->is_block && row->bytes && hash_equal(&row->id.index, index) &&
           row->id.hash.bytes[0] <= NAMED_TIER;
}

static enum status next_entry(struct store *interface, struct hash *index, struct hash *digest)
{
    size_t count;
    const struct row *rows = rows_of(self(interface), &count);
    const struct hash *first = NULL;
    for (const struct row *row = rows; row < rows + count; row++)
        if (!row->is_block && row->bytes && memcmp(&row->id.index, index, sizeof(*index)) >= 0 &&
            (!first || memcmp(&row->id.index, first, sizeof(*first)) < 0))
            first = &row->id.index;
    if (!first)
        return STATUS_NOT_FOUND;
    *index = *first;
    *digest = (struct hash){0};
    for (const struct row *row = rows; row < rows + count; row++)
        for (size_t i = 0; is_shared_row(row, index) && i < sizeof(*digest); i++)
            digest->bytes[i] ^= row->checksum.bytes[i];
    return STATUS_OK;
}

static enum status drop_entry(struct store *interface, const struct hash *index)
{
    if (interface->before_change)
        interface->before_change(interface->watcher, index);
    size_t count;
    const struct row *rows = rows_of(self(interface), &count);
    for (size_t i = 0; i < count; i++)
        if (!rows[i].is_block && hash_equal(&rows[i].id.index, index))
            blob_drop(&row_change(self(interface), &rows[i].id, false)->bytes);
    return STATUS_OK;
}

static enum status next_block(struct store *interface, uint64_t *cursor, struct block_id *id)
{
    size_t count;
    const struct row *rows = rows_of(self(interface), &count);
    while (*cursor < count) {
        const struct row *row = &rows[(*cursor)++];
        *id = row->id;
        if (row->is_block && row->bytes)
            return STATUS_OK;
    }
    return STATUS_NOT_FOUND;
}

static enum status load_notes(struct store *interface, struct store_notes *notes)
{
    *notes = self(interface)->notes;
    return STATUS_OK;
}

static enum status save_notes(struct store *interface, const struct store_notes *notes)
{
    self(interface)->notes = *notes;
    return STATUS_OK;
}

struct memory_store *memory_store_new(void)
{
    static const struct store_methods methods = {
        .load_tier = load_tier,
        .save_tier = save_tier,
        .add_block = add_block,
        .may_stage = may_stage,
        .read_block = read_block,
        .stat_block = stat_block,
        .mark_block = mark_block,
        .drop_block = drop_block,
        .find_expired = find_expired,
        .space = space,
        .next_entry = next_entry,
        .drop_entry = drop_entry,
        .next_block = next_block,
        .load_notes = load_notes,
        .save_notes = save_notes,
    };
    struct memory_store *store = calloc(1, sizeof(*store));
    REQUIRE(store);
    store->interface.methods = &methods;
    store->notes.complete_until = store->committed_notes.complete_until = 1;
    return store;
}

void memory_store_free(struct memory_store *store)
{
    memory_store_commit(store);
    size_t count;
    struct row *rows = rows_of(store, &count);
    for (size_t i = 0; i < count; i++)
        blob_drop(&rows[i].bytes);
    buffer_free(&store->rows);
    buffer_free(&store->undos);
    free(store);
}

struct store *memory_store_interface(struct memory_store *store)
{
    return &store->interface;
}

static struct undo *undo_pop(struct memory_store *store)
{
    if (!store->undos.size)
        return NULL;
    store->undos.size -= sizeof(struct undo);
    return (struct undo *)(store->undos.data + store->undos.size);
}

bool memory_store_has_changes(const struct memory_store *store)
{
    return store->undos.size ||
           !bytes_equal(BYTES_OF(store->notes), BYTES_OF(store->committed_notes));
}

void memory_store_commit(struct memory_store *store)
{
    store->committed_notes = store->notes;
    for (struct undo *undo; (undo = undo_pop(store));)
        blob_drop(&undo->before.bytes);
}

void memory_store_rollback(struct memory_store *store)
{
    store->notes = store->committed_notes;
    for (struct undo *undo; (undo = undo_pop(store));) {
        struct row *row = (struct row *)store->rows.data + undo->position;
        blob_drop(&row->bytes);
        *row = undo->before;
    }
}

const struct blob *memory_store_block(struct memory_store *store, const struct block_id *id)
{
    const struct row *row = block_find(&store->interface, id);
    return row && !row->damaged ? row->bytes : NULL;
}

unsigned memory_store_block_count(const struct memory_store *store, const struct hash *index)
{
    size_t count;
    const struct row *rows = rows_of(store, &count);
    unsigned blocks = 0;
    for (size_t i = 0; i < count; i++)
        blocks += rows[i].is_block && rows[i].bytes && hash_equal(&rows[i].id.index, index);
    return blocks;
}

bool memory_store_damage(struct memory_store *store, uint64_t choice)
{
    size_t count;
    struct row *rows = rows_of(store, &count);
    bool wants_block = choice % 2;
    for (size_t i = 0; i < count; i++) {
        struct row *row = &rows[(choice / 2 + i) % count];
        if (row->bytes && row->is_block == wants_block &&
            (!wants_block || (!row->state.height && row->state.references))) {
            row->damaged = true;
            return true;
        }
    }
    return false;
}
