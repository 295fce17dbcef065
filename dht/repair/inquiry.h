/*
 * Asks all of an entry's holders what they have, and waits for each that is not silent, as a client
 * does. If n-k of them could vote, this peer may vote too, once it has their news.
 */
#pragma once

#include "dht/repair/merge.h"
#include "dht/repair/state.h"

struct informant;

/* Start with the first three, and the rest zero. */
struct inquiry {
    struct member *member;
    struct hash index;
    uint32_t lister; /* the peer that has named the entry, or NO_PEER */

    bool previous;    /* it asks the holders of the generation before */
    bool self_counts; /* this peer is one of those, and could vote */
    bool damaged;     /* this peer's own rows are */
    bool shown;       /* by the lister */
    bool first;       /* in line, so that it may take memory when none is left */
    bool crowded_out; /* it has to ask again once there is memory */
    size_t bytes;     /* of the answers that it holds */

    unsigned count;
    struct account *accounts;
    struct informant *informants; /* one for each account */
};

/* Forgets any earlier answers. False if memory ran out. */
bool inquiry_ask(struct inquiry *inquiry, bool previous);
void inquiry_forget(struct inquiry *inquiry);
/* STATUS_BUSY while it waits. */
enum status inquiry_advance(struct inquiry *inquiry);

/* How many of those asked may be faulty. */
unsigned inquiry_k(const struct inquiry *inquiry);
/* `doubted` may be NULL, or a root: the accounts that name it are then left out. */
bool inquiry_has_quorum(const struct inquiry *inquiry, const struct hash *doubted);
/*
 * Disks have damaged more than k copies, and every holder has answered: waiting can bring nothing
 * better than what is left. A liar gains nothing by this, as it could have vouched for anything.
 */
bool inquiry_has_all_that_is_left(const struct inquiry *inquiry);
