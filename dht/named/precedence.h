/*
 * Keeps a dishonest writer from putting off its own revocation. Both rules only withhold votes,
 * which is always safe, so they may go by the holder's clock.
 */
#pragma once

#include "dht/named/ledger.h"

/* How long an owner or an admin who insists holds off the roles below. */
#define RESERVATION_MS 10000

/* For an authenticated bid that insists. Returns whether the ledger has changed. */
bool precedence_reserve(struct ledger *ledger, const struct motion *motion, unsigned role,
                        uint64_t now_ms);
bool precedence_holds_off(const struct ledger *ledger, unsigned role, uint64_t now_ms);

/*
 * Counts an accept, unless it comes too soon. Each one can become a certificate that is kept back
 * to spoil a bid of the owner's, so after the first few for a version the wait doubles.
 */
bool precedence_admits(struct ledger *ledger, const struct motion *motion, uint64_t now_ms);
