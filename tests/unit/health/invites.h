/* Invites for discovery's tests. No peer has an address, so only a named node is ever contacted. */
#pragma once

#include <arpa/inet.h>

#include "dht/discovery/announcement.h"
#include "tests/unit/rosters.h"

/* `bootstrap` may be NULL. */
static inline struct invite roving_invite(uint64_t number, uint32_t authority_number,
                                          const char *bootstrap)
{
    struct signer authority = numbered_signer(authority_number);
    struct invite invite = {.roster = numbered_roster(1, 3, 3),
                            .access = numbered_signer(ACCESS_NUMBER)};
    invite.roster.number = number;
    invite.roster.authority = authority.public_key;
    for (uint32_t i = 0; i < invite.roster.peer_count; i++)
        invite.roster.peers[i].address[0] = '\0';
    struct error error;
    if (bootstrap)
        assert_ok(roster_add_bootstrap(&invite.roster, bootstrap, &error));
    struct buffer encoded = {0};
    roster_encode(&encoded, &invite.roster, &authority);
    invite.signed_roster = blob_take(&encoded);
    return invite;
}

/* Of peer 0, on 127.0.0.1. */
static inline struct announcement announcement_at(uint16_t port, uint64_t issued_ms)
{
    struct announcement announcement = {.peer = numbered_signer(0).public_key,
                                        .issued_ms = issued_ms,
                                        .roster_number = 1,
                                        .whereabouts = {.port = port, .count = 1}};
    assert_int_equal(inet_pton(AF_INET6, "::ffff:127.0.0.1", announcement.whereabouts.hosts), 1);
    return announcement;
}
