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
    bool joining;          /* the generation before lacked it */
};

struct roster {
    struct public_key authority;
    uint64_t number;
    uint8_t k, n;             /* 2k+1 <= n <= REPLICAS_MAX */
    struct public_key access; /* the public half of the key that all clients share */
    uint32_t peer_count;      /* may be below n while the authority is still drafting it */
    struct roster_peer *peers;

    /* A generation is one assignment of entries to peers. The roster describes the last one too. */
    uint64_t generation; /* from 0 */
    uint8_t previous_k, previous_n;
    uint32_t leaving_count; /* peers of the generation before only; they follow the others */
    bool moving;            /* its holders keep their entries, for the new ones to pull */
    bool salvaging;         /* and those settle for whatever they can reach */

    uint8_t bootstrap_count; /* OpenDHT nodes that the authority has named */
    char bootstrap[BOOTSTRAP_NODES_MAX][PEER_ADDRESS_MAX + 1];
};

void roster_free(struct roster *roster);

/* Names the network in every signature. It depends on the authority's key alone. */
struct hash roster_network_id(const struct roster *roster);

/* Appends a peer with a fresh ring seed. Refuses a bad or repeated name, key or address. */
enum status roster_add(struct roster *roster, const char *name, const struct public_key *key,
                       const char *address, struct error *error);

/* Takes a peer off. While `moving`, it stays on as a leaver. */
void roster_remove(struct roster *roster, uint32_t peer);
/* Refuses a bad address, or one that another peer has. */
enum status roster_set_address(struct roster *roster, uint32_t peer, const char *address,
                               struct error *error);
/* Starts a generation. Then add one peer, remove one, or change k and n. */
void roster_begin_move(struct roster *roster);

/* Whether this generation may give that peer entries that the one before did not. */
bool roster_may_give(const struct roster *roster, uint32_t peer);

/* How many peers a move can do without: the lower k of its two generations. */
unsigned roster_faults_borne(const struct roster *roster);

/* The peers that have work to do: leavers count while entries move. */
uint32_t roster_active_count(const struct roster *roster);

/* Names one more OpenDHT node. Refuses a bad or repeated address. */
enum status roster_add_bootstrap(struct roster *roster, const char *address, struct error *error);

/* Whether the roster lists this key, and at which position. */
bool roster_find(const struct roster *roster, const struct public_key *key, uint32_t *peer);
/* The same, among the active peers. */
bool roster_find_active(const struct roster *roster, const struct public_key *key, uint32_t *peer);

/* Appends the roster, signed by its authority. */
void roster_encode(struct buffer *out, const struct roster *roster, const struct signer *authority);

/* Parses, and checks the signature against the authority that the roster names. */
enum status roster_decode(struct roster *roster, struct bytes encoded);

struct invite;

/* Where an invite came from, so that a later one outlasts the process that has learnt it. */
struct invite_keeper {
    void (*save)(const struct invite_keeper *keeper, const struct invite *invite);
    /* What is kept now, which another process may have replaced. */
    enum status (*load)(const struct invite_keeper *keeper, struct invite *invite);
};

/* What a user or a peer needs to join. */
struct invite {
    struct roster roster;
    struct blob *signed_roster;   /* as roster_encode() wrote it */
    struct signer access;         /* matches roster.access */
    struct invite_keeper *keeper; /* optional; invite_free() frees it */
};

void invite_free(struct invite *invite);
void invite_encode(struct buffer *out, struct bytes signed_roster,
                   const struct secret *access_seed);
/* Refuses a roster of fewer than n peers. */
enum status invite_decode(struct invite *invite, struct bytes encoded);

/*
 * Makes the invite that follows `present`. `access_seed` may be NULL. STATUS_EXISTS if the roster
 * is no later, STATUS_FORGED if it is another network's, STATUS_DENIED if its access key is
 * unknown.
 */
enum status invite_succeed(struct invite *next, const struct invite *present,
                           struct bytes signed_roster, const struct secret *access_seed);

/* A shallow copy, never to be freed, for a pool that dials every active peer and shows `key`. */
struct invite invite_for_dialling(const struct invite *invite, const struct signer *key);
