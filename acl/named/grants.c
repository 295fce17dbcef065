#include "acl/named/grants.h"

#include <string.h>

#include "acl/boxes.h"

static void names_key(struct secret *key, const struct secret *parent)
{
    secret_derive(key, parent, "krac named grantees", (struct bytes){0});
}

/* Fills in the users of the first `count` grants, or leaves them alone. */
static bool names_open(struct named_grants *grants, unsigned count, struct bytes sealed,
                       const struct secret *parent, const struct hash *index)
{
    struct public_key users[NAMED_ITEMS_MAX];
    struct secret key CLEANUP(secret_wipe);
    names_key(&key, parent);
    if (sealed.size != count * sizeof(users[0]) + CIPHER_OVERHEAD ||
        !cipher_open_into(users, &key, BYTES_OF(*index), sealed))
        return false;
    for (unsigned i = 0; i < count; i++)
        grants->items[i].user = users[i];
    return true;
}

static struct bytes names_seal(struct buffer *out, const struct named_grants *grants,
                               unsigned count, const struct secret *parent,
                               const struct hash *index)
{
    struct public_key users[NAMED_ITEMS_MAX];
    for (unsigned i = 0; i < count; i++)
        users[i] = grants->items[i].user;
    struct secret key CLEANUP(secret_wipe);
    names_key(&key, parent);
    cipher_seal(out, &key, BYTES_OF(*index),
                (struct bytes){(const uint8_t *)users, count * sizeof(users[0])});
    return buffer_bytes(out);
}

struct named_grant *named_grants_find(struct named_grants *grants, const struct public_key *user)
{
    for (unsigned i = 0; i < grants->count; i++)
        if (public_key_equal(&grants->items[i].user, user))
            return &grants->items[i];
    return NULL;
}

void named_grants_remove(struct named_grants *grants, struct named_grant *grant)
{
    struct named_grant *end = &grants->items[--grants->count];
    memmove(grant, grant + 1, (size_t)(end - grant) * sizeof(*grant));
}

void named_grants_insert(struct named_grants *grants, const struct named_grant *grant)
{
    unsigned position = grants->count++;
    while (grant->rights == RIGHTS_ADMIN && grants->items[position - 1].rights < RIGHTS_ADMIN) {
        grants->items[position] = grants->items[position - 1];
        position--;
    }
    grants->items[position] = *grant;
}

enum status named_grants_open(struct named_grants *grants, const struct named_acl *acl,
                              const struct access *access, struct error *error)
{
    memset(grants, 0, sizeof(*grants));
    bool is_owner = access->rights == RIGHTS_OWNER;
    if (!access->has_data_key && !is_owner)
        return access_fail_keyless(access, acl, error);
    unsigned admins_end = named_acl_admins_end(acl);
    unsigned legible = 0;
    if (access->has_data_key &&
        names_open(grants, acl->count, acl->names, &access->data_key.signer.seed, &access->index))
        legible = acl->count;
    /* Any admin can rewrite that list, so the owner goes by one of its own. */
    if (is_owner && !names_open(grants, admins_end, acl->admin_names, &access->own, &access->index))
        return fail(error, STATUS_DAMAGED, "its list of admins does not decrypt");
    if (!legible && !is_owner)
        return fail(error, STATUS_DAMAGED,
                    "an admin has spoilt its list of grantees; the owner's next set mends it");

    for (unsigned i = 0; i < acl->count; i++) {
        struct named_grant grant = {grants->items[i].user, acl->items[i].rights,
                                    acl->items[i].authenticator};
        /* A second item under one name would outlive that name's removal. */
        if (i < admins_end || (i < legible && !named_grants_find(grants, &grant.user)))
            grants->items[grants->count++] = grant;
        else
            grants->illegible++;
    }
    return STATUS_OK;
}

bool named_holds_key(const struct named_acl *acl, unsigned rights)
{
    return rights_include(rights, acl->is_public ? RIGHTS_ADMIN : RIGHTS_READ);
}

