#include "fs/contents/directory.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define POSITION_BITS 62
#define DEPTH_MAX 20
#define PAGE_SIZE_MEAN (4 * KIB)
#define RECENT_SIZE_MAX (8 * KIB)
#define MOVES_MAX 32
#define MOVE_SIZE ((size_t)9)
#define PAGES_PREFETCHED 64
#define SEARCHED_AT_ONCE 256

/* A directory's inline data. Its spans point into that. */
struct head {
    uint8_t key[crypto_shorthash_KEYBYTES];
    /* Pages cover 2^-depth of the positions each, but the first `split` of them have been halved.
     */
    uint8_t depth;
    uint32_t split;
    struct bytes moves;
    struct bytes recent; /* slots and removals that override the pages, in order */
};

struct page {
    uint64_t number; /* of its leaf */
    uint64_t start, end;
};

static enum status head_read(struct head *head, const struct value *value)
{
    if (!value->readable)
        return STATUS_DENIED;
    struct reader in = reader_of(buffer_bytes(&value->inline_data));
    get_fixed(&in, head->key);
    head->depth = get_u8(&in);
    head->split = get_u32(&in);
    head->moves = get_bytes(&in, MOVES_MAX * MOVE_SIZE);
    head->recent = get_span(&in, in.left);
    reader_require(&in, head->depth <= DEPTH_MAX && head->split < UINT32_C(1) << head->depth &&
                            head->moves.size % MOVE_SIZE == 0);
    return in.status;
}

static enum status head_write(struct value *value, const struct head *head)
{
    struct buffer out CLEANUP(buffer_free) = {.secret = true};
    put_fixed(&out, head->key);
    put_u8(&out, head->depth);
    put_u32(&out, head->split);
    put_bytes(&out, head->moves);
    put_raw(&out, head->recent.data, head->recent.size);
    TRY(buffer_status(&out));
    return buffer_assign(&value->inline_data, buffer_bytes(&out));
}

enum status directory_init(struct value *value)
{
    struct head head = {0};
    random_fill(head.key, sizeof(head.key));
    value->tree = (struct tree){0};
    value->attributes.size = 0;
    value->attributes.subdirectories = 0;
    return head_write(value, &head);
}

static uint64_t position_of(const struct head *head, const char *name)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, (const uint8_t *)name, strlen(name), head->key);
    struct reader in = reader_of(BYTES_OF(hash));
    return get_u64(&in) >> (64 - POSITION_BITS);
}

enum status directory_position(const struct value *value, const char *name, uint64_t *position)
{
    struct head head;
    TRY(head_read(&head, value));
    *position = position_of(&head, name);
    return STATUS_OK;
}

static struct page page_at_depth(unsigned depth, uint64_t position)
{
    unsigned shift = POSITION_BITS - depth;
    uint64_t prefix = position >> shift;
    return (struct page){(UINT64_C(1) << depth) - 1 + prefix, prefix << shift,
                         (prefix + 1) << shift};
}

static struct page page_of(const struct head *head, uint64_t position)
{
    bool halved = position >> (POSITION_BITS - head->depth) < head->split;
    return page_at_depth(head->depth + (halved ? 1U : 0U), position);
}

/* Reads a run of slots, and insists on their order, so that no name can occur twice. */
struct cursor {
    const struct head *head;
    struct reader in;
    bool valid;
    struct listed_slot at;
};

static void cursor_wipe(struct cursor *cursor)
{
    slot_wipe(&cursor->at.slot);
}

static void cursor_next(struct cursor *cursor)
{
    bool first = !cursor->valid;
    uint64_t previous = cursor->at.position;
    cursor->valid = slot_read(&cursor->in, &cursor->at.slot);
    if (!cursor->valid)
        return;
    cursor->at.position = position_of(cursor->head, cursor->at.slot.name);
    cursor->valid = reader_require(&cursor->in, first || cursor->at.position > previous);
}

static void cursor_seek(struct cursor *cursor, const struct head *head, struct bytes run,
                        uint64_t position)
{
    *cursor = (struct cursor){.head = head, .in = reader_of(run)};
    do
        cursor_next(cursor);
    while (cursor->valid && cursor->at.position < position);
}

static enum status page_load(struct vault *vault, const struct value *value,
                             const struct head *head, const struct page *page, struct buffer *plain)
{
    struct leaf_ref leaf;
    struct leaf_list list = {&leaf, 1, 0};
    plain->size = 0;
    TRY(tree_list(vault, &value->tree, page->number, page->number + 1, &list));
    if (!list.count)
        return STATUS_OK;
    TRY(vault_load_leaf(vault, &leaf.hash, plain));
    /* Otherwise a few blocks could stand for a million pages, and a listing would read them all. */
    struct cursor first CLEANUP(cursor_wipe);
    cursor_seek(&first, head, buffer_bytes(plain), 0);
    bool belongs = first.valid && first.at.slot.type && first.at.position >= page->start &&
                   first.at.position < page->end;
    return belongs ? STATUS_OK : STATUS_MALFORMED;
}

