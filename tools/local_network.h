/* The network of a user who set none up: three peers on loopback, with their data under the home.
 */
#pragma once

#include "tools/membership.h"

/*
 * Makes whichever of an identity and a network the home lacks, and says so. Warns, each time, that
 * local peers do not outlast their machine. Safe to interrupt and repeat.
 */
enum status local_network_set_up(const struct home *home, struct error *error);

/*
 * Loads the home's network for use, as every command that talks to peers must. If its peers are
 * local, they run from now until this process, and every child that it forks, has ended.
 */
enum status local_network_hold(struct invite *invite, const struct home *home, struct error *error);

/* Whether a peer is one of those that this home has made. */
bool local_peer_is_ours(const struct home *home, const struct roster_peer *peer);
/* Whether any of them is still active: a local network can grow onto other machines. */
bool local_peers_remain(const struct home *home, const struct roster *roster);
