#include <string.h>

#include "acl/codec.h"
#include "tests/unit/unit.h"
#include "tools/token.h"

/* Worked out apart from this code, so that tokens already handed out stay readable. */
#define PAYLOAD "\1sample"
#define TOKEN "krac-link-05sp2vbgdhjsh5yqzfvg"
#define BODY (&TOKEN[strlen("krac-link-")])

static struct error error;

static enum status decode_bytes(enum token_type type, struct bytes text)
{
    struct buffer payload CLEANUP(buffer_free) = {0};
    TRY(token_decode(&payload, type, text, &error));
    assert_true(bytes_equal(buffer_bytes(&payload), bytes_of_text(PAYLOAD)));
    return STATUS_OK;
}

static enum status decode(const char *text)
{
    return decode_bytes(TOKEN_LINK, bytes_of_text(text));
}

static void the_spelling_is_fixed(void **state)
{
    (void)state;
    struct buffer token CLEANUP(buffer_free) = {0};
    token_encode(&token, TOKEN_LINK, bytes_of_text(PAYLOAD));
    assert_string_equal((char *)token.data, TOKEN);
}

static void payloads_of_every_size_come_back(void **state)
{
    (void)state;
    uint8_t bytes[64] = {FORMAT_VERSION};
    random_fill(bytes + 1, sizeof(bytes) - 1);
    for (size_t size = 1; size <= sizeof(bytes); size++) {
        struct buffer token CLEANUP(buffer_free) = {0};
        struct buffer payload CLEANUP(buffer_free) = {0};
        token_encode(&token, TOKEN_INVITE, (struct bytes){bytes, size});
        assert_ok(token_decode(&payload, TOKEN_INVITE, buffer_bytes(&token), &error));
        assert_true(bytes_equal(buffer_bytes(&payload), (struct bytes){bytes, size}));
    }
}

static void filler_is_ignored_anywhere(void **state)
{
    (void)state;
    const char *fillers[] = {" ",    "\t",     "\r\n",   "\n> ",   "\"",    "`",
                             "\xa0", "\u00a0", "\u00ad", "\u200b", "\ufeff"};
    for (size_t i = 0; i < COUNT(fillers); i++) {
        for (size_t at = 0; at <= strlen(TOKEN); at++) {
            struct buffer text CLEANUP(buffer_free) = {0};
            put_raw(&text, TOKEN, at);
            put_raw(&text, fillers[i], strlen(fillers[i]));
            put_raw(&text, &TOKEN[at], strlen(TOKEN) - at);
            assert_ok(decode_bytes(TOKEN_LINK, buffer_bytes(&text)));
        }
    }
}

static void case_and_lookalikes_are_forgiven(void **state)
{
    (void)state;
    assert_ok(decode("KRAC\u2011LINK\u2013O5SP2VBGDHJSH5YQZFVG"));
}

static void utf16_is_read_in_either_order_with_or_without_a_mark(void **state)
{
    (void)state;
    for (unsigned form = 0; form < 4; form++) {
        bool big = form & 1;
        struct buffer text CLEANUP(buffer_free) = {0};
        if (form & 2)
            put_u16(&text, big ? 0xfeff : 0xfffe);
        for (const char *at = TOKEN "\r\n"; *at; at++)
            put_u16(&text, (uint16_t)(big ? *at : *at << 8));
        assert_ok(decode_bytes(TOKEN_LINK, buffer_bytes(&text)));
    }
}

static void every_typo_and_cut_is_caught(void **state)
{
    (void)state;
    for (size_t at = 0; at < strlen(TOKEN); at++) {
        assert_status(decode_bytes(TOKEN_LINK, (struct bytes){(const uint8_t *)TOKEN, at}),
                      STATUS_MALFORMED);
        for (const char *typo = "0123456789abcdefghjkmnpqrstuvwxyz-!"; *typo; typo++) {
            char text[] = TOKEN;
            text[at] = *typo;
            assert_status(decode(text), *typo == TOKEN[at] ? STATUS_OK : STATUS_MALFORMED);
        }
    }
    assert_status(decode(TOKEN "0"), STATUS_MALFORMED);
    assert_non_null(strstr(error.text, "mistyped or cut short"));
    assert_null(strstr(error.text, BODY));
    assert_status(decode(TOKEN "\n" TOKEN), STATUS_MALFORMED);
    assert_non_null(strstr(error.text, "more than one"));
}

static void a_wrong_type_is_named_and_cannot_be_relabelled(void **state)
{
    (void)state;
    assert_status(decode_bytes(TOKEN_INVITE, bytes_of_text(TOKEN)), STATUS_MALFORMED);
    assert_non_null(strstr(error.text, "a link, not an invite"));
    char relabelled[] = TOKEN;
    memcpy(relabelled, (char[]){'k', 'r', 'a', 'c', '-', 'p', 'e', 'e', 'r'}, 9);
    assert_status(decode_bytes(TOKEN_PEER_KEY, bytes_of_text(relabelled)), STATUS_MALFORMED);
    assert_non_null(strstr(error.text, "mistyped"));
}

static void a_newer_payload_is_refused_by_name(void **state)
{
    (void)state;
    const uint8_t payload[] = {FORMAT_VERSION + 1, 0};
    struct buffer token CLEANUP(buffer_free) = {0};
    token_encode(&token, TOKEN_LINK, BYTES_OF(payload));
    assert_status(decode_bytes(TOKEN_LINK, buffer_bytes(&token)), STATUS_NEWER_FORMAT);
}

static void secrets_are_cut_out_of_messages(void **state)
{
    (void)state;
    char message[] = "'" TOKEN "' and " TOKEN ", not krac-invite-old.txt";
    token_redact(message);
    assert_string_equal(message, "'krac-link-...' and krac-link-..., not krac-invite-old.txt");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_spelling_is_fixed),
        cmocka_unit_test(payloads_of_every_size_come_back),
        cmocka_unit_test(filler_is_ignored_anywhere),
        cmocka_unit_test(case_and_lookalikes_are_forgiven),
        cmocka_unit_test(utf16_is_read_in_either_order_with_or_without_a_mark),
        cmocka_unit_test(every_typo_and_cut_is_caught),
        cmocka_unit_test(a_wrong_type_is_named_and_cannot_be_relabelled),
        cmocka_unit_test(a_newer_payload_is_refused_by_name),
        cmocka_unit_test(secrets_are_cut_out_of_messages),
    };
    return crypto_init() != STATUS_OK || cmocka_run_group_tests(tests, NULL, NULL);
}
