#include "dht/net/lookup.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "dht/thread.h"

#define RUNNING_MAX 256

struct lookup {
    struct address address;
    atomic_uint references; /* one is its thread's */
    atomic_bool ended;
    int code;
    struct addrinfo *addresses;
    struct lookup *next; /* lock */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct lookup *running; /* lock */

void lookup_drop(struct lookup **lookup)
{
    struct lookup *dropped = *lookup;
    *lookup = NULL;
    if (!dropped || --dropped->references)
        return;
    if (dropped->addresses)
        freeaddrinfo(dropped->addresses);
    free(dropped);
}

static void *run(void *context)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct lookup *lookup = context;
    lookup->code =
        getaddrinfo(lookup->address.host, lookup->address.port, &hints, &lookup->addresses);
    pthread_mutex_lock(&lock);
    LL_DELETE(running, lookup);
    pthread_mutex_unlock(&lock);
    lookup->ended = true;
    lookup_drop(&lookup);
    return NULL;
}

/* Holds the lock. */
static struct lookup *find_or_start(const struct address *address)
{
    unsigned count = 0;
    for (struct lookup *lookup = running; lookup; lookup = lookup->next, count++) {
        if (strcmp(lookup->address.host, address->host) == 0 &&
            strcmp(lookup->address.port, address->port) == 0) {
            lookup->references++;
            return lookup;
        }
    }
    struct lookup *lookup = count < RUNNING_MAX ? malloc(sizeof(*lookup)) : NULL;
    if (!lookup)
        return NULL;
    *lookup = (struct lookup){.address = *address, .references = 2};
    pthread_t thread;
    if (thread_start(&thread, run, lookup) != STATUS_OK) {
        free(lookup);
        return NULL;
    }
    pthread_detach(thread);
    LL_PREPEND(running, lookup);
    return lookup;
}

struct lookup *lookup_start(const struct address *address)
{
    pthread_mutex_lock(&lock);
    struct lookup *lookup = find_or_start(address);
    pthread_mutex_unlock(&lock);
    return lookup;
}

bool lookup_result(const struct lookup *lookup, int *code, const struct addrinfo **addresses)
{
    if (!lookup->ended)
        return false;
    *code = lookup->code;
    *addresses = lookup->addresses;
    return true;
}
