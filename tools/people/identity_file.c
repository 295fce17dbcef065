#include "tools/people/identity_file.h"

#include <sodium.h>
#include <string.h>

#include "dht/limits.h"

/* Every command pays these, so they stay at a fraction of a second. */
#define PASSES 3
#define MEMORY_KIB (64 * 1024)
/* What a file may ask for. */
#define PASSES_MAX 16
#define MEMORY_KIB_MAX (1024 * 1024)

void identity_lock_wipe(struct identity_lock *lock)
{
    wipe(lock, sizeof(*lock));
}

void identity_file_wipe(struct identity_file *file)
{
    wipe(file, sizeof(*file));
}

enum status identity_lock_derive(struct identity_lock *lock, struct bytes passphrase,
                                 struct error *error)
{
    _Static_assert(sizeof(lock->salt) == crypto_pwhash_SALTBYTES, "the salt is libsodium's");
    if (crypto_pwhash(lock->key.bytes, sizeof(lock->key), (const char *)passphrase.data,
                      passphrase.size, lock->salt, lock->passes, lock->memory_kib * KIB,
                      crypto_pwhash_ALG_ARGON2ID13) != 0)
        return fail(error, STATUS_NO_MEMORY,
                    "the passphrase takes %u MiB of memory to check; free some",
                    lock->memory_kib / 1024);
    return STATUS_OK;
}

enum status identity_lock_new(struct identity_lock *lock, struct bytes passphrase,
                              struct error *error)
{
    *lock = (struct identity_lock){.is_set = true, .passes = PASSES, .memory_kib = MEMORY_KIB};
    random_fill(lock->salt, sizeof(lock->salt));
    return identity_lock_derive(lock, passphrase, error);
}

void identity_file_write(struct buffer *out, const struct user *user,
                         const struct identity_lock *lock)
{
    const struct signer *signer = &user->identity.signer;
    put_bytes(out, bytes_of_text(user->name));
    put_fixed(out, signer->public_key);
    put_u8(out, lock->is_set);
    if (!lock->is_set) {
        put_fixed(out, signer->seed);
        return;
    }
    put_u32(out, lock->passes);
    put_u32(out, lock->memory_kib);
    put_fixed(out, lock->salt);
    cipher_seal(out, &lock->key, bytes_of_text(user->name), BYTES_OF(signer->seed));
}

enum status identity_file_read(struct identity_file *file, struct bytes body)
{
    *file = (struct identity_file){0};
    struct identity_lock *lock = &file->lock;
    struct reader in = reader_of(body);
    user_get_name(&in, file->name);
    get_fixed(&in, file->key);
    lock->is_set = get_bool(&in);
    if (lock->is_set) {
        lock->passes = get_u32(&in);
        lock->memory_kib = get_u32(&in);
        get_fixed(&in, lock->salt);
        reader_require(&in, lock->passes >= crypto_pwhash_OPSLIMIT_MIN &&
                                lock->passes <= PASSES_MAX && lock->memory_kib <= MEMORY_KIB_MAX &&
                                lock->memory_kib * KIB >= crypto_pwhash_MEMLIMIT_MIN);
    }
    get_raw(&in, file->seed, lock->is_set ? sizeof(file->seed) : sizeof(struct secret));
    return reader_finish(&in);
}

bool identity_file_open(struct user *user, const struct identity_file *file)
{
    struct secret seed CLEANUP(secret_wipe);
    memcpy(seed.bytes, file->seed, sizeof(seed));
    if (file->lock.is_set && !cipher_open_into(seed.bytes, &file->lock.key,
                                               bytes_of_text(file->name), BYTES_OF(file->seed)))
        return false;
    identity_from_seed(&user->identity, &seed);
    memcpy(user->name, file->name, sizeof(user->name));
    return public_key_equal(&user->identity.signer.public_key, &file->key);
}
