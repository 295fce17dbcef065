#include "acl/charter.h"

#include "acl/boxes.h"

#define ADMIN_SIZE (sizeof(struct public_key) + 1)
#define SEALED_ADMINS_MAX (ITEMS_MAX * ADMIN_SIZE + CIPHER_OVERHEAD)

/* Why an admin is listed, but has no box. */
enum {
    SUSPENDED_PRIVATE = 1,
    SUSPENDED_WITHHELD = 2,
};

static uint8_t suspension_of(const struct policy *policy, const struct acl_item *admin)
{
    return (uint8_t)((policy_is_private(policy) ? SUSPENDED_PRIVATE : 0) |
                     (admin->withheld ? SUSPENDED_WITHHELD : 0));
}

void owner_key_derive(struct signer *owner, const struct identity *identity,
                      const struct salt *salt)
{
    struct secret seed CLEANUP(secret_wipe);
    secret_derive(&seed, &identity->signer.seed, "krac owner key", BYTES_OF(*salt));
    signer_from_seed(owner, &seed);
}

struct hash owner_commitment(const struct policy *policy)
{
    /* Nobody but the owner can predict the signature, so peers cannot test a guess. */
    struct {
        struct public_key owner;
        struct signature claim;
    } fields = {policy->owner, policy->owner_claim};
    return hash_tagged("krac owner commitment", BYTES_OF(fields));
}

static struct hash claim_digest(const struct hash *index)
{
    return hash_tagged("krac owner claim", BYTES_OF(*index));
}

void owner_claim_make(struct policy *policy, const struct identity *owner, const struct hash *index)
{
    struct hash digest = claim_digest(index);
    policy->owner = owner->signer.public_key;
    policy->owner_claim = sign_digest(&owner->signer, &digest);
}

bool owner_claim_valid(const struct policy *policy, const struct hash *index)
{
    struct hash digest = claim_digest(index);
    return verify_digest(&policy->owner, &digest, &policy->owner_claim);
}

static void admin_seed_derive(struct secret *seed, const struct signer *owner,
                              const struct salt *nonce)
{
    secret_derive(seed, &owner->seed, "krac admin key", BYTES_OF(*nonce));
}

static void admins_key_derive(struct secret *key, const struct secret *admin_seed)
{
    secret_derive(key, admin_seed, "krac admin list", (struct bytes){0});
}

static enum status admins_open(struct charter *charter, struct bytes sealed)
{
    struct secret key CLEANUP(secret_wipe);
    admins_key_derive(&key, &charter->admin_seed);
    TRY(cipher_open(&charter->admins, &key, (struct bytes){0}, sealed));
    return charter->admins.size % ADMIN_SIZE ? STATUS_MALFORMED : STATUS_OK;
}

enum status charter_open(struct charter *charter, const struct record *record,
                         const struct identity *identity)
{
    *charter = (struct charter){0};
    struct hash index = index_of_owner(&record->proof.owner);
    struct reader in = reader_of(record->content.payload);
    struct salt nonce;
    struct boxes boxes;
    get_version(&in);
    get_fixed(&in, charter->salt);
    get_fixed(&in, charter->owner_commitment);
    get_fixed(&in, nonce);
    boxes_read(&in, &boxes, &index, sizeof(charter->admin_seed));
    struct bytes sealed_admins = get_bytes(&in, SEALED_ADMINS_MAX);
    TRY(reader_finish(&in));

    charter->has_admins = boxes.sealed.size != 0;
    owner_key_derive(&charter->owner, identity, &charter->salt);
    charter->is_owner = public_key_equal(&charter->owner.public_key, &record->proof.owner);
    /* A salt copied from one of this user's entries must not lend its key to this one. */
    if (!charter->is_owner)
        signer_wipe(&charter->owner);
    else
        admin_seed_derive(&charter->admin_seed, &charter->owner, &nonce);
    charter->is_admin =
        charter->is_owner || boxes_open_as_user(&boxes, identity, &charter->admin_seed);
    return charter->is_admin ? admins_open(charter, sealed_admins) : STATUS_OK;
}

