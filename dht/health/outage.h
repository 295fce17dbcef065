/* Why peers cannot serve this machine. The cause is often not theirs. */
#pragma once

#include <stdbool.h>

/* Of two that are equally common, the earlier is named. */
enum outage {
    OUTAGE_NONE,
    OUTAGE_STALE_INVITE,
    OUTAGE_RELEASE,
    OUTAGE_NO_DISCOVERY,
    OUTAGE_NO_ROUTE,
    OUTAGE_FORBIDDEN,
    OUTAGE_RESOURCES,
    OUTAGE_NAMES,
    OUTAGE_STRANGER,
    OUTAGE_CUT_OFF, /* every peer is silent */
    /* From here on, the peers may well be at fault. */
    OUTAGE_NOT_RUNNING,
    OUTAGE_UNANNOUNCED,
    OUTAGE_SILENT,
    OUTAGE_BROKEN,
    OUTAGE_SLOW,
    OUTAGE_FULL,
    OUTAGE_CATCHING_UP,
    OUTAGE_FAULT,
    OUTAGE_COUNT,
};

struct outage_words {
    const char *name;   /* for JSON; NULL for OUTAGE_NONE */
    const char *reason; /* follows "since" */
    const char *cure;
};

const struct outage_words *outage_words(enum outage outage);
bool outage_clears_peers(enum outage outage);

/* From the words in which dht/net says why it has no connection; "" gives OUTAGE_NONE. */
enum outage outage_of(const char *failure);

/* Start from {0}, and count every peer, a sound one as OUTAGE_NONE. */
struct outage_tally {
    unsigned counts[OUTAGE_COUNT];
};

/* The commonest cause, so that one peer's word does not decide it. */
enum outage outage_verdict(const struct outage_tally *tally);
