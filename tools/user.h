/* The person whose home this is: an identity and a name, in the file "identity". */
#pragma once

#include "acl/identity.h"
#include "tools/home.h"

#define USER_NAME_MAX 64

struct user {
    struct identity identity;
    char name[USER_NAME_MAX + 1];
};

void user_wipe(struct user *user);

struct identity_file;
struct identity_lock;

/*
 * STATUS_NOT_FOUND, with the cure, if the home has no identity. If it has a passphrase, a process
 * and those that it forks ask for that only once.
 */
enum status user_load(struct user *user, const struct home *home, struct error *error);
/* Reads what needs no passphrase. */
enum status user_peek(struct identity_file *file, const struct home *home, struct error *error);
/* Fails if the home has had another identity put in this one's place. */
enum status user_check_current(const struct user *user, const struct home *home,
                               struct error *error);

/* The lock that user_load() opened, with its key; not set if there was none. */
void user_recall_lock(struct identity_lock *lock);

/* Makes a user with a fresh key, in memory only. */
enum status user_generate(struct user *user, const char *name, struct error *error);

/*
 * Never replaces an identity: STATUS_EXISTS if the home has another. If the environment gives a
 * passphrase, a new one is locked with it. The caller holds the home's lock, here and below.
 */
enum status user_save(const struct user *user, const struct home *home, struct error *error);
enum status user_save_locked(const struct user *user, const struct identity_lock *lock,
                             const struct home *home, struct error *error);
/* Puts the user and the lock in place of the home's, and seals the home's secrets to match. */
enum status user_replace(const struct user *user, const struct identity_lock *lock,
                         const struct home *home, struct error *error);

/* The seed and the name, as the recovery key holds them. */
void user_put(struct buffer *out, const struct user *user);
void user_get(struct reader *in, struct user *user);

/* Names of users and contacts must fit in an ACL such as u:NAME:rw, and differ from a uid. */
enum status user_check_name(const char *name, struct error *error);
void user_get_name(struct reader *in, char name[USER_NAME_MAX + 1]);
