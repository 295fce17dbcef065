#include "fs/groups/keyring.h"

#include <stdlib.h>
#include <string.h>
#include <uthash.h>

#include "fs/state.h"

#define KNOWN_GROUPS_MAX 256
#define LOCK_POLL_S 1

struct known_group {
    struct entry entry;
    uint64_t distrust_count;
    struct record *source; /* of `acl` */
    struct acl acl;        /* without rights for anyone but a member */
    bool has_identity;
    struct group_identity last_used;
    UT_hash_handle hh;
};

struct keyring {
    pthread_mutex_t lock; /* held while the peers are asked */
    struct known_group *groups;
};

struct keyring *keyring_new(void)
{
    struct keyring *keyring = calloc(1, sizeof(*keyring));
    if (keyring)
        pthread_mutex_init(&keyring->lock, NULL);
    return keyring;
}

static void known_group_free(struct known_group *group)
{
    entry_free(&group->entry);
    record_drop(&group->source);
    acl_free(&group->acl);
    wipe(group, sizeof(*group));
    free(group);
}

void keyring_free(struct keyring *keyring)
{
    if (!keyring)
        return;
    struct known_group *group = keyring->groups;
    HASH_CLEAR(hh, keyring->groups);
    for (struct known_group *next; group; group = next) {
        next = group->hh.next;
        known_group_free(group);
    }
    pthread_mutex_destroy(&keyring->lock);
    free(keyring);
}

static void unlock(struct keyring **held)
{
    if (*held)
        pthread_mutex_unlock(&(*held)->lock);
}

static enum status lock_and_find(struct keyring **held, struct fs *fs, const struct hash *index,
                                 struct known_group **group)
{
    struct keyring *keyring = fs->keyring;
    for (uint64_t started_ms = clock_now_ms();;) {
        struct timespec until = time_now();
        until.tv_sec += LOCK_POLL_S;
        if (pthread_mutex_timedlock(&keyring->lock, &until) == 0)
            break;
        if (session_interrupted())
            return STATUS_CANCELLED;
        if (session_gave_up_since(fs->session, started_ms + OPERATION_DEADLINE_MS))
            return STATUS_NO_QUORUM;
    }
    *held = keyring;
    HASH_FIND(hh, keyring->groups, index, sizeof(*index), *group);
    if (*group)
        return STATUS_OK;
    struct known_group *added = calloc(1, sizeof(*added));
    if (!added)
        return STATUS_NO_MEMORY;
    entry_init(&added->entry, index);
    HASH_ADD(hh, keyring->groups, entry.index, sizeof(*index), added);
    if (!added->hh.tbl) {
        free(added);
        return STATUS_NO_MEMORY;
    }
    if (HASH_COUNT(keyring->groups) > KNOWN_GROUPS_MAX) {
        struct known_group *oldest = keyring->groups;
        HASH_DEL(keyring->groups, oldest);
        known_group_free(oldest);
    }
    *group = added;
    return STATUS_OK;
}

static bool is_member(const struct known_group *group)
{
    return group->acl.policy.is_group && group->acl.rights & RIGHT_READ;
}

static enum status reopen(struct fs *fs, struct known_group *group)
{
    struct record *const *records = group->entry.records;
    if (!records[TIER_ACL] || record_same_content(records[TIER_ACL], group->source))
        return STATUS_OK;
    acl_free(&group->acl);
    enum status status = acl_open(&group->acl, records[TIER_CHARTER], records[TIER_ACL],
                                  &(struct credentials){.identity = fs->identity});
    if (status != STATUS_OK)
        acl_free(&group->acl);
    record_assign(&group->source, status == STATUS_NO_MEMORY ? NULL : records[TIER_ACL]);
    return is_condition(status) ? STATUS_OK : status;
}

static enum status refresh(struct fs *fs, struct known_group *group)
{
    uint64_t distrust_count = fs->distrust_count;
    if (!entry_is_fresh(&group->entry, clock_now_ms()) || group->distrust_count != distrust_count) {
        enum status status =
            session_run(fs->session, &(struct job){.kind = JOB_GET, .entry = &group->entry});
        TRY(is_condition(status) ? STATUS_OK : status);
        group->distrust_count = distrust_count;
    }
    TRY(reopen(fs, group));
    return is_member(group) ? STATUS_OK : STATUS_DENIED;
}

static enum status use_epoch(struct known_group *group, uint32_t epoch)
{
    if (group->has_identity && group->last_used.group.epoch == epoch)
        return STATUS_OK;
    group->last_used.group = (struct group_ref){group->entry.index, epoch};
    group->has_identity =
        acl_group_identity(&group->acl, epoch, &group->last_used.identity) == STATUS_OK;
    return group->has_identity ? STATUS_OK : STATUS_DENIED;
}

