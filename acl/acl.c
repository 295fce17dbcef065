#include "acl/acl.h"

#include <string.h>
#include <sys/stat.h>

#include "acl/boxes.h"

#define GROUP_REF_SIZE (sizeof(struct hash) + sizeof(uint32_t))

struct sealed_acl {
    struct boxes boxes;
    struct bytes policy, old_data_keys, groups;
};

static enum status sealed_read(struct sealed_acl *sealed, struct bytes payload,
                               const struct hash *index)
{
    struct reader in = reader_of(payload);
    /* A later format takes a new charter. Otherwise an admin could claim one to stay in power. */
    reader_require(&in, get_u8(&in) == FORMAT_VERSION);
    boxes_read(&in, &sealed->boxes, index, sizeof(struct keys));
    sealed->policy = get_bytes(&in, PAYLOAD_SIZE_MAX);
    sealed->old_data_keys = get_bytes(&in, PAYLOAD_SIZE_MAX);
    sealed->groups = get_bytes(&in, GROUPS_MAX * GROUP_REF_SIZE + CIPHER_OVERHEAD);
    return reader_finish(&in);
}

static void merge_key(struct secret *into, const struct secret *key)
{
    if (secret_is_zero(into))
        *into = *key;
}

static void merge_keys(struct keys *keys, struct keys *more)
{
    merge_key(&keys->stat, &more->stat);
    merge_key(&keys->data, &more->data);
    merge_key(&keys->write, &more->write);
    wipe(more, sizeof(*more));
}

/* A user has the union of what their own box, their groups' and the box for "other" give. */
static void open_boxes(struct acl *acl, const struct boxes *boxes,
                       const struct credentials *credentials)
{
    struct keys *keys = &acl->keys;
    if (!acl->charter.is_owner || !boxes_open_with_secret(boxes, &acl->charter.owner.seed, keys))
        boxes_open_as_user(boxes, credentials->identity, keys);
    for (unsigned i = 0; i < COUNT(credentials->links); i++) {
        const struct secret *link = &credentials->links[i];
        struct keys more;
        if (secret_is_zero(link) || !boxes_open_with_secret(boxes, link, &more))
            continue;
        merge_keys(keys, &more);
        acl->opened_link = *link;
    }
    for (unsigned i = 0; i < credentials->group_count; i++) {
        struct keys more;
        if (boxes_open_as_user(boxes, &credentials->groups[i].identity, &more))
            merge_keys(keys, &more);
    }
    acl->rights = (secret_is_zero(&keys->stat) ? 0U : RIGHT_STAT) |
                  (secret_is_zero(&keys->data) ? 0U : RIGHT_READ) |
                  (secret_is_zero(&keys->write) ? 0U : RIGHT_WRITE);
    if (acl->rights == (RIGHT_ALL & ~(unsigned)RIGHT_ADMIN) && acl->charter.is_admin &&
        !secret_is_zero(&keys->link))
        acl->rights = RIGHT_ALL;
}

static size_t old_keys_size(const struct acl *acl)
{
    return (size_t)(acl->epoch - acl->first_epoch) * sizeof(struct secret);
}

static enum status open_policy(struct acl *acl, struct bytes sealed)
{
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    TRY(cipher_open(&plain, &acl->keys.stat, bytes_of_text("krac policy"), sealed));
    struct reader in = reader_of(buffer_bytes(&plain));
    get_fixed(&in, acl->issuer);
    acl->epoch = get_u32(&in);
    acl->first_epoch = get_u32(&in);
    if (!reader_require(&in, acl->epoch - acl->first_epoch <= OLD_EPOCHS_MAX))
        return in.status;
    struct bytes old_keys = get_span(&in, old_keys_size(acl));
    if (old_keys.size)
        put_raw(&acl->old_stat_keys, old_keys.data, old_keys.size);
    policy_read(&in, &acl->policy);
    /* What is left is padding. */
    return in.status != STATUS_OK ? in.status : buffer_status(&acl->old_stat_keys);
}

/* An admin could name any owner, so the charter pins one, who must have signed for the index. */
static enum status check_owner(const struct acl *acl, const struct hash *index)
{
    struct hash commitment = owner_commitment(&acl->policy);
    bool sound = hash_equal(&commitment, &acl->charter.owner_commitment) &&
                 (acl->charter.is_owner || owner_claim_valid(&acl->policy, index));
    return sound ? STATUS_OK : STATUS_FORGED;
}

