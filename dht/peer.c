#include "dht/peer.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <time.h>

#include "dht/discovery/announcer.h"
#include "dht/discovery/whereabouts.h"
#include "dht/health/metrics.h"
#include "dht/log.h"
#include "dht/net/address.h"
#include "dht/net/server.h"
#include "dht/peer_directory.h"
#include "dht/peer_staging.h"
#include "dht/replica.h"

#define GRACE_DEFAULT_MS 120000

#define SWEEP_STEP_BLOCKS 256
#define UPKEEP_STEP_MS 1      /* requests are served between steps */
#define UPKEEP_GATHER_MS 1000 /* what falls due within this shares a commit */
#define UPKEEP_RETRY_MS 5000
#define UPKEEP_SLEEP_MAX_MS 600000 /* the wall clock may be set meanwhile */

static const int stop_signals[] = {SIGTERM, SIGINT};

struct peer {
    const struct peer_options *options;
    struct peer_directory directory;
    const struct roster_peer *listed; /* NULL, as is the replica, if the roster lacks this peer */
    struct replica *replica;
    struct announcer *announcer;
    struct metrics *metrics;
    char chosen_address[ADDRESS_TEXT_SIZE];
    uv_loop_t loop;
    uv_timer_t upkeep;
    struct log_limit staging_log;
    uv_signal_t signals[COUNT(stop_signals)];
};

