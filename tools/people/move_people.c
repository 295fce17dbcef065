/*
 * Who keeps their grants in a move. The thief can have edited every ACL, and the address book in
 * the network, so only keys that the user gave on this machine count.
 */
#include "fs/groups/group.h"
#include "fs/groups/keyring.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/people/move.h"

static struct grantee grantee_of(const struct contact *group)
{
    return (struct grantee){.kind = GRANTEE_GROUP, .key = group->key};
}

static bool is_old_self(const struct move *move, const struct grantee *grantee)
{
    return public_key_equal(&grantee->key, &move->old.user.identity.signer.public_key);
}

/* Any group in the book will do, since it is made anew from its checked members. */
static bool stays(const struct move *move, const struct grantee *grantee)
{
    const struct contacts *contacts = &move->old.contacts;
    if (grantee->kind == GRANTEE_GROUP)
        return contacts_group_by_key(contacts, &grantee->key) != NULL;
    for (size_t i = 1; i < contacts->count && grantee->kind == GRANTEE_USER; i++)
        if (contacts->people[i].checked &&
            public_key_equal(&contacts->people[i].key, &grantee->key))
            return true;
    return !grantee_gets_keys(grantee);
}

enum status move_vet_policy(struct move *move, struct policy *policy)
{
    struct acl_list *const lists[] = {&policy->access, &policy->defaults};
    for (size_t i = 0; i < COUNT(lists); i++) {
        for (unsigned j = lists[i]->count; j-- > 0;) {
            struct grantee grantee = lists[i]->items[j].grantee;
            if (stays(move, &grantee))
                continue;
            acl_list_remove(lists[i], &grantee);
            if (!is_old_self(move, &grantee))
                TRY(audience_add(&move->strangers, &grantee));
        }
    }
    return STATUS_OK;
}

void move_translate_policy(const struct move *move, struct policy *policy)
{
    policy->owner = move->next.user.identity.signer.public_key;
    struct acl_list *const lists[] = {&policy->access, &policy->defaults};
    for (size_t i = 0; i < COUNT(lists); i++) {
        for (unsigned j = 0; j < lists[i]->count; j++) {
            struct grantee *grantee = &lists[i]->items[j].grantee;
            if (grantee->kind != GRANTEE_GROUP)
                continue;
            const char *name = contacts_group_by_key(&move->old.contacts, &grantee->key)->name;
            grantee->key = contacts_group_by_name(&move->next.contacts, name)->key;
        }
    }
}

static enum status checked_members(struct audience *members, struct move *move,
                                   const struct contact *group, struct error *error)
{
    struct audience all CLEANUP(audience_free) = {0};
    struct grantee grantee = grantee_of(group);
    enum status status = keyring_add_members(move->old.fs, &grantee, &all);
    if (status == STATUS_DENIED)
        output_note("the members of group %s cannot be read; add them again", group->name);
    else if (status != STATUS_OK)
        return workspace_fail(&move->old, status, group->name, error);
    for (size_t i = 0; i < audience_size(&all); i++) {
        struct grantee member = audience_at(&all, i);
        if (member.kind == GRANTEE_USER && !is_old_self(move, &member))
            TRY(audience_add(stays(move, &member) ? members : &move->strangers, &member));
    }
    return STATUS_OK;
}

enum status move_survey_groups(struct move *move, struct error *error)
{
    struct audience members CLEANUP(audience_free) = {0};
    for (size_t i = 0; i < move->old.contacts.group_count; i++)
        TRY(checked_members(&members, move, &move->old.contacts.groups[i], error));
    return STATUS_OK;
}

/* An earlier attempt may have left members who are not wanted any more. */
static enum status set_members(struct fs *fs, const struct grantee *group,
                               const struct audience *wanted)
{
    struct audience present CLEANUP(audience_free) = {0};
    TRY(keyring_add_members(fs, group, &present));
    for (size_t i = 0; i < audience_size(&present); i++) {
        struct grantee member = audience_at(&present, i);
        if (!audience_has(wanted, &member) &&
            !public_key_equal(&member.key, &fs->identity->signer.public_key))
            TRY(group_remove_member(fs, group, &member.key));
    }
    for (size_t i = 0; i < audience_size(wanted); i++) {
        struct grantee member = audience_at(wanted, i);
        if (!audience_has(&present, &member))
            TRY(group_add_member(fs, group, &member.key));
    }
    return STATUS_OK;
}

static enum status move_group(struct move *move, const struct contact *old, struct error *error)
{
    struct workspace *next = &move->next;
    struct audience members CLEANUP(audience_free) = {0};
    TRY(checked_members(&members, move, old, error));
    const struct contact *made = contacts_group_by_name(&next->contacts, old->name);
    struct grantee group = made ? grantee_of(made) : (struct grantee){0};
    enum status status = made ? STATUS_OK : group_create(next->fs, &group);
    if (status == STATUS_OK)
        status = set_members(next->fs, &group, &members);
    return status == STATUS_OK ? contacts_add_group(&next->contacts, old->name, &group.key, error)
                               : workspace_fail(next, status, old->name, error);
}

static enum status exchange_book(struct workspace *next, struct error *error)
{
    enum status status = contact_sync_exchange(next->fs, &next->contacts.book);
    return status == STATUS_OK ? contacts_refresh(&next->contacts, error)
                               : workspace_fail(next, status, "the address book", error);
}

/* The new book lives in the network until the end, so that a second attempt finds the groups. */
enum status move_people(struct move *move, struct error *error)
{
    const struct contacts *old = &move->old.contacts;
    struct contacts *contacts = &move->next.contacts;
    TRY(exchange_book(&move->next, error));
    for (size_t i = 0; i < contacts->book.count; i++)
        if (!contacts->book.records[i].is_group)
            book_set_listed(&contacts->book.records[i], false);
    for (size_t i = 1; i < old->count; i++) {
        const struct contact *person = &old->people[i];
        if (!person->checked)
            continue;
        struct book_record *record = NULL;
        TRY(book_ensure(&contacts->book, false, person->name, &person->key, &record));
        book_set_listed(record, true);
        record->id = person->uid == identity_default_uid(&person->key) ? BOOK_NO_ID : person->uid;
        record->trust = TRUST_CHECKED;
    }
    for (size_t i = 0; i < contacts->book.count; i++)
        if (!book_is_listed(&contacts->book.records[i]))
            contacts->book.records[i].trust = TRUST_NONE;
    TRY(contacts_refresh(contacts, error));
    for (size_t i = 0; i < old->group_count; i++)
        TRY(move_group(move, &old->groups[i], error));
    return exchange_book(&move->next, error);
}
