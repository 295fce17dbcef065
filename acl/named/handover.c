#include "acl/named/handover.h"

#include "acl/boxes.h"

static struct hash offer_digest(struct bytes signed_part)
{
    return hash_tagged("krac authenticator offer", signed_part);
}

enum status offer_make(struct buffer *out, const struct mechanism *mechanism,
                       const struct named_user *user, const struct enrolment *enrolment)
{
    struct secret own CLEANUP(secret_wipe);
    struct buffer authenticator CLEANUP(buffer_free) = {0};
    named_user_secret(&own, user->identity, &user->index);
    TRY(mechanism->enrol(&authenticator, &own, enrolment));
    size_t start = out->size;
    put_u8(out, FORMAT_VERSION);
    put_u8(out, (uint8_t)mechanism->id);
    put_fixed(out, user->index);
    put_fixed(out, user->identity->signer.public_key);
    put_bytes(out, buffer_bytes(&authenticator));
    TRY(buffer_status(out));
    struct hash digest = offer_digest((struct bytes){out->data + start, out->size - start});
    struct signature signature = sign_digest(&user->identity->signer, &digest);
    put_fixed(out, signature);
    return buffer_status(out);
}

enum status offer_decode(struct offer *offer, struct bytes encoded)
{
    struct reader in = reader_of(encoded);
    struct signature signature;
    get_version(&in);
    offer->mechanism = mechanism_by_id(get_u8(&in));
    get_fixed(&in, offer->index);
    get_fixed(&in, offer->user);
    offer->authenticator = get_bytes(&in, AUTHENTICATOR_SIZE_MAX);
    get_fixed(&in, signature);
    TRY(reader_finish(&in));
    if (!offer->mechanism)
        return STATUS_UNKNOWN_MECHANISM;
    if (!offer->mechanism->well_formed(offer->authenticator))
        return STATUS_MALFORMED;
    struct hash digest =
        offer_digest((struct bytes){encoded.data, encoded.size - sizeof(signature)});
    return verify_digest(&offer->user, &digest, &signature) ? STATUS_OK : STATUS_FORGED;
}

enum status parcel_make(struct buffer *out, const struct access *access,
                        const struct public_key *recipient)
{
    struct box_writer writer CLEANUP(box_writer_free);
    box_writer_init(&writer, &access->index);
    TRY(box_for_user(&writer, recipient, BYTES_OF(access->data_key.signer.seed)));
    put_u8(out, FORMAT_VERSION);
    put_fixed(out, access->index);
    boxes_write(out, &writer);
    return buffer_status(out);
}

enum status parcel_open(struct secret *data_key, struct bytes encoded,
                        const struct named_user *user)
{
    struct reader in = reader_of(encoded);
    struct hash index;
    struct boxes boxes;
    get_version(&in);
    get_fixed(&in, index);
    boxes_read(&in, &boxes, &index, sizeof(*data_key));
    TRY(reader_finish(&in));
    if (!hash_equal(&index, &user->index))
        return STATUS_NOT_FOUND;
    return boxes_open_as_user(&boxes, user->identity, data_key) ? STATUS_OK : STATUS_DENIED;
}
