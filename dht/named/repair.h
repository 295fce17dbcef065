/*
 * What repair needs of named entries. Row NAMED_TIER is the committed record and nothing else, so
 * it is the same on all holders that are up to date. A tombstone is a record like any other.
 */
#pragma once

#include "acl/crypto.h"

/*
 * Picks the newest row that more than `k` holders showed, if it is newer than `own`. Each row comes
 * from a different holder, and may be empty or hostile; so may `own`. False means "unchanged".
 */
bool named_repair_pick(struct bytes own, const struct bytes *rows, size_t count, unsigned k,
                       struct bytes *picked);
