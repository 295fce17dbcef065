/* HOST:PORT, where HOST is a name, an IPv4 address, or an IPv6 address in brackets. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <sys/socket.h>

#include "acl/status.h"

#define ADDRESS_HOST_MAX 254 /* the longest name, with its final dot */
#define ADDRESS_TEXT_SIZE 64 /* holds any numeric HOST:PORT */

/* In the form that getaddrinfo() takes. */
struct address {
    char host[ADDRESS_HOST_MAX + 1]; /* without brackets */
    char port[sizeof("65535")];
};

union socket_address {
    struct sockaddr_in6 six; /* the largest, so that {0} clears it all */
    struct sockaddr_in four;
    struct sockaddr any;
};

/* Checks the spelling only, and looks nothing up. STATUS_INVALID if it is wrong. */
enum status address_parse(struct address *address, const char *text, struct error *error);

/* Whether the host of a parsed address is no name. */
bool address_is_numeric(const struct address *address);

/* Spells a socket's address as HOST:PORT. */
void address_format(char text[ADDRESS_TEXT_SIZE], const struct sockaddr *socket_address);
