/* Calls each of libkrac's functions. Takes the homes of Alice and Bob, whose peers are running. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "tests/unit/unit.h"

#include <krac.h>

#define RIVALS 24

static const char *homes[2];
static krac *alice, *bob;

#define assert_krac(call, expected)                                                                \
    do {                                                                                           \
        krac_status status_ = (call);                                                              \
        if (status_ != (expected))                                                                 \
            fail_msg("%s gave %d: %s", #call, status_, krac_message());                            \
        assert_int_equal(*krac_message() != '\0', status_ != KRAC_OK);                             \
    } while (0)

static int open_both(void **state)
{
    (void)state;
    return krac_open(&alice, homes[0]) != KRAC_OK || krac_open(&bob, homes[1]) != KRAC_OK;
}

static int close_both(void **state)
{
    (void)state;
    krac_close(alice);
    krac_close(bob);
    return 0;
}

static void assert_value(krac *user, const char *name, const char *expected)
{
    void *value = NULL;
    size_t size = 0;
    assert_krac(krac_get(user, name, &value, &size), KRAC_OK);
    assert_int_equal(size, strlen(expected));
    assert_string_equal(value, expected);
    krac_free(value);
}

static void share_and_revoke(const char *name, unsigned mechanism)
{
    char *authenticator = NULL;
    char *key = NULL;
    void *value = NULL;
    size_t size = 0;
    assert_krac(krac_put(alice, name, "one", 3, mechanism), KRAC_OK);
    assert_krac(krac_get(bob, name, &value, &size), KRAC_DENIED);
    if (mechanism != KRAC_PK) {
        assert_krac(krac_set(alice, name, "bob", KRAC_READ, NULL, 0), KRAC_INVALID);
        assert_krac(krac_make_authenticator(bob, name, 0, &authenticator), KRAC_OK);
    }
    assert_krac(krac_set(alice, name, "bob", KRAC_READ | KRAC_WRITE, authenticator, 0), KRAC_OK);
    if (mechanism != KRAC_PK) {
        assert_krac(krac_seal_key(alice, name, "bob", &key), KRAC_OK);
        assert_krac(krac_accept_key(bob, name, key), KRAC_OK);
    }
    assert_value(bob, name, "one");
    assert_krac(krac_put(bob, name, "two", 3, 0), KRAC_OK);
    assert_krac(krac_delete(bob, name), KRAC_DENIED);
    assert_krac(krac_set(alice, name, "bob", 0, NULL, 0), KRAC_OK);
    assert_krac(krac_put(bob, name, "three", 5, 0), KRAC_DENIED);
    assert_krac(krac_get(bob, name, &value, &size), KRAC_DENIED);
    assert_value(alice, name, "two");
    assert_krac(krac_delete(alice, name), KRAC_OK);
    assert_krac(krac_get(alice, name, &value, &size), KRAC_NOT_FOUND);
    assert_null(value);
    krac_free(authenticator);
    krac_free(key);
}

static void test_blocking_forms(void **state)
{
    (void)state;
    share_and_revoke("pk", KRAC_PK);
    share_and_revoke("zkp", KRAC_ZKP);
    share_and_revoke("oth", KRAC_OTH);
}

static void test_errors(void **state)
{
    (void)state;
    static char large[KRAC_VALUE_MAX + 1];
    krac *nobody = alice;
    assert_krac(krac_open(&nobody, "no-such-home"), KRAC_NOT_FOUND);
    assert_null(nobody);
    assert_krac(krac_put(alice, "open", NULL, 0, KRAC_PUBLIC), KRAC_OK);
    assert_krac(krac_put(alice, "open", "x", 1, 0), KRAC_MISMATCH);
    assert_krac(krac_put(alice, "open", "x", 1, KRAC_OTH | KRAC_PUBLIC), KRAC_MISMATCH);
    assert_krac(krac_put(alice, "open", "x", 1, 77), KRAC_UNKNOWN_MECHANISM);
    assert_krac(krac_put(alice, "open", large, sizeof(large), KRAC_PUBLIC), KRAC_TOO_LARGE);
    assert_krac(krac_put(alice, "open", "x", 1, 1U << 20), KRAC_INVALID);
    assert_krac(krac_put(alice, "open", NULL, 1, KRAC_PUBLIC), KRAC_INVALID);
    assert_krac(krac_put(NULL, "open", "x", 1, 0), KRAC_INVALID);
    assert_krac(krac_get(alice, "open", NULL, NULL), KRAC_INVALID);
    assert_krac(krac_delete(alice, ""), KRAC_INVALID);
    assert_krac(krac_set(alice, "open", "bob", 8, NULL, 0), KRAC_INVALID);
    assert_krac(krac_set(alice, "open", "bob", KRAC_WRITE, "rubbish", 0), KRAC_INVALID);
    assert_krac(krac_set(alice, "open", "nobody", KRAC_WRITE, NULL, 0), KRAC_INVALID);
    assert_krac(krac_accept_key(bob, "open", "rubbish"), KRAC_INVALID);
    assert_krac(krac_get_async(alice, "open", NULL, NULL), KRAC_INVALID);
    assert_value(bob, "open", "");
}

/* Each callback starts the next step. */
struct chain {
    unsigned step;
    krac_status statuses[5], blocking;
    char value[8];
    atomic_bool ended;
};

