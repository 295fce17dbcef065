/* Listening sockets for every address that a HOST:PORT stands for. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "acl/status.h"

#define LISTENER_SOCKETS_MAX 8

struct addrinfo;

struct listener {
    int fds[LISTENER_SOCKETS_MAX]; /* non-blocking */
    size_t count;
    bool loopback_only;
};

/* STATUS_BUSY if the port is in use, STATUS_NOT_FOUND if the host is not this machine. */
enum status listener_open(struct listener *listener, const char *address, struct error *error);
/* The same for an address that has been looked up. It shares those of `old`'s sockets that fit. */
enum status listener_reopen(struct listener *listener, const struct listener *old,
                            const char *address, const struct addrinfo *found, struct error *error);
/* Whether both listen at the same addresses. */
bool listener_same(const struct listener *a, const struct listener *b);
void listener_close(struct listener *listener);
