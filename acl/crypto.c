#include "acl/crypto.h"

#include <openssl/evp.h>
#include <pthread.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define NONCE_SIZE crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define VERIFIED_SLOTS 16384
#define DERIVED_SLOTS 2048
#define SMALLEST_PADDED_SIZE 256

static EVP_MD *sha256;

static pthread_mutex_t verified_lock = PTHREAD_MUTEX_INITIALIZER;
static struct hash verified[VERIFIED_SLOTS]; /* verified_lock */

/* Each step of an update derives the entry's keys again. This holds nothing secret. */
static pthread_mutex_t derived_lock = PTHREAD_MUTEX_INITIALIZER;
static struct derived {
    struct hash seed_name;
    struct public_key key;
} derived[DERIVED_SLOTS]; /* derived_lock */

enum status crypto_init(void)
{
    if (!sha256)
        sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    return sodium_init() >= 0 && sha256 ? STATUS_OK : STATUS_IO;
}

void random_fill(void *data, size_t size)
{
    randombytes_buf(data, size);
}

uint64_t random_u64(void)
{
    uint64_t value;
    random_fill(&value, sizeof(value));
    return value;
}

void wipe(void *data, size_t size)
{
    sodium_memzero(data, size);
}

struct hash hash_of(struct bytes bytes)
{
    struct hash hash;
    /* libcrypto is several times faster, but allocates and so can fail. */
    if (!sha256 || !EVP_Digest(bytes.data, bytes.size, hash.bytes, NULL, sha256, NULL))
        crypto_hash_sha256(hash.bytes, bytes.data, bytes.size);
    return hash;
}

static void blake2b(uint8_t out[32], const struct secret *key, const char *tag, struct bytes bytes)
{
    crypto_generichash_state state;
    crypto_generichash_init(&state, key ? key->bytes : NULL, key ? sizeof(*key) : 0, 32);
    crypto_generichash_update(&state, (const uint8_t *)tag, strlen(tag) + 1);
    if (bytes.size)
        crypto_generichash_update(&state, bytes.data, bytes.size);
    crypto_generichash_final(&state, out, 32);
    wipe(&state, sizeof(state));
}

struct hash hash_tagged(const char *tag, struct bytes bytes)
{
    struct hash hash;
    blake2b(hash.bytes, NULL, tag, bytes);
    return hash;
}

bool hash_equal(const struct hash *a, const struct hash *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

bool hash_is_zero(const struct hash *hash)
{
    static const struct hash zero;
    return hash_equal(hash, &zero);
}

bool public_key_equal(const struct public_key *a, const struct public_key *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

void secret_random(struct secret *secret)
{
    random_fill(secret, sizeof(*secret));
}

void secret_derive(struct secret *out, const struct secret *parent, const char *tag,
                   struct bytes context)
{
    blake2b(out->bytes, parent, tag, context);
}

bool secret_equal(const struct secret *a, const struct secret *b)
{
    return sodium_memcmp(a, b, sizeof(*a)) == 0;
}

bool secret_is_zero(const struct secret *secret)
{
    return sodium_is_zero(secret->bytes, sizeof(*secret));
}

void secret_wipe(struct secret *secret)
{
    wipe(secret, sizeof(*secret));
}

void signer_from_seed(struct signer *signer, const struct secret *seed)
{
    struct hash name = hash_tagged("krac seed name", BYTES_OF(*seed));
    struct derived *slot = &derived[(name.bytes[0] << 8 | name.bytes[1]) % DERIVED_SLOTS];
    pthread_mutex_lock(&derived_lock);
    struct derived found = *slot;
    pthread_mutex_unlock(&derived_lock);

    if (!hash_equal(&found.seed_name, &name)) {
        uint8_t secret_key[crypto_sign_SECRETKEYBYTES];
        crypto_sign_seed_keypair(found.key.bytes, secret_key, seed->bytes);
        wipe(secret_key, sizeof(secret_key));
        pthread_mutex_lock(&derived_lock);
        *slot = (struct derived){name, found.key};
        pthread_mutex_unlock(&derived_lock);
    }
    *signer = (struct signer){*seed, found.key};
}

void signer_wipe(struct signer *signer)
{
    wipe(signer, sizeof(*signer));
}

struct signature sign_digest(const struct signer *signer, const struct hash *digest)
{
    /* libsodium's secret key is the seed followed by the public key, as in struct signer. */
    _Static_assert(sizeof(*signer) == crypto_sign_SECRETKEYBYTES, "signer layout");
    struct signature signature;
    crypto_sign_detached(signature.bytes, NULL, digest->bytes, sizeof(*digest),
                         (const uint8_t *)signer);
    return signature;
}

bool verify_digest(const struct public_key *key, const struct hash *digest,
                   const struct signature *signature)
{
    struct {
        struct public_key key;
        struct hash digest;
        struct signature signature;
    } claim = {*key, *digest, *signature};
    struct hash id = hash_of(BYTES_OF(claim));
    struct hash *slot = &verified[(id.bytes[0] << 8 | id.bytes[1]) % VERIFIED_SLOTS];

    pthread_mutex_lock(&verified_lock);
    bool known = hash_equal(slot, &id);
    pthread_mutex_unlock(&verified_lock);
    if (known)
        return true;
    if (crypto_sign_verify_detached(signature->bytes, digest->bytes, sizeof(*digest), key->bytes))
        return false;
    pthread_mutex_lock(&verified_lock);
    *slot = id;
    pthread_mutex_unlock(&verified_lock);
    return true;
}

void cipher_seal(struct buffer *out, const struct secret *key, struct bytes context,
                 struct bytes plain)
{
    uint8_t *nonce = buffer_extend(out, plain.size + CIPHER_OVERHEAD);
    if (!nonce)
        return;
    random_fill(nonce, NONCE_SIZE);
    crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + NONCE_SIZE, NULL, plain.data, plain.size,
                                               context.data, context.size, NULL, nonce, key->bytes);
}

bool cipher_open_into(void *plain, const struct secret *key, struct bytes context,
                      struct bytes sealed)
{
    if (sealed.size < CIPHER_OVERHEAD)
        return false;
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(plain, NULL, NULL, sealed.data + NONCE_SIZE,
                                                   sealed.size - NONCE_SIZE, context.data,
                                                   context.size, sealed.data, key->bytes) == 0)
        return true;
    wipe(plain, sealed.size - CIPHER_OVERHEAD);
    return false;
}

enum status cipher_open(struct buffer *out, const struct secret *key, struct bytes context,
                        struct bytes sealed)
{
    if (sealed.size < CIPHER_OVERHEAD)
        return STATUS_MALFORMED;
    size_t size = sealed.size - CIPHER_OVERHEAD;
    uint8_t *plain = buffer_extend(out, size);
    if (!plain)
        return STATUS_NO_MEMORY;
    if (!cipher_open_into(plain, key, context, sealed)) {
        out->size -= size;
        return STATUS_FORGED;
    }
    return STATUS_OK;
}

size_t padded_size(size_t size)
{
    if (size <= SMALLEST_PADDED_SIZE)
        return SMALLEST_PADDED_SIZE;
    size_t step = 1;
    while (step * 16 <= size)
        step *= 2;
    return (size + step - 1) / step * step;
}
