/* krac contact: the address book. */
#include <stdio.h>

#include "dht/disk.h"
#include "tools/commands/commands.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"

enum {
    OPTION_UID = OPTION_OWN,
    OPTION_FINGERPRINT,
    OPTION_REPLACE,
};

struct request {
    const char *name;
    struct public_key key;
    struct fingerprint fingerprint;
    const uint32_t *uid;
    bool replaces;

    bool had_key; /* result: the name stood for `former_key` before */
    struct public_key former_key;
};

typedef enum status book_edit(struct contacts *contacts, struct request *request,
                              struct error *error);

static enum status edit_home(struct workspace *workspace, book_edit *edit, struct request *request,
                             struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct contacts contacts CLEANUP(contacts_free) = {0};
    TRY(home_lock(&workspace->home, &lock, error));
    TRY(contacts_load(&contacts, &workspace->home, &workspace->user, error));
    TRY(edit(&contacts, request, error));
    return contacts_save(&contacts, &workspace->home, error);
}

/* Hears of other devices' changes first, so that a key is checked against those too. */
static enum status change(book_edit *edit, struct request *request, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    struct error cause;
    bool connected = contact_sync_try_connect(&workspace);
    bool answered = connected && contact_sync(&workspace, &cause) == STATUS_OK;
    TRY(edit_home(&workspace, edit, request, error));
    if (answered)
        contact_sync_publish(&workspace);
    else if (connected)
        contact_sync_note_delay(&cause);
    return STATUS_OK;
}

static enum status edit_add(struct contacts *contacts, struct request *request, struct error *error)
{
    const struct public_key *former = contacts_former_key(contacts, request->name, &request->key);
    request->had_key = former != NULL;
    if (former)
        request->former_key = *former;
    return (request->replaces ? contacts_replace : contacts_add)(
        contacts, request->name, &request->key, request->uid, error);
}

static void note_former_key(const struct request *request)
{
    struct buffer token CLEANUP(buffer_free) = {0};
    token_encode_key(&token, TOKEN_USER_KEY, &request->former_key);
    if (request->had_key && !token.failed)
        output_note("the key of %s has changed from %s; the old one keeps what you shared with it "
                    "until you run 'krac rekey -R --revoke %s PATH'",
                    request->name, fingerprint_of(&request->former_key).text, (char *)token.data);
}

static enum status contact_add(const struct arguments *arguments, struct error *error)
{
    struct request request = {.name = arguments->operands[0],
                              .replaces = arguments_option(arguments, OPTION_REPLACE) != NULL};
    const char *expected = arguments_option(arguments, OPTION_FINGERPRINT);
    uint64_t number = 0;
    /* The last uid means "nobody" to system calls. */
    TRY(arguments_number(arguments, OPTION_UID, "--uid", 0, UINT32_MAX - 1, &number, error));
    uint32_t uid = (uint32_t)number;
    request.uid = arguments_option(arguments, OPTION_UID) ? &uid : NULL;
    TRY(user_check_name(request.name, error));
    if (expected)
        TRY(fingerprint_read(&request.fingerprint, expected, error));
    TRY(token_read_key(&request.key, TOKEN_USER_KEY, arguments->operands[1], error));
    struct fingerprint found = fingerprint_of(&request.key);
    if (expected && !fingerprint_matches(&request.fingerprint, &request.key))
        return fail(error, STATUS_FORGED,
                    "that key has the fingerprint %s, not %s; it may have been swapped on its way, "
                    "so ask %s for both again",
                    found.text, request.fingerprint.text, request.name);
    TRY(change(edit_add, &request, error));
    note_former_key(&request);
    output_note("added %s, with the fingerprint %s%s", request.name, found.text,
                expected ? "" : "; ask them whether 'krac id show' gives the same");
    return STATUS_OK;
}

static enum status edit_accept(struct contacts *contacts, struct request *request,
                               struct error *error)
{
    const struct public_key *former = contacts_former_key(contacts, request->name, &request->key);
    struct public_key before = former ? *former : request->key;
    TRY(contacts_accept(contacts, request->name, &request->fingerprint, error));
    const struct contact *now = contacts_by_name(contacts, request->name);
    request->had_key = former && now && !public_key_equal(&before, &now->key);
    request->former_key = before;
    return STATUS_OK;
}

static enum status contact_accept(const struct arguments *arguments, struct error *error)
{
    struct request request = {.name = arguments->operands[0]};
    TRY(fingerprint_read(&request.fingerprint, arguments->operands[1], error));
    TRY(change(edit_accept, &request, error));
    note_former_key(&request);
    return STATUS_OK;
}

