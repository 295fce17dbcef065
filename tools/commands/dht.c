/* krac dht: the paper's operations on named entries. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tools/commands/commands.h"
#include "tools/facl/acl_spec.h"
#include "tools/local_network.h"
#include "tools/named/acl_report.h"
#include "tools/named/grant_list.h"
#include "tools/named/out_of_band.h"
#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/saved_text.h"

#define SAFE_ROUNDS 64 /* each try costs a request to a peer */

enum {
    OPTION_AUTH = OPTION_OWN,
    OPTION_PUBLIC,
    OPTION_ROUNDS,
    OPTION_AUTHENTICATOR,
};

#define CREATION_OPTIONS                                                                           \
    {OPTION_AUTH, "auth", "pk|zkp|oth", "how a new entry authenticates; pk by default"},           \
        {OPTION_PUBLIC, "public", NULL, "leave a new entry unencrypted, for all to read"},         \
    {                                                                                              \
        OPTION_ROUNDS, "rounds", "N", "of a new zkp entry: 20 to 128, the default"                 \
    }

struct invocation {
    const struct arguments *arguments;
    const char *name;
    struct error *error;
    struct named_change change;
    struct entries entries;
    struct contacts contacts;
    struct grant_list grants;
    struct buffer bytes;
    struct named_job job;
};

static void invocation_free(struct invocation *call)
{
    entries_free(&call->entries);
    named_job_free(&call->job);
    contacts_free(&call->contacts);
    grant_list_free(&call->grants);
    buffer_free(&call->bytes);
}

static enum status read_options(struct named_change *change, const struct arguments *arguments,
                                struct error *error)
{
    const char *auth = arguments_option(arguments, OPTION_AUTH);
    change->mechanism = auth ? mechanism_by_name(auth) : NULL;
    if (auth && !change->mechanism)
        return fail(error, STATUS_INVALID, "unknown mechanism '%.32s'; use pk, zkp or oth", auth);
    if (arguments_option(arguments, OPTION_PUBLIC))
        change->visibility = VISIBILITY_PUBLIC;
    uint64_t rounds = 0;
    TRY(arguments_number(arguments, OPTION_ROUNDS, "--rounds", ZKP_ROUNDS_MIN, ZKP_ROUNDS_DEFAULT,
                         &rounds, error));
    if (rounds && change->mechanism != &mechanism_zkp)
        return fail(error, STATUS_INVALID, "--rounds goes only with --auth zkp");
    change->zkp_rounds = (unsigned)rounds;
    return STATUS_OK;
}

/* Loads what every command needs, and names the entry in a failure that concerns it. */
static enum status invoke(const struct arguments *arguments,
                          enum status (*body)(struct invocation *), struct error *error)
{
    struct invocation call CLEANUP(invocation_free) = {.arguments = arguments,
                                                       .name = arguments->operands[0],
                                                       .error = error,
                                                       .bytes = {.secret = true}};
    struct entries *entries = &call.entries;
    TRY(read_options(&call.change, arguments, error));
    TRY(entries_load(entries, NULL, error));
    TRY(local_network_hold(&entries->invite, &entries->home, error));
    TRY(entries_connect(entries, error));
    enum status status = body(&call);
    if (status == STATUS_OK && call.change.zkp_rounds && call.change.zkp_rounds < SAFE_ROUNDS)
        output_note("any member of the network can take %.100s over in about 2^%u tries; "
                    "so few rounds are for experiments",
                    call.name, call.change.zkp_rounds);
    if (status == STATUS_OK || status == STATUS_INVALID)
        return status;
    return fail(error, status, "%.100s: %s", call.name,
                error->text[0] ? error->text : status_text(status));
}

static enum status load_contacts(struct invocation *call)
{
    /* The user's other devices may have added to the book, which lives in the network. */
    struct workspace workspace CLEANUP(workspace_free) = {0};
    TRY(workspace_load(&workspace, call->error));
    TRY(contact_sync_connect(&workspace, call->error));
    call->contacts = workspace.contacts;
    workspace.contacts = (struct contacts){0};
    call->error->text[0] = '\0';
    return STATUS_OK;
}

