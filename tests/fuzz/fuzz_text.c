/* What people type or paste, and the files of a home. Nothing here touches the disk. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "dht/net/address.h"
#include "tests/fuzz/policies.h"
#include "tests/unit/rosters.h"
#include "tools/facl/acl_spec.h"
#include "tools/link_token.h"
#include "tools/membership.h"
#include "tools/text.h"
#include "tools/token.h"

#define TOKEN_TYPES (TOKEN_DATA_KEY + 1)

int no_such_file(const char *path, int mode) STANDS_IN_FOR(access);
enum status read_planted(const struct home *home, const char *name, struct buffer *body,
                         struct error *error) STANDS_IN_FOR(home_read);

static struct contact people[] = {
    {"alice", .uid = 1000}, {"bob", .uid = 1001}, {"carol", .uid = 1002}};
static const struct contacts contacts = {.people = people, .count = COUNT(people)};
static struct bytes planted;

/* A token that does not parse is tried as a file's name. */
int no_such_file(const char *path, int mode)
{
    (void)path;
    (void)mode;
    errno = ENOENT;
    return -1;
}

enum status read_planted(const struct home *home, const char *name, struct buffer *body,
                         struct error *error)
{
    (void)home;
    (void)name;
    (void)error;
    return buffer_assign(body, planted);
}

/* Every refusal says why. */
static bool explained(enum status status, const struct error *error)
{
    ENSURE(status == STATUS_OK || error->text[0]);
    return status == STATUS_OK;
}

static bool run_token(struct bytes input, char *text, uint8_t choice)
{
    enum token_type type = choice % TOKEN_TYPES;
    struct error error = {""};
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct buffer redacted CLEANUP(buffer_free) = {0};
    token_redact(text); /* for the sanitizers to watch */
    if (!explained(token_decode(&payload, type, input, &error), &error))
        return false;
    token_encode(&redacted, type, buffer_bytes(&payload));
    size_t length = strlen((char *)redacted.data);
    token_redact((char *)redacted.data);
    bool is_secret = type == TOKEN_RECOVERY_KEY || type == TOKEN_INVITE ||
                     type == TOKEN_AUTHORITY_KEY || type == TOKEN_LINK;
    ENSURE(payload.size < 8 || (strlen((char *)redacted.data) < length) == is_secret);
    return true;
}

/* The input is a token's payload, which gets a true checksum. */
static bool run_payload(struct bytes input, char *text, uint8_t choice)
{
    (void)text;
    enum token_type type = choice % TOKEN_TYPES;
    struct error error = {""};
    struct buffer token CLEANUP(buffer_free) = {0};
    struct buffer payload CLEANUP(buffer_free) = {0};
    token_encode(&token, type, input);
    const char *argument = (const char *)token.data;
    bool decodes = explained(token_read(&payload, type, argument, &error), &error);
    ENSURE(decodes == (input.size && input.data[0] <= FORMAT_VERSION));
    ENSURE(!decodes || bytes_equal(buffer_bytes(&payload), input));
    struct link_token link;
    struct public_key key;
    if (type == TOKEN_LINK)
        return explained(link_token_read(&link, argument, &error), &error);
    return explained(token_read_key(&key, type, argument, &error), &error);
}

static bool run_acl_spec(struct bytes input, char *text, uint8_t choice)
{
    (void)input;
    struct error error = {""};
    struct acl_spec spec CLEANUP(acl_spec_free) = {.keeps_mask = choice & 4,
                                                   .recursive = choice & 8};
    enum spec_action action = choice & 1 ? SPEC_REMOVE : SPEC_MODIFY;
    if (choice & 64)
        ENSURE_OK(acl_spec_add(&spec, choice & 128 ? SPEC_REMOVE_ALL : SPEC_REMOVE_DEFAULTS, NULL,
                               false, &contacts, &error));
    if (!explained(acl_spec_add(&spec, action, text, choice & 2, &contacts, &error), &error))
        return false;
    struct policy policy CLEANUP(policy_free) =
        varied_policy(&people[0].key, &people[1].key, &people[2].key);
    if (choice & 16) {
        policy_free(&policy);
        ENSURE_OK(policy_inherit(&policy, NULL, &people[0].key, S_IFREG | 0640, 0));
    }
    if (acl_spec_apply(&policy, choice & 32, &spec) != STATUS_OK)
        return false;
    ensure_policy_reads_back(&policy);
    return true;
}

static bool run_address(struct bytes input, char *text, uint8_t choice)
{
    (void)input;
    (void)choice;
    struct error error = {""};
    struct address address;
    if (!explained(address_parse(&address, text, &error), &error))
        return false;
    char again[sizeof(address) + sizeof("[]:")];
    bool bracketed = strchr(address.host, ':');
    (void)snprintf(again, sizeof(again), bracketed ? "[%s]:%s" : "%s:%s", address.host,
                   address.port);
    uint64_t port = 0;
    ENSURE(strcmp(again, text) == 0 && text_to_number(address.port, UINT16_MAX, &port) && port);
    return true;
}

