#include "acl/named/change.h"

/* The next record, as it takes shape. */
struct draft {
    const struct named_record *base;
    const struct named_change *change;
    const struct named_user *user;
    struct access *access;
    struct error *error;

    struct named_acl acl;
    struct named_grants grants;
    struct acl_storage storage;
    struct buffer authenticator, sealed;
    bool has_value;
    struct bytes value;
};

static void draft_free(struct draft *draft)
{
    acl_storage_free(&draft->storage);
    buffer_free(&draft->authenticator);
    buffer_free(&draft->sealed);
}

static enum status check_right(const struct draft *draft)
{
    unsigned rights = draft->access->rights;
    enum named_verb verb = draft->change->verb;
    if (verb == NAMED_DELETE && rights != RIGHTS_OWNER)
        return fail(draft->error, STATUS_NOT_OWNER,
                    "permission denied: only the owner may delete it");
    if (!rights_include(rights, verb == NAMED_SET ? RIGHTS_ADMIN : RIGHTS_WRITE))
        return fail(draft->error, STATUS_DENIED, "permission denied: that takes the %s right",
                    verb == NAMED_SET ? "admin" : "write");
    return STATUS_OK;
}

static enum status check_match(const struct draft *draft)
{
    const struct named_acl *acl = &draft->base->acl;
    const struct named_change *change = draft->change;
    if (change->mechanism && change->mechanism != acl->mechanism)
        return fail(draft->error, STATUS_WRONG_MECHANISM,
                    "the entry uses the mechanism %s, which does not match %s",
                    acl->mechanism->name, change->mechanism->name);
    if (change->visibility != VISIBILITY_ANY &&
        acl->is_public != (change->visibility == VISIBILITY_PUBLIC))
        return fail(draft->error, STATUS_EXISTS,
                    "the entry is %s, and stays so until it is deleted",
                    acl->is_public ? "public" : "encrypted");
    unsigned rounds =
        acl->mechanism == &mechanism_zkp ? zkp_rounds(acl->items[0].authenticator) : 0;
    if (rounds && change->zkp_rounds && change->zkp_rounds != rounds)
        return fail(draft->error, STATUS_WRONG_MECHANISM,
                    "the entry takes %u rounds, and does so until it is deleted", rounds);
    return STATUS_OK;
}

static void make_data_key(struct draft *draft)
{
    random_fill(draft->acl.data_salt, sizeof(draft->acl.data_salt));
    data_key_derive(&draft->access->data_key, &draft->access->own, BYTES_OF(draft->acl.data_salt));
    draft->access->has_data_key = true;
}

static enum status claim(struct draft *draft, const struct enrolment *enrolment)
{
    const struct named_change *change = draft->change;
    struct named_acl *acl = &draft->acl;
    acl->mechanism = change->mechanism ? change->mechanism : &mechanism_pk;
    acl->is_public = change->visibility == VISIBILITY_PUBLIC;
    struct signer own CLEANUP(signer_wipe);
    signer_from_seed(&own, &draft->access->own);
    acl->owner_box_key = own.public_key;
    TRY(acl->mechanism->enrol(&draft->authenticator, &draft->access->own, enrolment));
    draft->access->rights = RIGHTS_OWNER;
    draft->grants.items[draft->grants.count++] =
        (struct named_grant){draft->user->identity->signer.public_key, RIGHTS_OWNER,
                             buffer_bytes(&draft->authenticator)};
    make_data_key(draft);
    return STATUS_OK;
}

static enum status check_authenticator(const struct draft *draft, struct bytes authenticator)
{
    const struct mechanism *mechanism = draft->acl.mechanism;
    if (!authenticator.size)
        return fail(draft->error, STATUS_NO_ATTRIBUTE,
                    "a new grantee of a %s entry must hand over an authenticator; have them run "
                    "'krac dht auth'",
                    mechanism->name);
    if (!mechanism->well_formed(authenticator))
        return fail(draft->error, STATUS_WRONG_MECHANISM,
                    "the authenticator does not match the entry's mechanism, %s", mechanism->name);
    struct bytes owners = draft->grants.items[0].authenticator;
    if (mechanism == &mechanism_zkp && zkp_rounds(authenticator) < zkp_rounds(owners))
        return fail(draft->error, STATUS_WRONG_MECHANISM,
                    "the authenticator has %u rounds, and the entry takes %u",
                    zkp_rounds(authenticator), zkp_rounds(owners));
    return STATUS_OK;
}

static enum status apply_grant(struct draft *draft, struct named_grant grant)
{
    if (grant.rights > (RIGHTS_READ | RIGHTS_WRITE) && grant.rights != RIGHTS_ADMIN)
        return fail(draft->error, STATUS_INVALID, "only read, write and admin can be granted");
    struct named_grant *old = named_grants_find(&draft->grants, &grant.user);
    unsigned had = old ? old->rights : RIGHTS_NONE;
    if (had == RIGHTS_OWNER)
        return fail(draft->error, STATUS_NOT_OWNER,
                    "the owner's rights cannot change; only the owner's delete gives them up");
    if (draft->access->rights != RIGHTS_OWNER &&
        (had == RIGHTS_ADMIN || grant.rights == RIGHTS_ADMIN))
        return fail(draft->error, STATUS_NOT_OWNER,
                    "permission denied: only the owner may change admins");
    if (old && !grant.authenticator.size)
        grant.authenticator = old->authenticator;
    if (old)
        named_grants_remove(&draft->grants, old);
    if (grant.rights == RIGHTS_NONE)
        return STATUS_OK;
    if (draft->acl.mechanism != &mechanism_pk)
        TRY(check_authenticator(draft, grant.authenticator));
    if (draft->grants.count == NAMED_ITEMS_MAX)
        return fail(draft->error, STATUS_TOO_MANY_GRANTS,
                    "the ACL would have more than %d items, the owner's included", NAMED_ITEMS_MAX);
    named_grants_insert(&draft->grants, &grant);
    return STATUS_OK;
}

