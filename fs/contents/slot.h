/* A name in a directory. A fellow writer may have put anything there, so each is checked as it is
 * read. */
#pragma once

#include "acl/crypto.h"

#define NAME_SIZE_MAX 255

/* Says that the slot is on its way to another directory. */
struct move_mark {
    uint64_t id; /* 0: no move */
    struct hash destination;
};

struct slot {
    char name[NAME_SIZE_MAX + 1];
    uint32_t type;   /* S_IFMT bits; 0 records a removal */
    uint64_t number; /* st_ino */
    struct hash index;
    /* The link secret, and while it is being replaced the former one, which is otherwise zero. */
    struct secret links[2];
    uint64_t created_s; /* wall clock: a new file's entry follows its name by a moment */
    struct move_mark move;
};

void slot_wipe(struct slot *slot);
/* STATUS_NAME_TOO_LONG, or STATUS_INVALID for what no directory can hold. */
enum status slot_set_name(struct slot *slot, const char *name);
/* Turns the slot's name into that of a conflict copy. */
void conflict_name(struct slot *slot);

void slot_write(struct buffer *out, const struct slot *slot);
size_t slot_size(const struct slot *slot);
/* Reads the next of a run. False at its end, which is a zero byte or none, and on failure. */
bool slot_read(struct reader *in, struct slot *slot);
