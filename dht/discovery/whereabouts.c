#include "dht/discovery/whereabouts.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>

#define DEFAULT_PORT 7654
#define DEFAULT_PORTS 100
#define MAPPED_OFFSET 12 /* of the IPv4 address within its IPv6-mapped form */
#define SEEN_HOSTS_MAX 2 /* one of each family */

/* The unspecified address if it is of neither family. */
static struct in6_addr host_of(const struct sockaddr *address)
{
    struct in6_addr host = {0};
    if (address->sa_family == AF_INET6)
        return ((const struct sockaddr_in6 *)address)->sin6_addr;
    if (address->sa_family == AF_INET) {
        host.s6_addr[MAPPED_OFFSET - 2] = host.s6_addr[MAPPED_OFFSET - 1] = 0xff;
        memcpy(&host.s6_addr[MAPPED_OFFSET], &((const struct sockaddr_in *)address)->sin_addr,
               sizeof(struct in_addr));
    }
    return host;
}

bool host_is_usable(const struct in6_addr *host)
{
    const uint8_t *four = &host->s6_addr[MAPPED_OFFSET];
    if (IN6_IS_ADDR_V4MAPPED(host))
        return four[0] != 0 && four[0] < 224 && !(four[0] == 169 && four[1] == 254);
    return !IN6_IS_ADDR_UNSPECIFIED(host) && !IN6_IS_ADDR_MULTICAST(host) &&
           !IN6_IS_ADDR_LINKLOCAL(host);
}

static bool is_loopback(const struct in6_addr *host)
{
    return IN6_IS_ADDR_LOOPBACK(host) ||
           (IN6_IS_ADDR_V4MAPPED(host) && host->s6_addr[MAPPED_OFFSET] == IN_LOOPBACKNET);
}

static bool has_host(const struct whereabouts *whereabouts, struct in6_addr host)
{
    for (unsigned i = 0; i < whereabouts->count; i++)
        if (IN6_ARE_ADDR_EQUAL(&whereabouts->hosts[i], &host))
            return true;
    return false;
}

static void add_host(struct whereabouts *whereabouts, struct in6_addr host)
{
    if (whereabouts->count < HOSTS_MAX && host_is_usable(&host) && !has_host(whereabouts, host))
        whereabouts->hosts[whereabouts->count++] = host;
}

bool whereabouts_include(const struct whereabouts *whereabouts, const struct sockaddr *address)
{
    return has_host(whereabouts, host_of(address));
}

void whereabouts_add(struct whereabouts *whereabouts, const struct sockaddr *address)
{
    add_host(whereabouts, host_of(address));
}

bool whereabouts_equal(const struct whereabouts *a, const struct whereabouts *b)
{
    return a->port == b->port && a->count == b->count &&
           memcmp(a->hosts, b->hosts, a->count * sizeof(struct in6_addr)) == 0;
}

union socket_address whereabouts_at(const struct whereabouts *whereabouts, unsigned position)
{
    const struct in6_addr *host = &whereabouts->hosts[position];
    union socket_address address = {
        .six = {.sin6_family = AF_INET6, .sin6_port = htons(whereabouts->port)}};
    if (IN6_IS_ADDR_V4MAPPED(host)) {
        address.four.sin_family = AF_INET;
        memcpy(&address.four.sin_addr, &host->s6_addr[MAPPED_OFFSET], sizeof(struct in_addr));
    } else {
        address.six.sin6_addr = *host;
    }
    return address;
}

void whereabouts_format(char text[WHEREABOUTS_TEXT_SIZE], const struct whereabouts *whereabouts)
{
    text[0] = '\0';
    for (unsigned i = 0; i < whereabouts->count; i++) {
        union socket_address address = whereabouts_at(whereabouts, i);
        char one[ADDRESS_TEXT_SIZE];
        address_format(one, &address.any);
        size_t used = strlen(text);
        (void)snprintf(text + used, WHEREABOUTS_TEXT_SIZE - used, "%s%s", i ? ", " : "", one);
    }
}

