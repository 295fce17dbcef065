/*
 * One named entry that peers must carry through the churn. Nobody writes it meanwhile: the protocol
 * of named entries has a simulator of its own.
 */
#pragma once

#include "tests/sim/host.h"

enum named_version {
    NAMED_OLD,
    NAMED_TRUE,
    NAMED_FORGED, /* the newest, and without a vote */
    NAMED_VERSIONS,
};

/* Up to k holders among `laggards`, a set of machines, get only the old version. */
void named_entry_plant(unsigned laggards);
void named_entry_close(void);

const struct hash *named_entry_index(void);
struct bytes named_entry_row(enum named_version version);
