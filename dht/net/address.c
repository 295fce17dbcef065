#include "dht/net/address.h"

#include <arpa/inet.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS "-_."

static bool made_of(const char *text, const char *characters)
{
    return text[0] != '\0' && text[strspn(text, characters)] == '\0';
}

static bool parse_port(struct address *address, const char *text)
{
    size_t length = strlen(text);
    if (!made_of(text, DIGITS) || text[0] == '0' || length >= sizeof(address->port))
        return false;
    memcpy(address->port, text, length + 1);
    return strtol(text, NULL, 10) <= 65535;
}

/* A link-local address may end in %interface. */
static bool is_ipv6(const char *host)
{
    char bare[INET6_ADDRSTRLEN] = "";
    size_t length = strcspn(host, "%");
    if (length >= sizeof(bare) || (host[length] && !made_of(host + length + 1, NAME_CHARACTERS)))
        return false;
    memcpy(bare, host, length);
    struct in6_addr parsed;
    return inet_pton(AF_INET6, bare, &parsed) == 1;
}

static bool is_name_or_ipv4(const char *host)
{
    struct in_addr parsed;
    if (made_of(host, DIGITS "."))
        return inet_pton(AF_INET, host, &parsed) == 1;
    return made_of(host, NAME_CHARACTERS) && host[0] != '.' && host[0] != '-' &&
           !strstr(host, "..");
}

static bool parse_host(struct address *address, const char *text, size_t length)
{
    bool bracketed = length >= 2 && text[0] == '[' && text[length - 1] == ']';
    if (bracketed) {
        text++;
        length -= 2;
    }
    if (length > ADDRESS_HOST_MAX)
        return false;
    memcpy(address->host, text, length);
    return bracketed ? is_ipv6(address->host) : is_name_or_ipv4(address->host);
}

enum status address_parse(struct address *address, const char *text, struct error *error)
{
    *address = (struct address){0};
    const char *colon = strrchr(text, ':');
    if (!colon || strchr(colon, ']'))
        return fail(error, STATUS_INVALID, "the address '%.300s' has no port; write HOST:PORT",
                    text);
    if (!parse_host(address, text, (size_t)(colon - text)))
        return fail(error, STATUS_INVALID,
                    "the address '%.300s' has no valid host; write NAME:PORT, IPV4:PORT or "
                    "[IPV6]:PORT",
                    text);
    if (!parse_port(address, colon + 1))
        return fail(error, STATUS_INVALID, "the address '%.300s' needs a port from 1 to 65535",
                    text);
    return STATUS_OK;
}

bool address_is_numeric(const struct address *address)
{
    return made_of(address->host, DIGITS ".") || strchr(address->host, ':');
}

void address_format(char text[ADDRESS_TEXT_SIZE], const struct sockaddr *socket_address)
{
    char host[INET6_ADDRSTRLEN] = "";
    if (socket_address->sa_family == AF_INET) {
        const struct sockaddr_in *four = (const struct sockaddr_in *)socket_address;
        (void)inet_ntop(AF_INET, &four->sin_addr, host, sizeof(host));
        (void)snprintf(text, ADDRESS_TEXT_SIZE, "%s:%u", host, ntohs(four->sin_port));
    } else if (socket_address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *six = (const struct sockaddr_in6 *)socket_address;
        (void)inet_ntop(AF_INET6, &six->sin6_addr, host, sizeof(host));
        (void)snprintf(text, ADDRESS_TEXT_SIZE, "[%s]:%u", host, ntohs(six->sin6_port));
    } else {
        (void)snprintf(text, ADDRESS_TEXT_SIZE, "an unknown address");
    }
}