enum status listen_anywhere(struct listener *listener, char address[ADDRESS_TEXT_SIZE],
                            struct error *error)
{
    enum status status = STATUS_BUSY;
    for (unsigned i = 0; status == STATUS_BUSY && i < DEFAULT_PORTS; i++) {
        (void)snprintf(address, ADDRESS_TEXT_SIZE, "[::]:%u", DEFAULT_PORT + i);
        status = listener_open(listener, address, error);
        if (status != STATUS_NOT_FOUND) /* else the machine has no IPv6 */
            continue;
        (void)snprintf(address, ADDRESS_TEXT_SIZE, "0.0.0.0:%u", DEFAULT_PORT + i);
        status = listener_open(listener, address, error);
    }
    return status;
}

void bindings_of(struct bindings *bindings, const struct listener *listener)
{
    *bindings = (struct bindings){.loopback_only = listener->loopback_only};
    for (size_t i = 0; i < listener->count; i++) {
        union socket_address bound = {0};
        socklen_t size = sizeof(bound);
        if (getsockname(listener->fds[i], &bound.any, &size) != 0)
            continue;
        bool six = bound.any.sa_family == AF_INET6;
        bindings->port = ntohs(six ? bound.six.sin6_port : bound.four.sin_port);
        bindings->any_ipv6 |= six && IN6_IS_ADDR_UNSPECIFIED(&bound.six.sin6_addr);
        bindings->any_ipv4 |= bindings->any_ipv6 || (!six && !bound.four.sin_addr.s_addr);
        whereabouts_add(&bindings->named, &bound.any);
    }
}

static bool is_own(const struct ifaddrs *interfaces, const struct in6_addr *host)
{
    for (const struct ifaddrs *at = interfaces; at; at = at->ifa_next) {
        struct in6_addr own = at->ifa_addr ? host_of(at->ifa_addr) : in6addr_any;
        if (IN6_ARE_ADDR_EQUAL(&own, host))
            return true;
    }
    return is_loopback(host);
}

static bool wildcard_covers(const struct bindings *bindings, const struct in6_addr *host)
{
    return IN6_IS_ADDR_V4MAPPED(host) ? bindings->any_ipv4 : bindings->any_ipv6;
}

static void add_interfaces(struct whereabouts *whereabouts, const struct bindings *bindings,
                           const struct ifaddrs *interfaces, bool loopback)
{
    for (const struct ifaddrs *at = interfaces; at; at = at->ifa_next) {
        struct in6_addr host = at->ifa_addr ? host_of(at->ifa_addr) : in6addr_any;
        if (at->ifa_flags & IFF_RUNNING && is_loopback(&host) == loopback &&
            wildcard_covers(bindings, &host))
            add_host(whereabouts, host);
    }
}

void whereabouts_now(struct whereabouts *whereabouts, const struct bindings *bindings,
                     const struct whereabouts *seen)
{
    *whereabouts = (struct whereabouts){0};
    struct ifaddrs *interfaces = NULL;
    if (getifaddrs(&interfaces) != 0)
        interfaces = NULL;
    /* One of its own that others have seen goes first too: it is the one with a route. */
    for (unsigned i = 0; i < seen->count && whereabouts->count < SEEN_HOSTS_MAX; i++) {
        const struct in6_addr *host = &seen->hosts[i];
        bool own = is_own(interfaces, host);
        if (own ? !is_loopback(host) && wildcard_covers(bindings, host) : !bindings->loopback_only)
            add_host(whereabouts, *host);
    }
    for (unsigned i = 0; i < bindings->named.count; i++)
        add_host(whereabouts, bindings->named.hosts[i]);
    add_interfaces(whereabouts, bindings, interfaces, false);
    if (!whereabouts->count)
        add_interfaces(whereabouts, bindings, interfaces, true);
    whereabouts->port = whereabouts->count ? bindings->port : 0;
    if (interfaces)
        freeifaddrs(interfaces);
}
