/*
 * The address book, in the file "contacts". No two people share a name or a uid, and no two groups
 * a name or a gid. A person and a group may have the same name. A change moves every contact.
 */
#pragma once

#include "tools/people/book.h"
#include "tools/people/fingerprint.h"

struct contact {
    char name[USER_NAME_MAX + 1];
    struct public_key key; /* of a group: the index of its entry */
    union {                /* what files and ACLs show */
        uint32_t uid;
        uint32_t gid;
    };
    bool checked; /* the user gave this key on this machine */
};

/* A name to which another device has given another key is disputed, and is in neither list. */
struct contacts {
    struct contact *people; /* first the user, under the caller's uid; then the others, by name */
    size_t count;
    struct contact *groups;
    size_t group_count;
    struct book book; /* what the lists follow from */
};

void contacts_free(struct contacts *contacts);
/* Makes the lists from whatever book it has, without the home. */
enum status contacts_start(struct contacts *contacts, const struct user *user, struct error *error);
enum status contacts_load(struct contacts *contacts, const struct home *home,
                          const struct user *user, struct error *error);
/* The caller has held the home's lock since contacts_load(). */
enum status contacts_save(const struct contacts *contacts, const struct home *home,
                          struct error *error);
/* Makes the lists again after a change to the book. */
enum status contacts_refresh(struct contacts *contacts, struct error *error);

/* True for a disputed name too. */
bool contacts_has_name(const struct contacts *contacts, bool is_group, const char *name);
bool contacts_is_disputed(const struct contacts *contacts, const struct book_record *record);
/* The key that this machine last took for a name, if that is not `key`; else NULL. */
const struct public_key *contacts_former_key(const struct contacts *contacts, const char *name,
                                             const struct public_key *key);

/* NULL if there is no such person. */
const struct contact *contacts_by_name(const struct contacts *contacts, const char *name);
const struct contact *contacts_by_key(const struct contacts *contacts,
                                      const struct public_key *key);
const struct contact *contacts_by_uid(const struct contacts *contacts, uint32_t uid);

/* As contacts_by_name(), but an unknown or disputed name is a failure, with the cure. */
enum status contacts_resolve(const struct contacts *contacts, const char *name,
                             const struct contact **contact, struct error *error);

/* NULL if there is no such group. */
const struct contact *contacts_group_by_name(const struct contacts *contacts, const char *name);
const struct contact *contacts_group_by_key(const struct contacts *contacts,
                                            const struct public_key *key);
const struct contact *contacts_group_by_gid(const struct contacts *contacts, uint32_t gid);
enum status contacts_resolve_group(const struct contacts *contacts, const char *name,
                                   const struct contact **group, struct error *error);
/* The gid that stands for a group, known or not. */
uint32_t contacts_gid_of(const struct contacts *contacts, const struct public_key *key);

/* `uid` is NULL to leave it be. Adding a person again can change their uid, never their key. */
enum status contacts_add(struct contacts *contacts, const char *name, const struct public_key *key,
                         const uint32_t *uid, struct error *error);
/* The same, but `key` takes the place of any other that the name has. */
enum status contacts_replace(struct contacts *contacts, const char *name,
                             const struct public_key *key, const uint32_t *uid,
                             struct error *error);
/* Settles on one of the keys that a name has had. A group's rivals get names of their own. */
enum status contacts_accept(struct contacts *contacts, const char *name,
                            const struct fingerprint *fingerprint, struct error *error);
enum status contacts_remove(struct contacts *contacts, const char *name, struct error *error);

/* STATUS_EXISTS if the name or the key is another group's. Adding a group again changes nothing. */
enum status contacts_add_group(struct contacts *contacts, const char *name,
                               const struct public_key *key, struct error *error);
