/* Moves a user whose key was stolen to a new identity, in the same home. */
#pragma once

#include "acl/audience.h"
#include "tools/workspace.h"

struct move_options {
    bool drops_grants; /* to those whom the user has not checked on this machine */
    bool skips_unreadable;
};

/* The identity changes last, in one step. Until then, running it again goes on where it stopped. */
enum status move_identity(const struct move_options *options, struct error *error);

/* The rest is for its own parts. */
struct move {
    struct workspace old, next;
    struct audience strangers; /* who had a grant, and may be the thief */
};

/* Notes the strangers in the old groups. */
enum status move_survey_groups(struct move *move, struct error *error);
/* Gives the new identity the checked contacts, and groups of its own with the same names. */
enum status move_people(struct move *move, struct error *error);
/* Takes the strangers out of a policy, and notes them. */
enum status move_vet_policy(struct move *move, struct policy *policy);
/* Turns a vetted policy into the new identity's, with the new groups. */
void move_translate_policy(const struct move *move, struct policy *policy);

/* Each entry that cannot be read gets a line on standard error, and counts in *problems. */
enum status move_survey_tree(struct move *move, unsigned *problems, struct error *error);
enum status move_copy_tree(struct move *move, unsigned *problems, struct error *error);
