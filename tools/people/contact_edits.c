/* Changes to the address book that the user makes on this machine. */
#include <stdio.h>
#include <string.h>

#include "tools/contacts.h"

#define RIVAL_SUFFIX_LENGTH 4

/* Makes `key` the only one of its name. It inherits a uid that the user chose for another. */
static enum status settle(struct contacts *contacts, bool is_group, const char *name,
                          const struct public_key *key, const uint32_t *id, struct error *error)
{
    struct book_record *chosen = NULL;
    enum status status = book_ensure(&contacts->book, is_group, name, key, &chosen);
    if (status == STATUS_TOO_LARGE)
        return fail(error, status,
                    "the address book is full: it holds %d keys, removed ones included; give this "
                    "user by their key instead",
                    BOOK_RECORDS_MAX);
    TRY(status);
    uint32_t new_id = book_is_listed(chosen) ? chosen->id : BOOK_NO_ID;
    struct book_run run = book_find(&contacts->book, is_group, chosen->name);
    for (struct book_record *record = run.first; record != run.end; record++) {
        if (book_is_listed(record) && new_id == BOOK_NO_ID)
            new_id = record->id;
        book_set_listed(record, record == chosen);
        record->trust = record == chosen ? TRUST_CHECKED : TRUST_NONE;
    }
    new_id = id ? *id : new_id;
    chosen->revision += chosen->id != new_id;
    chosen->id = new_id;
    return contacts_refresh(contacts, error);
}

static enum status check_person(const struct contacts *contacts, const char *name,
                                const struct public_key *key, const uint32_t *uid,
                                struct error *error)
{
    TRY(user_check_name(name, error));
    const struct contact *named = contacts_by_name(contacts, name);
    const struct contact *keyed = contacts_by_key(contacts, key);
    if (keyed == contacts->people)
        return fail(error, STATUS_EXISTS,
                    "that is your own key; ask the other person for what 'krac id show' prints");
    if (named == contacts->people)
        return fail(error, STATUS_EXISTS, "%s is your own name; choose another for this contact",
                    name);
    bool known = named && public_key_equal(&named->key, key);
    if (keyed && !known)
        return fail(error, STATUS_EXISTS,
                    "that key belongs to contact %s; to rename them, run "
                    "'krac contact remove %s' first",
                    keyed->name, keyed->name);
    uint32_t wanted = uid ? *uid : identity_default_uid(key);
    const struct contact *holder = known && !uid ? NULL : contacts_by_uid(contacts, wanted);
    if (holder && holder != named)
        return fail(error, STATUS_EXISTS, "uid %u stands for %s already; choose another with --uid",
                    wanted, holder->name);
    return STATUS_OK;
}

enum status contacts_replace(struct contacts *contacts, const char *name,
                             const struct public_key *key, const uint32_t *uid, struct error *error)
{
    TRY(check_person(contacts, name, key, uid, error));
    return settle(contacts, false, name, key, uid, error);
}

enum status contacts_add(struct contacts *contacts, const char *name, const struct public_key *key,
                         const uint32_t *uid, struct error *error)
{
    TRY(check_person(contacts, name, key, uid, error));
    const struct contact *known = NULL;
    if (contacts_has_name(contacts, false, name))
        TRY(contacts_resolve(contacts, name, &known, error));
    if (known && !public_key_equal(&known->key, key))
        return fail(error, STATUS_EXISTS,
                    "contact %s has a different key, with fingerprint %s, and this one has %s; if "
                    "they confirm the change by a way that you trust, add --replace",
                    name, fingerprint_of(&known->key).text, fingerprint_of(key).text);
    return settle(contacts, false, name, key, uid, error);
}

/* Two devices each made a group of one name. Files may be shared with either, so both stay. */
static enum status rename_rivals(struct contacts *contacts, const struct book_record *winner,
                                 struct error *error)
{
    for (size_t i = 0;; i++) {
        struct book_run run = book_find(&contacts->book, true, winner->name);
        if (i >= (size_t)(run.end - run.first))
            return STATUS_OK;
        struct book_record rival = run.first[i];
        if (!book_is_listed(&rival) || public_key_equal(&rival.key, &winner->key))
            continue;
        char name[USER_NAME_MAX + 1];
        (void)snprintf(name, sizeof(name), "%.*s-%.*s", USER_NAME_MAX - RIVAL_SUFFIX_LENGTH - 1,
                       rival.name, RIVAL_SUFFIX_LENGTH, fingerprint_of(&rival.key).text);
        if (user_check_name(name, error) != STATUS_OK || contacts_has_name(contacts, true, name))
            memcpy(name, fingerprint_of(&rival.key).text, sizeof(struct fingerprint));
        TRY(settle(contacts, true, name, &rival.key, NULL, error));
    }
}

enum status contacts_accept(struct contacts *contacts, const char *name,
                            const struct fingerprint *fingerprint, struct error *error)
{
    for (int is_group = 0; is_group <= 1; is_group++) {
        struct book_run run = book_find(&contacts->book, is_group, name);
        for (const struct book_record *record = run.first; record != run.end; record++) {
            if (!fingerprint_matches(fingerprint, &record->key))
                continue;
            struct book_record winner = *record;
            if (is_group)
                TRY(rename_rivals(contacts, &winner, error));
            return settle(contacts, is_group, winner.name, &winner.key, NULL, error);
        }
    }
    return fail(error, STATUS_NOT_FOUND,
                "no key of '%.80s' has that fingerprint; 'krac contact list' shows them", name);
}

/* The trust stays, so that another key under this name does not go unnoticed. */
static bool unlist(struct contacts *contacts, const char *name)
{
    bool found = false;
    struct book_run run = book_find(&contacts->book, false, name);
    for (struct book_record *record = run.first; record != run.end; record++) {
        found |= book_is_listed(record);
        book_set_listed(record, false);
    }
    return found;
}

enum status contacts_remove(struct contacts *contacts, const char *name, struct error *error)
{
    if (!unlist(contacts, name))
        return fail(error, STATUS_NOT_FOUND,
                    "unknown contact '%.80s'; 'krac contact list' shows them", name);
    return contacts_refresh(contacts, error);
}

enum status contacts_add_group(struct contacts *contacts, const char *name,
                               const struct public_key *key, struct error *error)
{
    TRY(user_check_name(name, error));
    const struct contact *named = NULL;
    if (contacts_has_name(contacts, true, name))
        TRY(contacts_resolve_group(contacts, name, &named, error));
    if (named && !public_key_equal(&named->key, key))
        return fail(error, STATUS_EXISTS, "you have a group %s already; choose another name", name);
    const struct contact *keyed = contacts_group_by_key(contacts, key);
    if (keyed && !named)
        return fail(error, STATUS_EXISTS, "you know that group as %s already; use that name",
                    keyed->name);
    return settle(contacts, true, name, key, NULL, error);
}
