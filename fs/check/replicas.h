/* Compares what each holder has of an entry with what it should have. That takes no key. */
#pragma once

#include "dht/health/probe.h"
#include "dht/placement.h"

enum flaw {
    FLAW_NONE,
    /* These two leave it open what the holder has. */
    FLAW_UNHEARD, /* no answer, or a refusal that says nothing of the entry */
    FLAW_CATCHING_UP,

    FLAW_ABSENT,
    FLAW_OUTDATED,
    FLAW_DAMAGED_RECORD,
    FLAW_FORGED, /* its answer does not parse or verify */
    FLAW_BAD_BLOCKS,
};

struct copy {
    uint32_t peer;
    enum flaw flaw;
    uint64_t bad_blocks; /* missing, or not matching their hash */
    struct ballot value; /* of the one that it showed; zero if none */
};

struct inspection {
    struct hash index;
    struct record *newest[TIER_COUNT]; /* the highest that verify */
    unsigned copy_count;
    struct copy copies[REPLICAS_MAX];
    uint64_t blocks, bytes;
    uint64_t lost_blocks; /* that no holder gave; what lies below a lost node is not counted */
};

struct inspector {
    struct probe *probe;
    const struct roster *roster;
    struct placement *placement;
    struct hash network;
    void (*progress)(void *context, uint64_t more_bytes);
    void *context;
};

/* Borrows the invite. Call inspector_free() whatever the result. */
enum status inspector_init(struct inspector *inspector, const struct invite *invite);
void inspector_free(struct inspector *inspector);

void inspection_init(struct inspection *inspection, const struct inspector *inspector,
                     const struct hash *index);
void inspection_free(struct inspection *inspection);

/* The next two give STATUS_CONFLICT once the roster has changed. */

/* Asks all holders of all these entries for their records at once, and judges each copy by them. */
enum status inspect_records(struct inspector *inspector, struct inspection *const *inspections,
                            size_t count);
/*
 * Reads the newest version's blocks from every holder. With `mend`, a holder is sent those that it
 * lacks, and then the records; the flaws still say what was found.
 */
enum status inspect_blocks(struct inspector *inspector, struct inspection *inspection, bool mend);

/* How many copies have this flaw. */
unsigned inspection_count(const struct inspection *inspection, enum flaw flaw);
/* How many holders have left it open what they have. */
unsigned inspection_unknown(const struct inspection *inspection);
