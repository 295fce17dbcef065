/*
 * Looks a name up on a thread of its own, since the resolver can neither be stopped nor hurried:
 * in a shared pool, names that hang would hold up those that do not. Any thread may call in.
 */
#pragma once

#include <netdb.h>
#include <stdbool.h>

#include "dht/net/address.h"

struct lookup;

/* Joins a running lookup of the same name, if any. NULL if there are too many, or no memory. */
struct lookup *lookup_start(const struct address *address);
/* False while it runs. Then gives getaddrinfo()'s code, and its addresses, which are borrowed. */
bool lookup_result(const struct lookup *lookup, int *code, const struct addrinfo **addresses);
/* Clears *lookup, which may be NULL. Never waits. */
void lookup_drop(struct lookup **lookup);
