#include "tools/named/acl_report.h"

#include <inttypes.h>
#include <stdio.h>

#include "tools/facl/acl_text.h"
#include "tools/named/grant_list.h"
#include "tools/output.h"

static enum status print_text(const struct named_record *record, const struct named_grants *grants,
                              const struct contacts *contacts)
{
    const struct named_acl *acl = &record->acl;
    printf("# mechanism: %s\n# value: %s\n# version: %" PRIu64 "\n", acl->mechanism->name,
           acl->is_public ? "public" : "encrypted", record->version);
    if (acl->count > grants->count)
        printf("# items that you cannot see: %u\n", acl->count - grants->count);
    for (unsigned i = 0; i < grants->count; i++) {
        struct buffer name CLEANUP(buffer_free) = {0};
        acl_text_user(&name, contacts, &grants->items[i].user);
        TRY(buffer_status(&name));
        printf("user:%s:%s\n", (const char *)name.data, rights_text(grants->items[i].rights));
    }
    return STATUS_OK;
}

static json_t *as_document(const struct named_record *record, const struct named_grants *grants,
                           const struct contacts *contacts)
{
    json_t *items = json_array();
    for (unsigned i = 0; items && i < grants->count; i++) {
        const struct named_grant *grant = &grants->items[i];
        const struct contact *contact = contacts_by_key(contacts, &grant->user);
        if (json_array_append_new(items, json_pack("{s:s?, s:o, s:s}", "name",
                                                   contact ? contact->name : NULL, "key",
                                                   output_json_key(TOKEN_USER_KEY, &grant->user),
                                                   "rights", rights_text(grant->rights)))) {
            json_decref(items);
            return NULL;
        }
    }
    const struct named_acl *acl = &record->acl;
    return json_pack("{s:s, s:b, s:I, s:o, s:i}", "mechanism", acl->mechanism->name, "public",
                     acl->is_public, "version", (json_int_t)record->version, "items", items,
                     "hidden_items", (int)(acl->count - grants->count));
}

enum status acl_report_print(const struct named_record *record, const struct named_user *user,
                             const struct contacts *contacts, bool as_json, struct error *error)
{
    if (!record->owned)
        return fail(error, STATUS_NOT_FOUND, "no such entry");
    struct access access CLEANUP(access_wipe);
    TRY(access_open(&access, record, user));
    access_find_key(&access, &record->acl, user);
    struct named_grants grants = {0};
    if (access.has_data_key || access.rights == RIGHTS_OWNER)
        TRY(named_grants_open(&grants, &record->acl, &access, error));
    else if (access.rights)
        grants.items[grants.count++] = (struct named_grant){
            .user = user->identity->signer.public_key, .rights = access.rights};
    return as_json ? output_json(as_document(record, &grants, contacts), error)
                   : print_text(record, &grants, contacts);
}
