/*
 * One change of the roster, from the authority's side. A change that moves entries takes two
 * rosters: under the first the new holders pull, and only the second lets the old ones drop. Each
 * is saved in the home before any peer sees it, so an interrupted change can always go on.
 */
#pragma once

#include "tools/command.h"
#include "tools/membership.h"
#include "tools/network/survey.h"

enum {
    OPTION_AUTHORITY = OPTION_OWN,
    OPTION_FORCE,
    OPTION_CHANGE_OWN,
};

#define AUTHORITY_OPTION                                                                           \
    {                                                                                              \
        OPTION_AUTHORITY, "authority", "FILE", "take the authority's key from this file"           \
    }
#define FORCE_OPTION                                                                               \
    {                                                                                              \
        OPTION_FORCE, "force", NULL, "give up what only absent peers hold"                         \
    }

#define NOBODY UINT32_MAX

struct change_of_roster {
    struct home home;
    int lock;
    struct membership membership;
    struct roster *roster; /* the membership's, to edit */
    struct signer authority;
    bool force;
    bool live; /* peers may have the roster; otherwise editing it is all there is to do */
    struct survey survey;
    uint64_t shown_ms; /* when progress was last shown, or 0 */
};

/* Learns the newest roster from the peers. Call change_close() whatever the result. */
enum status change_open(struct change_of_roster *change, const struct arguments *arguments,
                        struct error *error);
void change_close(struct change_of_roster *change);

/*
 * Waits until the peers can bear a move, and begins one. `leaver` is not waited for, and its
 * position stays as it is.
 */
enum status change_begin_move(struct change_of_roster *change, uint32_t leaver,
                              struct error *error);

/* Signs the edited roster and hands it to the peers. It does not wait for a move. */
enum status change_publish(struct change_of_roster *change, struct error *error);

/* Waits until the peers have the roster and what it gives them. Ends a move that is under way. */
enum status change_finish(struct change_of_roster *change, struct error *error);
/* Waits only until they have the roster. */
enum status change_confirm(struct change_of_roster *change, struct error *error);
