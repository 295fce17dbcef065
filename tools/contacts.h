/*
 * The address book, in the file "contacts". No two people share a name, a key or a uid, and no two
 * groups a name, a key or a gid. A person and a group may have the same name.
 */
#pragma once

#include "tools/user.h"

struct contact {
    char name[USER_NAME_MAX + 1];
    struct public_key key; /* of a group: the index of its entry */
    union {                /* what files and ACLs show */
        uint32_t uid;
        uint32_t gid;
    };
};

struct contacts {
    struct contact *people; /* first the user, under the caller's uid; then the others */
    size_t count;
    struct contact *groups;
    size_t group_count;
};

void contacts_free(struct contacts *contacts);
enum status contacts_load(struct contacts *contacts, const struct home *home,
                          const struct user *user, struct error *error);
/* The caller has held the home's lock since contacts_load(). */
enum status contacts_save(const struct contacts *contacts, const struct home *home,
                          struct error *error);

bool contacts_has_name(const struct contacts *contacts, bool is_group, const char *name);

/* NULL if there is no such person. */
const struct contact *contacts_by_name(const struct contacts *contacts, const char *name);
const struct contact *contacts_by_key(const struct contacts *contacts,
                                      const struct public_key *key);
const struct contact *contacts_by_uid(const struct contacts *contacts, uint32_t uid);

/* As contacts_by_name(), but an unknown name is STATUS_NOT_FOUND, with the cure. */
enum status contacts_resolve(const struct contacts *contacts, const char *name,
                             const struct contact **contact, struct error *error);

/* `uid` is NULL for the default. Adding a person again can change their uid, never their key. */
enum status contacts_add(struct contacts *contacts, const char *name, const struct public_key *key,
                         const uint32_t *uid, struct error *error);
enum status contacts_remove(struct contacts *contacts, const char *name, struct error *error);

/* NULL if there is no such group. */
const struct contact *contacts_group_by_name(const struct contacts *contacts, const char *name);
const struct contact *contacts_group_by_key(const struct contacts *contacts,
                                            const struct public_key *key);
const struct contact *contacts_group_by_gid(const struct contacts *contacts, uint32_t gid);
enum status contacts_resolve_group(const struct contacts *contacts, const char *name,
                                   const struct contact **group, struct error *error);
/* The gid that stands for a group, known or not. */
uint32_t contacts_gid_of(const struct contacts *contacts, const struct public_key *key);

/* STATUS_EXISTS if the name or the key is another group's. Adding a group again changes nothing. */
enum status contacts_add_group(struct contacts *contacts, const char *name,
                               const struct public_key *key, struct error *error);
enum status contacts_remove_group(struct contacts *contacts, const char *name, struct error *error);