static bool someone_lost_the_key(struct draft *draft, const struct named_grants *before)
{
    for (unsigned i = 0; i < before->count; i++) {
        const struct named_grant *now = named_grants_find(&draft->grants, &before->items[i].user);
        if (named_holds_key(&draft->acl, before->items[i].rights) &&
            !(now && named_holds_key(&draft->acl, now->rights)))
            return true;
    }
    return before->illegible > 0;
}

/* The value moves to the new key in the same step. One that does not open stays as it is. */
static enum status change_data_key(struct draft *draft)
{
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    enum status opened =
        draft->has_value ? named_value_open(&plain, draft->base, draft->access) : STATUS_DAMAGED;
    make_data_key(draft);
    if (opened != STATUS_OK)
        return opened == STATUS_DAMAGED ? STATUS_OK : opened;
    draft->acl.data_key = draft->access->data_key.signer.public_key;
    TRY(named_value_seal(&draft->sealed, &draft->acl, &draft->user->index, buffer_bytes(&plain)));
    draft->value = buffer_bytes(&draft->sealed);
    return STATUS_OK;
}

static enum status set(struct draft *draft, struct change_effects *effects)
{
    const struct named_change *change = draft->change;
    if (draft->base->owned) {
        access_find_key(draft->access, &draft->acl, draft->user);
        TRY(named_grants_open(&draft->grants, &draft->acl, draft->access, draft->error));
    }
    struct named_grants before = draft->grants;
    if (change->clears)
        draft->grants.count =
            draft->access->rights == RIGHTS_OWNER ? 1 : named_acl_admins_end(&draft->acl);
    for (size_t i = 0; i < change->grant_count; i++)
        TRY(apply_grant(draft, change->grants[i]));
    effects->dropped = before.illegible;
    /* PK's key travels in the record, so even a grant that failed may have given it away. */
    if (draft->base->owned && draft->acl.mechanism == &mechanism_pk)
        return change_data_key(draft);
    if (draft->access->has_data_key && !someone_lost_the_key(draft, &before))
        return STATUS_OK;
    for (unsigned i = 1; i < draft->grants.count; i++)
        effects->owes_keys |= i != draft->access->position &&
                              named_holds_key(&draft->acl, draft->grants.items[i].rights);
    return change_data_key(draft);
}

static enum status put(struct draft *draft)
{
    enum status status =
        named_value_seal(&draft->sealed, &draft->acl, &draft->user->index, draft->change->value);
    if (status == STATUS_DAMAGED)
        return fail(draft->error, status,
                    "an admin has spoilt its data key; the owner's next set mends it");
    draft->has_value = true;
    draft->value = buffer_bytes(&draft->sealed);
    return status;
}

enum status named_fail_too_large(struct error *error)
{
    return fail(error, STATUS_TOO_LARGE, "the value is too large: the limit is %zu KiB",
                NAMED_VALUE_MAX / 1024);
}

enum status named_change_apply(struct buffer *next, const struct named_record *base,
                               const struct named_change *change, const struct named_user *user,
                               struct access *access, struct enrolment holders,
                               struct change_effects *effects, struct error *error)
{
    struct draft draft CLEANUP(draft_free) = {.base = base,
                                              .change = change,
                                              .user = user,
                                              .access = access,
                                              .error = error,
                                              .acl = base->acl,
                                              .has_value = base->has_value,
                                              .value = base->value};
    *effects = (struct change_effects){0};
    holders.rounds = change->zkp_rounds;
    if (change->value.size > NAMED_VALUE_MAX)
        return named_fail_too_large(error);
    if (base->owned) {
        TRY(check_match(&draft));
        TRY(check_right(&draft));
    } else if (change->verb == NAMED_DELETE) {
        return fail(error, STATUS_NOT_FOUND, "no such entry");
    } else {
        TRY(claim(&draft, &holders));
    }
    if (change->verb == NAMED_DELETE) {
        named_record_encode(next, base, NULL, NULL);
        return buffer_status(next);
    }

    if (base->owned && draft.acl.mechanism->renews) {
        TRY(draft.acl.mechanism->enrol(&draft.authenticator, &access->secret, &holders));
        draft.acl.items[access->position].authenticator = buffer_bytes(&draft.authenticator);
    }
    if (change->verb == NAMED_SET)
        TRY(set(&draft, effects));
    if (change->verb == NAMED_SET || !base->owned)
        TRY(named_grants_seal(&draft.acl, &draft.storage, &draft.grants, access));
    if (change->verb == NAMED_PUT)
        TRY(put(&draft));
    effects->is_public = draft.acl.is_public;
    named_record_encode(next, base, &draft.acl, draft.has_value ? &draft.value : NULL);
    return buffer_status(next);
}
