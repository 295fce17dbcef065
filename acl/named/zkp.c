/*
 * ZKP: Feige-Fiat-Shamir with one secret s, all rounds side by side. The authenticator is a Blum
 * modulus N of its own, whose factors are thrown away, and v = 1/s^2. In each round the prover
 * commits to r^2, and answers the bit c with y = r * s^c, from which the verifier gets r^2 back as
 * y^2 * v^c. Only the hash of the squares travels, and they stay in Montgomery's form.
 */
#include <openssl/bn.h>
#include <sodium.h>
#include <string.h>

#include "acl/named/authenticator.h"

#define MODULUS_BITS (8 * (int)ZKP_NUMBER_SIZE)
#define MODULUS_AT 1 /* after the count of rounds */
#define V_AT (MODULUS_AT + ZKP_NUMBER_SIZE)

/* The integers modulo N, and scratch numbers. Freeing the context wipes them. */
struct ring {
    BN_CTX *context;
    BN_MONT_CTX *montgomery;
    BIGNUM *modulus, *v, *s, *a, *b;
};

static void ring_free(struct ring *ring)
{
    BN_MONT_CTX_free(ring->montgomery);
    if (ring->context)
        BN_CTX_end(ring->context);
    BN_CTX_free(ring->context);
}

static bool ring_allocate(struct ring *ring)
{
    ring->context = BN_CTX_secure_new();
    if (!ring->context)
        return false;
    BN_CTX_start(ring->context);
    ring->montgomery = BN_MONT_CTX_new();
    BIGNUM **numbers[] = {&ring->modulus, &ring->v, &ring->s, &ring->a, &ring->b};
    for (size_t i = 0; i < COUNT(numbers); i++)
        if (!(*numbers[i] = BN_CTX_get(ring->context)))
            return false;
    BN_set_flags(ring->s, BN_FLG_CONSTTIME);
    return ring->montgomery != NULL;
}

static bool number_read(BIGNUM *number, const uint8_t *bytes)
{
    return BN_bin2bn(bytes, ZKP_NUMBER_SIZE, number) != NULL;
}

static bool number_write(struct buffer *out, const BIGNUM *number)
{
    uint8_t *bytes = buffer_extend(out, ZKP_NUMBER_SIZE);
    return bytes && BN_bn2binpad(number, bytes, ZKP_NUMBER_SIZE) > 0;
}

/* Whether 0 < number < N, for big-endian bytes. A response of 0 would fit either challenge. */
static bool in_range(const uint8_t *number, struct bytes authenticator)
{
    return !sodium_is_zero(number, ZKP_NUMBER_SIZE) &&
           memcmp(number, authenticator.data + MODULUS_AT, ZKP_NUMBER_SIZE) < 0;
}

static bool ring_open(struct ring *ring, struct bytes authenticator)
{
    return ring_allocate(ring) && number_read(ring->modulus, authenticator.data + MODULUS_AT) &&
           number_read(ring->v, authenticator.data + V_AT) &&
           BN_MONT_CTX_set(ring->montgomery, ring->modulus, ring->context) &&
           BN_to_montgomery(ring->v, ring->v, ring->montgomery, ring->context);
}

/* number * factor / 2^2048, which is the plain product if the factor is in Montgomery's form. */
static bool multiply(const struct ring *ring, BIGNUM *number, const BIGNUM *factor)
{
    return BN_mod_mul_montgomery(number, number, factor, ring->montgomery, ring->context);
}

/* The seed's `position`th uniform number below N. At least every second try fits. */
static bool number_draw(BIGNUM *number, const struct secret *seed, unsigned position,
                        struct bytes authenticator)
{
    uint8_t bytes[ZKP_NUMBER_SIZE];
    uint8_t nonce[crypto_stream_chacha20_NONCEBYTES] = {[7] = (uint8_t)position};
    do {
        sodium_increment(nonce, sizeof(nonce) - 1);
        crypto_stream_chacha20(bytes, sizeof(bytes), nonce, seed->bytes);
    } while (!in_range(bytes, authenticator));
    bool read = number_read(number, bytes);
    wipe(bytes, sizeof(bytes));
    return read;
}

/* s depends on N and the rounds, so nobody can make a user prove under weaker ones. */
static bool draw_s(struct ring *ring, const struct secret *secret, struct bytes authenticator)
{
    struct secret seed CLEANUP(secret_wipe);
    secret_derive(&seed, secret, "krac zkp secret", (struct bytes){authenticator.data, V_AT});
    return number_draw(ring->s, &seed, 0, authenticator);
}

/* OpenSSL sets a prime's two top bits, so the product of two has its full length. */
static bool blum_prime(BIGNUM *prime)
{
    do {
        if (!BN_generate_prime_ex(prime, MODULUS_BITS / 2, 0, NULL, NULL, NULL))
            return false;
    } while (!BN_is_bit_set(prime, 1));
    return true;
}

static enum status zkp_enrol(struct buffer *authenticator, const struct secret *secret,
                             const struct enrolment *enrolment)
{
    unsigned rounds = enrolment->rounds ? enrolment->rounds : ZKP_ROUNDS_DEFAULT;
    if (rounds < ZKP_ROUNDS_MIN || rounds > ZKP_ROUNDS_DEFAULT)
        return STATUS_INVALID;
    size_t start = authenticator->size;
    put_u8(authenticator, (uint8_t)rounds);
    struct ring ring CLEANUP(ring_free) = {0};
    bool made = ring_allocate(&ring) && blum_prime(ring.a) && blum_prime(ring.b) &&
                BN_mul(ring.modulus, ring.a, ring.b, ring.context) &&
                number_write(authenticator, ring.modulus) &&
                draw_s(&ring, secret, (struct bytes){authenticator->data + start, V_AT}) &&
                BN_mod_inverse(ring.a, ring.s, ring.modulus, ring.context) &&
                BN_mod_sqr(ring.v, ring.a, ring.modulus, ring.context) &&
                number_write(authenticator, ring.v);
    return made ? STATUS_OK : STATUS_NO_MEMORY;
}

