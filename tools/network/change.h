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
    OPTION_WITHOUT,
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
#define UNHEARD_OPTION                                                                             \
    {                                                                                              \
        OPTION_FORCE, "force", NULL, "sign it although no peer answers"                            \
    }
#define WITHOUT_OPTION                                                                             \
    {                                                                                              \
        OPTION_WITHOUT, "without", "NAME", "count this peer as absent; may be repeated"            \
    }

#define NOBODY UINT32_MAX

struct change_of_roster {
    struct home home;
    int lock;
    struct membership membership;
    struct roster *roster; /* the membership's, to edit */
    struct signer authority;
    const struct arguments *arguments;
    bool force;
    bool live; /* peers may have the roster; otherwise editing it is all there is to do */
    struct survey survey;
    uint64_t shown_ms; /* when progress was last shown, or 0 */
};

/* Learns the newest roster from the peers. Call change_close() whatever the result. */
enum status change_open(struct change_of_roster *change, const struct arguments *arguments,
                        struct error *error);
void change_close(struct change_of_roster *change);

/* Looks among those that have just left too. */
enum status change_find_peer(const struct change_of_roster *change, const char *name,
                             uint32_t *peer, struct error *error);

/* Refuses unless some peer has answered, and so shown that this roster is the newest. */
enum status change_require_contact(const struct change_of_roster *change, struct error *error);

/*
 * Waits until the peers can bear a move, and begins one. `leaver` is not waited for, and its
 * position stays as it is.
 */
enum status change_begin_move(struct change_of_roster *change, uint32_t leaver,
                              struct error *error);

/* Has the new holders settle for what they can reach, in the move under way or in a new one. */
enum status change_begin_salvage(struct change_of_roster *change, struct error *error);

/* Signs the edited roster and hands it to the peers. It does not wait for a move. */
enum status change_publish(struct change_of_roster *change, struct error *error);

/* Waits until the peers have the roster and what it gives them. Ends a move that is under way. */
enum status change_finish(struct change_of_roster *change, struct error *error);
/* Waits only until they have the roster. */
enum status change_confirm(struct change_of_roster *change, struct error *error);