static enum status edit_remove(struct contacts *contacts, struct request *request,
                               struct error *error)
{
    return contacts_remove(contacts, request->name, error);
}

static enum status contact_remove(const struct arguments *arguments, struct error *error)
{
    TRY(change(edit_remove, &(struct request){.name = arguments->operands[0]}, error));
    output_note("removed %s from your contacts; whatever you shared with them stays shared",
                arguments->operands[0]);
    return STATUS_OK;
}

/* `uid` is NULL for a disputed key, which has none. `list` is NULL for text. */
static enum status list_person(json_t *list, const char *name, const uint32_t *uid,
                               const struct public_key *key, struct error *error)
{
    struct fingerprint fingerprint = fingerprint_of(key);
    if (list) {
        json_t *item = json_pack("{ss so so ss sb}", "name", name, "uid",
                                 uid ? json_integer(*uid) : json_null(), "key",
                                 output_json_key(TOKEN_USER_KEY, key), "fingerprint",
                                 fingerprint.text, "disputed", !uid);
        return json_array_append_new(list, item) == 0 ? STATUS_OK : STATUS_NO_MEMORY;
    }
    if (uid)
        printf("%-16s %10u %s ", name, *uid, fingerprint.text);
    else
        printf("%-16s %10s %s ", name, "DISPUTED", fingerprint.text);
    return token_print_key(TOKEN_USER_KEY, key, error);
}

static enum status list_people(json_t *list, const struct contacts *contacts, struct error *error)
{
    for (const struct contact *contact = contacts->people + 1;
         contact < contacts->people + contacts->count; contact++)
        TRY(list_person(list, contact->name, &contact->uid, &contact->key, error));
    for (size_t i = 0; i < contacts->book.count; i++) {
        const struct book_record *record = &contacts->book.records[i];
        if (!contacts_is_disputed(contacts, record))
            continue;
        if (!record->is_group)
            TRY(list_person(list, record->name, NULL, &record->key, error));
        output_note(
            "%s %s is disputed; if the key that %s is right, run 'krac contact accept %s %s'",
            record->is_group ? "group" : "contact", record->name,
            record->trust == TRUST_NONE ? "another device gave" : "this machine had", record->name,
            fingerprint_of(&record->key).text);
    }
    return STATUS_OK;
}

static enum status contact_list(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, error));
    struct error cause;
    if (contact_sync_try_connect(&workspace) && contact_sync(&workspace, &cause) != STATUS_OK)
        output_note("changes from your other devices may be missing: %s", cause.text);
    json_auto_t *list = NULL;
    if (arguments_option(arguments, OPTION_JSON) && !(list = json_array()))
        return STATUS_NO_MEMORY;
    TRY(list_people(list, &workspace.contacts, error));
    return list ? output_json(json_incref(list), error) : STATUS_OK;
}

const struct command contact_commands[] = {
    {
        .name = "contact add",
        .operands = "NAME KEY",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Name another user's key, so that you can share with them",
        .details =
            "KEY is what 'krac id show' prints for them. Whoever holds it can read what you\n"
            "share with NAME, so have them tell you its fingerprint by a way that you trust.",
        .example = "krac contact add bob bob.key",
        .options = {{OPTION_UID, "uid", "N", "show them as this local uid, not a made-up one"},
                    {OPTION_FINGERPRINT, "fingerprint", "TEXT", "refuse a key with any other"},
                    {OPTION_REPLACE, "replace", NULL, "put KEY in place of the one that NAME has"}},
        .run = contact_add,
    },
    {
        .name = "contact list",
        .summary = "Print each contact's name, uid, fingerprint and key",
        .example = "krac contact list --json",
        .options = {JSON_OPTION},
        .run = contact_list,
    },
    {
        .name = "contact accept",
        .operands = "NAME FINGERPRINT",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Confirm a key that came from another of your devices",
        .details =
            "A contact or group whose key was changed elsewhere is unusable here until then.",
        .example = "krac contact accept bob 7k2m-q9xe-04vc-h8ta-3wnd",
        .run = contact_accept,
    },
    {
        .name = "contact remove",
        .operands = "NAME",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Forget a contact",
        .details = "This takes no rights away. Do that first, with 'krac rekey -R --revoke NAME'.",
        .example = "krac contact remove bob",
        .run = contact_remove,
    },
    {0},
};