unsigned zkp_rounds(struct bytes authenticator)
{
    return authenticator.data[0];
}

static bool zkp_well_formed(struct bytes authenticator)
{
    const uint8_t *data = authenticator.data;
    return authenticator.size == V_AT + ZKP_NUMBER_SIZE && data[0] >= ZKP_ROUNDS_MIN &&
           data[0] <= ZKP_ROUNDS_DEFAULT && data[MODULUS_AT] >= 0x80 && data[V_AT - 1] % 4 == 1 &&
           in_range(data + V_AT, authenticator);
}

/* Leaves s in Montgomery's form. */
static bool ring_open_as_prover(struct ring *ring, struct bytes authenticator,
                                const struct secret *secret)
{
    return ring_open(ring, authenticator) && draw_s(ring, secret, authenticator) &&
           BN_to_montgomery(ring->s, ring->s, ring->montgomery, ring->context);
}

static enum status zkp_recognise(struct bytes authenticator, const struct secret *secret)
{
    struct ring ring CLEANUP(ring_free) = {0};
    if (!ring_open_as_prover(&ring, authenticator, secret) || !BN_one(ring.a) ||
        !multiply(&ring, ring.a, ring.s) || !multiply(&ring, ring.a, ring.s) ||
        !multiply(&ring, ring.a, ring.v))
        return STATUS_NO_MEMORY;
    return BN_is_one(ring.a) ? STATUS_OK : STATUS_DENIED;
}

static enum status zkp_commit(struct showing *showing)
{
    struct ring ring CLEANUP(ring_free) = {0};
    struct buffer squares CLEANUP(buffer_free) = {0};
    if (!ring_open(&ring, showing->authenticator))
        return STATUS_NO_MEMORY;
    secret_random(&showing->coins);
    for (unsigned round = 0; round < zkp_rounds(showing->authenticator); round++)
        if (!number_draw(ring.a, &showing->coins, round, showing->authenticator) ||
            !multiply(&ring, ring.a, ring.a) || !number_write(&squares, ring.a))
            return STATUS_NO_MEMORY;
    showing->commitment = hash_of(buffer_bytes(&squares));
    return STATUS_OK;
}

/* The prover mixes in whom it answers and for what, so a relayed challenge gets other bits. */
static struct hash challenge_bits(const struct showing *showing)
{
    struct {
        struct secret challenge;
        struct hash commitment, request;
        struct public_key verifier;
    } bound = {showing->challenge, showing->commitment, showing->request, showing->verifier};
    return hash_tagged("krac zkp bits", BYTES_OF(bound));
}

static bool bit_of(const struct hash *bits, unsigned round)
{
    return bits->bytes[round / 8] >> round % 8 & 1;
}

static enum status zkp_prove(struct buffer *proof, const struct showing *showing,
                             const struct secret *secret)
{
    /* Answers with coins that are known, as wiped ones are, would give s away. */
    if (secret_is_zero(&showing->coins))
        return STATUS_INVALID;
    struct ring ring CLEANUP(ring_free) = {0};
    if (!ring_open_as_prover(&ring, showing->authenticator, secret))
        return STATUS_NO_MEMORY;
    struct hash bits = challenge_bits(showing);
    put_fixed(proof, showing->commitment);
    for (unsigned round = 0; round < zkp_rounds(showing->authenticator); round++)
        if (!number_draw(ring.a, &showing->coins, round, showing->authenticator) ||
            (bit_of(&bits, round) && !multiply(&ring, ring.a, ring.s)) ||
            !number_write(proof, ring.a))
            return STATUS_NO_MEMORY;
    return STATUS_OK;
}

static enum status zkp_verify(struct bytes proof, const struct showing *showing,
                              const struct secret *verifier_secret)
{
    unsigned rounds = zkp_rounds(showing->authenticator);
    struct showing claimed = *showing;
    struct reader in = reader_of(proof);
    get_fixed(&in, claimed.commitment);
    if (!reader_require(&in, in.left == rounds * ZKP_NUMBER_SIZE))
        return STATUS_FORGED;
    claimed.challenge = challenge_for(verifier_secret, &claimed.request, &claimed.commitment);
    struct hash bits = challenge_bits(&claimed);

    struct ring ring CLEANUP(ring_free) = {0};
    struct buffer squares CLEANUP(buffer_free) = {0};
    if (!ring_open(&ring, showing->authenticator))
        return STATUS_NO_MEMORY;
    for (unsigned round = 0; round < rounds; round++) {
        const uint8_t *response = get_span(&in, ZKP_NUMBER_SIZE).data;
        if (!in_range(response, showing->authenticator))
            return STATUS_FORGED;
        if (!number_read(ring.a, response) || !multiply(&ring, ring.a, ring.a) ||
            (bit_of(&bits, round) && !multiply(&ring, ring.a, ring.v)) ||
            !number_write(&squares, ring.a))
            return STATUS_NO_MEMORY;
    }
    struct hash found = hash_of(buffer_bytes(&squares));
    return hash_equal(&found, &claimed.commitment) ? STATUS_OK : STATUS_FORGED;
}

const struct mechanism mechanism_zkp = {
    .id = MECHANISM_ZKP,
    .name = "zkp",
    .enrol = zkp_enrol,
    .well_formed = zkp_well_formed,
    .recognise = zkp_recognise,
    .commit = zkp_commit,
    .prove = zkp_prove,
    .verify = zkp_verify,
};