static void take_step(void *context, krac_status status, const void *value, size_t size)
{
    struct chain *chain = context;
    chain->statuses[chain->step++] = status;
    if (value && size < sizeof(chain->value))
        memcpy(chain->value, value, size);
    if (chain->step == 1) {
        chain->blocking = krac_delete(alice, "chain");
        status = krac_set_async(alice, "chain", "bob", KRAC_READ, NULL, 0, take_step, chain);
    } else if (chain->step == 2 || chain->step == 4) {
        status = krac_get_async(bob, "chain", take_step, chain);
    } else if (chain->step == 3) {
        status = krac_delete_async(alice, "chain", take_step, chain);
    } else {
        status = KRAC_FAILED;
    }
    if (status != KRAC_OK)
        chain->ended = true;
}

static void test_callback_forms(void **state)
{
    (void)state;
    struct chain chain = {0};
    char value[] = "linked";
    assert_krac(krac_put_async(alice, "chain", value, 6, 0, take_step, &chain), KRAC_OK);
    memset(value, 0, sizeof(value));
    while (!chain.ended)
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
    const krac_status expected[] = {KRAC_OK, KRAC_OK, KRAC_OK, KRAC_OK, KRAC_NOT_FOUND};
    assert_memory_equal(chain.statuses, expected, sizeof(expected));
    assert_int_equal(chain.blocking, KRAC_INVALID);
    assert_string_equal(chain.value, "linked");
}

static void count_success(void *context, krac_status status, const void *value, size_t size)
{
    (void)value;
    (void)size;
    if (status != KRAC_OK)
        (void)fprintf(stderr, "%s\n", krac_message());
    *(unsigned *)context += status == KRAC_OK;
}

static void test_close_waits_for_rivals_on_one_entry(void **state)
{
    (void)state;
    krac *own = NULL;
    unsigned successes = 0;
    assert_krac(krac_open(&own, homes[0]), KRAC_OK);
    for (unsigned i = 0; i < RIVALS; i++)
        assert_krac(krac_put_async(own, "busy", "same", 4, KRAC_OTH, count_success, &successes),
                    KRAC_OK);
    krac_close(own);
    assert_int_equal(successes, RIVALS);
    assert_value(alice, "busy", "same");
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    homes[0] = argv[1];
    homes[1] = argv[2];
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_blocking_forms),
        cmocka_unit_test(test_errors),
        cmocka_unit_test(test_callback_forms),
        cmocka_unit_test(test_close_waits_for_rivals_on_one_entry),
    };
    return cmocka_run_group_tests(tests, open_both, close_both);
}