/* The slots of two runs within a range. Where both have a position, the newer counts. */
struct overlay {
    struct cursor older, newer;
    uint64_t end;
    struct listed_slot at;
};

static void overlay_wipe(struct overlay *overlay)
{
    cursor_wipe(&overlay->older);
    cursor_wipe(&overlay->newer);
    slot_wipe(&overlay->at.slot);
}

static void overlay_init(struct overlay *overlay, const struct head *head, struct bytes older,
                         struct bytes newer, uint64_t start, uint64_t end)
{
    cursor_seek(&overlay->older, head, older, start);
    cursor_seek(&overlay->newer, head, newer, start);
    overlay->end = end;
}

static bool overlay_next(struct overlay *overlay)
{
    uint64_t older = overlay->older.valid ? overlay->older.at.position : DIRECTORY_END;
    uint64_t newer = overlay->newer.valid ? overlay->newer.at.position : DIRECTORY_END;
    if (older >= overlay->end && newer >= overlay->end)
        return false;
    overlay->at = newer <= older ? overlay->newer.at : overlay->older.at;
    if (older <= newer)
        cursor_next(&overlay->older);
    if (newer <= older)
        cursor_next(&overlay->newer);
    return true;
}

static enum status overlay_status(const struct overlay *overlay)
{
    TRY(overlay->older.in.status);
    return overlay->newer.in.status;
}

/* Finds what has this position, which is all but certainly the name that hashes to it. */
static enum status find_position(struct vault *vault, const struct value *value,
                                 const struct head *head, uint64_t position, struct slot *slot)
{
    struct cursor cursor CLEANUP(cursor_wipe);
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    cursor_seek(&cursor, head, head->recent, position);
    TRY(cursor.in.status);
    if (!cursor.valid || cursor.at.position != position) {
        struct page page = page_of(head, position);
        TRY(page_load(vault, value, head, &page, &plain));
        cursor_seek(&cursor, head, buffer_bytes(&plain), position);
        TRY(cursor.in.status);
    }
    if (!cursor.valid || cursor.at.position != position || !cursor.at.slot.type)
        return STATUS_NOT_FOUND;
    *slot = cursor.at.slot;
    return STATUS_OK;
}

enum status directory_find(struct vault *vault, const struct value *value, const char *name,
                           struct slot *slot)
{
    if (strlen(name) > NAME_SIZE_MAX)
        return STATUS_NAME_TOO_LONG;
    struct head head;
    struct slot found CLEANUP(slot_wipe);
    TRY(head_read(&head, value));
    TRY(find_position(vault, value, &head, position_of(&head, name), &found));
    if (strcmp(found.name, name) != 0)
        return STATUS_NOT_FOUND;
    *slot = found;
    return STATUS_OK;
}

/* Stores the live slots of a range as one page, and appends that change to `changes`. */
static enum status page_store(struct vault *vault, const struct head *head, struct bytes older,
                              const struct page *page, struct buffer *changes)
{
    struct overlay overlay CLEANUP(overlay_wipe);
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    overlay_init(&overlay, head, older, head->recent, page->start, page->end);
    while (overlay_next(&overlay))
        if (overlay.at.slot.type)
            slot_write(&plain, &overlay.at.slot);
    TRY(overlay_status(&overlay));
    TRY(buffer_status(&plain));
    struct leaf_ref change = {.number = page->number};
    if (plain.size)
        TRY(vault_store_leaf(vault, buffer_bytes(&plain), &change.hash));
    put_fixed(changes, change);
    return buffer_status(changes);
}

static uint64_t page_count(const struct head *head)
{
    return (UINT64_C(1) << head->depth) + head->split;
}

/* Halves the next page that is due. */
static enum status split_page(struct vault *vault, struct value *value, struct head *head)
{
    struct page whole =
        page_at_depth(head->depth, (uint64_t)head->split << (POSITION_BITS - head->depth));
    struct page halves[] = {page_at_depth(head->depth + 1U, whole.start),
                            page_at_depth(head->depth + 1U, whole.end - 1)};
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    TRY(page_load(vault, value, head, &whole, &plain));
    struct buffer changes CLEANUP(buffer_free) = {0};
    struct leaf_ref hole = {.number = whole.number};
    put_fixed(&changes, hole);
    for (unsigned i = 0; i < COUNT(halves); i++)
        TRY(page_store(vault, head, buffer_bytes(&plain), &halves[i], &changes));
    if (++head->split == UINT32_C(1) << head->depth) {
        head->depth++;
        head->split = 0;
    }
    return tree_apply(vault, &value->tree, TREE_LEAVES_MAX, &changes);
}