static bool run_words(struct bytes input, char *text, uint8_t choice)
{
    (void)input;
    (void)choice;
    struct buffer escaped CLEANUP(buffer_free) = {0};
    text_escape(&escaped, text);
    uint32_t character = 0;
    for (struct bytes rest = buffer_bytes(&escaped); rest.size;)
        ENSURE(text_next(&rest, &character) && text_printable(character));
    ENSURE(text_distance(text, "setfacl") == text_distance("setfacl", text));
    uint64_t number = 0;
    uint64_t size = 0;
    bool is_size = text_to_size(text, &size);
    if (text_to_number(text, UINT64_MAX, &number))
        ENSURE(is_size && size == number && number == strtoull(text, NULL, 10));
    return is_size;
}

static bool run_home_file(struct bytes input, char *text, uint8_t choice)
{
    (void)text;
    static const struct home home = {"/home"};
    struct error error = {""};
    struct user user = {.name = "alice"};
    struct contacts loaded CLEANUP(contacts_free) = {0};
    struct membership membership CLEANUP(membership_free) = {0};
    planted = input;
    if (choice % 2 == 1)
        return explained(membership_load(&membership, &home, &error), &error);
    if (!explained(contacts_load(&loaded, &home, &user, &error), &error))
        return false;
    for (size_t i = 0; i < loaded.count; i++)
        ENSURE_OK(user_check_name(loaded.people[i].name, &error));
    return true;
}

enum part {
    PART_TOKEN,
    PART_PAYLOAD,
    PART_ACL_SPEC,
    PART_ADDRESS,
    PART_WORDS,
    PART_HOME_FILE
};

static bool run(struct reader *in)
{
    static bool (*const parts[])(struct bytes, char *, uint8_t) = {
        run_token, run_payload, run_acl_spec, run_address, run_words, run_home_file};
    uint8_t part = get_u8(in) % COUNT(parts);
    uint8_t choice = get_u8(in);
    struct bytes input = get_span(in, in->left);
    char *text = strndup(input.size ? (const char *)input.data : "", input.size);
    ENSURE(text);
    bool sound = parts[part](input, text, choice);
    free(text);
    return sound;
}

static void seed_with(seed_sink *sink, enum part part, uint8_t choice, struct bytes input)
{
    struct buffer seed = {0};
    put_u8(&seed, (uint8_t)part);
    put_u8(&seed, choice);
    put_raw(&seed, input.data, input.size);
    sink(&seed);
}

static void seed_keys(seed_sink *sink)
{
    struct buffer bytes CLEANUP(buffer_free) = {0};
    for (unsigned type = 0; type < TOKEN_TYPES; type++, bytes.size = 0) {
        token_encode_key(&bytes, type, &people[1].key);
        seed_with(sink, PART_TOKEN, (uint8_t)type, buffer_bytes(&bytes));
        bytes.size = 0;
        put_u8(&bytes, FORMAT_VERSION);
        put_fixed(&bytes, people[1].key);
        put_zeros(&bytes, type == TOKEN_LINK ? sizeof(uint64_t) : 0);
        seed_with(sink, PART_PAYLOAD, (uint8_t)type, buffer_bytes(&bytes));
    }
    put_raw(&bytes, "u:", 2);
    token_encode_key(&bytes, TOKEN_USER_KEY, &people[2].key);
    seed_with(sink, PART_ACL_SPEC, 1, buffer_bytes(&bytes));
}

static void seed_home_files(seed_sink *sink)
{
    struct buffer bytes CLEANUP(buffer_free) = {0};
    struct book_record bob = {.name = "bob", .key = people[1].key, .generation = 1, .id = 1001};
    book_write(&bytes, &(struct book){&bob, 1}, true);
    seed_with(sink, PART_HOME_FILE, 0, buffer_bytes(&bytes));

    struct roster roster CLEANUP(roster_free) = numbered_roster(0, 1, 1);
    struct signer authority = numbered_signer(AUTHORITY_NUMBER);
    struct buffer signed_roster CLEANUP(buffer_free) = {0};
    roster_encode(&signed_roster, &roster, &authority);
    bytes.size = 0;
    put_zeros(&bytes, 2 + sizeof(struct secret)); /* the stage, `local` and the access key */
    put_bytes(&bytes, buffer_bytes(&signed_roster));
    seed_with(sink, PART_HOME_FILE, 1, buffer_bytes(&bytes));
}

static void seeds(seed_sink *sink)
{
    static const struct {
        enum part part;
        uint8_t choice;
        const char *text;
    } texts[] = {
        {PART_ACL_SPEC, 0, "u:bob:rwXa, default:user:1001:r-x,g:7:5"},
        {PART_ACL_SPEC, 16, "user::rw,group::r,mask::rwx,other:-"},
        {PART_ACL_SPEC, 1, "u:bob,d:g:7,m::"},
        {PART_ADDRESS, 0, "peer.example:7654"},
        {PART_ADDRESS, 0, "192.0.2.1:1"},
        {PART_ADDRESS, 0, "[fe80::1%eth0]:65535"},
        {PART_WORDS, 0, "1.5GiB"},
        {PART_WORDS, 0, "18446744073709551615"},
    };
    for (size_t i = 0; i < COUNT(texts); i++)
        seed_with(sink, texts[i].part, texts[i].choice, bytes_of_text(texts[i].text));
    seed_keys(sink);
    seed_home_files(sink);
}

static void setup(void)
{
    for (size_t i = 0; i < COUNT(people); i++)
        people[i].key = numbered_signer((uint32_t)i).public_key;
}

const struct target target = {setup, run, seeds};
