/*
 * An authority that was restored from a backup may sign on from an old roster. A peer that took the
 * result would drop entries that never moved, so it checks each roster against its own.
 */
#pragma once

#include "dht/roster.h"

/* False if `next` contradicts `present`. It cannot tell across two generations or more. */
bool roster_may_follow(const struct roster *next, const struct roster *present);
