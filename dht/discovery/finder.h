/*
 * Looks peers up in OpenDHT. It loads the library and starts its thread at the first question, and
 * looks only while it is being asked. No call blocks, bar finder_free().
 */
#pragma once

#include "dht/discovery/whereabouts.h"
#include "dht/roster.h"

struct finder;

/* Keeps no pointer to the invite. NULL if memory ran out. */
struct finder *finder_new(const struct invite *invite);
/* Accepts NULL. */
void finder_free(struct finder *finder);
/* Follows a change of the roster or the access key, and keeps what it has found. */
void finder_update(struct finder *finder, const struct invite *invite);

/* Has the peer looked up soon. Repeats are spaced out, more and more while nothing changes. */
void finder_ask(struct finder *finder, const struct public_key *peer);
/*
 * The newest addresses that the peer has signed. Without any, STATUS_BUSY while the search goes on;
 * either way the error says what is amiss.
 */
enum status finder_answer(struct finder *finder, const struct public_key *peer,
                          struct whereabouts *whereabouts, struct error *error);

/*
 * For when a peer cannot be reached: it may have been replaced, like all that the roster lists.
 * Hands over a newer signed roster that was found since the last call. Else it gives NULL and looks
 * for one, if the roster uses discovery.
 */
struct blob *finder_newer_roster(struct finder *finder);