static enum status prepare(struct invocation *call, enum named_verb verb)
{
    call->change.verb = verb;
    return entries_prepare(&call->entries, &call->job, call->name, &call->change, call->error);
}

static enum status put(struct invocation *call)
{
    TRY(prepare(call, NAMED_PUT));
    enum status status = saved_text_drain(&call->bytes, STDIN_FILENO, NAMED_VALUE_MAX,
                                          "standard input", call->error);
    if (status == STATUS_TOO_LARGE)
        return named_fail_too_large(call->error);
    TRY(status);
    call->job.change.value = buffer_bytes(&call->bytes);
    TRY(entries_run(&call->entries, &call->job, call->error));
    if (call->job.effects.is_public && call->change.visibility != VISIBILITY_PUBLIC)
        output_note("%.100s is public: everyone in the network can read this value", call->name);
    return STATUS_OK;
}

static enum status get(struct invocation *call)
{
    TRY(entries_fetch(&call->entries, &call->job, call->name, call->error));
    struct buffer *value = &call->bytes;
    TRY(named_read(value, &call->job.found.record, &call->job.user, call->error));
    if (value->size && fwrite(value->data, 1, value->size, stdout) != value->size)
        return fail(call->error, STATUS_IO, "cannot write to standard output: %s", strerror(errno));
    return STATUS_OK;
}

static enum status read_grants(struct invocation *call)
{
    const struct arguments *arguments = call->arguments;
    const struct given_option *end = arguments->options + arguments->option_count;
    struct named_change *change = &call->job.change;
    for (const struct given_option *option = arguments->options; option < end; option++)
        if (option->key == 'm' || option->key == 'x')
            TRY(grant_list_parse(&call->grants, option->value, option->key == 'x', &call->contacts,
                                 call->error));
    for (const struct given_option *option = arguments->options; option < end; option++) {
        if (option->key != OPTION_AUTHENTICATOR)
            continue;
        call->bytes.size = 0;
        TRY(token_read(&call->bytes, TOKEN_AUTHENTICATOR, option->value, call->error));
        TRY(grant_list_attach(&call->grants, buffer_bytes(&call->bytes), &call->job.name.index,
                              change, call->error));
    }
    change->clears = arguments_option(arguments, 'b') != NULL;
    change->grants = call->grants.grants;
    change->grant_count = call->grants.count;
    return STATUS_OK;
}

static enum status set(struct invocation *call)
{
    TRY(load_contacts(call));
    TRY(prepare(call, NAMED_SET));
    TRY(read_grants(call));
    TRY(entries_run(&call->entries, &call->job, call->error));
    if (call->job.effects.dropped)
        output_note("removed %u items that an admin had left without a name",
                    call->job.effects.dropped);
    if (call->job.effects.owes_keys)
        output_note("the data key has changed; send it to the remaining readers and admins with "
                    "'krac dht key'");
    return STATUS_OK;
}

static enum status erase(struct invocation *call)
{
    TRY(prepare(call, NAMED_DELETE));
    return entries_run(&call->entries, &call->job, call->error);
}

static enum status show_acl(struct invocation *call)
{
    TRY(load_contacts(call));
    TRY(entries_fetch(&call->entries, &call->job, call->name, call->error));
    return acl_report_print(&call->job.found.record, &call->job.user, &call->contacts,
                            arguments_option(call->arguments, OPTION_JSON) != NULL, call->error);
}

static enum status offer(struct invocation *call)
{
    TRY(out_of_band_offer(&call->bytes, &call->entries, call->name, call->change.mechanism,
                          call->error));
    return token_print(TOKEN_AUTHENTICATOR, buffer_bytes(&call->bytes), call->error);
}

