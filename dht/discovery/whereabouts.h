/* The addresses at which a peer may be reached. IPv4 hosts are kept in their IPv6-mapped form. */
#pragma once

#include <stdint.h>

#include "dht/net/address.h"
#include "dht/net/listener.h"

#define HOSTS_MAX 8

/* Start from {0}. The likeliest host comes first. */
struct whereabouts {
    uint16_t port;
    unsigned count;
    struct in6_addr hosts[HOSTS_MAX];
};

#define WHEREABOUTS_TEXT_SIZE ((size_t)HOSTS_MAX * (ADDRESS_TEXT_SIZE + 2))

/* False for what names no single machine from elsewhere: a wildcard, multicast, link-local. */
bool host_is_usable(const struct in6_addr *host);

/* Leaves out a host that is unusable, is there already, or does not fit. */
void whereabouts_add(struct whereabouts *whereabouts, const struct sockaddr *address);
bool whereabouts_include(const struct whereabouts *whereabouts, const struct sockaddr *address);
bool whereabouts_equal(const struct whereabouts *a, const struct whereabouts *b);
union socket_address whereabouts_at(const struct whereabouts *whereabouts, unsigned position);
void whereabouts_format(char text[WHEREABOUTS_TEXT_SIZE], const struct whereabouts *whereabouts);

/* For a peer that was given no address: every interface, at port 7654 or the next one free. */
enum status listen_anywhere(struct listener *listener, char address[ADDRESS_TEXT_SIZE],
                            struct error *error);

/* What a peer listens on. */
struct bindings {
    uint16_t port;
    bool any_ipv4, any_ipv6, loopback_only;
    struct whereabouts named;
};

void bindings_of(struct bindings *bindings, const struct listener *listener);
/*
 * Where such a peer is now: the addresses that others have `seen` it at, if they are a router's,
 * and then its own.
 */
void whereabouts_now(struct whereabouts *whereabouts, const struct bindings *bindings,
                     const struct whereabouts *seen);
