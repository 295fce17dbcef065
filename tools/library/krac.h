/*
 * libkrac: named entries with access control, on a network of which k peers may lie.
 *
 * Compile with `pkg-config --cflags --libs krac`. The identity, the contacts and the network are
 * those that the krac command has set up. A handle may be used from any thread, but not after a
 * fork. No function exits, and none prints unless it must ask for a passphrase.
 */
#ifndef KRAC_H
#define KRAC_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KRAC_API __attribute__((visibility("default")))

#define KRAC_NAME_MAX 1024
#define KRAC_VALUE_MAX 262144

typedef struct krac krac;

/* Later releases may add codes; treat an unknown one as KRAC_FAILED. */
typedef enum krac_status {
    KRAC_OK = 0,
    KRAC_FAILED = 1,  /* anything else; krac_message() says what */
    KRAC_INVALID = 2, /* a bad argument, user or token, or a blocking call from a callback */
    KRAC_NOT_FOUND = 3,
    KRAC_DENIED = 4, /* a right is missing, or the data key */
    KRAC_UNKNOWN_MECHANISM = 5,
    KRAC_MISMATCH = 6, /* the entry has another mechanism, or differs in being public */
    KRAC_TOO_LARGE = 7,
    KRAC_UNAVAILABLE = 8, /* too few peers, or too many rivals; nothing has changed */
    KRAC_UNCERTAIN = 9,   /* the change may or may not take effect */
} krac_status;

/*
 * Flags. The first put or set makes the caller the owner, and fixes these until the entry is
 * deleted. No mechanism means the entry's own, or PK for a new one. A put must say KRAC_PUBLIC
 * exactly if the entry is public, so that nothing is published by mistake.
 */
enum {
    KRAC_PK = 1,
    KRAC_ZKP = 2,
    KRAC_OTH = 3,
    KRAC_PUBLIC = 256, /* unencrypted: every member of the network can read it */
};

/* Rights. An admin may read and write, and grant and revoke those two. */
enum {
    KRAC_WRITE = 1,
    KRAC_READ = 2,
    KRAC_ADMIN = 4,
};

/*
 * `home` is a directory of the krac command's, or NULL for the one that it would use. An identity's
 * passphrase comes from $KRAC_PASSPHRASE_FILE, $KRAC_PASSPHRASE_COMMAND or the terminal.
 */
KRAC_API krac_status krac_open(krac **handle, const char *home);
/*
 * Waits for every callback. No other thread of yours may be in a call on the handle, and no
 * callback may call this. Call it before the program exits. Accepts NULL.
 */
KRAC_API void krac_close(krac *handle);

/* Why this thread's last call failed or, inside a callback, that operation. Never NULL. */
KRAC_API const char *krac_message(void);
/* Wipes and releases what this library has returned. Accepts NULL. */
KRAC_API void krac_free(void *data);

/* Blocking forms. Each gives up after 45 seconds. A name has 1 to KRAC_NAME_MAX bytes. */

/* A zero byte follows the value, and is not counted. Release the value with krac_free(). */
KRAC_API krac_status krac_get(krac *handle, const char *name, void **value, size_t *size);
KRAC_API krac_status krac_put(krac *handle, const char *name, const void *value, size_t size,
                              unsigned flags);
/*
 * Replaces the rights of `user`, who is a contact's name or a key; 0 revokes. `authenticator` is
 * NULL, except for a new grantee of a ZKP or an OTH entry.
 */
KRAC_API krac_status krac_set(krac *handle, const char *name, const char *user, unsigned rights,
                              const char *authenticator, unsigned flags);
/* For the owner alone. Afterwards anyone may claim the name. */
KRAC_API krac_status krac_delete(krac *handle, const char *name);

/*
 * Callback forms. They copy their arguments. If one returns KRAC_OK, `done` runs exactly once, on
 * the handle's own thread; otherwise never. It must be quick, and may call only these forms.
 * `value` is that of a get, else NULL, and lasts until `done` returns. At most 256 operations run
 * at a time, in no set order.
 */
typedef void krac_done(void *context, krac_status status, const void *value, size_t size);

KRAC_API krac_status krac_get_async(krac *handle, const char *name, krac_done *done, void *context);
KRAC_API krac_status krac_put_async(krac *handle, const char *name, const void *value, size_t size,
                                    unsigned flags, krac_done *done, void *context);
KRAC_API krac_status krac_set_async(krac *handle, const char *name, const char *user,
                                    unsigned rights, const char *authenticator, unsigned flags,
                                    krac_done *done, void *context);
KRAC_API krac_status krac_delete_async(krac *handle, const char *name, krac_done *done,
                                       void *context);

/*
 * ZKP and OTH pass two one-line tokens out of band, the same as `krac dht` does. The grantee makes
 * an authenticator for an admin's krac_set(). The admin seals the data key to a reader, who accepts
 * it, and does so again after each revocation of a reader. These block. Use krac_free().
 */
KRAC_API krac_status krac_make_authenticator(krac *handle, const char *name, unsigned flags,
                                             char **token);
KRAC_API krac_status krac_seal_key(krac *handle, const char *name, const char *user, char **token);
KRAC_API krac_status krac_accept_key(krac *handle, const char *name, const char *token);

#ifdef __cplusplus
}
#endif

#endif
