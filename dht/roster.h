/* The roster: the authority's signed, numbered list of a network's peers. */
#pragma once

#include "acl/crypto.h"
#include "dht/limits.h"

#define PEER_NAME_MAX 64
#define PEER_ADDRESS_MAX 262 /* HOST:PORT or [IPV6]:PORT */
#define BOOTSTRAP_NODES_MAX 4

struct roster_peer {
    char name[PEER_NAME_MAX + 1];
    char address[PEER_ADDRESS_MAX + 1]; /* empty if it has to be discovered */
    struct public_key key;              /* pins its TLS certificate */
    uint8_t ring_seed[16]; /* chosen by the authority; gives the peer's ring positions */
};

struct roster {
    struct public_key authority;
    uint64_t number;
    uint8_t k, n;             /* 2k+1 <= n <= REPLICAS_MAX */
    struct public_key access; /* the public half of the key that all clients share */
    uint32_t peer_count;      /* may be below n while the authority is still drafting it */
    struct roster_peer *peers;
    uint8_t bootstrap_count; /* OpenDHT nodes that the authority has named */
    char bootstrap[BOOTSTRAP_NODES_MAX][PEER_ADDRESS_MAX + 1];
};

void roster_free(struct roster *roster);

/* Names the network in every signature. It depends on the authority's key alone. */
struct hash roster_network_id(const struct roster *roster);

/* Appends a peer with a fresh ring seed. Refuses a bad or repeated name, key or address. */
enum status roster_add(struct roster *roster, const char *name, const struct public_key *key,
                       const char *address, struct error *error);

/* Names one more OpenDHT node. Refuses a bad or repeated address. */
enum status roster_add_bootstrap(struct roster *roster, const char *address, struct error *error);

/* Whether the roster lists this key, and at which position. */
bool roster_find(const struct roster *roster, const struct public_key *key, uint32_t *peer);

/* Appends the roster, signed by its authority. */
void roster_encode(struct buffer *out, const struct roster *roster, const struct signer *authority);

/* Parses, and checks the signature against the authority that the roster names. */
enum status roster_decode(struct roster *roster, struct bytes encoded);

/* What a user or a peer needs to join. */
struct invite {
    struct roster roster;
    struct blob *signed_roster; /* as roster_encode() wrote it */
    struct signer access;       /* matches roster.access */
};

void invite_free(struct invite *invite);
void invite_encode(struct buffer *out, struct bytes signed_roster,
                   const struct secret *access_seed);
/* Refuses a roster of fewer than n peers. */
enum status invite_decode(struct invite *invite, struct bytes encoded);
