#include "tools/local_ports.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/disk.h"

#define PORT_FIRST 10000
#define PORT_COUNT (65536 - PORT_FIRST)
#define PORT_ATTEMPTS 1000

/* Whether the kernel may hand this port to an outgoing connection while the peers are stopped. */
static bool port_is_ephemeral(unsigned long port)
{
    unsigned long first = 32768;
    unsigned long last = 60999;
    struct buffer range CLEANUP(buffer_free) = {0};
    struct error ignored;
    enum status status = disk_read("/proc/sys/net/ipv4/ip_local_port_range", 64, &range, &ignored);
    put_u8(&range, '\0');
    if (status == STATUS_OK && !range.failed) {
        char *rest;
        first = strtoul((const char *)range.data, &rest, 10);
        last = strtoul(rest, NULL, 10);
    }
    return port >= first && port <= last;
}

bool local_port_is_free(unsigned long port)
{
    const int on = 1;
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int probe CLEANUP(disk_close) = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return probe >= 0 && setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
           bind(probe, (const struct sockaddr *)&address, sizeof(address)) == 0;
}

static bool address_is_listed(const struct roster *roster, const char *address)
{
    for (uint32_t i = 0; i < roster->peer_count; i++)
        if (strcmp(roster->peers[i].address, address) == 0)
            return true;
    return false;
}

enum status local_port_choose(char address[ADDRESS_TEXT_SIZE], const struct roster *roster,
                              struct error *error)
{
    for (unsigned attempt = 0; attempt < PORT_ATTEMPTS; attempt++) {
        unsigned long port = PORT_FIRST + (unsigned long)(random_u64() % PORT_COUNT);
        /* Some machines make every port ephemeral, so in the end take any. */
        if (attempt < PORT_ATTEMPTS / 2 && port_is_ephemeral(port))
            continue;
        (void)snprintf(address, ADDRESS_TEXT_SIZE, "127.0.0.1:%lu", port);
        if (local_port_is_free(port) && !address_is_listed(roster, address))
            return STATUS_OK;
    }
    return fail(error, STATUS_IO,
                "cannot listen on any port of 127.0.0.1; check that the loopback interface is up");
}