void charter_free(struct charter *charter)
{
    buffer_free(&charter->admins);
    wipe(charter, sizeof(*charter));
}

enum status charter_write(struct buffer *out, struct signer *admin, const struct signer *owner,
                          const struct salt *salt, const struct policy *policy)
{
    struct salt nonce;
    random_fill(&nonce, sizeof(nonce));
    struct secret seed CLEANUP(secret_wipe);
    admin_seed_derive(&seed, owner, &nonce);
    signer_from_seed(admin, &seed);

    struct hash index = index_of_owner(&owner->public_key);
    struct box_writer boxes CLEANUP(box_writer_free);
    box_writer_init(&boxes, &index);
    struct buffer admins CLEANUP(buffer_free) = {0};
    for (unsigned i = 0; i < policy->access.count; i++) {
        const struct acl_item *item = &policy->access.items[i];
        if (!item->admin)
            continue;
        uint8_t suspended = suspension_of(policy, item);
        put_fixed(&admins, item->grantee.key);
        put_u8(&admins, suspended);
        /* An unusable key, planted in a directory, must not stop every create there. */
        if (!suspended)
            (void)box_for_user(&boxes, &item->grantee.key, BYTES_OF(seed));
    }
    TRY(buffer_status(&admins));

    struct hash commitment = owner_commitment(policy);
    struct secret admins_key CLEANUP(secret_wipe);
    admins_key_derive(&admins_key, &seed);
    put_u8(out, FORMAT_VERSION);
    put_fixed(out, *salt);
    put_fixed(out, commitment);
    put_fixed(out, nonce);
    boxes_write(out, &boxes);
    put_u32(out, (uint32_t)(admins.size + CIPHER_OVERHEAD));
    cipher_seal(out, &admins_key, (struct bytes){0}, buffer_bytes(&admins));
    return buffer_status(out);
}

/* As an inherited item: only an edit that names this entry may make one direct. */
static struct acl_item next_admin(struct reader *in, uint8_t *suspended)
{
    struct public_key key;
    get_fixed(in, key);
    *suspended = get_u8(in);
    return (struct acl_item){grantee_of_user(&key), .admin = true, .inherited = true,
                             .withheld = *suspended & SUSPENDED_WITHHELD};
}

bool charter_matches(const struct charter *charter, const struct policy *policy)
{
    size_t count = 0;
    for (unsigned i = 0; i < policy->access.count; i++)
        count += policy->access.items[i].admin;
    if (count * ADMIN_SIZE != charter->admins.size)
        return false;
    for (struct reader in = reader_of(buffer_bytes(&charter->admins)); in.left;) {
        uint8_t suspended = 0;
        struct acl_item admin = next_admin(&in, &suspended);
        const struct acl_item *item = acl_list_find(&policy->access, &admin.grantee);
        if (!item || !item->admin || suspended != suspension_of(policy, item))
            return false;
    }
    return true;
}

/* An admin could fill the list with others, to leave no item by which to revoke that admin. */
static void make_room(struct acl_list *list)
{
    for (unsigned i = list->count; list->count == ITEMS_MAX && i-- > 0;)
        if (!list->items[i].admin)
            acl_list_remove(list, &list->items[i].grantee);
}

enum status charter_impose(const struct charter *charter, struct policy *policy)
{
    struct acl_list *list = &policy->access;
    for (unsigned i = 0; i < list->count; i++)
        list->items[i].admin = false;
    for (struct reader in = reader_of(buffer_bytes(&charter->admins)); in.left;) {
        struct acl_item admin = next_admin(&in, &(uint8_t){0});
        struct acl_item *listed = acl_list_find(list, &admin.grantee);
        if (listed) {
            listed->admin = true;
            listed->withheld = admin.withheld;
        }
    }
    for (struct reader in = reader_of(buffer_bytes(&charter->admins)); in.left;) {
        struct acl_item item = next_admin(&in, &(uint8_t){0});
        if (acl_list_find(list, &item.grantee))
            continue;
        make_room(list);
        TRY(acl_list_put(list, &item));
    }
    return STATUS_OK;
}