enum status keyring_current(struct fs *fs, const struct grantee *group, struct group_key *key)
{
    struct keyring *held CLEANUP(unlock) = NULL;
    struct known_group *known = NULL;
    struct hash index = group_index(group);
    TRY(lock_and_find(&held, fs, &index, &known));
    TRY(refresh(fs, known));
    TRY(use_epoch(known, known->acl.epoch));
    *key = (struct group_key){known->last_used.identity.signer.public_key, known->acl.epoch};
    return STATUS_OK;
}

enum status keyring_add_members(struct fs *fs, const struct grantee *group,
                                struct audience *audience)
{
    struct keyring *held CLEANUP(unlock) = NULL;
    struct known_group *known = NULL;
    struct hash index = group_index(group);
    TRY(lock_and_find(&held, fs, &index, &known));
    TRY(refresh(fs, known));
    return audience_add_named(audience, &known->acl.policy);
}

static enum status find_membership(struct fs *fs, const struct group_ref *wanted,
                                   struct group_identity *membership)
{
    struct keyring *held CLEANUP(unlock) = NULL;
    struct known_group *known = NULL;
    TRY(lock_and_find(&held, fs, &wanted->index, &known));
    if (use_epoch(known, wanted->epoch) != STATUS_OK) {
        /* The ACL that asks for a newer epoch may be younger than what is cached. */
        if (is_member(known) && wanted->epoch == known->acl.epoch + 1)
            known->entry.confirmed_ms = 0;
        TRY(refresh(fs, known));
        TRY(use_epoch(known, wanted->epoch));
    }
    *membership = known->last_used;
    return STATUS_OK;
}

static void drop_memberships(struct credentials *credentials)
{
    if (credentials->groups)
        wipe(credentials->groups, credentials->group_count * sizeof(*credentials->groups));
    free(credentials->groups);
    credentials->groups = NULL;
    credentials->group_count = 0;
}

void credentials_free(struct credentials *credentials)
{
    drop_memberships(credentials);
    wipe(credentials, sizeof(*credentials));
}

struct memberships {
    struct group_identity groups[GROUPS_MAX];
    unsigned count;
};

static void memberships_wipe(struct memberships *memberships)
{
    wipe(memberships->groups, memberships->count * sizeof(*memberships->groups));
}

enum status keyring_equip(struct fs *fs, struct credentials *credentials, const struct record *acl,
                          const struct secret *guide, bool *changed)
{
    struct group_ref wanted[GROUPS_MAX];
    unsigned count = acl_list_groups(wanted, acl, guide);
    struct memberships found CLEANUP(memberships_wipe) = {0};
    for (unsigned i = 0; i < count; i++) {
        enum status status = find_membership(fs, &wanted[i], &found.groups[found.count]);
        TRY(status == STATUS_DENIED ? STATUS_OK : status);
        found.count += status == STATUS_OK;
    }
    *changed = found.count != credentials->group_count;
    for (unsigned i = 0; i < found.count && !*changed; i++)
        *changed = !public_key_equal(&found.groups[i].identity.signer.public_key,
                                     &credentials->groups[i].identity.signer.public_key);
    if (!*changed)
        return STATUS_OK;
    drop_memberships(credentials);
    if (found.count && !(credentials->groups = calloc(found.count, sizeof(*found.groups))))
        return STATUS_NO_MEMORY;
    for (; credentials->group_count < found.count; credentials->group_count++)
        credentials->groups[credentials->group_count] = found.groups[credentials->group_count];
    return STATUS_OK;
}

enum status keyring_open_acl(struct fs *fs, struct acl *acl,
                             struct record *const records[TIER_COUNT],
                             struct credentials *credentials, struct secret *guide)
{
    enum status status = acl_open(acl, records[TIER_CHARTER], records[TIER_ACL], credentials);
    if (status == STATUS_OK)
        *guide = acl_guide(&acl->policy);
    if (status == STATUS_OK ? acl->rights & RIGHT_ADMIN : status != STATUS_DENIED)
        return status;
    bool changed = false;
    enum status equipped = keyring_equip(fs, credentials, records[TIER_ACL], guide, &changed);
    /* A group that is out of reach is no reason to fail one who has no need of it. */
    if (equipped != STATUS_OK)
        return status == STATUS_OK && acl->rights & RIGHT_READ && acl->rights & RIGHT_WRITE
                   ? STATUS_OK
                   : equipped;
    if (!changed)
        return status;
    acl_free(acl);
    return acl_open(acl, records[TIER_CHARTER], records[TIER_ACL], credentials);
}
