/*
 * The paper's `set`, and an entry's birth, as plans: each call looks at the entry's committed
 * records and names the next update. The caller applies it, and asks again until nothing is left.
 * After a lost race or a crash, planning simply starts from what is there.
 */
#pragma once

#include "acl/acl.h"
#include "acl/inherit.h"

struct step {
    bool done;
    enum tier tier;
    bool restamp; /* sign the tier's newest version again, unchanged, with the key now in force */
    struct buffer payload;
    struct public_key delegate;
};

void step_free(struct step *step);

struct set {
    /* May run several times, each on the newest policy. NULL leaves the policy as it is. */
    enum status (*edit)(struct policy *policy, void *context);
    void *context;
    /* A grant that failed may have shown its keys, yet left no item: `rotate` when undoing one. */
    bool rotate;            /* start a new epoch even if nobody loses a right */
    struct secret new_link; /* if not zero, replaces the link secret, in a new epoch */
    uint32_t keep_from;     /* the oldest epoch that the value may still use */

    bool installed; /* for the caller to set once a TIER_ACL step that is no restamp succeeded */
    bool shrank;    /* result: someone lost a key */
    uint32_t epoch; /* for `edit` to see: of the policy that it is given */
};

/* STATUS_NOT_FOUND until the entry has a value. */
enum status set_plan(struct set *set, struct record *const records[TIER_COUNT],
                     const struct credentials *credentials, struct step *step);

/* A new entry, before any peer has heard of it. Its policy may be edited until it is signed. */
struct draft {
    struct hash index;
    struct acl acl;
};

/* Takes over `policy`. The salt must be random, unless the entry is built by draft_plan(). */
void draft_init(struct draft *draft, const struct identity *owner, const struct salt *salt,
                struct policy *policy);
void draft_free(struct draft *draft);

/* Signs all three tiers as committed. Sound only once, and only for a random salt. */
enum status draft_sign(struct draft *draft, const struct hash *network, const struct content *value,
                       struct change change, struct record *records[TIER_COUNT]);

/* Names the charter or the ACL that an entry at a predictable index still lacks. */
enum status draft_plan(struct draft *draft, struct record *const records[TIER_COUNT],
                       struct step *step);
