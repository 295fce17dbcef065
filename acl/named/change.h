/* The paper's put and set, and delete, as functions from one record to the next. */
#pragma once

#include "acl/named/grants.h"
#include "acl/named/value.h"

enum named_verb {
    NAMED_GET,
    NAMED_PUT,
    NAMED_SET,
    NAMED_DELETE,
};

enum visibility {
    VISIBILITY_ANY, /* whatever the entry has; encrypted for a new one */
    VISIBILITY_ENCRYPTED,
    VISIBILITY_PUBLIC,
};

struct named_change {
    enum named_verb verb;
    /* A new entry takes these, and an old one must match them. */
    const struct mechanism *mechanism; /* NULL: whatever the entry has; PK for a new one */
    enum visibility visibility;
    unsigned zkp_rounds; /* 0: whatever the entry has; the default for a new one */

    struct bytes value; /* put */

    /* A set drops all that it may if `clears`, then applies these. RIGHTS_NONE removes a grant. */
    bool clears;
    const struct named_grant *grants;
    size_t grant_count;
};

struct change_effects {
    bool is_public;
    bool owes_keys;   /* the data key has changed, and others need the new one out of band */
    unsigned dropped; /* illegible items */
};

enum status named_fail_too_large(struct error *error);

/*
 * Appends the record that follows `base`. `access` is the user's in `base`, and may gain or change
 * its data key. `holders` are for the user's next authenticator.
 */
enum status named_change_apply(struct buffer *next, const struct named_record *base,
                               const struct named_change *change, const struct named_user *user,
                               struct access *access, struct enrolment holders,
                               struct change_effects *effects, struct error *error);
