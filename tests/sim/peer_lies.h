/* What liars tell the peers that pull from them. */
#pragma once

#include "tests/sim/liar.h"

/* The answer to a request of dht/repair/messages.h; NULL where the tactic has none but the truth.
 */
struct blob *peer_lie_tell(const struct lie *lie, struct bytes request);
