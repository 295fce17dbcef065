#include "tools/named/out_of_band.h"

#include "acl/named/handover.h"

enum status out_of_band_offer(struct buffer *offer, const struct entries *entries, const char *name,
                              const struct mechanism *wanted, struct error *error)
{
    struct named_job job CLEANUP(named_job_free) = {0};
    TRY(entries_fetch(entries, &job, name, error));
    const struct named_record *record = &job.found.record;
    const struct mechanism *mechanism = record->owned ? record->acl.mechanism : wanted;
    if (!mechanism)
        return fail(error, STATUS_NOT_FOUND,
                    "no such entry; name the mechanism that it will have, zkp or oth");
    if (wanted && wanted != mechanism)
        return fail(error, STATUS_WRONG_MECHANISM,
                    "the entry uses the mechanism %s, which does not match %s", mechanism->name,
                    wanted->name);
    if (mechanism == &mechanism_pk)
        return fail(error, STATUS_WRONG_MECHANISM,
                    "pk takes no authenticator: your key from 'krac id show' is enough");
    struct enrolment enrolment = named_job_holders(&job);
    if (record->owned && mechanism == &mechanism_zkp)
        enrolment.rounds = zkp_rounds(record->acl.items[0].authenticator);
    return offer_make(offer, mechanism, &job.user, &enrolment);
}

static enum status fetch_owned(const struct entries *entries, struct named_job *job,
                               const char *name, struct error *error)
{
    TRY(entries_fetch(entries, job, name, error));
    return job->found.record.owned ? STATUS_OK : fail(error, STATUS_NOT_FOUND, "no such entry");
}

enum status out_of_band_send_key(struct buffer *parcel, const struct entries *entries,
                                 const char *name, const struct public_key *recipient,
                                 struct error *error)
{
    struct named_job job CLEANUP(named_job_free) = {0};
    struct access access CLEANUP(access_wipe) = {0};
    TRY(fetch_owned(entries, &job, name, error));
    const struct named_acl *acl = &job.found.record.acl;
    if (acl->mechanism == &mechanism_pk)
        return fail(error, STATUS_WRONG_MECHANISM,
                    "a pk entry carries its data key to each reader by itself");
    TRY(access_open(&access, &job.found.record, &job.user));
    access_find_key(&access, acl, &job.user);
    if (!access.has_data_key)
        return access_fail_keyless(&access, acl, error);
    struct named_grants grants;
    TRY(named_grants_open(&grants, acl, &access, error));
    const struct named_grant *grant = named_grants_find(&grants, recipient);
    if (!grant || !named_holds_key(acl, grant->rights))
        return fail(error, STATUS_DENIED, "that user lacks the %s right, and so gets no key",
                    acl->is_public ? "admin" : "read");
    return parcel_make(parcel, &access, recipient);
}

enum status out_of_band_accept_key(const struct entries *entries, const char *name,
                                   struct bytes parcel, struct error *error)
{
    struct named_job job CLEANUP(named_job_free) = {0};
    TRY(fetch_owned(entries, &job, name, error));
    struct secret seed CLEANUP(secret_wipe) = {0};
    enum status status = parcel_open(&seed, parcel, &job.user);
    if (status == STATUS_NOT_FOUND || status == STATUS_DENIED)
        return fail(error, STATUS_DENIED, "that data key is for another %s",
                    status == STATUS_DENIED ? "user" : "index or network");
    if (status != STATUS_OK)
        return fail(error, status, "that data key is unusable: %s", status_text(status));
    struct signer key CLEANUP(signer_wipe);
    signer_from_seed(&key, &seed);
    if (!public_key_equal(&key.public_key, &job.found.record.acl.data_key))
        return fail(error, STATUS_DENIED, "that data key has been replaced; ask for the new one");
    return entries_keep_key(entries, &job.name.index, parcel, error);
}
