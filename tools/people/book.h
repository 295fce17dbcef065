/*
 * The history of an address book, in a form that merges: one record for each name and key that were
 * ever paired. Copies that have seen the same changes are equal, in whatever order they saw them,
 * and no clock takes part.
 */
#pragma once

#include "tools/user.h"

/* Edits stop at this many records. A merge may reach four times as many. */
#define BOOK_RECORDS_MAX 5000
#define BOOK_MERGED_MAX (4 * BOOK_RECORDS_MAX)
#define BOOK_NO_ID UINT32_MAX

/* What this machine thinks of a record. It never leaves the machine. */
enum trust {
    TRUST_NONE,
    TRUST_SEEN,    /* it came from another device, as the first key for its name */
    TRUST_CHECKED, /* the user gave it here, and no other device has removed or added it since */
};

struct book_record {
    bool is_group;
    char name[USER_NAME_MAX + 1];
    struct public_key key;
    uint64_t generation; /* counts additions and removals, so it is odd while the pair is listed */
    uint64_t revision;   /* counts changes of the id */
    uint32_t id;         /* the uid that the user chose, or BOOK_NO_ID */
    enum trust trust;
};

/* Ordered by kind, name and key. Start from {0}. */
struct book {
    struct book_record *records;
    size_t count;
};

/* The records of one name. */
struct book_run {
    struct book_record *first, *end;
};

void book_free(struct book *book);
bool book_is_listed(const struct book_record *record);
void book_set_listed(struct book_record *record, bool listed);

struct book_run book_find(const struct book *book, bool is_group, const char *name);
/* Finds the pair's record, or adds one that is not listed yet. Others may move. */
enum status book_ensure(struct book *book, bool is_group, const char *name,
                        const struct public_key *key, struct book_record **record);

/* Brings the other's changes in, but not its trust. *changed says whether it had any news. */
enum status book_merge(struct book *book, const struct book *other, bool *changed);

void book_write(struct buffer *out, const struct book *book, bool with_trust);
/* Fills an empty book. Call book_free() whatever the result. */
enum status book_read(struct book *book, struct bytes bytes, bool with_trust);
