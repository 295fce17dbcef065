/* Loads the address book, and looks people up. tools/people/contact_edits.c changes it. */
#include "tools/contacts.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/text.h"

void contacts_free(struct contacts *contacts)
{
    free(contacts->people);
    free(contacts->groups);
    book_free(&contacts->book);
    *contacts = (struct contacts){0};
}

/* A name stands for a key only if it has no other, and this machine has never taken another. */
static struct book_record *undisputed(struct book_run run)
{
    struct book_record *listed = NULL;
    for (struct book_record *record = run.first; record && record < run.end; record++) {
        if (book_is_listed(record) ? listed != NULL : record->trust != TRUST_NONE)
            return NULL;
        listed = book_is_listed(record) ? record : listed;
    }
    return listed;
}

static int compare_ids(const void *first, const void *second)
{
    const struct contact *a = *(const struct contact *const *)first;
    const struct contact *b = *(const struct contact *const *)second;
    if (a->uid != b->uid)
        return a->uid < b->uid ? -1 : 1;
    return memcmp(a->key.bytes, b->key.bytes, sizeof(a->key));
}

/*
 * Two devices may have given one uid to two people, or one that is the user's own here. Then none
 * of them gets it, lest a grant by that uid go to the wrong one.
 */
static enum status separate_ids(struct contact *list, size_t count, uint32_t taken)
{
    struct contact **sorted = calloc(count + 1, sizeof(struct contact *));
    if (!sorted)
        return STATUS_NO_MEMORY;
    for (size_t i = 0; i < count; i++)
        sorted[i] = &list[i];
    qsort(sorted, count, sizeof(struct contact *), compare_ids);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && sorted[end]->uid == sorted[first]->uid)
            end++;
        if (sorted[first]->uid == taken || compare_ids(&sorted[first], &sorted[end - 1]) != 0)
            for (size_t i = first; i < end; i++)
                sorted[i]->uid = identity_default_uid(&sorted[i]->key);
    }
    /* Made-up ids can meet too. */
    qsort(sorted, count, sizeof(struct contact *), compare_ids);
    for (size_t i = 0; i < count; i++) {
        if (i && sorted[i]->uid <= sorted[i - 1]->uid)
            sorted[i]->uid =
                sorted[i - 1]->uid + !public_key_equal(&sorted[i]->key, &sorted[i - 1]->key);
        sorted[i]->uid += sorted[i]->uid == taken;
    }
    free(sorted);
    return STATUS_OK;
}

static enum status make_lists(struct contacts *contacts, struct contact self)
{
    const struct book *book = &contacts->book;
    struct contact *people = calloc(book->count + 1, sizeof(*people));
    struct contact *groups = calloc(book->count + 1, sizeof(*groups));
    if (!people || !groups) {
        free(people);
        free(groups);
        return STATUS_NO_MEMORY;
    }
    free(contacts->people);
    free(contacts->groups);
    *contacts = (struct contacts){.people = people, .count = 1, .groups = groups, .book = *book};
    people[0] = self;
    for (size_t i = 0; i < book->count;) {
        struct book_run run = book_find(book, book->records[i].is_group, book->records[i].name);
        i = (size_t)(run.end - book->records);
        struct book_record *record = undisputed(run);
        if (!record || (!record->is_group && (public_key_equal(&record->key, &self.key) ||
                                              strcmp(record->name, self.name) == 0)))
            continue;
        if (record->trust == TRUST_NONE)
            record->trust = TRUST_SEEN;
        struct contact *contact =
            record->is_group ? &groups[contacts->group_count++] : &people[contacts->count++];
        memcpy(contact->name, record->name, sizeof(contact->name));
        contact->key = record->key;
        contact->uid = record->id == BOOK_NO_ID ? identity_default_uid(&record->key) : record->id;
        contact->checked = record->trust == TRUST_CHECKED;
    }
    TRY(separate_ids(people + 1, contacts->count - 1, self.uid));
    return separate_ids(groups, contacts->group_count, getgid());
}

enum status contacts_refresh(struct contacts *contacts, struct error *error)
{
    enum status status = make_lists(contacts, contacts->people[0]);
    return status == STATUS_OK ? status : fail(error, status, "out of memory");
}

