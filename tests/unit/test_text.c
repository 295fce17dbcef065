#include "acl/codec.h"
#include "tests/unit/unit.h"
#include "tools/text.h"

static void escaping_keeps_letters_and_defuses_the_rest(void **state)
{
    (void)state;
    const char *cases[][2] = {
        {"caf\u00e9 \u65e5 \U0001f600", "caf\u00e9 \u65e5 \U0001f600"},
        {"a\nb\033[2J\177", "a\\x0ab\\x1b[2J\\x7f"},
        {"\xc2\x9b", "\\xc2\\x9b"},          /* a control character beyond ASCII */
        {"\xe2\x80\x8f", "\\xe2\\x80\\x8f"}, /* right-to-left mark */
        {"\xc0\xaf", "\\xc0\\xaf"},          /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, /* a surrogate */
        {"\xff\xe2\x82", "\\xff\\xe2\\x82"}, /* cut short */
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct buffer out CLEANUP(buffer_free) = {0};
        text_escape(&out, cases[i][0]);
        put_u8(&out, '\0');
        assert_string_equal((char *)out.data, cases[i][1]);
    }
}

static void numbers_are_plain_and_bounded(void **state)
{
    (void)state;
    uint64_t number;
    assert_true(text_to_number("18446744073709551615", UINT64_MAX, &number));
    assert_int_equal(number, UINT64_MAX);
    assert_false(text_to_number("21", 20, &number));
    const char *refused[] = {"", "-1", "+1", " 1", "1 ", "0x1", "1.0", "18446744073709551616"};
    for (size_t i = 0; i < COUNT(refused); i++)
        assert_false(text_to_number(refused[i], UINT64_MAX, &number));
}

static void sizes_take_units(void **state)
{
    (void)state;
    const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {{"4096", 4096},       {"7B", 7},
                 {"2k", 2048},         {"500MB", 500 << 20},
                 {"10G", 10ULL << 30}, {"10GiB", 10ULL << 30},
                 {"1.5T", 3ULL << 39}};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_true(text_to_size(cases[i].text, &bytes));
        assert_int_equal(bytes, cases[i].bytes);
    }
    const char *refused[] = {"", "G", "-1G", "1.5", "1.G", "1,5G", "1X", "1Gi", "1GG", "16384P"};
    for (size_t i = 0; i < COUNT(refused); i++)
        assert_false(text_to_size(refused[i], &bytes));
}

static void a_swap_is_one_slip(void **state)
{
    (void)state;
    assert_int_equal(text_distance("mount", "mount"), 0);
    assert_int_equal(text_distance("mount", "muont"), 1);
    assert_int_equal(text_distance("mount", "mnt"), 2);
    assert_int_equal(text_distance("", "net"), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(escaping_keeps_letters_and_defuses_the_rest),
        cmocka_unit_test(numbers_are_plain_and_bounded),
        cmocka_unit_test(sizes_take_units),
        cmocka_unit_test(a_swap_is_one_slip),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
