/* Where an entry stands: what its directory, and those above, mean for its inherited items. */
#pragma once

#include "acl/audience.h"
#include "fs/state.h"

/* Audiences here include the members of each group that this user can look into. */
struct setting {
    struct fs *fs;
    bool has_directory; /* false at the top of a mount, and for a link; all below is then empty */
    struct policy directory;
    uint32_t epoch;
    struct audience visitors;    /* who can traverse it */
    struct audience known;       /* whom it names, whatever their rights */
    struct audience known_above; /* the same for it and all above; only from setting_of() */
};

void setting_free(struct setting *setting);
/* The setting of what is in `directory`, which may be NULL. It locks each one above in turn. */
enum status setting_of(struct setting *setting, struct fs *fs, struct inode *directory);
/* The same without looking up: `above` are the visitors of the next one, or NULL if unknown. */
enum status setting_within(struct setting *setting, struct inode *directory,
                           const struct audience *above);

/* What matters of an entry besides its policy. */
struct subject {
    struct hash index;
    bool is_mine;
    bool is_published; /* an "anyone" link to it has been printed */
    bool is_nameless;
    bool has_other_homes; /* another directory names it too */
};

/* The caller holds the lock of a loaded inode. */
struct subject subject_of(const struct inode *inode);

/* Adds the visitors of a directory that stands in this setting and has this policy. */
enum status setting_add_visitors(struct audience *visitors, const struct setting *setting,
                                 const struct subject *subject, const struct policy *policy);
/* Adds a policy's owner and grantees, and the members of its groups. */
enum status setting_add_known(struct audience *known, struct fs *fs, const struct policy *policy);

/* How a change to a directory bears on what is below it. */
enum reach {
    REACH_SAME,
    REACH_GROWS,
    REACH_SHRINKS, /* someone can no longer traverse it, or is no longer an admin */
};

enum reach reach_between(const struct audience *before, const struct audience *after);
enum status setting_reach(enum reach *reach, const struct setting *setting,
                          const struct subject *subject, const struct policy *before,
                          const struct policy *after);
/* Whether an admin of `before` is none in `after`, or is withheld there. */
bool policy_loses_admin(const struct policy *before, const struct policy *after);