enum status contacts_start(struct contacts *contacts, const struct user *user, struct error *error)
{
    struct contact self = {
        .key = user->identity.signer.public_key, .uid = getuid(), .checked = true};
    memcpy(self.name, user->name, sizeof(self.name));
    enum status status = make_lists(contacts, self);
    return status == STATUS_OK ? status : fail(error, status, "out of memory");
}

enum status contacts_load(struct contacts *contacts, const struct home *home,
                          const struct user *user, struct error *error)
{
    *contacts = (struct contacts){0};
    struct buffer body CLEANUP(buffer_free) = {0};
    enum status status = home_read(home, HOME_CONTACTS_FILE, &body, error);
    if (status != STATUS_OK && status != STATUS_NOT_FOUND)
        return status;
    status =
        status == STATUS_OK ? book_read(&contacts->book, buffer_bytes(&body), true) : STATUS_OK;
    if (status != STATUS_OK)
        return home_fail_unreadable(home, HOME_CONTACTS_FILE, status, error);
    return contacts_start(contacts, user, error);
}

enum status contacts_save(const struct contacts *contacts, const struct home *home,
                          struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {0};
    book_write(&body, &contacts->book, true);
    return home_write(home, HOME_CONTACTS_FILE, &body, error);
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
    for (size_t i = 0; list && i < count; i++)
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

bool contacts_has_name(const struct contacts *contacts, bool is_group, const char *name)
{
    struct book_run run = book_find(&contacts->book, is_group, name);
    for (const struct book_record *record = run.first; record != run.end; record++)
        if (book_is_listed(record))
            return true;
    return (is_group ? contacts_group_by_name : contacts_by_name)(contacts, name) != NULL;
}

bool contacts_is_disputed(const struct contacts *contacts, const struct book_record *record)
{
    return book_is_listed(record) &&
           !undisputed(book_find(&contacts->book, record->is_group, record->name));
}

const struct public_key *contacts_former_key(const struct contacts *contacts, const char *name,
                                             const struct public_key *key)
{
    struct book_run run = book_find(&contacts->book, false, name);
    for (const struct book_record *record = run.first; record != run.end; record++)
        if (record->trust != TRUST_NONE && !public_key_equal(&record->key, key))
            return &record->key;
    return NULL;
}

/* One that is a single slip away; NULL if none is. */
static const char *nearest_name(const struct contact *list, size_t count, const char *typed)
{
    for (size_t i = 0; i < count; i++)
        if (text_distance_typed(list[i].name, typed) == 1)
            return list[i].name;
    return NULL;
}

static enum status fail_disputed(const char *kind, const char *name, struct error *error)
{
    return fail(error, STATUS_CONFLICT,
                "another device gave %s %s another key; see 'krac contact list', find out which "
                "is right, then run 'krac contact accept %s FINGERPRINT'",
                kind, name, name);
}

enum status contacts_resolve(const struct contacts *contacts, const char *name,
                             const struct contact **contact, struct error *error)
{
    *contact = contacts_by_name(contacts, name);
    if (*contact)
        return STATUS_OK;
    if (contacts_has_name(contacts, false, name))
        return fail_disputed("contact", name, error);
    if (user_check_name(name, error) != STATUS_OK)
        return fail(error, STATUS_NOT_FOUND,
                    "unknown contact '%.80s', which cannot be a name; check the order of the "
                    "arguments with --help",
                    name);
    const char *meant = nearest_name(contacts->people, contacts->count, name);
    if (meant)
        return fail(
            error, STATUS_NOT_FOUND,
            "unknown contact '%s'; did you mean '%s'? If not, run 'krac contact add %s KEY' "
            "with what 'krac id show' prints for them",
            name, meant, name);
    return fail(error, STATUS_NOT_FOUND,
                "unknown contact '%.80s'; ask them for what 'krac id show' prints, then run "
                "'krac contact add %.80s KEY'",
                name, name);
}

enum status contacts_resolve_group(const struct contacts *contacts, const char *name,
                                   const struct contact **group, struct error *error)
{
    *group = contacts_group_by_name(contacts, name);
    if (*group)
        return STATUS_OK;
    if (contacts_has_name(contacts, true, name))
        return fail_disputed("group", name, error);
    const char *meant = nearest_name(contacts->groups, contacts->group_count, name);
    if (meant)
        return fail(error, STATUS_NOT_FOUND, "unknown group '%.80s'; did you mean '%s'?", name,
                    meant);
    return fail(error, STATUS_NOT_FOUND, "unknown group '%.80s'; 'krac group list' shows them",
                name);
}
