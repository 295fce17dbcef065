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
    /* Wall clock, while a new file's entry may be yet to come; else 0. If hidden, a revision. */
    uint64_t created_s;
    struct move_mark move;
};

void slot_wipe(struct slot *slot);
/* STATUS_NAME_TOO_LONG, or STATUS_INVALID for what no directory can hold. */
enum status slot_set_name(struct slot *slot, const char *name);
/* Turns the slot's name into that of a conflict copy. */
void conflict_name(struct slot *slot);
/* And that into the name of one that lacks some of its bytes. */
void partial_name(struct slot *slot);

/* Whether a time by another machine's clock may have been just now. */
bool is_recent(uint64_t time_s);
/* Whether its creator has yet to say that the entry is there. Release 0.1 never says so. */
bool slot_is_unconfirmed(const struct slot *slot);
/* Whether a missing entry is one that has not come, and not one that is lost. */
bool slot_may_lack_entry(const struct slot *slot);

/*
 * A name whose remover could not delete the entry stays, hidden, for someone who can; see
 * fs/hidden.h. Its new name goes with its index, so no file is hidden by what a user calls it.
 */
void slot_hide(struct slot *slot, uint64_t revision);
bool slot_is_hidden(const struct slot *slot);
/* Gives it its name back, or the start of a long one. Returns the revision. */
uint64_t slot_unhide(struct slot *slot);

void slot_write(struct buffer *out, const struct slot *slot);
size_t slot_size(const struct slot *slot);
/* Reads the next of a run. False at its end, which is a zero byte or none, and on failure. */
bool slot_read(struct reader *in, struct slot *slot);
