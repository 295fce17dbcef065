/* The three mechanisms through their one interface, with OpenSSL's own primes. */
#include <openssl/bn.h>
#include <string.h>

#include "acl/named/change.h"
#include "acl/named/handover.h"
#include "tests/unit/unit.h"

#define LINK_SIZE 12 /* a run of equal bytes that is no accident */

static const struct mechanism *const mechanisms[] = {&mechanism_pk, &mechanism_zkp, &mechanism_oth};
static const struct secret secret = {{1}}, other_secret = {{2}}, verifier_secret = {{3}};
static const struct public_key holders[] = {{{4}}, {{5}}, {{6}}};
static const struct enrolment enrolment = {holders, COUNT(holders), 0};

static void prove(struct buffer *proof, const struct mechanism *mechanism, struct showing showing,
                  const struct secret *prover)
{
    if (mechanism->commit) {
        assert_ok(mechanism->commit(&showing));
        showing.challenge = challenge_for(&verifier_secret, &showing.request, &showing.commitment);
    }
    proof->size = 0;
    assert_ok(mechanism->prove(proof, &showing, prover));
}

static void check_mechanism(const struct mechanism *mechanism, size_t size, size_t proof_size)
{
    struct buffer authenticator CLEANUP(buffer_free) = {0};
    struct buffer proof CLEANUP(buffer_free) = {0};
    assert_ok(mechanism->enrol(&authenticator, &secret, &enrolment));
    struct showing showing = {buffer_bytes(&authenticator), {{7}}, holders[0], .coins = {{0}}};
    assert_int_equal(authenticator.size, size);
    assert_true(mechanism->well_formed(showing.authenticator));
    assert_false(mechanism->well_formed((struct bytes){authenticator.data, size - 1}));
    assert_ok(mechanism->recognise(showing.authenticator, &secret));
    assert_status(mechanism->recognise(showing.authenticator, &other_secret), STATUS_DENIED);

    prove(&proof, mechanism, showing, &other_secret);
    assert_status(mechanism->verify(buffer_bytes(&proof), &showing, &verifier_secret),
                  STATUS_FORGED);
    prove(&proof, mechanism, showing, &secret);
    assert_int_equal(proof.size, proof_size);
    assert_ok(mechanism->verify(buffer_bytes(&proof), &showing, &verifier_secret));

    struct showing elsewhere = showing;
    elsewhere.verifier = holders[1];
    assert_status(mechanism->verify(buffer_bytes(&proof), &elsewhere, &verifier_secret),
                  mechanism->same_for_all ? STATUS_OK : STATUS_FORGED);
    /* A one-time secret is for a holder, and for whatever request it travels in. */
    elsewhere = showing;
    elsewhere.request.bytes[0]++;
    assert_status(mechanism->verify(buffer_bytes(&proof), &elsewhere, &verifier_secret),
                  mechanism->renews ? STATUS_OK : STATUS_FORGED);
    proof.data[proof.size - 1] ^= 1;
    assert_status(mechanism->verify(buffer_bytes(&proof), &showing, &verifier_secret),
                  STATUS_FORGED);
    assert_status(mechanism->verify((struct bytes){0}, &showing, &verifier_secret), STATUS_FORGED);
}

static void test_only_the_secret_proves(void **state)
{
    (void)state;
    check_mechanism(&mechanism_pk, 32, 64);
    check_mechanism(&mechanism_zkp, 1 + 2 * 256, 32 + 128 * 256);
    check_mechanism(&mechanism_oth, 49 + 3 * 32, 32);
}

/* By plain arithmetic, since OpenSSL does not promise that Montgomery's R is 2^2048. */
static void assert_commits_as_documented(struct bytes proof, const struct showing *showing)
{
    const uint8_t *numbers = showing->authenticator.data + 1;
    struct hash bound[] = {{{0}}, {{0}}, showing->request, {{0}}};
    memcpy(&bound[1], proof.data, sizeof(bound[1]));
    struct secret challenge = challenge_for(&verifier_secret, &showing->request, &bound[1]);
    memcpy(&bound[0], &challenge, sizeof(challenge));
    memcpy(&bound[3], &showing->verifier, sizeof(bound[3]));
    struct hash bits = hash_tagged("krac zkp bits", BYTES_OF(bound));

    static uint8_t squares[ZKP_ROUNDS_DEFAULT][ZKP_NUMBER_SIZE];
    BN_CTX *context = BN_CTX_new();
    BIGNUM *modulus = BN_bin2bn(numbers, ZKP_NUMBER_SIZE, NULL);
    BIGNUM *v = BN_bin2bn(numbers + ZKP_NUMBER_SIZE, ZKP_NUMBER_SIZE, NULL);
    BIGNUM *y = BN_new();
    assert_true(BN_set_bit(y, 2048));
    BIGNUM *over_r = BN_mod_inverse(NULL, y, modulus, context);
    for (unsigned round = 0; round < ZKP_ROUNDS_DEFAULT; round++) {
        BN_bin2bn(proof.data + sizeof(struct hash) + round * ZKP_NUMBER_SIZE, ZKP_NUMBER_SIZE, y);
        assert_true(BN_mod_sqr(y, y, modulus, context) &&
                    BN_mod_mul(y, y, over_r, modulus, context));
        if (bits.bytes[round / 8] >> round % 8 & 1)
            assert_true(BN_mod_mul(y, y, v, modulus, context));
        BN_bn2binpad(y, squares[round], ZKP_NUMBER_SIZE);
    }
    struct hash commitment = hash_of(BYTES_OF(squares));
    assert_true(hash_equal(&commitment, &bound[1]));
    BN_free(over_r);
    BN_free(y);
    BN_free(v);
    BN_free(modulus);
    BN_CTX_free(context);
}

