#include "tools/named/grant_list.h"

#include <string.h>

#include "acl/named/handover.h"
#include "tools/facl/acl_spec.h"
#include "tools/saved_text.h"

void grant_list_free(struct grant_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        buffer_free(&list->authenticators[i]);
    list->count = 0;
}

/* The count, if the user has no grant. */
static size_t position_of(const struct grant_list *list, const struct public_key *user)
{
    size_t position = 0;
    while (position < list->count && !public_key_equal(&list->grants[position].user, user))
        position++;
    return position;
}

enum status grant_list_add(struct grant_list *list, const char *user, unsigned rights,
                           const struct contacts *contacts, struct error *error)
{
    struct public_key key;
    TRY(acl_spec_user(&key, user, contacts, error));
    size_t position = position_of(list, &key);
    if (position == NAMED_ITEMS_MAX)
        return fail(error, STATUS_TOO_MANY_GRANTS, "an ACL has at most %d items", NAMED_ITEMS_MAX);
    list->count += position == list->count;
    list->grants[position].user = key;
    list->grants[position].rights = (uint8_t)rights;
    return STATUS_OK;
}

static enum status parse_rights(unsigned *rights, const char *text, struct error *error)
{
    if (!*text || text[strspn(text, "rwa-")])
        return fail(error, STATUS_INVALID, "'%.32s' are no rights; use r, w and a, as in u:bob:rw",
                    text);
    *rights = (strchr(text, 'r') ? RIGHTS_READ : 0U) | (strchr(text, 'w') ? RIGHTS_WRITE : 0U) |
              (strchr(text, 'a') ? RIGHTS_ADMIN : 0U);
    return STATUS_OK;
}

static enum status parse_item(struct grant_list *list, char *item, bool removes,
                              const struct contacts *contacts, struct error *error)
{
    const char *kind = saved_text_trim(strsep(&item, ":"));
    const char *user = item ? saved_text_trim(strsep(&item, ":")) : "";
    const char *letters = item ? saved_text_trim(item) : "";
    if (strcmp(kind, "g") == 0 || strcmp(kind, "group") == 0)
        return fail(error, STATUS_INVALID, "a named entry grants to users only, not to groups");
    if ((strcmp(kind, "u") != 0 && strcmp(kind, "user") != 0) || !*user ||
        (removes ? *letters : !*letters))
        return fail(error, STATUS_INVALID, "write each item as %s",
                    removes ? "u:NAME, with no rights" : "u:NAME:RIGHTS, such as u:bob:rw");
    unsigned rights = RIGHTS_NONE;
    if (!removes)
        TRY(parse_rights(&rights, letters, error));
    return grant_list_add(list, user, rights, contacts, error);
}

enum status grant_list_parse(struct grant_list *list, const char *spec, bool removes,
                             const struct contacts *contacts, struct error *error)
{
    struct buffer copy CLEANUP(buffer_free) = {0};
    put_raw(&copy, spec, strlen(spec) + 1);
    TRY(buffer_status(&copy));
    for (char *rest = (char *)copy.data; rest;)
        TRY(parse_item(list, strsep(&rest, ","), removes, contacts, error));
    return STATUS_OK;
}

enum status grant_list_attach(struct grant_list *list, struct bytes offer, const struct hash *index,
                              struct named_change *change, struct error *error)
{
    struct offer opened;
    enum status status = offer_decode(&opened, offer);
    if (status != STATUS_OK)
        return fail(error, status, "the authenticator is unusable: %s", status_text(status));
    if (!hash_equal(&opened.index, index))
        return fail(error, STATUS_MALFORMED,
                    "the authenticator was made for another index or network");
    if (change->mechanism && change->mechanism != opened.mechanism)
        return fail(error, STATUS_WRONG_MECHANISM,
                    "the authenticator is for the mechanism %s, which does not match %s",
                    opened.mechanism->name, change->mechanism->name);
    size_t position = position_of(list, &opened.user);
    if (position == list->count || !list->grants[position].rights)
        return fail(error, STATUS_FORGED,
                    "the authenticator was made by someone who gets no rights in this change");
    TRY(buffer_assign(&list->authenticators[position], opened.authenticator));
    list->grants[position].authenticator = buffer_bytes(&list->authenticators[position]);
    change->mechanism = opened.mechanism;
    return STATUS_OK;
}

const char *rights_text(unsigned rights)
{
    static const char *const plain[] = {"---", "-w-", "r--", "rw-"};
    if (rights < COUNT(plain))
        return plain[rights];
    return rights == RIGHTS_OWNER ? "rwo" : "rwa";
}
