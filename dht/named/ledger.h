/* What a holder stores for one named entry: the committed record, and its own votes on the next. */
#pragma once

#include "dht/named/ticket.h"
#include "dht/store.h"

struct reservation {
    uint64_t version;
    struct hash record;
    struct hash over; /* what was committed then; until that changes, a replay prolongs nothing */
    uint64_t until_ms;
};

/* How often one role has had a bid for one version accepted, and when last. */
struct pace {
    uint64_t version, last_ms;
    uint8_t count;
};

/* Points into its rows, or into the request that changes it. */
struct ledger {
    struct buffer record_row, votes_row;
    struct named_record committed;
    bool votes_lost; /* the disk has damaged them, so it cannot vote until the next commit */

    struct ticket certificate; /* none if it is of an earlier generation */
    struct ticket promise, accepted;
    struct ticket displaced; /* the highest that it accepted for another record than `accepted` */
    struct ticket dissent;   /* the highest that it accepted and that threatens `committed` */
    struct bytes pending;    /* the accepted record, or else the one that came first */
    struct hash pending_base;
    struct reservation reservations[ROLE_COUNT - 1];
    struct pace paces[ROLE_COUNT];
};

/* The row that all holders share. An empty one stands for an entry that was never written. */
void record_row_encode(struct buffer *row, const struct named_record *record,
                       const struct ticket *certificate);
enum status record_row_decode(struct named_record *record, struct ticket *certificate,
                              struct bytes row);

/* Call ledger_free() whatever the result. */
enum status ledger_load(struct ledger *ledger, struct store *store, const struct venue *venue);
void ledger_free(struct ledger *ledger);

enum status ledger_save_votes(const struct ledger *ledger, struct store *store,
                              const struct venue *venue);
/* Saves both rows. */
enum status ledger_commit(struct ledger *ledger, struct store *store, const struct venue *venue,
                          const struct named_record *record, const struct ticket *certificate);
