/* A directory's head and pages, as a hostile writer leaves them, and an honest user's changes. */
#include "fs/contents/directory.h"
#include "tests/fuzz/planting.h"
#include "tests/unit/slots.h"

#define CHANGES_TRIED 8
#define LISTED_AT_ONCE 16
/* Enough for the paths to every block that an input can plant, but not for a walk of all pages. */
#define LOADS_ALLOWED 4000

enum change_kind {
    PUT_SHORT_NAME,
    PUT_LONG_NAMES, /* enough of them to spill */
    REMOVE_NEXT,
    NOTE_MOVE,
    CHANGE_KINDS,
};

static enum status find(const char *name, struct slot *slot)
{
    bench.loads_left = TREE_HEIGHT_MAX + 1;
    return directory_find(&bench.vault, &bench.value, name, slot);
}

static enum status list_from(uint64_t from, struct slot_list *list)
{
    bench.loads_left = LOADS_ALLOWED;
    TRY(directory_list(&bench.vault, &bench.value, from, list));
    for (size_t i = 0; i < list->count; i++) {
        const struct slot *slot = &list->slots[i].slot;
        ENSURE(slot->name[0] && !strchr(slot->name, '/') && file_type_valid(slot->type));
        ENSURE(strcmp(slot->name, ".") != 0 && strcmp(slot->name, "..") != 0);
        ENSURE(list->slots[i].position >= from && list->slots[i].position < DIRECTORY_END);
        from = list->slots[i].position + 1;
    }
    if (list->count) {
        const struct slot *slot = &list->slots[chance_below(list->count)].slot;
        struct slot found;
        ENSURE(find(slot->name, &found) == STATUS_OK && slots_equal(&found, slot));
    }
    return STATUS_OK;
}

static enum status count_names(size_t *count)
{
    struct slot_list list CLEANUP(slot_list_free);
    ENSURE_OK(slot_list_init(&list, LISTED_AT_ONCE));
    *count = 0;
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(list_from(from, &list));
        *count += list.count;
    }
    return STATUS_OK;
}

/* Keeps *count, the number of names, up to date. */
static enum status put(const struct slot *slot, size_t *count)
{
    struct slot found;
    bool existed = find(slot->name, &found) == STATUS_OK;
    struct value value CLEANUP(value_free);
    ENSURE_OK(value_copy(&value, &bench.value));
    bench.loads_left = LOADS_ALLOWED;
    TRY(directory_put(&bench.vault, &value, slot));
    value_move(&bench.value, &value);
    ENSURE(find(slot->name, &found) == (slot->type ? STATUS_OK : STATUS_NOT_FOUND));
    ENSURE(!slot->type || slots_equal(&found, slot));
    *count = *count + (slot->type != 0) - existed;
    return STATUS_OK;
}

static enum status put_names(uint8_t first, unsigned number, size_t length, size_t *count)
{
    for (unsigned i = 0; i < number; i++) {
        char name[NAME_SIZE_MAX + 1];
        ENSURE(snprintf(name, sizeof(name), "%*u", (int)length, first + i) > 0);
        struct slot slot = slot_named(name);
        TRY(put(&slot, count));
    }
    return STATUS_OK;
}

static enum status remove_next(uint64_t from, size_t *count)
{
    struct listed_slot next;
    struct slot_list list = {&next, .capacity = 1};
    TRY(list_from(from, &list));
    next.slot.type = 0;
    return list.count ? put(&next.slot, count) : STATUS_OK;
}

static enum status note_move(uint64_t id)
{
    enum move_outcome outcome;
    TRY(directory_move_outcome(&bench.value, id, &outcome));
    if (outcome != MOVE_UNKNOWN)
        return STATUS_OK;
    TRY(directory_note_move(&bench.value, id, MOVE_REFUSED));
    ENSURE_OK(directory_move_outcome(&bench.value, id, &outcome));
    ENSURE(outcome == MOVE_REFUSED);
    return STATUS_OK;
}

static enum status change(struct reader *in, size_t *count)
{
    enum change_kind kind = get_u8(in) % CHANGE_KINDS;
    uint8_t which = get_u8(in);
    if (kind == REMOVE_NEXT)
        return remove_next(DIRECTORY_END / 256 * which, count);
    if (kind == NOTE_MOVE)
        return note_move(which);
    return kind == PUT_SHORT_NAME ? put_names(which, 1, 1, count)
                                  : put_names(which, 25, NAME_SIZE_MAX, count);
}

static bool use_directory(struct reader *in)
{
    size_t expected = 0;
    bool lists = count_names(&expected) == STATUS_OK;
    bool changes = true;
    for (unsigned i = 0; i < CHANGES_TRIED && has_more(in); i++)
        changes &= change(in, &expected) == STATUS_OK;
    changes &= bench_commit(&bench.value) == STATUS_OK;
    size_t count = 0;
    enum status status = count_names(&count);
    /* No honest change makes other names come or go. */
    ENSURE(!lists || (status == STATUS_OK && count == expected));
    return lists && changes;
}

static bool run(struct reader *in)
{
    bench_open();
    bench.value.attributes.size = get_u64(in) & FILE_SIZE_MAX;
    bench.value.attributes.subdirectories = get_u64(in);
    bench.value.inline_data = take_chunk(in);
    bench.value.tree = planting_read(in);
    bool sound = bench.value.inline_data.size <= INLINE_SIZE_MAX && use_directory(in);
    bench_close();
    return sound;
}

static void put_head(struct buffer *seed)
{
    put_u64(seed, bench.value.attributes.size);
    put_u64(seed, bench.value.attributes.subdirectories);
    put_chunk(seed, buffer_bytes(&bench.value.inline_data));
}

/* Sound only because the head admits to one page. A greater depth is one byte away. */
static void seed_repeated_page(seed_sink *sink)
{
    struct buffer seed = {0};
    struct buffer page CLEANUP(buffer_free) = {0};
    bench_open();
    ENSURE_OK(directory_init(&bench.value));
    struct slot slot = slot_named("a");
    slot_write(&page, &slot);
    put_head(&seed);
    planting_write_full(&seed, buffer_bytes(&page), 3);
    sink(&seed);
    bench_close();
}

static void seeds(seed_sink *sink)
{
    seed_repeated_page(sink);
    static const struct {
        unsigned names;
        size_t length;
    } shapes[] = {{0, 1}, {1, 1}, {5, 3}, {24, NAME_SIZE_MAX}, {30, NAME_SIZE_MAX}, {100, 1}};
    for (size_t i = 0; i < COUNT(shapes); i++) {
        size_t count = 0;
        bench_open();
        ENSURE_OK(directory_init(&bench.value));
        ENSURE_OK(put_names(0, shapes[i].names, shapes[i].length, &count));
        ENSURE_OK(note_move(i));
        bench.loads_left = SIZE_MAX;
        struct buffer seed = {0};
        put_head(&seed);
        planting_write(&seed, &bench.value.tree);
        uint8_t changes[] = {REMOVE_NEXT, 0, (uint8_t)i, 200};
        put_fixed(&seed, changes);
        sink(&seed);
        bench_close();
    }
}

const struct target target = {.run = run, .seeds = seeds};
