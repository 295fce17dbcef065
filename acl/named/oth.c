/*
 * OTH: the authenticator holds a hash for each holder, and a proof is the secret behind one.
 *
 * A secret derives from the authenticator's salt and the holder's key. So the user keeps no state
 * that a crash could lose, and no holder ever learns a secret that another would take, however the
 * roster changes. A holder that came after the hashes were made gets a signature instead.
 */
#include <string.h>

#include "acl/named/authenticator.h"

#define SALT_SIZE 16

struct hashes {
    struct public_key spare_key;
    uint8_t salt[SALT_SIZE];
    struct bytes list;
};

struct place {
    uint8_t salt[SALT_SIZE];
    struct public_key holder;
};

static bool hashes_parse(struct hashes *hashes, struct bytes authenticator)
{
    struct reader in = reader_of(authenticator);
    get_fixed(&in, hashes->spare_key);
    get_fixed(&in, hashes->salt);
    uint8_t count = get_u8(&in);
    reader_require(&in, count >= 1 && count <= OTH_HOLDERS_MAX);
    hashes->list = get_span(&in, count * sizeof(struct hash));
    return reader_finish(&in) == STATUS_OK;
}

static struct place place_of(const struct hashes *hashes, const struct public_key *holder)
{
    struct place place = {.holder = *holder};
    memcpy(place.salt, hashes->salt, SALT_SIZE);
    return place;
}

static void one_time_secret(struct secret *once, const struct secret *secret, struct place place)
{
    secret_derive(once, secret, "krac oth secret", BYTES_OF(place));
}

static struct hash one_time_hash(const struct secret *once, struct place place)
{
    struct {
        struct secret once;
        struct place place;
    } input = {*once, place};
    struct hash hash = hash_tagged("krac oth hash", BYTES_OF(input));
    wipe(&input, sizeof(input));
    return hash;
}

static bool hashes_include(const struct hashes *hashes, struct hash hash)
{
    for (struct reader in = reader_of(hashes->list); in.left;)
        if (bytes_equal(get_span(&in, sizeof(hash)), BYTES_OF(hash)))
            return true;
    return false;
}

static void spare_secret(struct secret *spare, const struct secret *secret)
{
    secret_derive(spare, secret, "krac oth spare", (struct bytes){0});
}

static enum status oth_enrol(struct buffer *authenticator, const struct secret *secret,
                             const struct enrolment *enrolment)
{
    if (!enrolment->holder_count || enrolment->holder_count > OTH_HOLDERS_MAX)
        return STATUS_INVALID;
    struct secret derived CLEANUP(secret_wipe);
    spare_secret(&derived, secret);
    TRY(mechanism_pk.enrol(authenticator, &derived, NULL));
    struct hashes hashes;
    random_fill(hashes.salt, SALT_SIZE);
    put_fixed(authenticator, hashes.salt);
    put_u8(authenticator, (uint8_t)enrolment->holder_count);
    for (unsigned i = 0; i < enrolment->holder_count; i++) {
        struct place place = place_of(&hashes, &enrolment->holders[i]);
        one_time_secret(&derived, secret, place);
        struct hash hash = one_time_hash(&derived, place);
        put_fixed(authenticator, hash);
    }
    return buffer_status(authenticator);
}

static bool oth_well_formed(struct bytes authenticator)
{
    struct hashes hashes;
    return hashes_parse(&hashes, authenticator);
}

static struct bytes spare_key_of(struct bytes authenticator)
{
    return (struct bytes){authenticator.data, sizeof(struct public_key)};
}

static enum status oth_recognise(struct bytes authenticator, const struct secret *secret)
{
    struct secret spare CLEANUP(secret_wipe);
    spare_secret(&spare, secret);
    return mechanism_pk.recognise(spare_key_of(authenticator), &spare);
}

static bool oth_renews(struct bytes authenticator, struct bytes next)
{
    struct hashes before;
    struct hashes after;
    return hashes_parse(&before, authenticator) && hashes_parse(&after, next) &&
           public_key_equal(&before.spare_key, &after.spare_key) &&
           memcmp(before.salt, after.salt, SALT_SIZE) != 0;
}

static enum status oth_prove(struct buffer *proof, const struct showing *showing,
                             const struct secret *secret)
{
    struct hashes hashes;
    if (!hashes_parse(&hashes, showing->authenticator))
        return STATUS_MALFORMED;
    struct place place = place_of(&hashes, &showing->verifier);
    struct secret derived CLEANUP(secret_wipe);
    one_time_secret(&derived, secret, place);
    if (hashes_include(&hashes, one_time_hash(&derived, place))) {
        put_fixed(proof, derived);
        return buffer_status(proof);
    }
    spare_secret(&derived, secret);
    return mechanism_pk.prove(proof, showing, &derived);
}

static enum status oth_verify(struct bytes proof, const struct showing *showing,
                              const struct secret *verifier_secret)
{
    struct hashes hashes;
    if (!hashes_parse(&hashes, showing->authenticator))
        return STATUS_FORGED;
    if (proof.size != sizeof(struct secret)) {
        struct showing spare = {.authenticator = spare_key_of(showing->authenticator),
                                .request = showing->request};
        return mechanism_pk.verify(proof, &spare, verifier_secret);
    }
    struct secret once CLEANUP(secret_wipe);
    memcpy(&once, proof.data, sizeof(once));
    struct place own = place_of(&hashes, &showing->verifier);
    return hashes_include(&hashes, one_time_hash(&once, own)) ? STATUS_OK : STATUS_FORGED;
}

const struct mechanism mechanism_oth = {
    .id = MECHANISM_OTH,
    .name = "oth",
    .enrol = oth_enrol,
    .well_formed = oth_well_formed,
    .recognise = oth_recognise,
    .renews = oth_renews,
    .prove = oth_prove,
    .verify = oth_verify,
};