void acl_storage_free(struct acl_storage *storage)
{
    buffer_free(&storage->admin_boxes);
    buffer_free(&storage->admin_names);
    buffer_free(&storage->key_boxes);
    buffer_free(&storage->other_boxes);
    buffer_free(&storage->names);
}

/* Gives each of PK's grantees in [from, end) a new secret, in a box that names nobody. */
static enum status box_secrets(struct buffer *out, struct named_acl *acl,
                               struct acl_storage *storage, const struct named_grants *grants,
                               const struct access *access, unsigned from, unsigned end)
{
    struct box_writer writer CLEANUP(box_writer_free);
    box_writer_init(&writer, &access->index);
    for (unsigned i = from; i < end; i++) {
        unsigned rights = grants->items[i].rights;
        struct grantee_secrets secrets = {0};
        secret_random(&secrets.secret);
        struct signer signer CLEANUP(signer_wipe);
        signer_from_seed(&signer, &secrets.secret);
        storage->authenticators[i] = signer.public_key;
        acl->items[i].authenticator = BYTES_OF(storage->authenticators[i]);
        if (named_holds_key(acl, rights))
            secrets.data_key = access->data_key.signer.seed;
        struct bytes contents =
            rights == RIGHTS_ADMIN ? BYTES_OF(secrets.secret) : BYTES_OF(secrets);
        /* An admin may have listed a key that is none. Its item gets no box, and serves nobody. */
        (void)box_for_user(&writer, &grants->items[i].user, contents);
        wipe(&secrets, sizeof(secrets));
    }
    boxes_write(out, &writer);
    return buffer_status(out);
}

static enum status box_data_key(struct buffer *out, const struct named_acl *acl,
                                const struct access *access)
{
    struct box_writer writer CLEANUP(box_writer_free);
    box_writer_init(&writer, &access->index);
    struct bytes seed = BYTES_OF(access->data_key.signer.seed);
    if (box_for_user(&writer, &acl->owner_box_key, seed) != STATUS_OK)
        return STATUS_DAMAGED;
    for (unsigned i = 1; acl->mechanism == &mechanism_pk && i < named_acl_admins_end(acl); i++) {
        struct public_key admin;
        memcpy(&admin, acl->items[i].authenticator.data, sizeof(admin));
        if (box_for_user(&writer, &admin, seed) != STATUS_OK)
            return STATUS_DAMAGED;
    }
    boxes_write(out, &writer);
    return buffer_status(out);
}

enum status named_grants_seal(struct named_acl *acl, struct acl_storage *storage,
                              const struct named_grants *grants, const struct access *access)
{
    acl->count = grants->count;
    for (unsigned i = 0; i < grants->count; i++)
        acl->items[i] =
            (struct named_item){grants->items[i].rights, grants->items[i].authenticator};
    unsigned admins_end = named_acl_admins_end(acl);
    bool boxed = acl->mechanism == &mechanism_pk;
    if (access->rights == RIGHTS_OWNER) {
        if (boxed)
            TRY(box_secrets(&storage->admin_boxes, acl, storage, grants, access, 1, admins_end));
        acl->admin_boxes = buffer_bytes(&storage->admin_boxes);
        acl->admin_names =
            names_seal(&storage->admin_names, grants, admins_end, &access->own, &access->index);
        TRY(buffer_status(&storage->admin_names));
    }
    if (boxed)
        TRY(box_secrets(&storage->other_boxes, acl, storage, grants, access, admins_end,
                        acl->count));
    acl->other_boxes = buffer_bytes(&storage->other_boxes);
    acl->data_key = access->data_key.signer.public_key;
    TRY(box_data_key(&storage->key_boxes, acl, access));
    acl->key_boxes = buffer_bytes(&storage->key_boxes);
    acl->names = names_seal(&storage->names, grants, grants->count, &access->data_key.signer.seed,
                            &access->index);
    return buffer_status(&storage->names);
}
