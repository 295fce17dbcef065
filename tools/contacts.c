#include "tools/contacts.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CONTACTS_FILE "contacts"

void contacts_free(struct contacts *contacts)
{
    free(contacts->people);
    free(contacts->groups);
    *contacts = (struct contacts){0};
}

static enum status append(struct contact **list, size_t *count, const char *name,
                          const struct public_key *key, uint32_t id, struct error *error)
{
    struct contact *grown = reallocarray(*list, *count + 1, sizeof(*grown));
    if (!grown)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    *list = grown;
    struct contact *added = &grown[(*count)++];
    *added = (struct contact){.key = *key, .uid = id};
    memcpy(added->name, name, strlen(name) + 1);
    return STATUS_OK;
}

static void drop(struct contact *list, size_t *count, const struct contact *gone)
{
    size_t position = (size_t)(gone - list);
    (*count)--;
    memmove(&list[position], &list[position + 1], (*count - position) * sizeof(*list));
}

enum status contacts_load(struct contacts *contacts, const struct home *home,
                          const struct user *user, struct error *error)
{
    *contacts = (struct contacts){0};
    struct buffer body CLEANUP(buffer_free) = {0};
    enum status status = home_read(home, CONTACTS_FILE, &body, error);
    if (status != STATUS_OK && status != STATUS_NOT_FOUND)
        return status;
    TRY(append(&contacts->people, &contacts->count, user->name, &user->identity.signer.public_key,
               getuid(), error));
    for (struct reader in = reader_of(buffer_bytes(&body)); in.left > 0;) {
        struct contact stored;
        bool is_group = get_bool(&in);
        user_get_name(&in, stored.name);
        get_fixed(&in, stored.key);
        stored.uid = get_u32(&in);
        if (in.status != STATUS_OK)
            return home_fail_damaged(home, CONTACTS_FILE, error);
        TRY(append(is_group ? &contacts->groups : &contacts->people,
                   is_group ? &contacts->group_count : &contacts->count, stored.name, &stored.key,
                   stored.uid, error));
    }
    return STATUS_OK;
}

static void put_contact(struct buffer *out, bool is_group, const struct contact *contact)
{
    put_u8(out, is_group);
    put_bytes(out, bytes_of_text(contact->name));
    put_fixed(out, contact->key);
    put_u32(out, contact->uid);
}

enum status contacts_save(const struct contacts *contacts, const struct home *home,
                          struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {0};
    for (size_t i = 1; i < contacts->count; i++)
        put_contact(&body, false, &contacts->people[i]);
    for (size_t i = 0; i < contacts->group_count; i++)
        put_contact(&body, true, &contacts->groups[i]);
    return home_write(home, CONTACTS_FILE, &body, error);
}

static const struct contact *by_name(const struct contact *list, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(list[i].name, name) == 0)
            return &list[i];
    return NULL;
}

static const struct contact *by_key(const struct contact *list, size_t count,
                                    const struct public_key *key)
{
    for (size_t i = 0; i < count; i++)
        if (public_key_equal(&list[i].key, key))
            return &list[i];
    return NULL;
}

static const struct contact *by_id(const struct contact *list, size_t count, uint32_t id)
{
    for (size_t i = 0; i < count; i++)
        if (list[i].uid == id)
            return &list[i];
    return NULL;
}

const struct contact *contacts_by_name(const struct contacts *contacts, const char *name)
{
    return by_name(contacts->people, contacts->count, name);
}

const struct contact *contacts_by_key(const struct contacts *contacts, const struct public_key *key)
{
    return by_key(contacts->people, contacts->count, key);
}

const struct contact *contacts_by_uid(const struct contacts *contacts, uint32_t uid)
{
    return by_id(contacts->people, contacts->count, uid);
}

enum status contacts_resolve(const struct contacts *contacts, const char *name,
                             const struct contact **contact, struct error *error)
{
    *contact = contacts_by_name(contacts, name);
    if (*contact)
        return STATUS_OK;
    return fail(error, STATUS_NOT_FOUND,
                "unknown contact '%.80s'; ask them for what 'krac id show' prints, then run "
                "'krac contact add %.80s KEY'",
                name, name);
}

