/* A file's bytes: a stored version, with changes on top that hold only a few leaves in memory. */
#pragma once

#include "fs/contents/value.h"

struct edited_leaf;

struct editor {
    struct vault *vault;
    const struct value *base; /* must stay as it is */
    uint64_t size;
    uint64_t cut; /* the base's leaves from here on are gone */
    struct edited_leaf *leaves;
    size_t plain_count;    /* those of them that are not encrypted yet */
    uint64_t last_end;     /* of the last write */
    uint32_t oldest_epoch; /* of those that are; UINT32_MAX if none */
};

void editor_init(struct editor *editor, struct vault *vault, const struct value *base);
void editor_free(struct editor *editor);

/* What lies in a hole, or past the end, reads as zeros. */
enum status editor_read(const struct editor *editor, uint64_t offset, size_t size, uint8_t *out);
/* A failure changes nothing, unless memory ran out. */
enum status editor_write(struct editor *editor, uint64_t offset, struct bytes data);
enum status editor_truncate(struct editor *editor, uint64_t size);

/* Zeroes a range, and drops its whole leaves. It may stop early: *start says how far it got. */
enum status editor_punch(struct editor *editor, uint64_t *start, uint64_t end);

size_t editor_leaf_count(const struct editor *editor);
/* Whether so much is held in memory that it is time for editor_spill(). */
bool editor_is_full(const struct editor *editor);
/* How many leaves in a range have been sent, so that a change there would waste them. */
size_t editor_count_sent(const struct editor *editor, uint64_t start, uint64_t end);
/* Encrypts and sends the changed leaves, all but those that a writer is in the middle of. */
enum status editor_spill(struct editor *editor);
/* Gives `value`, a copy of the base, the edited bytes. May be repeated after a failure. */
enum status editor_finish(struct editor *editor, struct value *value);

/* Writes a range of another version at `target`. */
enum status editor_copy(struct editor *editor, uint64_t target, const struct value *source,
                        uint64_t start, uint64_t end);

/*
 * Visits the changed leaves that are on this machine, in any order. *is_whole tells whether the
 * rest of the file is zeros.
 */
enum status editor_each_leaf(const struct editor *editor,
                             enum status (*visit)(void *context, uint64_t number,
                                                  struct bytes data),
                             void *context, bool *is_whole);
