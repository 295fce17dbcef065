/* A policy with some of everything, and a check that any policy must pass. */
#pragma once

#include <sys/stat.h>

#include "acl/inherit.h"
#include "tests/fuzz/target.h"

/* A directory with defaults. */
static inline struct policy varied_policy(const struct public_key *owner,
                                          const struct public_key *reader,
                                          const struct public_key *admin)
{
    struct policy policy;
    ENSURE_OK(policy_inherit(&policy, NULL, owner, S_IFDIR | S_ISGID | 0751, 0));
    struct acl_item items[] = {
        {.grantee = grantee_of_user(reader), .permits = PERMIT_READ | PERMIT_EXECUTE},
        {.grantee = grantee_of_user(admin), .permits = PERMIT_ALL, .admin = true},
        {.grantee = {.kind = GRANTEE_LOCAL_USER, .local_id = 7}, .permits = PERMIT_WRITE},
        {.grantee = {.kind = GRANTEE_LOCAL_GROUP, .local_id = 7}, .inherited = true}};
    for (size_t i = 0; i < COUNT(items); i++)
        ENSURE_OK(acl_list_put(&policy.access, &items[i]));
    acl_list_fit_mask(&policy.access);
    policy.has_defaults = true;
    ENSURE_OK(acl_list_copy(&policy.defaults, &policy.access));
    return policy;
}

/* Whoever stores a policy that does not read back has locked everyone out. */
static inline void ensure_policy_reads_back(const struct policy *policy)
{
    struct buffer encoded CLEANUP(buffer_free) = {0};
    policy_write(&encoded, policy);
    struct reader in = reader_of(buffer_bytes(&encoded));
    struct policy read CLEANUP(policy_free);
    policy_read(&in, &read);
    ENSURE_OK(reader_finish(&in));
    bool differ = true;
    ENSURE(policies_differ(policy, &read, &differ) == STATUS_OK && !differ);
    ENSURE(policy_mode(policy) == policy_mode(&read));
}