/* Refuses a name and a key unless both are new, or both belong to one contact. */
static enum status check_pair(const struct contacts *contacts, const struct contact *named,
                              const struct contact *keyed, struct error *error)
{
    const struct contact *self = contacts->people;
    if (keyed && keyed == self)
        return fail(error, STATUS_EXISTS,
                    "that is your own key; ask the other person for what 'krac id show' prints");
    if (named && named == self)
        return fail(error, STATUS_EXISTS, "%s is your own name; choose another for this contact",
                    named->name);
    if (named && named != keyed)
        return fail(error, STATUS_EXISTS,
                    "contact %s has a different key; if they confirm that it changed, run "
                    "'krac contact remove %s' and add them again",
                    named->name, named->name);
    if (keyed && keyed != named)
        return fail(error, STATUS_EXISTS,
                    "that key belongs to contact %s; to rename them, run "
                    "'krac contact remove %s' first",
                    keyed->name, keyed->name);
    return STATUS_OK;
}

enum status contacts_add(struct contacts *contacts, const char *name, const struct public_key *key,
                         const uint32_t *uid, struct error *error)
{
    TRY(user_check_name(name, error));
    const struct contact *known = contacts_by_name(contacts, name);
    TRY(check_pair(contacts, known, contacts_by_key(contacts, key), error));
    if (known && !uid)
        return STATUS_OK;
    uint32_t chosen = uid ? *uid : identity_default_uid(key);
    const struct contact *holder = contacts_by_uid(contacts, chosen);
    if (holder && holder != known)
        return fail(error, STATUS_EXISTS, "uid %u stands for %s already; choose another with --uid",
                    chosen, holder->name);
    if (!known)
        return append(&contacts->people, &contacts->count, name, key, chosen, error);
    contacts->people[known - contacts->people].uid = chosen;
    return STATUS_OK;
}

enum status contacts_remove(struct contacts *contacts, const char *name, struct error *error)
{
    const struct contact *contact = contacts_by_name(contacts, name);
    if (!contact || contact == contacts->people)
        return fail(error, STATUS_NOT_FOUND,
                    "unknown contact '%.80s'; 'krac contact list' shows them", name);
    drop(contacts->people, &contacts->count, contact);
    return STATUS_OK;
}

const struct contact *contacts_group_by_name(const struct contacts *contacts, const char *name)
{
    return by_name(contacts->groups, contacts->group_count, name);
}

const struct contact *contacts_group_by_key(const struct contacts *contacts,
                                            const struct public_key *key)
{
    return by_key(contacts->groups, contacts->group_count, key);
}

const struct contact *contacts_group_by_gid(const struct contacts *contacts, uint32_t gid)
{
    return by_id(contacts->groups, contacts->group_count, gid);
}

enum status contacts_resolve_group(const struct contacts *contacts, const char *name,
                                   const struct contact **group, struct error *error)
{
    *group = contacts_group_by_name(contacts, name);
    if (*group)
        return STATUS_OK;
    return fail(error, STATUS_NOT_FOUND, "unknown group '%.80s'; 'krac group list' shows them",
                name);
}

uint32_t contacts_gid_of(const struct contacts *contacts, const struct public_key *key)
{
    const struct contact *group = contacts_group_by_key(contacts, key);
    if (group)
        return group->gid;
    uint32_t gid = identity_default_uid(key);
    while (contacts_group_by_gid(contacts, gid))
        gid++;
    return gid;
}

enum status contacts_add_group(struct contacts *contacts, const char *name,
                               const struct public_key *key, struct error *error)
{
    TRY(user_check_name(name, error));
    const struct contact *named = contacts_group_by_name(contacts, name);
    const struct contact *keyed = contacts_group_by_key(contacts, key);
    if (named && named != keyed)
        return fail(error, STATUS_EXISTS, "you have a group %s already; choose another name", name);
    if (keyed && keyed != named)
        return fail(error, STATUS_EXISTS, "you know that group as %s already", keyed->name);
    return named ? STATUS_OK
                 : append(&contacts->groups, &contacts->group_count, name, key,
                          contacts_gid_of(contacts, key), error);
}

enum status contacts_remove_group(struct contacts *contacts, const char *name, struct error *error)
{
    const struct contact *group = NULL;
    TRY(contacts_resolve_group(contacts, name, &group, error));
    drop(contacts->groups, &contacts->group_count, group);
    return STATUS_OK;
}

bool contacts_has_name(const struct contacts *contacts, bool is_group, const char *name)
{
    return (is_group ? contacts_group_by_name : contacts_by_name)(contacts, name) != NULL;
}