static void test_a_zkp_needs_the_verifiers_own_challenge(void **state)
{
    (void)state;
    struct buffer authenticator CLEANUP(buffer_free) = {0};
    struct buffer proof CLEANUP(buffer_free) = {0};
    assert_status(mechanism_zkp.enrol(&authenticator, &secret, &(struct enrolment){.rounds = 19}),
                  STATUS_INVALID);
    assert_ok(mechanism_zkp.enrol(&authenticator, &secret, &enrolment));
    struct showing showing = {.authenticator = buffer_bytes(&authenticator)};
    assert_status(mechanism_zkp.prove(&proof, &showing, &secret), STATUS_INVALID); /* no coins */
    prove(&proof, &mechanism_zkp, showing, &secret);
    assert_commits_as_documented(buffer_bytes(&proof), &showing);
    assert_status(mechanism_zkp.verify(buffer_bytes(&proof), &showing, &other_secret),
                  STATUS_FORGED);

    BIGNUM *modulus = BN_bin2bn(authenticator.data + 1, ZKP_NUMBER_SIZE, NULL);
    assert_int_equal(BN_num_bits(modulus), 2048);
    assert_int_equal(BN_check_prime(modulus, NULL, NULL), 0);
    BN_free(modulus);
    authenticator.data[0] = ZKP_ROUNDS_MIN;
    assert_status(mechanism_zkp.recognise(showing.authenticator, &secret), STATUS_DENIED);
}

static void test_an_oth_secret_is_spent_by_the_renewal(void **state)
{
    (void)state;
    struct buffer before CLEANUP(buffer_free) = {0};
    struct buffer after CLEANUP(buffer_free) = {0};
    struct buffer proof CLEANUP(buffer_free) = {0};
    assert_ok(mechanism_oth.enrol(&before, &secret, &enrolment));
    assert_ok(mechanism_oth.enrol(&after, &secret, &enrolment));
    assert_true(mechanism_oth.renews(buffer_bytes(&before), buffer_bytes(&after)));
    assert_false(mechanism_oth.renews(buffer_bytes(&before), buffer_bytes(&before)));
    struct showing showing = {.authenticator = buffer_bytes(&before), .verifier = holders[0]};
    prove(&proof, &mechanism_oth, showing, &secret);
    showing.authenticator = buffer_bytes(&after);
    assert_status(mechanism_oth.verify(buffer_bytes(&proof), &showing, NULL), STATUS_FORGED);

    showing.verifier = (struct public_key){{99}};
    prove(&proof, &mechanism_oth, showing, &secret);
    assert_int_equal(proof.size, sizeof(struct signature));
    assert_ok(mechanism_oth.verify(buffer_bytes(&proof), &showing, NULL));
}

/* Alice's entry, with Bob as a reader. */
static void make_entry(struct buffer *record, const struct mechanism *mechanism, uint8_t index)
{
    static const struct named_record vacant;
    struct identity alice;
    struct identity bob;
    identity_from_seed(&alice, &secret);
    identity_from_seed(&bob, &other_secret);
    struct named_user user = {.identity = &bob, .index = {{index}}};
    struct buffer encoded CLEANUP(buffer_free) = {0};
    struct offer offer;
    assert_ok(offer_make(&encoded, mechanism, &user, &enrolment));
    assert_ok(offer_decode(&offer, buffer_bytes(&encoded)));
    struct named_grant grant = {offer.user, RIGHTS_READ, offer.authenticator};
    struct named_change change = {
        .verb = NAMED_SET, .mechanism = mechanism, .grants = &grant, .grant_count = 1};
    struct access access;
    struct change_effects effects;
    struct error error;
    user.identity = &alice;
    assert_ok(access_open(&access, &vacant, &user));
    assert_ok(
        named_change_apply(record, &vacant, &change, &user, &access, enrolment, &effects, &error));
    assert_null(memmem(record->data, record->size, &alice.signer.public_key, LINK_SIZE));
    assert_null(memmem(record->data, record->size, &bob.signer.public_key, LINK_SIZE));

    encoded.data[encoded.size - sizeof(struct signature) - 3] ^= 1;
    assert_status(offer_decode(&offer, buffer_bytes(&encoded)), STATUS_FORGED);
}

static bool is_structure(const uint8_t *run)
{
    unsigned zeros = 0;
    for (unsigned i = 0; i < LINK_SIZE; i++)
        zeros += !run[i];
    return zeros >= 3; /* of a length */
}

static void test_two_entries_of_the_same_users_have_nothing_in_common(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT(mechanisms); i++) {
        struct buffer first CLEANUP(buffer_free) = {0};
        struct buffer second CLEANUP(buffer_free) = {0};
        make_entry(&first, mechanisms[i], 1);
        make_entry(&second, mechanisms[i], 2);
        for (const uint8_t *run = first.data; run + LINK_SIZE <= first.data + first.size; run++)
            assert_true(is_structure(run) || !memmem(second.data, second.size, run, LINK_SIZE));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_only_the_secret_proves),
        cmocka_unit_test(test_a_zkp_needs_the_verifiers_own_challenge),
        cmocka_unit_test(test_an_oth_secret_is_spent_by_the_renewal),
        cmocka_unit_test(test_two_entries_of_the_same_users_have_nothing_in_common),
    };
    return crypto_init() != STATUS_OK || cmocka_run_group_tests(tests, NULL, NULL);
}
