/* Connecting while the resolver hangs. */
#include <netdb.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "dht/thread.h"
#include "tests/unit/loopback.h"

#define HANGING_NAMES 8

int fake_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found) __asm__("__wrap_getaddrinfo");
int real_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found) __asm__("__real_getaddrinfo");

static atomic_bool server_is_dead;
static atomic_uint hanging;

/* Names that start with "far" need the name server. All lead to this machine. */
int fake_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                     struct addrinfo **found)
{
    if (hints->ai_flags & AI_NUMERICHOST)
        return real_getaddrinfo(host, port, hints, found);
    if (strncmp(host, "far", 3) == 0 && server_is_dead) {
        hanging++;
        while (server_is_dead)
            sleep_ms(1);
        hanging--;
    }
    return real_getaddrinfo("127.0.0.1", port, hints, found);
}

static void name_the_peer(struct loopback *net, const char *stem, unsigned number)
{
    (void)snprintf(net->peer.address, sizeof(net->peer.address), "%s%u.invalid:%u", stem, number,
                   net->port);
}

static void revive_server(struct loopback *net)
{
    server_is_dead = false;
    RUN_UNTIL(net, hanging == 0);
}

static void names_that_hang_hold_up_no_other(void **state)
{
    struct loopback *net = *state;
    loopback_start_server(net, 0, 0);
    server_is_dead = true;
    for (unsigned i = 0; i < HANGING_NAMES; i++) {
        name_the_peer(net, "far", i);
        pool_connect(net->pool, 0, LANE_METADATA);
        pool_connect(net->pool, 0, LANE_BULK);
        RUN_UNTIL(net, hanging > i);
        loopback_renew_pool(net);
    }
    name_the_peer(net, "near", 0);
    loopback_connect(net, LANE_METADATA);
    assert_int_equal(hanging, HANGING_NAMES);
    revive_server(net);
}

static void a_peer_that_was_reached_needs_no_name_server(void **state)
{
    struct loopback *net = *state;
    loopback_start_server(net, 0, 0);
    name_the_peer(net, "far", 0);
    loopback_connect(net, LANE_METADATA);
    server_is_dead = true;
    pool_connect(net->pool, 0, LANE_BULK);
    RUN_UNTIL(net, net->ups == 2 && hanging);
    assert_int_equal(net->downs, 0);
    revive_server(net);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        loopback_test(names_that_hang_hold_up_no_other),
        loopback_test(a_peer_that_was_reached_needs_no_name_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
