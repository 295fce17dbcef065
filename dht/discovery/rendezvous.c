#include "dht/discovery/rendezvous.h"

#include <string.h>

#include "dht/discovery/overlay.h"

static const struct roster_peer *first_to_discover(const struct roster *roster)
{
    for (uint32_t i = 0; i < roster_active_count(roster); i++)
        if (!roster->peers[i].address[0])
            return &roster->peers[i];
    return NULL;
}

bool roster_uses_discovery(const struct roster *roster)
{
    return roster->bootstrap_count || first_to_discover(roster);
}

enum status roster_check_discovery(const struct roster *roster, struct error *error)
{
    const struct roster_peer *peer = first_to_discover(roster);
    if (!peer || overlay_check(error) == STATUS_OK)
        return STATUS_OK;
    return fail(error, STATUS_UNSUPPORTED,
                "this machine cannot find %s, or any peer without a fixed address: %s; install "
                "OpenDHT, or have the authority run 'krac net address %s HOST:PORT'",
                peer->name, error->text, peer->name);
}

enum status roster_check_findable(const struct roster *roster, struct error *error)
{
    const struct roster_peer *peer = first_to_discover(roster);
    if (!peer)
        return STATUS_OK;
    bool has_entrance = roster->bootstrap_count > 0;
    for (uint32_t i = 0; !has_entrance && i < roster->peer_count; i++)
        has_entrance = roster->peers[i].address[0] != '\0';
    if (has_entrance)
        return STATUS_OK;
    return fail(error, STATUS_NOT_FOUND,
                "no peer has a fixed address, so nobody could find %s; give one peer its "
                "HOST:PORT, or name an OpenDHT node with 'krac net bootstrap HOST:PORT'",
                peer->name);
}

static void add_bootstrap(struct rendezvous *rendezvous, const char *address)
{
    memcpy(rendezvous->bootstrap[rendezvous->bootstrap_count++], address, strlen(address) + 1);
}

void rendezvous_init(struct rendezvous *rendezvous, const struct invite *invite)
{
    const struct roster *roster = &invite->roster;
    *rendezvous = (struct rendezvous){.authority = roster->authority,
                                      .roster_number = roster->number,
                                      .roster_hash = hash_of(blob_bytes(invite->signed_roster))};
    secret_derive(&rendezvous->secret, &invite->access.seed, "krac discovery",
                  BYTES_OF(roster->authority));
    for (unsigned i = 0; i < roster->bootstrap_count; i++)
        add_bootstrap(rendezvous, roster->bootstrap[i]);
    /* Starting anywhere spreads a large network's clients over its fixed peers. */
    uint32_t count = roster_active_count(roster);
    uint64_t first = count ? random_u64() % count : 0;
    unsigned most = roster->bootstrap_count + FIXED_BOOTSTRAPS_MAX;
    for (uint32_t i = 0; i < count && rendezvous->bootstrap_count < most; i++) {
        const char *address = roster->peers[(first + i) % count].address;
        if (address[0])
            add_bootstrap(rendezvous, address);
    }
}

void rendezvous_wipe(struct rendezvous *rendezvous)
{
    secret_wipe(&rendezvous->secret);
}

static struct hash derive(const struct rendezvous *rendezvous, const char *tag,
                          struct bytes context)
{
    struct secret derived;
    secret_derive(&derived, &rendezvous->secret, tag, context);
    struct hash hash;
    memcpy(hash.bytes, derived.bytes, sizeof(hash.bytes));
    return hash;
}

struct hash rendezvous_of_peer(const struct rendezvous *rendezvous, const struct public_key *peer)
{
    return derive(rendezvous, "krac discovery peer", BYTES_OF(*peer));
}

struct hash rendezvous_of_roster(const struct rendezvous *rendezvous,
                                 const struct hash *roster_hash)
{
    return derive(rendezvous, "krac discovery roster", BYTES_OF(*roster_hash));
}

struct hash rendezvous_client_id(const struct rendezvous *rendezvous)
{
    return derive(rendezvous, "krac discovery client", BYTES_OF(rendezvous->authority));
}
