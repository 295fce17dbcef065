#include "acl/crypto.h"

#include <limits.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define NONCE_SIZE crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define TAG_SIZE crypto_aead_xchacha20poly1305_ietf_ABYTES
#define VERIFIED_SLOTS 16384
#define DERIVED_SLOTS 2048
#define LONG_MESSAGE_SIZE 4096
#define COMPRESSION_STACK_BYTES 4096
#define SMALLEST_PADDED_SIZE 256

static EVP_MD *sha256;
static EVP_CIPHER *chacha20_poly1305; /* NULL where libcrypto is configured without it */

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
    if (!chacha20_poly1305)
        chacha20_poly1305 = EVP_CIPHER_fetch(NULL, "ChaCha20-Poly1305", NULL);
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
    /* The compression function leaves its last blocks, the key among them, on the stack. */
    if (key)
        sodium_stackzero(COMPRESSION_STACK_BYTES);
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
    signer->seed = *seed;
    struct hash name;
    blake2b(name.bytes, seed, "krac seed name", (struct bytes){0});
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
    signer->public_key = found.key;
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

static void cipher_end(EVP_CIPHER_CTX **cipher)
{
    EVP_CIPHER_CTX_free(*cipher);
}

/*
 * XChaCha20-Poly1305 is by definition ChaCha20-Poly1305 under a key that HChaCha20 makes from most
 * of the nonce. On long messages libcrypto's is the faster, but it allocates and so can fail. After
 * any failure libsodium decides.
 */
static bool run_long_cipher(bool seals, uint8_t *out, uint8_t tag[TAG_SIZE], struct bytes in,
                            struct bytes context, const uint8_t nonce[NONCE_SIZE],
                            const struct secret *key)
{
    if (!chacha20_poly1305 || in.size < LONG_MESSAGE_SIZE || in.size > INT_MAX ||
        context.size > INT_MAX)
        return false;
    struct secret subkey CLEANUP(secret_wipe);
    crypto_core_hchacha20(subkey.bytes, nonce, key->bytes, NULL);
    uint8_t short_nonce[crypto_aead_chacha20poly1305_ietf_NPUBBYTES] = {0};
    const size_t rest = NONCE_SIZE - crypto_core_hchacha20_INPUTBYTES;
    memcpy(short_nonce + sizeof(short_nonce) - rest, nonce + NONCE_SIZE - rest, rest);

    EVP_CIPHER_CTX *cipher CLEANUP(cipher_end) = EVP_CIPHER_CTX_new();
    int size = 0;
    return cipher &&
           EVP_CipherInit_ex2(cipher, chacha20_poly1305, subkey.bytes, short_nonce, seals, NULL) &&
           (seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag) > 0) &&
           (!context.size ||
            EVP_CipherUpdate(cipher, NULL, &size, context.data, (int)context.size)) &&
           EVP_CipherUpdate(cipher, out, &size, in.data, (int)in.size) && size == (int)in.size &&
           EVP_CipherFinal_ex(cipher, out + size, &size) > 0 &&
           (!seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag) > 0);
}

void cipher_seal(struct buffer *out, const struct secret *key, struct bytes context,
                 struct bytes plain)
{
    uint8_t *nonce = buffer_extend(out, plain.size + CIPHER_OVERHEAD);
    if (!nonce)
        return;
    random_fill(nonce, NONCE_SIZE);
    uint8_t *text = nonce + NONCE_SIZE;
    if (!run_long_cipher(true, text, text + plain.size, plain, context, nonce, key))
        crypto_aead_xchacha20poly1305_ietf_encrypt(text, NULL, plain.data, plain.size, context.data,
                                                   context.size, NULL, nonce, key->bytes);
}

bool cipher_open_into(void *plain, const struct secret *key, struct bytes context,
                      struct bytes sealed)
{
    if (sealed.size < CIPHER_OVERHEAD)
        return false;
    struct bytes text = {sealed.data + NONCE_SIZE, sealed.size - CIPHER_OVERHEAD};
    uint8_t tag[TAG_SIZE];
    memcpy(tag, text.data + text.size, sizeof(tag));
    if (run_long_cipher(false, plain, tag, text, context, sealed.data, key) ||
        crypto_aead_xchacha20poly1305_ietf_decrypt(plain, NULL, NULL, sealed.data + NONCE_SIZE,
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
