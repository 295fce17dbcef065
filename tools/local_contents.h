/* Whether a local network holds anything, judged from its peers' stores while they are stopped. */
#pragma once

#include "tools/membership.h"

/*
 * STATUS_OK only if every peer is this home's own, and has nothing but deleted files, the user's
 * empty home directory and the copy of their contacts. STATUS_NOT_EMPTY, or why it cannot tell.
 */
enum status local_contents_check_none(const struct home *home, const struct roster *roster,
                                      struct error *error);
