#include "acl/named/access.h"

#include "acl/boxes.h"

void named_user_secret(struct secret *own, const struct identity *identity,
                       const struct hash *index)
{
    secret_derive(own, &identity->signer.seed, "krac named user", BYTES_OF(*index));
}

void data_key_derive(struct identity *data_key, const struct secret *own, struct bytes salt)
{
    struct secret seed CLEANUP(secret_wipe);
    secret_derive(&seed, own, "krac named data key", salt);
    identity_from_seed(data_key, &seed);
}

void access_wipe(struct access *access)
{
    wipe(access, sizeof(*access));
}

static bool unbox(void *contents, size_t size, struct bytes encoded, const struct hash *index,
                  const struct identity *recipient)
{
    struct reader in = reader_of(encoded);
    struct boxes boxes;
    boxes_read(&in, &boxes, index, size);
    return reader_finish(&in) == STATUS_OK && boxes_open_as_user(&boxes, recipient, contents);
}

/*
 * Looks for an item in [from, end) that comes from access->secret. It goes on past one without the
 * write right, which may be another grantee's copy.
 */
static enum status find_item(struct access *access, const struct named_acl *acl, unsigned from,
                             unsigned end)
{
    /* PK's authenticators can be compared, which saves making the key again for each. */
    struct buffer expected CLEANUP(buffer_free) = {0};
    if (acl->mechanism == &mechanism_pk)
        TRY(mechanism_pk.enrol(&expected, &access->secret, NULL));
    for (unsigned i = from; i < end && !rights_include(access->rights, RIGHTS_WRITE); i++) {
        struct bytes authenticator = acl->items[i].authenticator;
        enum status status = STATUS_DENIED;
        if (!expected.size)
            status = acl->mechanism->recognise(authenticator, &access->secret);
        else if (bytes_equal(authenticator, buffer_bytes(&expected)))
            status = STATUS_OK;
        if (status == STATUS_OK) {
            access->position = i;
            access->rights = acl->items[i].rights;
        } else if (status != STATUS_DENIED) {
            return status;
        }
    }
    return STATUS_OK;
}

static void try_data_key(struct access *access, const struct named_acl *acl,
                         const struct secret *seed)
{
    if (access->has_data_key || secret_is_zero(seed))
        return;
    identity_from_seed(&access->data_key, seed);
    access->has_data_key = public_key_equal(&access->data_key.signer.public_key, &acl->data_key);
}

static enum status find_boxed_item(struct access *access, const struct named_acl *acl,
                                   const struct named_user *user)
{
    unsigned admins_end = named_acl_admins_end(acl);
    if (unbox(&access->secret, sizeof(access->secret), acl->admin_boxes, &user->index,
              user->identity))
        return find_item(access, acl, 1, admins_end);
    struct grantee_secrets secrets;
    if (!unbox(&secrets, sizeof(secrets), acl->other_boxes, &user->index, user->identity))
        return STATUS_OK;
    access->secret = secrets.secret;
    try_data_key(access, acl, &secrets.data_key);
    wipe(&secrets, sizeof(secrets));
    return find_item(access, acl, admins_end, acl->count);
}

enum status access_open(struct access *access, const struct named_record *record,
                        const struct named_user *user)
{
    *access = (struct access){.index = user->index};
    named_user_secret(&access->own, user->identity, &user->index);
    access->secret = access->own;
    if (!record->owned)
        return STATUS_OK;
    const struct named_acl *acl = &record->acl;
    bool boxed = acl->mechanism == &mechanism_pk;
    TRY(find_item(access, acl, 0, boxed ? 1 : acl->count));
    return boxed && !access->rights ? find_boxed_item(access, acl, user) : STATUS_OK;
}

void access_find_key(struct access *access, const struct named_acl *acl,
                     const struct named_user *user)
{
    try_data_key(access, acl, &user->handed_key);
    if (access->has_data_key || !rights_include(access->rights, RIGHTS_ADMIN))
        return;
    data_key_derive(&access->data_key, &access->own, BYTES_OF(acl->data_salt));
    access->has_data_key = public_key_equal(&access->data_key.signer.public_key, &acl->data_key);
    if (access->has_data_key)
        return;
    struct identity recipient CLEANUP(identity_wipe);
    struct secret seed CLEANUP(secret_wipe);
    identity_from_seed(&recipient, &access->secret);
    if (unbox(&seed, sizeof(seed), acl->key_boxes, &user->index, &recipient))
        try_data_key(access, acl, &seed);
}

enum status access_fail_keyless(const struct access *access, const struct named_acl *acl,
                                struct error *error)
{
    if (!rights_include(access->rights, RIGHTS_READ) ||
        (acl->is_public && !rights_include(access->rights, RIGHTS_ADMIN)))
        return fail(error, STATUS_DENIED, "permission denied: that takes the %s right",
                    acl->is_public ? "admin" : "read");
    if (acl->mechanism == &mechanism_pk || access->rights == RIGHTS_OWNER)
        return fail(error, STATUS_DAMAGED,
                    "an admin has spoilt its data key; the owner can make a new one with "
                    "'krac dht set -b'");
    return fail(error, STATUS_DENIED,
                "you lack its present data key; have the owner or an admin run 'krac dht key', "
                "and give the result to 'krac dht accept'");
}
