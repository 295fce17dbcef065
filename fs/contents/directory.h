/*
 * A directory's slots, in the order of a keyed hash of their names. Recent changes sit in the value
 * itself. The rest are in pages, one for each range of hashes, which split one at a time as the
 * directory grows. So a change costs about the same in a directory of any size.
 */
#pragma once

#include "fs/contents/slot.h"
#include "fs/contents/value.h"

/* Positions are below this. A name keeps its position whatever happens to the others. */
#define DIRECTORY_END (UINT64_C(1) << 62)

enum status directory_init(struct value *value);

enum status directory_find(struct vault *vault, const struct value *value, const char *name,
                           struct slot *slot);
/* Adds or replaces a slot, or removes one if `slot->type` is 0. Leaves the times alone. */
enum status directory_put(struct vault *vault, struct value *value, const struct slot *slot);
enum status directory_remove(struct vault *vault, struct value *value, const char *name);

struct listed_slot {
    struct slot slot;
    uint64_t position;
};

struct slot_list {
    struct listed_slot *slots;
    size_t capacity, count;
    bool takes_hidden; /* else those are left out, and */
    bool met_hidden;   /* this says so */
};

enum status slot_list_init(struct slot_list *list, size_t capacity);
void slot_list_free(struct slot_list *list);
/* Where to go on listing; DIRECTORY_END if that was all. */
uint64_t slot_list_next(const struct slot_list *list);

/* Lists slots from a position on. Fewer than the list can take means that there are no more. */
enum status directory_list(struct vault *vault, const struct value *value, uint64_t from,
                           struct slot_list *list);
/* Finds a slot for an entry, by reading them all. One that is not hidden is preferred. */
enum status directory_search(struct vault *vault, const struct value *value,
                             const struct hash *index, struct slot *slot);
enum status directory_position(const struct value *value, const char *name, uint64_t *position);

/* A directory remembers the last few moves into it, so that each has one outcome whoever decides
 * it. */
enum move_outcome {
    MOVE_UNKNOWN,
    MOVE_ARRIVED,
    MOVE_REFUSED,
};

enum status directory_move_outcome(const struct value *value, uint64_t id,
                                   enum move_outcome *outcome);
/* A mark of the moves so far: 0 if there is none. */
enum status directory_last_move(const struct value *value, uint64_t *id);
/* Whether the outcome of some move after that mark may have been forgotten. */
enum status directory_forgot_moves(const struct value *value, uint64_t mark, bool *forgot);
/* Only for a move whose outcome is unknown: the first decision stands. */
enum status directory_note_move(struct value *value, uint64_t id, enum move_outcome outcome);
