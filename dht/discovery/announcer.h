/*
 * A peer's part in discovery: it runs an OpenDHT node on the UDP port with its TCP port's number,
 * and keeps its announcement there. It does nothing until a roster uses discovery.
 */
#pragma once

#include "dht/net/listener.h"
#include "dht/roster.h"

struct announcer;

/* Keeps no pointer to either. NULL if memory ran out. */
struct announcer *announcer_new(const struct signer *key, const struct listener *listener);
/* Call it with the first roster, and with each change. It keeps no pointer, and does not block. */
void announcer_update(struct announcer *announcer, const struct invite *invite);
/* Accepts NULL. */
void announcer_free(struct announcer *announcer);