static enum status open_old_data_keys(struct acl *acl, struct bytes sealed)
{
    if (!(acl->rights & RIGHT_READ) || !old_keys_size(acl))
        return STATUS_OK;
    TRY(cipher_open(&acl->old_data_keys, &acl->keys.data, bytes_of_text("krac old keys"), sealed));
    return acl->old_data_keys.size == old_keys_size(acl) ? STATUS_OK : STATUS_MALFORMED;
}

/* Sets `legible` once the policy and the epochs are read, whatever is wrong after that. */
static enum status open_payload(struct acl *acl, const struct record *charter, struct bytes payload,
                                const struct credentials *credentials, bool *legible)
{
    struct hash index = index_of_owner(&charter->proof.owner);
    struct sealed_acl sealed;
    TRY(sealed_read(&sealed, payload, &index));
    open_boxes(acl, &sealed.boxes, credentials);
    if (!(acl->rights & RIGHT_STAT))
        return STATUS_DENIED;
    TRY(open_policy(acl, sealed.policy));
    *legible = true;
    TRY(open_old_data_keys(acl, sealed.old_data_keys));
    return check_owner(acl, &index);
}

static void start_afresh(struct acl *acl)
{
    policy_free(&acl->policy);
    acl->policy =
        (struct policy){.type = S_IFREG, .uid = LOCAL_ID_MOUNTER, .gid = LOCAL_ID_MOUNTER};
    policy_chmod(&acl->policy, S_IRUSR | S_IWUSR);
    acl->rights = 0;
    acl->epoch = acl->first_epoch = 0;
    acl->old_stat_keys.size = 0;
}

static void replace_lost_key(struct secret *key)
{
    if (secret_is_zero(key))
        secret_random(key);
}

/*
 * Nothing that an admin writes may stop the owner's next set. This keeps what is usable, and fills
 * the gaps with random keys. Without an issuer, that set starts a new epoch.
 */
static enum status salvage(struct acl *acl, const struct record *charter,
                           const struct identity *owner, bool legible)
{
    if (!legible)
        start_afresh(acl);
    struct hash index = index_of_owner(&charter->proof.owner);
    owner_claim_make(&acl->policy, owner, &index);
    acl->damaged = true;
    acl->issuer = (struct public_key){0};
    acl->rights = (acl->rights & (RIGHT_STAT | RIGHT_READ)) | RIGHT_ADMIN;
    merge_key(&acl->keys.link, &acl->opened_link);
    replace_lost_key(&acl->keys.link);
    replace_lost_key(&acl->keys.stat);
    replace_lost_key(&acl->keys.data);
    if (acl->old_data_keys.size != old_keys_size(acl)) {
        acl->old_data_keys.size = 0;
        uint8_t *keys = buffer_extend(&acl->old_data_keys, old_keys_size(acl));
        if (keys)
            random_fill(keys, old_keys_size(acl));
    }
    return buffer_status(&acl->old_data_keys);
}

/*
 * Admins sign the policy, so its list of them is only a claim, which new files would inherit. The
 * next set replaces the keys that a false one has handed out.
 */
static enum status check_admins(struct acl *acl)
{
    if (!acl->charter.is_admin || charter_matches(&acl->charter, &acl->policy))
        return STATUS_OK;
    acl->issuer = (struct public_key){0};
    return charter_impose(&acl->charter, &acl->policy);
}

enum status acl_open(struct acl *acl, const struct record *charter, const struct record *record,
                     const struct credentials *credentials)
{
    *acl = (struct acl){.old_stat_keys.secret = true, .old_data_keys.secret = true};
    TRY(charter_open(&acl->charter, charter, credentials->identity));
    bool legible = false;
    enum status status = open_payload(acl, charter, record->content.payload, credentials, &legible);
    bool whole = status == STATUS_OK && acl->rights == RIGHT_ALL;
    if (!whole && acl->charter.is_owner && status != STATUS_NO_MEMORY)
        status = salvage(acl, charter, credentials->identity, legible);
    return status == STATUS_OK ? check_admins(acl) : status;
}

void acl_free(struct acl *acl)
{
    charter_free(&acl->charter);
    policy_free(&acl->policy);
    buffer_free(&acl->old_stat_keys);
    buffer_free(&acl->old_data_keys);
    wipe(acl, sizeof(*acl));
}

