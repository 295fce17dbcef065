/* Saved ACLs, the address book as the network holds it, and the identity file. */
#include <string.h>

#include "tests/fuzz/policies.h"
#include "tests/unit/rosters.h"
#include "tools/facl/acl_dump.h"
#include "tools/people/identity_file.h"
#include "tools/quoting.h"
#include "tools/saved_text.h"

enum part {
    PART_DUMP,
    PART_LINES,
    PART_QUOTING,
    PART_BOOKS,
    PART_IDENTITY,
    PART_FINGERPRINT,
};

static struct contact people[] = {
    {"alice", .uid = 1000}, {"bob", .uid = 1001}, {"carol", .uid = 1002}};
static const struct contacts contacts = {.people = people, .count = COUNT(people)};

/* Every refusal says why. */
static bool explained(enum status status, const struct error *error)
{
    ENSURE(status == STATUS_OK || error->text[0]);
    return status == STATUS_OK;
}

static bool decode(struct buffer *text, struct reader *in)
{
    struct error error = {""};
    if (!explained(saved_text_decode(text, get_span(in, in->left), "input", &error), &error))
        return false;
    ENSURE(strlen((char *)text->data) == text->size - 1 && !strchr((char *)text->data, '\r'));
    return true;
}

static bool applies(const struct acl_spec *spec)
{
    struct policy policy CLEANUP(policy_free) =
        varied_policy(&people[0].key, &people[1].key, &people[2].key);
    if (acl_spec_apply(&policy, true, spec) != STATUS_OK)
        return false;
    ensure_policy_reads_back(&policy);
    return true;
}

static bool run_dump(struct reader *in)
{
    struct error error = {""};
    struct buffer text CLEANUP(buffer_free) = {0};
    struct dump dump CLEANUP(dump_free) = {0};
    if (!decode(&text, in) ||
        !explained(dump_parse(&dump, (char *)text.data, "input", &contacts, &error), &error))
        return false;
    /* What passes the parser must not fail half way through the files. */
    for (size_t i = 0; i < dump.count; i++)
        ENSURE(dump.blocks[i].path[0] && applies(&dump.blocks[i].spec));
    return true;
}

static bool run_lines(struct reader *in)
{
    static const enum spec_action actions[] = {SPEC_MODIFY, SPEC_REMOVE, SPEC_SET};
    enum spec_action action = actions[get_u8(in) % COUNT(actions)];
    struct error error = {""};
    struct buffer text CLEANUP(buffer_free) = {0};
    struct acl_spec spec CLEANUP(acl_spec_free) = {0};
    return decode(&text, in) &&
           explained(acl_spec_add_lines(&spec, action, (char *)text.data, "input", false, &contacts,
                                        &error),
                     &error) &&
           explained(acl_spec_check(&spec, &error), &error) && applies(&spec);
}

static struct buffer take_text(struct reader *in)
{
    struct buffer text = {0};
    struct bytes rest = get_span(in, in->left);
    put_raw(&text, rest.data, rest.size);
    put_u8(&text, 0);
    return text;
}

static bool run_quoting(struct reader *in)
{
    struct buffer name CLEANUP(buffer_free) = take_text(in);
    struct buffer quoted CLEANUP(buffer_free) = {0};
    quoting_put(&quoted, (char *)name.data, ":,");
    put_u8(&quoted, 0);
    ENSURE(!strpbrk((char *)quoted.data, ":,\r\n\033"));
    char *again = saved_text_trim((char *)quoted.data);
    ENSURE(quoting_undo(again) && strcmp(again, (char *)name.data) == 0);
    return true;
}

static void ensure_nobody_is_confused(const struct book *book)
{
    struct error error = {""};
    bool changed = false;
    struct contacts view CLEANUP(contacts_free) = {.people = malloc(sizeof(struct contact))};
    ENSURE(view.people);
    view.people[0] = people[0];
    ENSURE_OK(book_merge(&view.book, book, &changed));
    ENSURE_OK(contacts_refresh(&view, &error));
    for (const struct contact *person = view.people; person < view.people + view.count; person++) {
        ENSURE(contacts_by_name(&view, person->name) == person);
        ENSURE(public_key_equal(&contacts_by_uid(&view, person->uid)->key, &person->key));
    }
}

