#include "acl/named/value.h"

#include "acl/boxes.h"

enum status named_value_seal(struct buffer *out, const struct named_acl *acl,
                             const struct hash *index, struct bytes plain)
{
    if (acl->is_public)
        return buffer_assign(out, plain);
    struct secret key CLEANUP(secret_wipe);
    struct box_writer writer CLEANUP(box_writer_free);
    secret_random(&key);
    box_writer_init(&writer, index);
    if (box_for_user(&writer, &acl->data_key, BYTES_OF(key)) != STATUS_OK)
        return STATUS_DAMAGED;
    struct buffer padded CLEANUP(buffer_free) = {.secret = true};
    put_bytes(&padded, plain);
    put_zeros(&padded, padded_size(plain.size) - plain.size);
    TRY(buffer_status(&padded));
    boxes_write(out, &writer);
    cipher_seal(out, &key, BYTES_OF(*index), buffer_bytes(&padded));
    return buffer_status(out);
}

enum status named_value_open(struct buffer *out, const struct named_record *record,
                             const struct access *access)
{
    if (record->acl.is_public)
        return buffer_assign(out, record->value);
    struct secret key CLEANUP(secret_wipe);
    struct reader in = reader_of(record->value);
    struct boxes boxes;
    boxes_read(&in, &boxes, &access->index, sizeof(key));
    if (in.status != STATUS_OK || !access->has_data_key ||
        !boxes_open_as_user(&boxes, &access->data_key, &key))
        return STATUS_DAMAGED;
    struct buffer padded CLEANUP(buffer_free) = {.secret = true};
    enum status status =
        cipher_open(&padded, &key, BYTES_OF(access->index), get_span(&in, in.left));
    if (status != STATUS_OK)
        return status == STATUS_NO_MEMORY ? status : STATUS_DAMAGED;
    in = reader_of(buffer_bytes(&padded));
    struct bytes plain = get_bytes(&in, NAMED_VALUE_MAX);
    return in.status == STATUS_OK ? buffer_assign(out, plain) : STATUS_DAMAGED;
}

enum status named_read(struct buffer *out, const struct named_record *record,
                       const struct named_user *user, struct error *error)
{
    if (!record->owned)
        return fail(error, STATUS_NOT_FOUND, "no such entry");
    struct access access CLEANUP(access_wipe) = {0};
    if (!record->acl.is_public) {
        TRY(access_open(&access, record, user));
        access_find_key(&access, &record->acl, user);
        if (!access.has_data_key)
            return access_fail_keyless(&access, &record->acl, error);
    }
    if (!record->has_value)
        return fail(error, STATUS_NOT_FOUND, "the entry has no value yet");
    enum status status = named_value_open(out, record, &access);
    if (status == STATUS_DAMAGED)
        return fail(error, status, "its last writer left a value that does not decrypt");
    return status;
}
