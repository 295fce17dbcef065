/*
 * The directory that holds a user's state: $KRAC_HOME, else $XDG_DATA_HOME/krac. Each file in it is
 * a version, a body and a checksum, and is replaced whole, so only writers need the lock.
 *
 * While the identity has a passphrase, the two files named here are sealed under a key that follows
 * from its seed, so reading or writing one may ask for the passphrase.
 */
#pragma once

#include <limits.h>

#include "acl/codec.h"

#define HOME_AUTHORITY_FILE "authority"
#define HOME_CONTACTS_FILE "contacts"

struct home {
    char path[PATH_MAX]; /* absolute, so that it outlives a chdir() */
};

/* Makes nothing: the directory appears with the first home_lock(). */
enum status home_locate(struct home *home, struct error *error);
/* The home at `path`, whatever the environment says. */
enum status home_at(struct home *home, const char *path, struct error *error);

/* Keeps other writers out until *lock, a descriptor, is closed. */
enum status home_lock(const struct home *home, int *lock, struct error *error);

/* Fills an empty buffer with a file's body. STATUS_NOT_FOUND if there is no such file. */
enum status home_read(const struct home *home, const char *name, struct buffer *body,
                      struct error *error);

/* Durably replaces a file. */
enum status home_write(const struct home *home, const char *name, const struct buffer *body,
                       struct error *error);

/* As home_write(), for what must never be replaced: STATUS_EXISTS if the file is there. */
enum status home_create(const struct home *home, const char *name, const struct buffer *body,
                        struct error *error);

/* Writes those two files again, sealed or plain. The caller holds the lock. */
enum status home_reseal(const struct home *home, bool sealed, struct error *error);

/* The error for a file whose body does not parse. */
enum status home_fail_damaged(const struct home *home, const char *name, struct error *error);
/* The same, for a body with a version of its own, which may be a newer one. */
enum status home_fail_unreadable(const struct home *home, const char *name, enum status cause,
                                 struct error *error);
