/*
 * A peer on loopback can dial other machines, but they cannot dial it. So that a local network can
 * grow onto them, from behind NAT too, it fetches their requests: each REQUEST_RELAY may carry an
 * answer, and each REPLY_RELAY a request.
 */
#pragma once

#include "dht/peer_state.h"

/* NULL if the peer's roster has no use for one, or memory ran out. The rest accept NULL. */
struct relay *relay_open(struct peer *peer);
/* Clears *relay. Call it before the roster changes. */
void relay_close(struct relay **relay);

/* Keeps a request until the peer fetches it. False if that peer is to be dialled instead. */
bool relay_post(struct relay *relay, uint32_t to, enum lane lane, uint64_t id,
                struct blob *request);
/* Appends the reply to a REQUEST_RELAY. False, with no reply, for any request but a sound one. */
bool relay_handle(struct relay *relay, const struct member_request *request, struct buffer *reply);
