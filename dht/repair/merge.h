/*
 * Takes into the store what other holders have shown of an entry. Of a self-certifying entry that
 * is the highest commit, accept and promise of each tier, each on its own signatures. Of a named
 * one it is the newest record that k+1 show or that has a certificate. Nothing ever goes back, so a
 * tombstone stays.
 */
#pragma once

#include "dht/acceptor.h"
#include "dht/repair/messages.h"

/* One holder's answer. Start from {0}. */
struct account {
    bool sound;   /* it came, and nothing in it is known to be false */
    bool vouches; /* its holder could vote in the generation asked about */
    struct tier_state tiers[TIER_COUNT];
    struct blob *named;
};

/* STATUS_FORGED if no honest holder could have sent it. */
enum status account_read(struct account *account, struct bytes reply, bool previous,
                         const struct hash *network, const struct hash *index);
void account_free(struct account *account);
bool account_is_empty(const struct account *account);
bool account_names(const struct account *account, const struct hash *root);

struct merge {
    const struct roster *roster;
    const struct placement *placement;
    struct retention retention;
    struct hash index;
    struct account *accounts;
    unsigned count;

    bool changed;             /* the store, by now */
    struct hash root;         /* of the tree that is incomplete */
    struct hash_list missing; /* some of what it lacks */
};

/*
 * Saves all of the sound accounts' news at once, or gives STATUS_NOT_FOUND and says which blocks
 * to get first. It replaces rows that the disk has damaged only if it `may_mend`.
 */
enum status merge_records(struct merge *merge, bool may_mend);
/* Stops believing the accounts that name merge->root. False if there were none. */
bool merge_discredit(struct merge *merge);

/*
 * `with_own` counts this peer's row as one holder's. STATUS_CONFLICT if nothing is proven, not even
 * that there is no such entry.
 */
enum status merge_named(struct merge *merge, unsigned k, bool with_own, bool may_mend);

/* STATUS_DAMAGED if the disk has damaged any of the entry's shared rows. */
enum status entry_check_rows(struct store *store, const struct hash *index);
