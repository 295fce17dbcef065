/* Waits for the peers during a change of the roster, shows their progress, and counts them. */
#pragma once

#include "tools/network/change.h"

enum goal {
    GOAL_ROSTER,    /* each peer has the roster */
    GOAL_MOVE,      /* each has what the move under way, if any, gives it */
    GOAL_CAUGHT_UP, /* each has all that it should, whatever the cause of a lack */
};

/* The present peers by condition, with one example of each. */
struct roll_call {
    uint32_t counts[CONDITION_ABSENT + 1];
    uint32_t examples[CONDITION_ABSENT + 1];
    uint32_t bystanders;     /* working or stuck, though not for this move */
    uint64_t least_permille; /* of those that are catching up */
};

/* One round of the survey. Fails if some peer has a later roster, which it keeps. */
enum status waiting_ask(struct change_of_roster *change, struct error *error);
/* From the last round. `leaver` may be NOBODY, and is not waited for. */
struct roll_call waiting_count(const struct change_of_roster *change, uint32_t leaver,
                               enum goal goal);
/* Until no peer is at work any more, or only bystanders that the network can do without. */
enum status waiting_run(struct change_of_roster *change, uint32_t leaver, enum goal goal,
                        struct roll_call *roll, struct error *error);
/* Names each peer that is not ready, as far as there is room. */
struct error waiting_troubles(const struct change_of_roster *change);