/* Two books merge to the same, whichever takes in the other, and then have no more news. */
static bool run_books(struct reader *in)
{
    struct book first CLEANUP(book_free) = {0};
    struct book second CLEANUP(book_free) = {0};
    struct book copy CLEANUP(book_free) = {0};
    struct buffer one CLEANUP(buffer_free) = take_chunk(in);
    struct buffer other CLEANUP(buffer_free) = take_chunk(in);
    if (book_read(&first, buffer_bytes(&one), true) != STATUS_OK ||
        book_read(&second, buffer_bytes(&other), false) != STATUS_OK)
        return false;
    bool changed = false;
    ENSURE_OK(book_merge(&copy, &first, &changed));
    ENSURE_OK(book_merge(&first, &second, &changed));
    ENSURE_OK(book_merge(&second, &copy, &changed));
    ENSURE_OK(book_merge(&first, &second, &changed));
    one.size = other.size = 0;
    book_write(&one, &first, false);
    book_write(&other, &second, false);
    ENSURE(!changed && bytes_equal(buffer_bytes(&one), buffer_bytes(&other)));
    for (size_t i = 0; i < second.count; i++)
        ENSURE(second.records[i].trust == TRUST_NONE);
    ensure_nobody_is_confused(&first);
    return true;
}

/* A lock's key stays zero, as in the seed: Argon2id is too slow to run here. */
static bool run_identity(struct reader *in)
{
    struct identity_file file;
    struct user user;
    return identity_file_read(&file, get_span(in, in->left)) == STATUS_OK &&
           identity_file_open(&user, &file);
}

static bool run_fingerprint(struct reader *in)
{
    struct error error = {""};
    struct buffer text CLEANUP(buffer_free) = take_text(in);
    struct fingerprint fingerprint;
    return explained(fingerprint_read(&fingerprint, (char *)text.data, &error), &error) &&
           fingerprint_matches(&fingerprint, &people[1].key);
}

static bool run(struct reader *in)
{
    static bool (*const parts[])(struct reader *) = {run_dump,  run_lines,    run_quoting,
                                                     run_books, run_identity, run_fingerprint};
    return parts[get_u8(in) % COUNT(parts)](in);
}

static void seed_text(seed_sink *sink, enum part part, const char *text, size_t width)
{
    struct buffer seed = {0};
    put_u8(&seed, (uint8_t)part);
    for (; *text; text++) {
        put_u8(&seed, (uint8_t)*text);
        put_zeros(&seed, width - 1);
    }
    sink(&seed);
}

static void seed_books(seed_sink *sink)
{
    struct buffer seed = {0};
    put_u8(&seed, PART_BOOKS);
    for (size_t side = 0; side < 2; side++) {
        struct book book CLEANUP(book_free) = {0};
        for (size_t i = 0; i < 4; i++) {
            struct book_record *record = NULL;
            ENSURE_OK(book_ensure(&book, i == 3, people[i % COUNT(people)].name,
                                  &people[(i + side * i / 2) % COUNT(people)].key, &record));
            record->generation = 1 + side * i;
            record->id = 1000 + (uint32_t)side;
        }
        struct buffer chunk = {0};
        book_write(&chunk, &book, side == 0);
        move_chunk(&seed, &chunk);
        buffer_free(&chunk);
    }
    sink(&seed);
}

static void seeds(seed_sink *sink)
{
    for (size_t width = 1; width <= 4; width *= 2)
        seed_text(
            sink, PART_DUMP,
            "# file: a\\040b\r\n# owner: alice\n# group: 7\n# flags: -st\n"
            "# inherited: u:bob,d:g:7\nuser::rwx\nuser:bob:rw-a\t#effective:r--a\ngroup::r-x\n"
            "mask::r--\nother::---\nd:u::7\nd:g::5\nd:g:7:r\nd:o::0\n\n"
            "# file: c\nu::r\ng::r\no::r\n",
            width);
    seed_text(sink, PART_LINES, "\3u:bob:rwX # why\n\nd:g:7:5,m::r\n", 1);
    seed_text(sink, PART_LINES, "\1u:bob\nd:g:7\n", 1);
    seed_text(sink, PART_LINES, "\2u::rw\ng::r\no::-\nu:carol:a\n", 1);
    seed_text(sink, PART_QUOTING, " a:\\040\n\xff\xc3\xa9\xc2\xa0", 1);
    seed_text(sink, PART_FINGERPRINT, fingerprint_of(&people[1].key).text, 1);
    seed_books(sink);
    struct user user = {.name = "bob"};
    identity_from_seed(&user.identity, &(struct secret){{1}});
    for (int is_set = 0; is_set <= 1; is_set++) {
        struct buffer seed = {0};
        put_u8(&seed, PART_IDENTITY);
        identity_file_write(
            &seed, &user, &(struct identity_lock){.is_set = is_set, .passes = 1, .memory_kib = 8});
        sink(&seed);
    }
}

static void setup(void)
{
    for (size_t i = 0; i < COUNT(people); i++)
        people[i].key = numbered_signer((uint32_t)i).public_key;
}

const struct target target = {setup, run, seeds};
