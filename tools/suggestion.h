/* Picks what a mistyped command or option was meant to be. It never leads to one that destroys. */
#pragma once

#include <stddef.h>

#define SUGGESTION_SIZE 80

/* Start from {0}. */
struct suggestion {
    char text[SUGGESTION_SIZE]; /* "" if there is nothing to suggest */
    size_t closeness;
};

/*
 * Weighs a candidate that is `distance` slips from what was typed. If the nearest of all deletes,
 * overwrites, revokes or overrides a check, nothing is suggested: people paste what they are shown.
 */
void suggestion_weigh(struct suggestion *suggestion, const char *candidate, size_t distance);
/* For another name of the very thing, typed in full: that is no slip. */
void suggestion_settle(struct suggestion *suggestion, const char *meant);
