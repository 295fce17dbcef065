/* The grants of one set, from text such as "u:bob:rw,u:carol:a" and from authenticators. */
#pragma once

#include "acl/named/change.h"
#include "tools/contacts.h"

/* Start from {0}. */
struct grant_list {
    size_t count;
    struct named_grant grants[NAMED_ITEMS_MAX];
    struct buffer authenticators[NAMED_ITEMS_MAX];
};

void grant_list_free(struct grant_list *list);

/* `user` is a contact's name or a key. A later grant replaces an earlier one to the same user. */
enum status grant_list_add(struct grant_list *list, const char *user, unsigned rights,
                           const struct contacts *contacts, struct error *error);
/* Comma-separated items: u:NAME:RIGHTS, or u:NAME if `removes`. */
enum status grant_list_parse(struct grant_list *list, const char *spec, bool removes,
                             const struct contacts *contacts, struct error *error);

/* Gives a token's authenticator to its user's grant, and its mechanism to the change. */
enum status grant_list_attach(struct grant_list *list, struct bytes offer, const struct hash *index,
                              struct named_change *change, struct error *error);

/* Such as "rw-", with 'a' or 'o' in the last place. */
const char *rights_text(unsigned rights);
