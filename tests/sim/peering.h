/* In a run with churn, a peer's machine runs the product's member, with links to the others. */
#pragma once

#include "tests/sim/host.h"

struct moment peering_moment(void);

/* Starts the member on the invite that the machine has kept. */
void peering_boot(struct host *host);
void peering_halt(struct host *host);
/* Call after each call into the member: sets its timer, and has its changes committed. */
void peering_settle(struct host *host);

/* The machine of a peer in a roster, and the other way round. */
unsigned host_at(const struct roster *roster, uint32_t peer);
bool position_of(const struct roster *roster, unsigned host, uint32_t *peer);

/* A copy of the authority's present invite. */
void invite_of_world(struct invite *invite);
