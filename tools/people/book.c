#include "tools/people/book.h"

#include <stdlib.h>
#include <string.h>

#define RECORD_SIZE_MIN (1 + 4 + 1 + sizeof(struct public_key) + 8 + 8 + 4)

void book_free(struct book *book)
{
    free(book->records);
    *book = (struct book){0};
}

bool book_is_listed(const struct book_record *record)
{
    return record->generation % 2;
}

void book_set_listed(struct book_record *record, bool listed)
{
    record->generation += book_is_listed(record) != listed;
}

static int compare_name(const struct book_record *record, bool is_group, const char *name)
{
    return record->is_group != is_group ? record->is_group - is_group : strcmp(record->name, name);
}

static int compare(const struct book_record *a, const struct book_record *b)
{
    int order = compare_name(a, b->is_group, b->name);
    return order ? order : memcmp(a->key.bytes, b->key.bytes, sizeof(a->key));
}

struct book_run book_find(const struct book *book, bool is_group, const char *name)
{
    if (!book->records)
        return (struct book_run){0};
    size_t low = 0;
    for (size_t high = book->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (compare_name(&book->records[middle], is_group, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    size_t end = low;
    while (end < book->count && compare_name(&book->records[end], is_group, name) == 0)
        end++;
    return (struct book_run){book->records + low, book->records + end};
}

enum status book_ensure(struct book *book, bool is_group, const char *name,
                        const struct public_key *key, struct book_record **record)
{
    struct book_record added = {.is_group = is_group, .key = *key, .id = BOOK_NO_ID};
    memcpy(added.name, name, strnlen(name, USER_NAME_MAX));
    size_t position = 0;
    while (position < book->count && compare(&book->records[position], &added) < 0)
        position++;
    if (position == book->count || compare(&book->records[position], &added) != 0) {
        if (book->count >= BOOK_RECORDS_MAX)
            return STATUS_TOO_LARGE;
        struct book_record *records = reallocarray(book->records, book->count + 1, sizeof(added));
        if (!records)
            return STATUS_NO_MEMORY;
        memmove(&records[position + 1], &records[position],
                (book->count - position) * sizeof(added));
        records[position] = added;
        *book = (struct book){records, book->count + 1};
    }
    *record = &book->records[position];
    return STATUS_OK;
}

/* So a removal wins over a change of uid that was made meanwhile. */
static bool supersedes(const struct book_record *a, const struct book_record *b)
{
    if (a->generation != b->generation)
        return a->generation > b->generation;
    return a->revision != b->revision ? a->revision > b->revision : a->id < b->id;
}

enum status book_merge(struct book *book, const struct book *other, bool *changed)
{
    struct book merged = {.records =
                              calloc(book->count + other->count + 1, sizeof(struct book_record))};
    if (!merged.records)
        return STATUS_NO_MEMORY;
    *changed = false;
    for (size_t i = 0, j = 0; i < book->count || j < other->count; merged.count++) {
        int order = i == book->count ? 1 : -1;
        if (i < book->count && j < other->count)
            order = compare(&book->records[i], &other->records[j]);
        struct book_record *result = &merged.records[merged.count];
        if (order <= 0)
            *result = book->records[i++];
        if (order > 0 || (order == 0 && supersedes(&other->records[j], result))) {
            enum trust trust = result->trust;
            /* Whoever holds the identity can list a pair again, so the user's word has lapsed. */
            if (trust == TRUST_CHECKED && other->records[j].generation != result->generation)
                trust = TRUST_SEEN;
            *result = other->records[j];
            result->trust = trust;
            *changed = true;
        }
        j += order >= 0;
    }
    if (merged.count > BOOK_MERGED_MAX) {
        book_free(&merged);
        return STATUS_TOO_LARGE;
    }
    book_free(book);
    *book = merged;
    return STATUS_OK;
}

void book_write(struct buffer *out, const struct book *book, bool with_trust)
{
    put_u8(out, FORMAT_VERSION);
    put_u32(out, (uint32_t)book->count);
    for (size_t i = 0; i < book->count; i++) {
        const struct book_record *record = &book->records[i];
        put_u8(out, record->is_group);
        put_bytes(out, bytes_of_text(record->name));
        put_fixed(out, record->key);
        put_u64(out, record->generation);
        put_u64(out, record->revision);
        put_u32(out, record->id);
        if (with_trust)
            put_u8(out, (uint8_t)record->trust);
    }
}

enum status book_read(struct book *book, struct bytes bytes, bool with_trust)
{
    struct reader in = reader_of(bytes);
    get_version(&in);
    uint32_t count = get_u32(&in);
    if (!reader_require(&in, count <= BOOK_MERGED_MAX && count <= in.left / RECORD_SIZE_MIN))
        return in.status;
    book->records = calloc(count + 1, sizeof(struct book_record));
    if (!book->records)
        return STATUS_NO_MEMORY;
    for (; book->count < count && in.status == STATUS_OK; book->count++) {
        struct book_record *record = &book->records[book->count];
        record->is_group = get_bool(&in);
        user_get_name(&in, record->name);
        get_fixed(&in, record->key);
        record->generation = get_u64(&in);
        record->revision = get_u64(&in);
        record->id = get_u32(&in);
        uint8_t trust = with_trust ? get_u8(&in) : TRUST_NONE;
        if (reader_require(&in, trust <= TRUST_CHECKED))
            record->trust = trust;
        reader_require(&in, !book->count || compare(record - 1, record) < 0);
    }
    return reader_finish(&in);
}