static enum status send_key(struct invocation *call)
{
    struct public_key recipient;
    TRY(load_contacts(call));
    TRY(acl_spec_user(&recipient, call->arguments->operands[1], &call->contacts, call->error));
    TRY(out_of_band_send_key(&call->bytes, &call->entries, call->name, &recipient, call->error));
    return token_print(TOKEN_DATA_KEY, buffer_bytes(&call->bytes), call->error);
}

static enum status accept_key(struct invocation *call)
{
    TRY(token_read(&call->bytes, TOKEN_DATA_KEY, call->arguments->operands[1], call->error));
    return out_of_band_accept_key(&call->entries, call->name, buffer_bytes(&call->bytes),
                                  call->error);
}

#define DEFINE_RUN(body)                                                                           \
    static enum status run_##body(const struct arguments *arguments, struct error *error)          \
    {                                                                                              \
        return invoke(arguments, body, error);                                                     \
    }

DEFINE_RUN(put)
DEFINE_RUN(get)
DEFINE_RUN(erase)
DEFINE_RUN(show_acl)
DEFINE_RUN(offer)
DEFINE_RUN(send_key)
DEFINE_RUN(accept_key)

static enum status run_set(const struct arguments *arguments, struct error *error)
{
    if (!arguments_option(arguments, 'm') && !arguments_option(arguments, 'x') &&
        !arguments_option(arguments, 'b'))
        return fail(error, STATUS_INVALID, "say what to change, with -m, -x or -b");
    return invoke(arguments, set, error);
}

const struct command dht_commands[] = {
    {
        .name = "dht put",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Store standard input in a named entry",
        .details =
            "INDEX is any text, and a value has at most 256 KiB. The first put or set makes\n"
            "you the owner, and fixes the mechanism and whether the entry is public.",
        .example = "echo valid | krac dht put --auth zkp --public photo/17",
        .options = {CREATION_OPTIONS},
        .run = run_put,
    },
    {
        .name = "dht get",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Print a named entry's value",
        .example = "krac dht get photo/17",
        .run = run_get,
    },
    {
        .name = "dht set",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Change who may read, write or administer a named entry",
        .details =
            "The rights are r, w and a. Admins change r and w; only the owner changes admins.\n"
            "Taking r away encrypts the value under a new key. A new grantee of a zkp or\n"
            "oth entry first gives you the output of 'krac dht auth'.",
        .example = "krac dht set notes -m u:bob:rw,u:carol:a -x u:dave",
        .options = {{'m', "modify", "SPEC", "grant: u:NAME:RIGHTS,..."},
                    {'x', "remove", "SPEC", "revoke: u:NAME,..."},
                    {'b', "remove-all", NULL, "first revoke all that you may"},
                    {OPTION_AUTHENTICATOR, "authenticator", "TOKEN",
                     "a grantee's; repeat for each"},
                    CREATION_OPTIONS},
        .run = run_set,
    },
    {
        .name = "dht delete",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Delete a named entry that you own, and free its index for anyone",
        .example = "krac dht delete notes",
        .run = run_erase,
    },
    {
        .name = "dht acl",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Show a named entry's mechanism and grantees",
        .example = "krac dht acl notes",
        .options = {JSON_OPTION},
        .run = run_show_acl,
    },
    {
        .name = "dht auth",
        .operands = "INDEX",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Print your authenticator for a zkp or oth entry, to give to its admin",
        .example = "krac dht auth notes > bob.auth",
        .options = {{OPTION_AUTH, "auth", "zkp|oth", "for an entry that does not exist yet"}},
        .run = run_offer,
    },
    {
        .name = "dht key",
        .operands = "INDEX NAME",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Print a zkp or oth entry's data key, sealed to one of its readers",
        .example = "krac dht key notes bob > notes.key",
        .run = run_send_key,
    },
    {
        .name = "dht accept",
        .operands = "INDEX KEY",
        .operands_min = 2,
        .operands_max = 2,
        .summary = "Keep a data key that was sealed to you",
        .example = "krac dht accept notes notes.key",
        .run = run_accept_key,
    },
    {0},
};