/* Moves the recent changes into their pages. */
static enum status spill(struct vault *vault, struct value *value, struct head *head)
{
    if (hash_is_zero(&value->tree.root))
        value->attributes.oldest_epoch = vault->acl->epoch;
    /* One spill adds only a few pages' worth, whatever size a hostile writer may have recorded. */
    for (unsigned i = 0; i < 2 * RECENT_SIZE_MAX / PAGE_SIZE_MEAN && head->depth < DEPTH_MAX &&
                         value->attributes.size > page_count(head) * PAGE_SIZE_MEAN;
         i++)
        TRY(split_page(vault, value, head));

    struct buffer changes CLEANUP(buffer_free) = {0};
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    struct cursor cursor CLEANUP(cursor_wipe);
    for (cursor_seek(&cursor, head, head->recent, 0); cursor.valid;) {
        struct page page = page_of(head, cursor.at.position);
        TRY(page_load(vault, value, head, &page, &plain));
        TRY(page_store(vault, head, buffer_bytes(&plain), &page, &changes));
        while (cursor.valid && cursor.at.position < page.end)
            cursor_next(&cursor);
    }
    TRY(cursor.in.status);
    head->recent = (struct bytes){0};
    return tree_apply(vault, &value->tree, TREE_LEAVES_MAX, &changes);
}

/* The counts may be a hostile writer's, so they stop at their limits. */
static void count_slot(struct attributes *attributes, const struct slot *slot, bool added)
{
    uint64_t size = slot_size(slot);
    if (added) {
        uint64_t room = FILE_SIZE_MAX - attributes->size;
        attributes->size += size < room ? size : room;
        attributes->subdirectories +=
            S_ISDIR(slot->type) && attributes->subdirectories < UINT64_MAX;
    } else {
        attributes->size -= size < attributes->size ? size : attributes->size;
        attributes->subdirectories -= S_ISDIR(slot->type) && attributes->subdirectories;
    }
}

enum status directory_put(struct vault *vault, struct value *value, const struct slot *slot)
{
    struct head head;
    TRY(head_read(&head, value));
    struct slot old CLEANUP(slot_wipe);
    enum status status = find_position(vault, value, &head, position_of(&head, slot->name), &old);
    if (status == STATUS_OK && strcmp(old.name, slot->name) != 0)
        return STATUS_NO_SPACE; /* one chance in 2^62 for each pair of names */
    if (status == STATUS_OK)
        count_slot(&value->attributes, &old, false);
    else if (status != STATUS_NOT_FOUND)
        return status;
    if (slot->type)
        count_slot(&value->attributes, slot, true);

    struct buffer change CLEANUP(buffer_free) = {.secret = true};
    struct buffer recent CLEANUP(buffer_free) = {.secret = true};
    struct overlay overlay CLEANUP(overlay_wipe);
    slot_write(&change, slot);
    overlay_init(&overlay, &head, head.recent, buffer_bytes(&change), 0, DIRECTORY_END);
    while (overlay_next(&overlay))
        if (overlay.at.slot.type || !hash_is_zero(&value->tree.root))
            slot_write(&recent, &overlay.at.slot);
    TRY(buffer_status(&change));
    TRY(overlay_status(&overlay));
    TRY(buffer_status(&recent));
    head.recent = buffer_bytes(&recent);

    if (recent.size > RECENT_SIZE_MAX || (!value->attributes.size && recent.size))
        TRY(spill(vault, value, &head));
    if (hash_is_zero(&value->tree.root)) {
        head.depth = 0;
        head.split = 0;
    }
    return head_write(value, &head);
}

enum status directory_remove(struct vault *vault, struct value *value, const char *name)
{
    struct slot removal = {0};
    TRY(slot_set_name(&removal, name));
    vault->frees_space = true;
    return directory_put(vault, value, &removal);
}

enum status slot_list_init(struct slot_list *list, size_t capacity)
{
    *list = (struct slot_list){calloc(capacity, sizeof(*list->slots)), .capacity = capacity};
    return list->slots ? STATUS_OK : STATUS_NO_MEMORY;
}

void slot_list_free(struct slot_list *list)
{
    for (size_t i = 0; list->slots && i < list->capacity; i++)
        slot_wipe(&list->slots[i].slot);
    free(list->slots);
    *list = (struct slot_list){0};
}

uint64_t slot_list_next(const struct slot_list *list)
{
    return list->count < list->capacity ? DIRECTORY_END : list->slots[list->count - 1].position + 1;
}

