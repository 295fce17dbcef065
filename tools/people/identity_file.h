/* The body of the file "identity": a name and a public key, and the seed, plain or under a lock. */
#pragma once

#include "tools/user.h"

/* The key that Argon2id makes of a passphrase, and what else it takes to make it again. */
struct identity_lock {
    bool is_set;
    uint32_t passes, memory_kib;
    uint8_t salt[16];
    struct secret key;
};

struct identity_file {
    char name[USER_NAME_MAX + 1];
    struct public_key key;
    struct identity_lock lock; /* without its key, until identity_lock_derive() */
    uint8_t seed[sizeof(struct secret) + CIPHER_OVERHEAD];
};

void identity_lock_wipe(struct identity_lock *lock);
void identity_file_wipe(struct identity_file *file);

/* With a fresh salt, and the current costs. */
enum status identity_lock_new(struct identity_lock *lock, struct bytes passphrase,
                              struct error *error);
enum status identity_lock_derive(struct identity_lock *lock, struct bytes passphrase,
                                 struct error *error);

void identity_file_write(struct buffer *out, const struct user *user,
                         const struct identity_lock *lock);
enum status identity_file_read(struct identity_file *file, struct bytes body);
/* False if the lock's key is wrong, or the seed is not that of the public key. */
bool identity_file_open(struct user *user, const struct identity_file *file);
