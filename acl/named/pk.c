/* PK: the authenticator is an Ed25519 key, and a proof is its signature on the request. */
#include <string.h>

#include "acl/named/authenticator.h"

static enum status pk_enrol(struct buffer *authenticator, const struct secret *secret,
                            const struct enrolment *enrolment)
{
    (void)enrolment;
    struct signer signer CLEANUP(signer_wipe);
    signer_from_seed(&signer, secret);
    put_fixed(authenticator, signer.public_key);
    return buffer_status(authenticator);
}

static bool pk_well_formed(struct bytes authenticator)
{
    return authenticator.size == sizeof(struct public_key);
}

static enum status pk_recognise(struct bytes authenticator, const struct secret *secret)
{
    struct signer signer CLEANUP(signer_wipe);
    signer_from_seed(&signer, secret);
    return bytes_equal(authenticator, BYTES_OF(signer.public_key)) ? STATUS_OK : STATUS_DENIED;
}

static enum status pk_prove(struct buffer *proof, const struct showing *showing,
                            const struct secret *secret)
{
    struct signer signer CLEANUP(signer_wipe);
    signer_from_seed(&signer, secret);
    struct signature signature = sign_digest(&signer, &showing->request);
    put_fixed(proof, signature);
    return buffer_status(proof);
}

static enum status pk_verify(struct bytes proof, const struct showing *showing,
                             const struct secret *verifier_secret)
{
    (void)verifier_secret;
    struct public_key key;
    struct signature signature;
    memcpy(&key, showing->authenticator.data, sizeof(key));
    struct reader in = reader_of(proof);
    get_fixed(&in, signature);
    return reader_finish(&in) == STATUS_OK && verify_digest(&key, &showing->request, &signature)
               ? STATUS_OK
               : STATUS_FORGED;
}

const struct mechanism mechanism_pk = {
    .id = MECHANISM_PK,
    .name = "pk",
    .same_for_all = true,
    .enrol = pk_enrol,
    .well_formed = pk_well_formed,
    .recognise = pk_recognise,
    .prove = pk_prove,
    .verify = pk_verify,
};