static uint64_t wall_clock_ms(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* Returns whether any was made. */
static bool make_room(struct peer *peer, uint64_t now_ms)
{
    unsigned dropped = staging_make_room(peer->directory.store, now_ms);
    if (disk_store_commit(peer->directory.store) != STATUS_OK || !dropped)
        return false;
    log_limited(&peer->staging_log, "dropped %u blocks that were never committed, to make room",
                dropped);
    return true;
}

/* Takes one bounded step. Returns how long to wait before the next, or 0 if nothing is pending. */
static uint64_t keep_up(struct peer *peer)
{
    struct disk_store *store = peer->directory.store;
    uint64_t now_ms = wall_clock_ms();
    bool crowded = disk_store_crowding(store) != CROWDING_NONE;
    bool made_room = make_room(peer, now_ms);
    uint64_t expires_ms = 0;
    enum status expiry = disk_store_next_expiry(store, &expires_ms);
    bool stuck = expiry != STATUS_OK && expiry != STATUS_NOT_FOUND;
    if (expiry == STATUS_OK && expires_ms <= now_ms) {
        unsigned freed = replica_sweep(peer->replica, now_ms, SWEEP_STEP_BLOCKS);
        if (disk_store_commit(store) == STATUS_OK && freed > 0)
            return UPKEEP_STEP_MS;
        stuck = true;
    }
    /* After the sweep, since a segment that has emptied is cheaper to remove than to punch. */
    enum status tidied = disk_store_tidy(store);
    if (tidied == STATUS_OK || made_room)
        return UPKEEP_STEP_MS;
    if (crowded)
        return UPKEEP_GATHER_MS; /* until the blocks are old enough */
    if (stuck || tidied != STATUS_NOT_FOUND)
        return UPKEEP_RETRY_MS;
    if (expiry == STATUS_NOT_FOUND)
        return 0;
    uint64_t wait_ms = expires_ms - now_ms + UPKEEP_GATHER_MS;
    return wait_ms < UPKEEP_SLEEP_MAX_MS ? wait_ms : UPKEEP_SLEEP_MAX_MS;
}

static void on_upkeep(uv_timer_t *upkeep)
{
    uint64_t wait_ms = keep_up(upkeep->data);
    if (wait_ms)
        (void)uv_timer_start(upkeep, on_upkeep, wait_ms, 0);
}

static void handle(void *context, struct bytes request, uint64_t origin, struct buffer *reply)
{
    struct peer *peer = context;
    if (peer->replica)
        replica_handle(peer->replica, request, origin, wall_clock_ms(), reply);
    else
        replica_reply_failure(reply, STATUS_BUSY);
}

static enum status commit(void *context)
{
    struct peer *peer = context;
    /* Any change may have made something due sooner, and so may a refusal for lack of space. */
    if ((!uv_is_active((uv_handle_t *)&peer->upkeep) ||
         uv_timer_get_due_in(&peer->upkeep) > UPKEEP_GATHER_MS) &&
        (disk_store_has_changes(peer->directory.store) ||
         (peer->replica && disk_store_crowding(peer->directory.store) != CROWDING_NONE)))
        (void)uv_timer_start(&peer->upkeep, on_upkeep, UPKEEP_GATHER_MS, 0);
    return disk_store_commit(peer->directory.store);
}

static enum status open_listener(struct peer *peer, struct listener *listener, const char **address,
                                 struct error *error)
{
    *address = peer->options->listen;
    if (*address)
        return listener_open(listener, *address, error);
    if (!peer->listed)
        return fail(error, STATUS_INVALID,
                    "the roster does not list this peer; add it with 'krac net add' and pass a new "
                    "invite, or pass --listen HOST:PORT to wait for that");
    *address = peer->listed->address[0] ? peer->listed->address : peer->chosen_address;
    if (!peer->listed->address[0])
        return listen_anywhere(listener, peer->chosen_address, error);
    struct address parsed;
    TRY(address_parse(&parsed, *address, error));
    enum status status = listener_open(listener, *address, error);
    if (status == STATUS_NOT_FOUND)
        return fail(error, status, "%s; if that port is forwarded here, pass --listen 0.0.0.0:%s",
                    error->text, parsed.port);
    /* Debian gives a machine's own name the address 127.0.1.1. */
    if (status == STATUS_OK && listener->loopback_only && strcmp(parsed.host, "localhost") != 0 &&
        strncmp(parsed.host, "127.", 4) != 0 && !strchr(parsed.host, ':'))
        log_line("%s is a loopback address here, which other machines cannot reach; if they must, "
                 "pass --listen 0.0.0.0:%s",
                 parsed.host, parsed.port);
    return status;
}

static void on_stop_signal(uv_signal_t *handle, int number)
{
    log_line("stopping on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
    uv_stop(handle->loop);
}

static enum status catch_signals(struct peer *peer, struct error *error)
{
    /* A closed log or a limit on file size is an error to handle, not a reason to die. */
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    sigset_t wanted;
    (void)sigemptyset(&wanted);
    for (size_t i = 0; i < COUNT(stop_signals); i++) {
        int code = uv_signal_init(&peer->loop, &peer->signals[i]);
        if (code == 0)
            code = uv_signal_start(&peer->signals[i], on_stop_signal, stop_signals[i]);
        if (code != 0)
            return fail(error, STATUS_IO, "cannot catch signals: %s", uv_strerror(code));
        (void)sigaddset(&wanted, stop_signals[i]);
    }
    (void)pthread_sigmask(SIG_UNBLOCK, &wanted, NULL); /* a parent may have left them blocked */
    return STATUS_OK;
}

static void announce(const struct peer *peer, const char *address)
{
    const struct roster *roster = &peer->directory.invite.roster;
    if (peer->listed)
        log_line("peer %s is listening on %s (roster %" PRIu64 ", %" PRIu32 " peers, k = %u)",
                 peer->listed->name, address, roster->number, roster->peer_count, roster->k);
    else
        log_line("listening on %s, but this peer is not in roster %" PRIu64
                 "; add it with 'krac net add', then restart it with a new invite",
                 address, roster->number);
    if (peer->options->ready)
        peer->options->ready(peer->options->context);
}

static void collect_metrics(void *context, struct buffer *page)
{
    const struct peer *peer = context;
    metrics_of_store(page, disk_store_interface(peer->directory.store));
}

static enum status serve(struct peer *peer, struct error *error)
{
    TRY(catch_signals(peer, error));
    struct listener listener;
    const char *address = NULL;
    TRY(open_listener(peer, &listener, &address, error));
    peer->announcer = announcer_new(&peer->directory.key, &listener);
    struct server_options options = {
        .key = &peer->directory.key,
        .access = peer->directory.invite.roster.access,
        .handler = {peer, handle, commit, replica_reply_failure},
    };
    enum status status = peer->announcer
                             ? metrics_open(&peer->metrics, &peer->loop, peer->options->metrics,
                                            &options.handler, collect_metrics, error)
                             : fail(error, STATUS_NO_MEMORY, "out of memory");
    if (status != STATUS_OK) {
        listener_close(&listener);
        return status;
    }
    struct server *server = NULL;
    status = server_new(&server, &peer->loop, &listener, &options);
    if (status != STATUS_OK)
        return fail(error, status, "cannot set up TLS: %s", status_text(status));

    (void)uv_timer_init(&peer->loop, &peer->upkeep);
    peer->upkeep.data = peer;
    if (peer->replica)
        (void)uv_timer_start(&peer->upkeep, on_upkeep, UPKEEP_STEP_MS, 0);
    announce(peer, address);
    announcer_update(peer->announcer, &peer->directory.invite);
    (void)uv_run(&peer->loop, UV_RUN_DEFAULT);
    server_close(server);
    return STATUS_OK;
}

static void close_handle(uv_handle_t *handle, void *unused)
{
    (void)unused;
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

static enum status run_loop(struct peer *peer, struct error *error)
{
    int code = uv_loop_init(&peer->loop);
    if (code != 0)
        return fail(error, STATUS_IO, "cannot start an event loop: %s", uv_strerror(code));
    enum status status = serve(peer, error);
    metrics_close(peer->metrics);
    announcer_free(peer->announcer);
    uv_walk(&peer->loop, close_handle, NULL);
    (void)uv_run(&peer->loop, UV_RUN_DEFAULT);
    (void)uv_loop_close(&peer->loop);
    return status;
}

static enum status start_replica(struct peer *peer, struct error *error)
{
    const struct roster *roster = &peer->directory.invite.roster;
    uint32_t self = 0;
    if (!roster_find(roster, &peer->directory.key.public_key, &self))
        return STATUS_OK;
    uint64_t grace_ms = peer->options->grace_ms ? peer->options->grace_ms : GRACE_DEFAULT_MS;
    peer->listed = &roster->peers[self];
    peer->replica =
        replica_new(roster, self, disk_store_interface(peer->directory.store), grace_ms);
    if (!peer->replica)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    replica_set_key(peer->replica, &peer->directory.key);
    return STATUS_OK;
}

enum status peer_run(const struct peer_options *options, struct error *error)
{
    struct peer peer = {.options = options};
    enum status status = peer_directory_open(&peer.directory, options, error);
    if (status == STATUS_OK)
        status = start_replica(&peer, error);
    if (status == STATUS_OK)
        status = run_loop(&peer, error);
    if (peer.replica)
        replica_free(peer.replica);
    peer_directory_close(&peer.directory);
    return status;
}
