/*
 * Who may do what, judged only by which sets were asked for and how they ended. A right is certain,
 * as held or as lacking, except while a set that would change it is under way or in doubt.
 */
#pragma once

#include "tests/sim/world.h"

/* A user's rights on an entry at one moment. */
struct rights_standing {
    unsigned entry;
    enum user user;
    unsigned held, lacking;
    uint64_t moment;
};

/* A set that gives one user exactly these rights. */
struct grant {
    unsigned entry;
    enum user user;
    unsigned rights;

    bool must_rotate; /* an earlier one failed, and may have shown the user keys */
    bool alone;
    uint64_t moment;
    bool sent[TIER_COUNT]; /* for the caller to set when it starts a put */
};

void rights_open(void);
void rights_begin(struct grant *grant);
void rights_end(const struct grant *grant, bool succeeded);

struct rights_standing rights_standing(unsigned entry, enum user user);
/* Whether the right was certain at that moment, and has been so ever since. */
bool rights_held_since(const struct rights_standing *standing, unsigned right);
bool rights_lacked_since(const struct rights_standing *standing, unsigned right);
/* Whether the user now lacks the right, in a way that the promises of this regime cover. */
bool rights_barred(unsigned entry, enum user user, unsigned right);

/* Has each user who may not read try, with every key ever sent to them, what was written since. */
void rights_check_secrecy(void);
