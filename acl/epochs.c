/* The keys of an ACL's present and earlier epochs. */
#include <string.h>

#include "acl/acl.h"

enum status acl_group_identity(const struct acl *acl, uint32_t epoch, struct identity *identity)
{
    if (!acl->policy.is_group)
        return STATUS_DENIED;
    struct secret key CLEANUP(secret_wipe);
    struct secret seed CLEANUP(secret_wipe);
    TRY(acl_epoch_key(acl, RIGHT_READ, epoch, &key));
    secret_derive(&seed, &key, "krac group key", (struct bytes){0});
    identity_from_seed(identity, &seed);
    return STATUS_OK;
}

enum status acl_epoch_key(const struct acl *acl, unsigned right, uint32_t epoch, struct secret *key)
{
    if (!(acl->rights & right))
        return STATUS_DENIED;
    if (epoch - acl->first_epoch > acl->epoch - acl->first_epoch)
        return STATUS_DAMAGED;
    const struct buffer *old = right == RIGHT_STAT ? &acl->old_stat_keys : &acl->old_data_keys;
    if (epoch == acl->epoch)
        *key = right == RIGHT_STAT ? acl->keys.stat : acl->keys.data;
    else
        memcpy(key, old->data + (epoch - acl->first_epoch) * sizeof(*key), sizeof(*key));
    return STATUS_OK;
}

static void retire_key(struct buffer *old, struct secret *key, size_t forgotten)
{
    old->secret = true;
    put_fixed(old, *key);
    secret_random(key);
    if (old->failed)
        return;
    old->size -= forgotten * sizeof(*key);
    memmove(old->data, old->data + forgotten * sizeof(*key), old->size);
}

enum status acl_rotate(struct acl *acl, uint32_t keep_from)
{
    /* Epochs wrap, or an admin could take the last one. After a wrap, every key is kept. */
    if (keep_from < acl->first_epoch || keep_from > acl->epoch)
        keep_from = acl->first_epoch;
    /* Only a hostile admin fills the list across a wrap, where no rekey would ever empty it. */
    if (acl->first_epoch > acl->epoch && acl->epoch - keep_from == OLD_EPOCHS_MAX)
        keep_from++;
    if (acl->epoch - keep_from >= OLD_EPOCHS_MAX)
        return STATUS_TOO_MANY_EPOCHS;
    retire_key(&acl->old_stat_keys, &acl->keys.stat, keep_from - acl->first_epoch);
    retire_key(&acl->old_data_keys, &acl->keys.data, keep_from - acl->first_epoch);
    secret_random(&acl->keys.write);
    acl->first_epoch = keep_from;
    acl->epoch++;
    TRY(buffer_status(&acl->old_stat_keys));
    return buffer_status(&acl->old_data_keys);
}
