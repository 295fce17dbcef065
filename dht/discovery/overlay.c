#include "dht/discovery/overlay.h"

#include <errno.h>
#include <netdb.h>
#include <opendht/opendht_c.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dht/discovery/descriptors.h"
#include "dht/health/shared_library.h"
#include "dht/net/lookup.h"
#include "dht/thread.h"

/* OpenDHT queues them without a bound while it is not connected. */
#define OPERATIONS_MAX 256
#define PINGS_PER_NAME_MAX 4
#define LOOKUP_POLL_MS 2
#define CONFIG_BYTES_MAX 1024

#define FUNCTIONS(X)                                                                               \
    X(dht_runner_config_default)                                                                   \
    X(dht_runner_new)                                                                              \
    X(dht_runner_run_config)                                                                       \
    X(dht_runner_delete)                                                                           \
    X(dht_runner_ping)                                                                             \
    X(dht_runner_get)                                                                              \
    X(dht_runner_put)                                                                              \
    X(dht_runner_get_public_address)                                                               \
    X(dht_value_new)                                                                               \
    X(dht_value_get_data)                                                                          \
    X(dht_value_unref)

struct opendht {
    FUNCTIONS(IMPORT_POINTER)
};

#define IMPORT(name) IMPORT_INTO(struct opendht, name)
static const struct import imports[] = {FUNCTIONS(IMPORT)};

/* These agree on all that is used here, so any of them serves, whichever gave the header. */
static const char *const sonames[] = {"libopendht-c.so.4", "libopendht-c.so.3",
                                      "libopendht-c.so.2"};

struct overlay {
    struct opendht api;
    struct overlay_events events;
    dht_runner *runner;
    atomic_uint operations;
    dht_value *slots[OVERLAY_SLOTS];
    struct lookup *lookups[COUNT(((struct rendezvous *)NULL)->bootstrap)]; /* still running */

    pthread_t owner;
    bool has_owner;
    sem_t opened, closing;
};

/* Lives on the stack of overlay_open(), until `opened`. */
struct opening {
    struct overlay *overlay;
    const struct hash *id;
    uint16_t port;
    enum status status;
    struct error *error;
};

static enum status load(struct opendht *api, struct error *error)
{
    for (size_t i = 0; i < COUNT(sonames); i++)
        if (shared_library_load(api, sonames[i], imports, COUNT(imports), error) == STATUS_OK)
            return STATUS_OK;
    return fail(error, STATUS_UNSUPPORTED,
                OVERLAY_MISSING ", and no libopendht-c.so.2, 3 or 4 can be loaded");
}

enum status overlay_check(struct error *error)
{
    struct opendht api;
    return load(&api, error);
}

static dht_infohash shorten(const struct hash *hash)
{
    dht_infohash shortened;
    memcpy(shortened.d, hash->bytes, sizeof(shortened.d));
    return shortened;
}

static enum status start(struct overlay *overlay, const struct hash *id, uint16_t port,
                         struct error *error)
{
    const struct opendht *api = &overlay->api;
    if (!descriptors_make_private())
        return fail(error, STATUS_IO, "too many open files for OpenDHT, which uses select()");
    /* Its tail has grown without a new soname. The node's id has always come first. */
    union {
        dht_runner_config config;
        char room[CONFIG_BYTES_MAX];
    } padded;
    /* The defaults have no proxy, no multicast discovery and no bootstrap node. */
    api->dht_runner_config_default(&padded.config);
    padded.config.dht_config.node_config.node_id = shorten(id);
    overlay->runner = api->dht_runner_new();
    if (api->dht_runner_run_config(overlay->runner, port, &padded.config) != 0)
        return fail(error, STATUS_BUSY, "OpenDHT cannot have UDP port %u", port);
    return STATUS_OK;
}

/*
 * Before 3.2 OpenDHT uses select(), and aborts on a descriptor above 1023. So its threads get a
 * table of their own, which they inherit from this one. Only starting and deleting a runner touch a
 * descriptor on the caller's thread; the other calls queue work, and may come from anywhere.
 */
static void *own_runner(void *context)
{
    struct opening *opening = context;
    struct overlay *overlay = opening->overlay;
    opening->status = start(overlay, opening->id, opening->port, opening->error);
    (void)sem_post(&overlay->opened);
    (void)TEMP_FAILURE_RETRY(sem_wait(&overlay->closing));
    if (overlay->runner)
        overlay->api.dht_runner_delete(overlay->runner);
    return NULL;
}

static enum status run_owner(struct opening *opening)
{
    struct overlay *overlay = opening->overlay;
    TRY(load(&overlay->api, opening->error));
    overlay->has_owner = thread_start(&overlay->owner, own_runner, opening) == STATUS_OK;
    if (!overlay->has_owner)
        return fail(opening->error, STATUS_NO_MEMORY, "cannot start a thread");
    (void)TEMP_FAILURE_RETRY(sem_wait(&overlay->opened));
    return opening->status;
}

enum status overlay_open(struct overlay **overlay, const struct hash *id, uint16_t port,
                         const struct overlay_events *events, struct error *error)
{
    *overlay = calloc(1, sizeof(**overlay));
    if (!*overlay)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    (*overlay)->events = *events;
    (void)sem_init(&(*overlay)->opened, 0, 0);
    (void)sem_init(&(*overlay)->closing, 0, 0);
    enum status status = run_owner(&(struct opening){*overlay, id, port, STATUS_OK, error});
    if (status != STATUS_OK)
        overlay_close(overlay);
    return status;
}

