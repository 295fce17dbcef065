#include "tools/facl/acl_names.h"

#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>

#include "tools/facl/acl_spec.h"
#include "tools/quoting.h"
#include "tools/text.h"
#include "tools/token.h"

bool grantee_is_group(const struct grantee *grantee)
{
    return grantee->kind == GRANTEE_GROUP || grantee->kind == GRANTEE_LOCAL_GROUP;
}

uint32_t grantee_id(const struct grantee *grantee, const struct contacts *contacts)
{
    if (!grantee_gets_keys(grantee))
        return grantee->local_id;
    if (grantee->kind == GRANTEE_GROUP)
        return contacts_gid_of(contacts, &grantee->key);
    const struct contact *contact = contacts_by_key(contacts, &grantee->key);
    return contact ? contact->uid : identity_default_uid(&grantee->key);
}

enum status acl_spec_user(struct public_key *user, const char *name,
                          const struct contacts *contacts, struct error *error)
{
    uint64_t uid = 0;
    const struct contact *contact =
        text_to_number(name, UINT32_MAX, &uid) ? contacts_by_uid(contacts, (uint32_t)uid) : NULL;
    if (!contact && !contacts_by_name(contacts, name) && token_appears_in(name))
        return token_read_key(user, TOKEN_USER_KEY, name, error);
    if (!contact)
        TRY(contacts_resolve(contacts, name, &contact, error));
    *user = contact->key;
    return STATUS_OK;
}

bool acl_name_local_id(uint32_t *id, bool is_group, const char *name)
{
    uint64_t number = 0;
    if (text_to_number(name, UINT32_MAX - 1, &number)) {
        *id = (uint32_t)number;
        return true;
    }
    const struct group *group = is_group ? getgrnam(name) : NULL;
    const struct passwd *account = is_group ? NULL : getpwnam(name);
    *id = group ? group->gr_gid : account ? account->pw_uid : 0;
    return group || account;
}

enum status acl_name_read(struct grantee *grantee, bool is_group, const char *name,
                          const struct contacts *contacts, struct error *error)
{
    uint32_t id = 0;
    *grantee = (struct grantee){.kind = is_group ? GRANTEE_GROUP : GRANTEE_USER};
    const struct contact *known = NULL;
    if (!contacts_has_name(contacts, is_group, name) && acl_name_local_id(&id, is_group, name)) {
        known = is_group ? contacts_group_by_gid(contacts, id) : contacts_by_uid(contacts, id);
        if (!known) {
            *grantee = (struct grantee){.kind = is_group ? GRANTEE_LOCAL_GROUP : GRANTEE_LOCAL_USER,
                                        .local_id = id};
            return STATUS_OK;
        }
    } else if (!text_is_utf8(name)) {
        return fail(error, STATUS_MALFORMED,
                    "the name '%.80s' is not UTF-8; save or type it as that", name);
    } else if (is_group) {
        TRY(contacts_resolve_group(contacts, name, &known, error));
    } else {
        return acl_spec_user(&grantee->key, name, contacts, error);
    }
    grantee->key = known->key;
    return STATUS_OK;
}

/* NULL if it has none, or if the name would be taken for one in the address book. */
static const char *local_name(const struct grantee *grantee, const struct contacts *contacts)
{
    bool is_group = grantee_is_group(grantee);
    const struct group *group = is_group ? getgrgid(grantee->local_id) : NULL;
    const struct passwd *account = is_group ? NULL : getpwuid(grantee->local_id);
    const char *name = group ? group->gr_name : account ? account->pw_name : NULL;
    return name && !contacts_has_name(contacts, is_group, name) ? name : NULL;
}

void acl_name_write(struct buffer *out, const struct grantee *grantee,
                    const struct contacts *contacts, bool numeric)
{
    const struct contact *known = grantee->kind == GRANTEE_GROUP
                                      ? contacts_group_by_key(contacts, &grantee->key)
                                      : contacts_by_key(contacts, &grantee->key);
    /* A stranger's uid could not be turned back into a key. */
    if (grantee->kind == GRANTEE_USER && !known) {
        token_encode_key(out, TOKEN_USER_KEY, &grantee->key);
        out->size -= !out->failed;
        return;
    }
    const char *name = NULL;
    if (!numeric && !grantee_gets_keys(grantee))
        name = local_name(grantee, contacts);
    else if (!numeric && known)
        name = known->name;
    char digits[16];
    (void)snprintf(digits, sizeof(digits), "%u", grantee_id(grantee, contacts));
    quoting_put(out, name ? name : digits, ":, #");
}