/* Skips, without reading them, the pages that are holes and that no recent change touches. */
static enum status next_occupied(struct vault *vault, const struct value *value,
                                 const struct head *head, uint64_t *position)
{
    struct cursor cursor CLEANUP(cursor_wipe);
    cursor_seek(&cursor, head, head->recent, *position);
    TRY(cursor.in.status);
    uint64_t limit = cursor.valid ? cursor.at.position : DIRECTORY_END;
    while (*position < limit) {
        /* Pages of one depth have consecutive numbers. */
        struct page page = page_of(head, *position);
        uint64_t boundary = (uint64_t)head->split << (POSITION_BITS - head->depth);
        uint64_t end = *position < boundary ? boundary : DIRECTORY_END;
        struct leaf_ref leaf;
        struct leaf_list list = {&leaf, 1, 0};
        TRY(tree_list(vault, &value->tree, page.number, page_of(head, end - 1).number + 1, &list));
        if (list.count && leaf.number == page.number)
            return STATUS_OK;
        *position =
            list.count ? page.start + (leaf.number - page.number) * (page.end - page.start) : end;
    }
    *position = limit;
    return STATUS_OK;
}

enum status directory_list(struct vault *vault, const struct value *value, uint64_t from,
                           struct slot_list *list)
{
    struct head head;
    TRY(head_read(&head, value));
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    struct overlay overlay CLEANUP(overlay_wipe);
    list->count = 0;
    while (list->count < list->capacity) {
        TRY(next_occupied(vault, value, &head, &from));
        if (from >= DIRECTORY_END)
            break;
        struct page page = page_of(&head, from);
        if (page.number % (PAGES_PREFETCHED / 2) == 0 || !list->count)
            tree_prefetch(vault, &value->tree, page.number, page.number + PAGES_PREFETCHED);
        TRY(page_load(vault, value, &head, &page, &plain));
        overlay_init(&overlay, &head, buffer_bytes(&plain), head.recent, from, page.end);
        while (list->count < list->capacity && overlay_next(&overlay)) {
            bool is_left_out =
                overlay.at.slot.type && !list->takes_hidden && slot_is_hidden(&overlay.at.slot);
            list->met_hidden |= is_left_out;
            if (overlay.at.slot.type && !is_left_out)
                list->slots[list->count++] = overlay.at;
        }
        TRY(overlay_status(&overlay));
        from = page.end;
    }
    return STATUS_OK;
}

static enum status search(struct vault *vault, const struct value *value, const struct hash *index,
                          struct slot *slot, struct slot_list list)
{
    enum status status = STATUS_NOT_FOUND;
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(directory_list(vault, value, from, &list));
        for (size_t i = 0; i < list.count; i++) {
            if (!hash_equal(&list.slots[i].slot.index, index))
                continue;
            *slot = list.slots[i].slot;
            status = STATUS_OK;
            if (!slot_is_hidden(slot))
                return status;
        }
    }
    return status;
}

enum status directory_search(struct vault *vault, const struct value *value,
                             const struct hash *index, struct slot *slot)
{
    struct slot_list list;
    enum status status = slot_list_init(&list, SEARCHED_AT_ONCE);
    list.takes_hidden = true;
    if (status == STATUS_OK)
        status = search(vault, value, index, slot, list);
    slot_list_free(&list);
    return status;
}

enum status directory_move_outcome(const struct value *value, uint64_t id,
                                   enum move_outcome *outcome)
{
    struct head head;
    TRY(head_read(&head, value));
    *outcome = MOVE_UNKNOWN;
    for (struct reader in = reader_of(head.moves); in.left;) {
        uint64_t noted = get_u64(&in);
        bool arrived = get_u8(&in);
        if (noted == id)
            *outcome = arrived ? MOVE_ARRIVED : MOVE_REFUSED;
    }
    return STATUS_OK;
}

enum status directory_last_move(const struct value *value, uint64_t *id)
{
    struct head head;
    TRY(head_read(&head, value));
    struct reader in = reader_of(head.moves);
    *id = get_u64(&in);
    return STATUS_OK;
}

enum status directory_forgot_moves(const struct value *value, uint64_t mark, bool *forgot)
{
    struct head head;
    enum move_outcome outcome = MOVE_UNKNOWN;
    TRY(head_read(&head, value));
    TRY(directory_move_outcome(value, mark, &outcome));
    *forgot = head.moves.size == MOVES_MAX * MOVE_SIZE && outcome == MOVE_UNKNOWN;
    return STATUS_OK;
}

enum status directory_note_move(struct value *value, uint64_t id, enum move_outcome outcome)
{
    struct head head;
    TRY(head_read(&head, value));
    struct buffer moves CLEANUP(buffer_free) = {0};
    put_u64(&moves, id);
    put_u8(&moves, outcome == MOVE_ARRIVED);
    put_raw(&moves, head.moves.data,
            head.moves.size - (head.moves.size == MOVES_MAX * MOVE_SIZE ? MOVE_SIZE : 0));
    TRY(buffer_status(&moves));
    head.moves = buffer_bytes(&moves);
    return head_write(value, &head);
}
