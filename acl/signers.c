/* Which of a user's keys signs each tier. */
#include "acl/acl.h"

static enum status find_write_signer(struct signer *signer,
                                     struct record *const records[TIER_COUNT],
                                     const struct credentials *credentials)
{
    struct acl acl CLEANUP(acl_free);
    TRY(acl_open(&acl, records[TIER_CHARTER], records[TIER_ACL], credentials));
    if (!(acl.rights & RIGHT_WRITE))
        return STATUS_DENIED;
    signer_from_seed(signer, &acl.keys.write);
    return STATUS_OK;
}

static enum status find_charter_signer(struct signer *signer, enum tier tier,
                                       const struct record *record, const struct identity *identity)
{
    struct charter charter CLEANUP(charter_free);
    TRY(charter_open(&charter, record, identity));
    if (tier == TIER_CHARTER) {
        *signer = charter.owner;
        return charter.is_owner ? STATUS_OK : STATUS_NOT_OWNER;
    }
    signer_from_seed(signer, &charter.admin_seed);
    return charter.is_admin ? STATUS_OK : STATUS_DENIED;
}

enum status acl_find_signer(struct signer *signer, enum tier tier,
                            struct record *const records[TIER_COUNT],
                            const struct credentials *credentials)
{
    if (tier == TIER_CHARTER && credentials->salt) {
        owner_key_derive(signer, credentials->identity, credentials->salt);
        return STATUS_OK;
    }
    if (!records[TIER_CHARTER] || (tier == TIER_VALUE && !records[TIER_ACL]))
        return STATUS_NOT_FOUND;
    if (tier == TIER_VALUE)
        TRY(find_write_signer(signer, records, credentials));
    else
        TRY(find_charter_signer(signer, tier, records[TIER_CHARTER], credentials->identity));
    bool named = tier == TIER_CHARTER ||
                 public_key_equal(&signer->public_key, &records[tier - 1]->content.delegate);
    return named ? STATUS_OK : STATUS_DENIED;
}
