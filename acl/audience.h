/*
 * Who can traverse a directory. On Unix a closed directory hides all below it. Here keys must do
 * that, so an inherited item is withheld while its grantee is outside its directory's audience.
 */
#pragma once

#include "acl/policy.h"

/* A set of users and groups. Start from {0}. */
struct audience {
    struct buffer grantees;
};

void audience_free(struct audience *audience);
size_t audience_size(const struct audience *audience);
struct grantee audience_at(const struct audience *audience, size_t position);
bool audience_has(const struct audience *audience, const struct grantee *grantee);
bool audience_has_user(const struct audience *audience, const struct public_key *user);
/* Whether all of `part` are in it. */
bool audience_covers(const struct audience *audience, const struct audience *part);

enum status audience_add(struct audience *audience, const struct grantee *grantee);
enum status audience_add_all(struct audience *audience, const struct audience *more);
/* Adds those who can traverse a directory, given those who can traverse the one above. */
enum status audience_add_visitors(struct audience *audience, const struct policy *directory,
                                  const struct audience *above);
/* Adds the grantees of the default items that are in force. */
enum status audience_add_heirs(struct audience *audience, const struct policy *directory);
/* Adds the owner and every grantee in either list, whatever their rights. */
enum status audience_add_named(struct audience *audience, const struct policy *policy);

/* Removes the users and groups who are not `known`: all of them, or only inherited ones. */
void policy_drop_strangers(struct policy *policy, const struct audience *known,
                           bool only_inherited);
