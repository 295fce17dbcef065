#include "dht/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <string.h>
#include <unistd.h>

#include "dht/net/address.h"

static bool is_loopback(const struct addrinfo *address)
{
    if (address->ai_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address->ai_addr)->sin6_addr);
    const struct sockaddr_in *four = (const struct sockaddr_in *)address->ai_addr;
    return ntohl(four->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

/* A hosts file may give one address twice. */
static bool is_repeat(const struct addrinfo *first, const struct addrinfo *address)
{
    for (const struct addrinfo *other = first; other != address; other = other->ai_next)
        if (other->ai_addrlen == address->ai_addrlen &&
            memcmp(other->ai_addr, address->ai_addr, address->ai_addrlen) == 0)
            return true;
    return false;
}

/* -1 if none of its sockets is bound to the address. */
static int find_socket(const struct listener *listener, const void *address, socklen_t size)
{
    for (size_t i = 0; i < listener->count; i++) {
        union socket_address bound = {0};
        socklen_t bound_size = sizeof(bound);
        if (getsockname(listener->fds[i], &bound.any, &bound_size) == 0 && bound_size == size &&
            memcmp(&bound, address, size) == 0)
            return listener->fds[i];
    }
    return -1;
}

/* Returns -1, with errno set, if it fails. */
static int open_socket(const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    const int on = 1;
    const int off = 0;
    (void)setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    if (address->ai_family == AF_INET6) /* so that [::] takes IPv4 too */
        (void)setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof(off));
    if (bind(fd, address->ai_addr, address->ai_addrlen) != 0 || listen(fd, SOMAXCONN) != 0) {
        int number = errno;
        (void)close(fd);
        errno = number;
        return -1;
    }
    return fd;
}

/* Returns 0 or an errno value. */
static int add_socket(struct listener *listener, const struct listener *old,
                      const struct addrinfo *address)
{
    int shared = find_socket(old, address->ai_addr, address->ai_addrlen);
    int fd = shared < 0 ? open_socket(address) : fcntl(shared, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    listener->fds[listener->count++] = fd;
    listener->loopback_only = listener->loopback_only && is_loopback(address);
    return 0;
}

static enum status explain(int number, const char *address, struct error *error)
{
    if (number == EADDRINUSE)
        return fail(error, STATUS_BUSY,
                    "cannot listen on %s: the port is in use; stop the program that has it, or "
                    "choose another with --listen",
                    address);
    if (number == EACCES)
        return fail(error, STATUS_DENIED,
                    "cannot listen on %s: permission denied; choose a port above 1023", address);
    if (number == EADDRNOTAVAIL || number == EAFNOSUPPORT)
        return fail(error, STATUS_NOT_FOUND,
                    "cannot listen on %s: it is not an address of this machine", address);
    return fail(error, STATUS_IO, "cannot listen on %s: %s", address, strerror(number));
}

enum status listener_open(struct listener *listener, const char *address, struct error *error)
{
    *listener = (struct listener){0};
    struct address parsed;
    TRY(address_parse(&parsed, address, error));
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int code = getaddrinfo(parsed.host, parsed.port, &hints, &found);
    if (code != 0)
        return fail(error, STATUS_NOT_FOUND, "cannot listen on %s: %s", address,
                    gai_strerror(code));
    enum status status = listener_reopen(listener, &(struct listener){0}, address, found, error);
    freeaddrinfo(found);
    return status;
}

enum status listener_reopen(struct listener *listener, const struct listener *old,
                            const char *address, const struct addrinfo *found, struct error *error)
{
    *listener = (struct listener){.loopback_only = true};
    /* Some of a name's addresses may be elsewhere, but none may belong to another program. */
    int number = 0;
    for (const struct addrinfo *at = found; at && number != EADDRINUSE; at = at->ai_next)
        if (listener->count < LISTENER_SOCKETS_MAX && !is_repeat(found, at))
            number = add_socket(listener, old, at);
    if (listener->count && number != EADDRINUSE)
        return STATUS_OK;
    listener_close(listener);
    return explain(number, address, error);
}

bool listener_same(const struct listener *a, const struct listener *b)
{
    for (size_t i = 0; i < a->count; i++) {
        union socket_address bound = {0};
        socklen_t size = sizeof(bound);
        if (getsockname(a->fds[i], &bound.any, &size) != 0 || find_socket(b, &bound, size) < 0)
            return false;
    }
    return a->count == b->count;
}

void listener_close(struct listener *listener)
{
    while (listener->count)
        (void)close(listener->fds[--listener->count]);
}
