/* Knows who really asked for each record, works out by itself what that should do, and checks. */
#pragma once

#include "tests/named/world.h"

#define NOBODY USERS

/* An operation. */
struct deed {
    unsigned number, user;
    enum named_verb verb;
    unsigned target, rights; /* set */
    char value[40];          /* put */

    enum status outcome;
    const struct revision *floor; /* what had been acknowledged when it began */
    uint64_t began_ms, ended_ms;
};

/* What an entry means. */
struct meaning {
    unsigned owner;
    uint8_t rights[USERS];
    const struct deed *last_put;
};

/* A record that somebody has bid for. */
struct revision {
    struct kept_record kept;
    const struct revision *parent;
    const struct deed *deed;
    struct meaning meaning;
    bool legal, committed;
};

void oracle_reset(void);
struct deed *oracle_begin(unsigned user, enum named_verb verb);
/* Notes a record made on `base`, which the oracle must know. */
const struct revision *oracle_register(struct bytes record, const struct hash *base,
                                       const struct deed *deed);
/* NULL for a forgery. */
const struct revision *oracle_find(const struct hash *id);
/* The last that an honest holder has committed under the highest version. */
const struct revision *oracle_newest(void);

void oracle_overhear(const struct device *device, uint32_t peer, struct bytes request);
void oracle_inspect(struct host *host);
void oracle_end(struct deed *deed, const struct named_job *job);
/* Checks the history that leads to the last record that was read. */
void oracle_conclude(void);

/* The data key of a record, as its owner would hand it over. */
struct secret oracle_data_key(const struct revision *node);
