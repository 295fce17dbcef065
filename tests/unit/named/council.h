/* Three real replicas and a real client, with no network between them, and the entry's users. */
#pragma once

#include "dht/named/job.h"
#include "dht/named/venue.h"
#include "tests/sim/memory_store.h"

#define COUNCIL_SIZE 3

enum person {
    OWNER,
    ADMIN,
    WRITER,
    READER,
    STRANGER,
    PERSON_COUNT,
};

struct council {
    struct roster roster;
    struct roster_peer peers[COUNCIL_SIZE];
    struct placement *placement;
    struct hash network;
    struct signer keys[COUNCIL_SIZE];
    struct memory_store *stores[COUNCIL_SIZE];
    struct replica *replicas[COUNCIL_SIZE];
    struct identity people[PERSON_COUNT];
    uint64_t now_ms;

    /* If set, it sees the bodies of the first peer's requests, and may change its replies. */
    void (*tap)(struct bytes request, struct buffer *reply);
    bool last_is_down;
};

extern struct council council;

/* Once for a process. */
void council_open(void);
struct named_user council_user(enum person person, const char *name);

/* Gives a request's body to a peer, and appends the reply's. */
enum status council_ask(unsigned peer, const char *name, struct bytes body, struct buffer *reply);
/* `found` may be NULL. */
enum status council_run(enum person person, const char *name, const struct named_change *change,
                        struct kept_record *found);
enum status council_put(enum person person, const char *name, const char *value);
/* Whether the owner reads this value. */
bool council_holds(const char *name, const char *value);
/* Makes an entry named after its mechanism, with the value "first" and a grantee of each kind. */
void council_found(const struct mechanism *mechanism);
