#include "acl/set.h"

#include <string.h>

/* A writer may hold blocks of a recent epoch that no record names yet. */
#define RECENT_EPOCHS_KEPT 32

void step_free(struct step *step)
{
    buffer_free(&step->payload);
}

static enum status plan_charter(const struct acl *acl, const struct policy *policy,
                                struct step *step)
{
    struct signer admin CLEANUP(signer_wipe);
    step->tier = TIER_CHARTER;
    TRY(charter_write(&step->payload, &admin, &acl->charter.owner, &acl->charter.salt, policy));
    step->delegate = admin.public_key;
    return STATUS_OK;
}

/*
 * Shows that an ACL's keys were chosen by someone who holds the admin key now in force. Its
 * signature does not: any admin who meets a former one's ACL may sign it again, unread.
 */
static struct public_key issuer_mark(const struct acl *acl, const struct public_key *write_key)
{
    struct {
        struct keys keys;
        struct public_key write_key;
    } fields = {acl->keys, *write_key};
    struct secret derived;
    secret_derive(&derived, &acl->charter.admin_seed, "krac issuer", BYTES_OF(fields));
    wipe(&fields, sizeof(fields));
    struct public_key mark;
    memcpy(mark.bytes, derived.bytes, sizeof(mark));
    return mark;
}

static enum status plan_acl(struct acl *acl, const struct record *charter, struct step *step)
{
    struct signer write CLEANUP(signer_wipe);
    signer_from_seed(&write, &acl->keys.write);
    struct hash index = index_of_owner(&charter->proof.owner);
    acl->issuer = issuer_mark(acl, &write.public_key);
    step->tier = TIER_ACL;
    step->delegate = write.public_key;
    return acl_write(&step->payload, acl, &index);
}

/* Until a tier is signed with its new key, a lying peer could show versions signed with the old. */
static void plan_restamp(struct record *const records[TIER_COUNT], struct step *step)
{
    for (unsigned tier = TIER_ACL; tier < TIER_COUNT; tier++) {
        if (records[tier] && !record_follows(records[tier], records[tier - 1])) {
            step->tier = tier;
            step->restamp = true;
            return;
        }
    }
    step->done = true;
}

static enum status rotate(const struct set *set, struct acl *acl)
{
    uint32_t recent = acl->epoch > RECENT_EPOCHS_KEPT ? acl->epoch - RECENT_EPOCHS_KEPT : 0;
    if (!secret_is_zero(&set->new_link))
        acl->keys.link = set->new_link;
    return acl_rotate(acl, set->keep_from < recent ? set->keep_from : recent);
}

enum status set_plan(struct set *set, struct record *const records[TIER_COUNT],
                     const struct credentials *credentials, struct step *step)
{
    *step = (struct step){0};
    /* Only a value under the new key shuts out the old one, so there must be a value. */
    if (!records[TIER_CHARTER] || !records[TIER_ACL] || !records[TIER_VALUE])
        return STATUS_NOT_FOUND;
    if (set->installed) {
        plan_restamp(records, step);
        return STATUS_OK;
    }

    struct acl acl CLEANUP(acl_free);
    TRY(acl_open(&acl, records[TIER_CHARTER], records[TIER_ACL], credentials));
    if (!(acl.rights & RIGHT_ADMIN))
        return STATUS_DENIED;
    struct policy before CLEANUP(policy_free);
    TRY(policy_copy(&before, &acl.policy));
    TRY(charter_impose(&acl.charter, &acl.policy));
    set->epoch = acl.epoch;
    if (set->edit)
        TRY(set->edit(&acl.policy, set->context));
    if (!charter_matches(&acl.charter, &acl.policy))
        return acl.charter.is_owner ? plan_charter(&acl, &acl.policy, step) : STATUS_NOT_OWNER;

    /* A former admin may have written any policy, so a new charter always means new keys. */
    struct public_key mark = issuer_mark(&acl, &records[TIER_ACL]->content.delegate);
    bool new_charter = !public_key_equal(&acl.issuer, &mark);
    bool new_link =
        !secret_is_zero(&set->new_link) && !secret_equal(&set->new_link, &acl.keys.link);
    set->shrank = policy_shrinks(&before, &acl.policy);
    bool changed = set->rotate || set->shrank || new_charter || new_link;
    if (changed)
        TRY(rotate(set, &acl));
    else
        TRY(policies_differ(&before, &acl.policy, &changed));
    if (changed)
        return plan_acl(&acl, records[TIER_CHARTER], step);
    plan_restamp(records, step);
    return STATUS_OK;
}

