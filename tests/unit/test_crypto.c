#include <sodium.h>
#include <stdio.h>

#include "tests/unit/entries.h"

static void assert_hex(const void *data, const char *expected)
{
    char text[65];
    for (size_t i = 0; i < 32; i++)
        (void)snprintf(text + 2 * i, 3, "%02x", ((const uint8_t *)data)[i]);
    assert_string_equal(text, expected);
}

/* Stored entries depend on these. The values come from Python's hashlib. */
static void hashes_and_derived_keys_never_change(void **state)
{
    (void)state;
    struct bytes text = bytes_of_text("abc");
    struct hash hash = hash_of(text);
    assert_hex(&hash, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
    hash = hash_tagged("tag", text);
    assert_hex(&hash, "0489f5d8926c5f863f545ba64df8876f7fcb9cf4db682df0c71e88ba1f5f7f66");
    struct secret derived;
    secret_derive(&derived, &(struct secret){{1}}, "tag", text);
    assert_hex(&derived, "1b2d3d4f02d203beb669c886f0192b3bf530fd709b5460a8e5eeac2736f95d51");

    struct hash shifted = hash_tagged("taga", bytes_of_text("bc"));
    assert_different(shifted, hash);
}

static void a_remembered_signature_vouches_for_nothing_else(void **state)
{
    (void)state;
    struct hash digest = hash_tagged("test", bytes_of_text("message"));
    struct signature signature = sign_digest(&alice.identity.signer, &digest);
    for (unsigned pass = 0; pass < 2; pass++) {
        assert_true(verify_digest(&alice.key, &digest, &signature));
        assert_false(verify_digest(&bob.key, &digest, &signature));
        assert_false(verify_digest(&alice.key, &(struct hash){{1}}, &signature));
        struct signature changed = signature;
        changed.bytes[40] ^= 1;
        assert_false(verify_digest(&alice.key, &digest, &changed));
    }
    assert_false(verify_digest(&(struct public_key){{1}}, &digest, &(struct signature){{1}}));
}

static void the_cipher_notices_every_change(void **state)
{
    (void)state;
    struct secret key = {{1}};
    struct bytes context = bytes_of_text("context");
    struct bytes text = bytes_of_text("only copy");
    struct buffer sealed CLEANUP(buffer_free) = {0};
    struct buffer again CLEANUP(buffer_free) = {0};
    struct buffer plain CLEANUP(buffer_free) = {0};
    cipher_seal(&sealed, &key, context, text);
    cipher_seal(&again, &key, context, text);
    assert_int_equal(sealed.size, text.size + CIPHER_OVERHEAD);
    assert_false(bytes_equal(buffer_bytes(&sealed), buffer_bytes(&again)));

    struct bytes whole = buffer_bytes(&sealed);
    assert_status(cipher_open(&plain, &(struct secret){{2}}, context, whole), STATUS_FORGED);
    assert_status(cipher_open(&plain, &key, text, whole), STATUS_FORGED);
    for (size_t i = 0; i < sealed.size; i++) {
        assert_status(cipher_open(&plain, &key, context, (struct bytes){sealed.data, i}),
                      i < CIPHER_OVERHEAD ? STATUS_MALFORMED : STATUS_FORGED);
        sealed.data[i] ^= 1;
        assert_status(cipher_open(&plain, &key, context, whole), STATUS_FORGED);
        sealed.data[i] ^= 1;
    }
    assert_ok(cipher_open(&plain, &key, context, whole));
    assert_true(bytes_equal(buffer_bytes(&plain), text));
}

/* Long messages go through libcrypto. */
static void every_length_is_sealed_as_libsodium_would(void **state)
{
    (void)state;
    static uint8_t text[40000];
    static uint8_t expected[sizeof(text) + CIPHER_OVERHEAD];
    const size_t nonce_size = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES;
    struct secret key;
    secret_random(&key);
    random_fill(text, sizeof(text));
    for (size_t size = 4095; size < sizeof(text); size += size < 4100 ? 1 : 4099) {
        struct bytes context = {text, size % 3};
        struct buffer sealed CLEANUP(buffer_free) = {0};
        struct buffer plain CLEANUP(buffer_free) = {0};
        cipher_seal(&sealed, &key, context, (struct bytes){text, size});
        crypto_aead_xchacha20poly1305_ietf_encrypt(expected, NULL, text, size, context.data,
                                                   context.size, NULL, sealed.data, key.bytes);
        assert_memory_equal(sealed.data + nonce_size, expected, sealed.size - nonce_size);
        assert_ok(cipher_open(&plain, &key, context, buffer_bytes(&sealed)));
        assert_memory_equal(plain.data, text, size);
        for (size_t i = 0; i < 3; i++) {
            sealed.data[(sealed.size - 1) * i / 2] ^= 1;
            assert_status(cipher_open(&plain, &key, context, buffer_bytes(&sealed)), STATUS_FORGED);
            sealed.data[(sealed.size - 1) * i / 2] ^= 1;
        }
    }
}

static void padding_wastes_at_most_an_eighth(void **state)
{
    (void)state;
    assert_int_equal(padded_size(0), 256);
    assert_int_equal(padded_size(257), 288);
    assert_int_equal(padded_size(4097), 4608);
    for (size_t size = 256; size < 200000; size++) {
        assert_in_range(padded_size(size), size, size + size / 8);
        assert_int_equal(padded_size(padded_size(size)), padded_size(size));
    }
}

static void an_identity_follows_from_its_seed(void **state)
{
    (void)state;
    struct identity restored;
    identity_from_seed(&restored, &alice.identity.signer.seed);
    assert_same(restored, alice.identity);
    assert_true(identity_key_valid(&alice.key));
    assert_int_equal(identity_default_uid(&(struct public_key){{1}}), 1914044667);
    identity_wipe(&restored);
    assert_true(secret_is_zero(&restored.signer.seed) && secret_is_zero(&restored.exchange));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hashes_and_derived_keys_never_change),
        cmocka_unit_test(a_remembered_signature_vouches_for_nothing_else),
        cmocka_unit_test(the_cipher_notices_every_change),
        cmocka_unit_test(every_length_is_sealed_as_libsodium_would),
        cmocka_unit_test(padding_wastes_at_most_an_eighth),
        cmocka_unit_test(an_identity_follows_from_its_seed),
    };
    return cmocka_run_group_tests(tests, users_setup, NULL);
}