void overlay_close(struct overlay **overlay)
{
    struct overlay *closing = *overlay;
    *overlay = NULL;
    if (!closing)
        return;
    (void)sem_post(&closing->closing);
    if (closing->has_owner)
        pthread_join(closing->owner, NULL);
    for (unsigned slot = 0; slot < OVERLAY_SLOTS; slot++)
        if (closing->slots[slot])
            closing->api.dht_value_unref(closing->slots[slot]);
    for (size_t i = 0; i < COUNT(closing->lookups); i++)
        lookup_drop(&closing->lookups[i]);
    (void)sem_destroy(&closing->opened);
    (void)sem_destroy(&closing->closing);
    free(closing);
}

static void on_pong(bool ok, void *context)
{
    const struct overlay *overlay = context;
    if (ok && overlay->events.answered)
        overlay->events.answered(overlay->events.context);
}

static void ping(struct overlay *overlay, const struct addrinfo *found)
{
    unsigned left = PINGS_PER_NAME_MAX;
    for (const struct addrinfo *at = found; at && left > 0; at = at->ai_next, left--)
        overlay->api.dht_runner_ping(overlay->runner, at->ai_addr, at->ai_addrlen, on_pong,
                                     overlay);
}

/* Returns whether it has begun to look a name up. */
static bool greet(struct overlay *overlay, const char *text, struct lookup **lookup, bool names)
{
    const struct addrinfo numeric = {.ai_socktype = SOCK_DGRAM,
                                     .ai_flags = AI_NUMERICSERV | AI_NUMERICHOST};
    struct address address;
    struct error ignored;
    struct addrinfo *found = NULL;
    if (address_parse(&address, text, &ignored) != STATUS_OK)
        return false;
    if (getaddrinfo(address.host, address.port, &numeric, &found) == 0) {
        ping(overlay, found);
        freeaddrinfo(found);
        return false;
    }
    if (!names || *lookup)
        return false;
    *lookup = lookup_start(&address);
    return true;
}

/* Pings what the lookups that have ended found. Returns whether any still runs. */
static bool collect(struct overlay *overlay)
{
    bool running = false;
    for (size_t i = 0; i < COUNT(overlay->lookups); i++) {
        int code = 0;
        const struct addrinfo *found = NULL;
        if (overlay->lookups[i] && lookup_result(overlay->lookups[i], &code, &found)) {
            ping(overlay, code == 0 ? found : NULL);
            lookup_drop(&overlay->lookups[i]);
        }
        running |= overlay->lookups[i] != NULL;
    }
    return running;
}

void overlay_greet(struct overlay *overlay, const struct rendezvous *rendezvous,
                   uint64_t patience_ms)
{
    bool begun = false;
    for (unsigned i = 0; i < rendezvous->bootstrap_count; i++)
        begun |= greet(overlay, rendezvous->bootstrap[i], &overlay->lookups[i], patience_ms > 0);
    for (uint64_t waited_ms = 0; collect(overlay) && begun && waited_ms < patience_ms;
         waited_ms += LOOKUP_POLL_MS)
        sleep_ms(LOOKUP_POLL_MS);
}

static bool begin_operation(struct overlay *overlay)
{
    if (overlay->operations >= OPERATIONS_MAX)
        return false;
    overlay->operations++;
    return true;
}

static void on_done(bool ok, void *context)
{
    (void)ok;
    struct overlay *overlay = context;
    if (--overlay->operations == 0 && overlay->events.idle)
        overlay->events.idle(overlay->events.context);
}

static struct bytes bytes_of_value(const struct overlay *overlay, const dht_value *value)
{
    dht_data_view view = overlay->api.dht_value_get_data(value);
    return (struct bytes){view.data, view.size};
}

static bool on_value(const dht_value *value, void *context)
{
    const struct overlay *overlay = context;
    if (overlay->events.value)
        overlay->events.value(overlay->events.context, bytes_of_value(overlay, value));
    return true;
}

void overlay_get(struct overlay *overlay, const struct hash *key)
{
    dht_infohash where = shorten(key);
    if (begin_operation(overlay))
        overlay->api.dht_runner_get(overlay->runner, &where, on_value, on_done, overlay);
}

static void on_stored(bool ok, void *context)
{
    const struct overlay *overlay = context;
    if (ok && overlay->events.stored)
        overlay->events.stored(overlay->events.context);
    on_done(ok, context);
}

void overlay_put(struct overlay *overlay, unsigned slot, const struct hash *key, struct bytes value)
{
    /* OpenDHT gives a value its id at the first put, and knows a renewal by that. */
    dht_value **held = &overlay->slots[slot];
    if (*held && !bytes_equal(bytes_of_value(overlay, *held), value)) {
        overlay->api.dht_value_unref(*held);
        *held = NULL;
    }
    if (!*held)
        *held = overlay->api.dht_value_new(value.data, value.size);
    dht_infohash where = shorten(key);
    if (begin_operation(overlay))
        overlay->api.dht_runner_put(overlay->runner, &where, *held, on_stored, overlay, false);
}

bool overlay_is_idle(const struct overlay *overlay)
{
    return overlay->operations == 0;
}

void overlay_seen_at(struct overlay *overlay, struct whereabouts *seen)
{
    struct sockaddr **addresses = overlay->api.dht_runner_get_public_address(overlay->runner);
    for (struct sockaddr **at = addresses; at && *at; at++) {
        whereabouts_add(seen, *at);
        free(*at);
    }
    free(addresses);
}