void draft_init(struct draft *draft, const struct identity *owner, const struct salt *salt,
                struct policy *policy)
{
    struct acl *acl = &draft->acl;
    *acl = (struct acl){.charter = {.salt = *salt, .is_owner = true, .is_admin = true},
                        .policy = *policy,
                        .rights = RIGHT_ALL};
    *policy = (struct policy){0};
    owner_key_derive(&acl->charter.owner, owner, salt);
    draft->index = index_of_owner(&acl->charter.owner.public_key);
    owner_claim_make(&acl->policy, owner, &draft->index);
    random_fill(&acl->keys, sizeof(acl->keys));
    acl->opened_link = acl->keys.link;
}

void draft_free(struct draft *draft)
{
    acl_free(&draft->acl);
}

static void mandate_wipe(struct mandate *mandate)
{
    signer_wipe(&mandate->signer);
}

/* Signs one tier, and moves the mandate down to the next. */
static enum status sign_first(struct record *records[TIER_COUNT], struct mandate *mandate,
                              const struct content *content, struct change change)
{
    struct record *proposed CLEANUP(record_drop) = NULL;
    TRY(record_propose(&proposed, mandate, (struct turn){DRAFT_ROUND, random_u64()}, NULL, content,
                       change));
    struct secret unlock = proof_unlock(&proposed->proof, &mandate->signer);
    TRY(record_commit(&records[mandate->tier], proposed, &unlock));
    mandate->parent = &records[mandate->tier]->proof;
    mandate->tier++;
    return STATUS_OK;
}

enum status draft_sign(struct draft *draft, const struct hash *network, const struct content *value,
                       struct change change, struct record *records[TIER_COUNT])
{
    struct acl *acl = &draft->acl;
    struct mandate mandate CLEANUP(mandate_wipe) = {*network, TIER_CHARTER, NULL,
                                                    acl->charter.owner};
    struct signer next CLEANUP(signer_wipe);

    struct buffer payload CLEANUP(buffer_free) = {0};
    TRY(charter_write(&payload, &next, &acl->charter.owner, &acl->charter.salt, &acl->policy));
    struct content content = {.payload = buffer_bytes(&payload), .delegate = next.public_key};
    TRY(sign_first(records, &mandate, &content, change));

    mandate.signer = next;
    acl->charter.admin_seed = next.seed;
    signer_from_seed(&next, &acl->keys.write);
    acl->issuer = issuer_mark(acl, &next.public_key);
    payload.size = 0;
    TRY(acl_write(&payload, acl, &draft->index));
    content = (struct content){.payload = buffer_bytes(&payload), .delegate = next.public_key};
    TRY(sign_first(records, &mandate, &content, change));

    mandate.signer = next;
    return sign_first(records, &mandate, value, change);
}

enum status draft_plan(struct draft *draft, struct record *const records[TIER_COUNT],
                       struct step *step)
{
    *step = (struct step){.done = records[TIER_ACL] != NULL};
    if (step->done)
        return STATUS_OK;
    if (!records[TIER_CHARTER])
        return plan_charter(&draft->acl, &draft->acl.policy, step);
    /* The charter may be another device's, so the mark will not fit, and the first set rotates. */
    return plan_acl(&draft->acl, records[TIER_CHARTER], step);
}