struct secret acl_guide(const struct policy *policy)
{
    struct hash hash = hash_tagged("krac guide", BYTES_OF(policy->owner_claim));
    struct secret guide;
    memcpy(guide.bytes, hash.bytes, sizeof(guide));
    return guide;
}

unsigned acl_list_groups(struct group_ref groups[GROUPS_MAX], const struct record *record,
                         const struct secret *guide)
{
    struct sealed_acl sealed;
    uint8_t plain[GROUPS_MAX * GROUP_REF_SIZE];
    if (sealed_read(&sealed, record->content.payload, &(struct hash){0}) != STATUS_OK ||
        sealed.groups.size < CIPHER_OVERHEAD ||
        !cipher_open_into(plain, guide, bytes_of_text("krac groups"), sealed.groups))
        return 0;
    struct reader in = reader_of((struct bytes){plain, sealed.groups.size - CIPHER_OVERHEAD});
    unsigned count = 0;
    for (; in.left >= GROUP_REF_SIZE; count++) {
        get_fixed(&in, groups[count].index);
        groups[count].epoch = get_u32(&in);
    }
    return count;
}

static void keys_wipe(struct keys *keys)
{
    wipe(keys, sizeof(*keys));
}

static void keys_select(struct keys *out, const struct keys *all, unsigned rights)
{
    *out = (struct keys){.stat = all->stat};
    if (rights & RIGHT_READ)
        out->data = all->data;
    if (rights & RIGHT_WRITE)
        out->write = all->write;
    if (rights & RIGHT_ADMIN)
        out->link = all->link;
}

static enum status write_boxes(struct buffer *out, const struct acl *acl, const struct hash *index)
{
    const struct policy *policy = &acl->policy;
    struct box_writer boxes CLEANUP(box_writer_free);
    box_writer_init(&boxes, index);
    if (acl->charter.is_owner)
        box_for_secret(&boxes, &acl->charter.owner.seed, BYTES_OF(acl->keys));
    else
        TRY(box_for_user(&boxes, &policy->owner, BYTES_OF(acl->keys)));

    struct keys keys CLEANUP(keys_wipe);
    keys_select(&keys, &acl->keys, policy_other_rights(policy));
    box_for_secret(&boxes, &acl->keys.link, BYTES_OF(keys));

    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        unsigned rights = public_key_equal(&item->grantee.key, &policy->owner)
                              ? 0
                              : policy_item_rights(policy, item);
        keys_select(&keys, &acl->keys, rights);
        /* A key that cannot take a box gets none: a planted one must not block later changes. */
        if (rights)
            (void)box_for_user(
                &boxes, item->grantee.kind == GRANTEE_GROUP ? &item->group.key : &item->grantee.key,
                BYTES_OF(keys));
    }
    boxes_write(out, &boxes);
    return STATUS_OK;
}

static void put_sealed(struct buffer *out, const struct secret *key, const char *purpose,
                       const struct buffer *plain)
{
    put_u32(out, plain->size ? (uint32_t)(plain->size + CIPHER_OVERHEAD) : 0);
    if (plain->size)
        cipher_seal(out, key, bytes_of_text(purpose), buffer_bytes(plain));
    out->failed |= plain->failed;
}

static void write_groups(struct buffer *out, const struct policy *policy)
{
    struct buffer plain CLEANUP(buffer_free) = {0};
    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        if (item->grantee.kind == GRANTEE_GROUP && policy_item_rights(policy, item)) {
            put_fixed(&plain, item->grantee.key);
            put_u32(&plain, item->group.epoch);
        }
    }
    struct secret guide = acl_guide(policy);
    put_sealed(out, &guide, "krac groups", &plain);
}

enum status acl_write(struct buffer *out, const struct acl *acl, const struct hash *index)
{
    put_u8(out, FORMAT_VERSION);
    TRY(write_boxes(out, acl, index));

    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    put_fixed(&plain, acl->issuer);
    put_u32(&plain, acl->epoch);
    put_u32(&plain, acl->first_epoch);
    put_raw(&plain, acl->old_stat_keys.data, acl->old_stat_keys.size);
    policy_write(&plain, &acl->policy);
    put_zeros(&plain, padded_size(plain.size) - plain.size);
    put_sealed(out, &acl->keys.stat, "krac policy", &plain);

    put_sealed(out, &acl->keys.data, "krac old keys", &acl->old_data_keys);
    write_groups(out, &acl->policy);
    return buffer_status(out);
}
