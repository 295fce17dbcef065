#include "dht/peer.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "dht/discovery/announcer.h"
#include "dht/discovery/finder.h"
#include "dht/discovery/whereabouts.h"
#include "dht/health/metrics.h"
#include "dht/net/address.h"
#include "dht/net/lookup.h"
#include "dht/peer_relay.h"
#include "dht/replica.h"

#define GRACE_DEFAULT_MS 120000
/* Time for the reply that confirms a roster to go out, and for busy clients to hear of it. */
#define FOLLOW_UP_MS 200

static const int stop_signals[] = {SIGTERM, SIGINT};

static void handle(void *context, struct bytes message, uint64_t origin, struct buffer *reply)
{
    struct peer *peer = context;
    const struct member_request request = {message, server_caller(peer->server), origin};
    if (!relay_handle(peer->relay, &request, reply))
        member_handle(peer->member, &request, moment_now(), reply);
}

static enum status commit(void *context)
{
    return upkeep_commit(context);
}

static bool admits(void *context, const struct public_key *key)
{
    return member_admits(((struct peer *)context)->member, key);
}

/* NULL unless the roster names this peer, if only as one that has left. */
static const struct roster_peer *find_listed(const struct peer *peer)
{
    const struct roster *roster = &peer->directory.invite.roster;
    for (uint32_t i = 0; i < roster->peer_count + roster->leaving_count; i++)
        if (public_key_equal(&roster->peers[i].key, &peer->directory.key.public_key))
            return &roster->peers[i];
    return NULL;
}

const char *peer_wanted_address(const struct peer *peer)
{
    const struct roster_peer *listed = find_listed(peer);
    if (peer->options->listen)
        return peer->options->listen;
    return listed && listed->address[0] ? listed->address : NULL;
}

static enum status open_listener(struct peer *peer, struct listener *listener, struct error *error)
{
    const char *address = peer_wanted_address(peer);
    if (!address)
        return listen_anywhere(listener, peer->address, error);
    (void)snprintf(peer->address, sizeof(peer->address), "%s", address);
    if (peer->options->listen)
        return listener_open(listener, address, error);
    struct address parsed;
    TRY(address_parse(&parsed, peer->address, error));
    enum status status = listener_open(listener, peer->address, error);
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

static void log_place(struct peer *peer)
{
    const struct roster *roster = &peer->directory.invite.roster;
    uint32_t self;
    if (roster_find(roster, &peer->directory.key.public_key, &self))
        log_line("peer %s is listening on %s (roster %" PRIu64 ", %" PRIu32 " peers, k = %u)",
                 roster->peers[self].name, peer->address, roster->number, roster->peer_count,
                 roster->k);
    else if (!find_listed(peer))
        log_line("listening on %s, but this peer is not in roster %" PRIu64
                 "; it waits for 'krac net add'",
                 peer->address, roster->number);
    else if (roster->moving)
        log_line("this peer is leaving in roster %" PRIu64 "; keep it running on %s while the "
                 "others pull its entries",
                 roster->number, peer->address);
    else
        log_line("this peer has been removed in roster %" PRIu64 "; it may be stopped, and its "
                 "directory deleted",
                 roster->number);
}

static struct standing collect_metrics(void *context)
{
    return member_standing(((struct peer *)context)->member);
}

enum status peer_start_server(struct peer *peer, struct listener *listener, struct error *error)
{
    const struct listener sockets = *listener;
    struct announcer *announcer = announcer_new(&peer->directory.key, listener);
    struct server *server = NULL;
    enum status status = announcer
                             ? server_new(&server, &peer->loop, listener, &peer->server_options)
                             : STATUS_NO_MEMORY;
    if (status != STATUS_OK) {
        listener_close(listener);
        announcer_free(announcer);
        return fail(error, status, "cannot set up TLS: %s", status_text(status));
    }
    if (peer->server)
        server_close(peer->server);
    announcer_free(peer->announcer);
    peer->server = server;
    peer->listener = sockets;
    peer->announcer = announcer;
    announcer_update(announcer, &peer->directory.invite);
    return STATUS_OK;
}

static void on_adopted(uv_timer_t *timer)
{
    struct peer *peer = timer->data;
    following_look_now(peer);
    log_place(peer);
    /* An idle client asks for the roster when it reconnects, and would otherwise never hear. */
    server_hang_up(peer->server, peer->adopted_ms);
}

void peer_follow_roster(struct peer *peer)
{
    finder_update(peer->finder, &peer->directory.invite);
    announcer_update(peer->announcer, &peer->directory.invite);
    peer->relay = relay_open(peer);
    peer->adopted_ms = uv_now(&peer->loop);
    (void)uv_timer_start(&peer->adopted, on_adopted, FOLLOW_UP_MS, 0);
}

static enum status start_member(struct peer *peer, struct error *error)
{
    const struct peer_options *given = peer->options;
    peer->grace_ms = given->grace_ms ? given->grace_ms : GRACE_DEFAULT_MS;
    const struct member_options options = {
        .invite = &peer->directory.invite,
        .key = &peer->directory.key,
        .store = disk_store_interface(peer->directory.store),
        .grace_ms = peer->grace_ms,
        .repair_interval_ms = given->repair_interval_ms,
        .scrub_interval_ms = given->scrub_interval_ms,
        .io = links_io(peer),
    };
    peer->finder = finder_new(&peer->directory.invite);
    enum status status =
        peer->finder ? member_new(&peer->member, &options, moment_now()) : STATUS_NO_MEMORY;
    if (status != STATUS_OK)
        return fail(error, status, "cannot start the peer in %s: %s", given->directory,
                    status == STATUS_NO_MEMORY ? "out of memory" : "its store is damaged");
    return STATUS_OK;
}

static enum status serve(struct peer *peer, struct error *error)
{
    TRY(catch_signals(peer, error));
    TRY(start_member(peer, error));
    peer->server_options = (struct server_options){
        .key = &peer->directory.key,
        .admits = admits,
        .admits_context = peer,
        .handler = {peer, handle, commit, replica_reply_failure},
    };
    TRY(metrics_open(&peer->metrics, &peer->loop, peer->options->metrics,
                     &peer->server_options.handler, collect_metrics, error));
    struct listener listener;
    TRY(open_listener(peer, &listener, error));
    TRY(peer_start_server(peer, &listener, error));

    (void)uv_timer_init(&peer->loop, &peer->adopted);
    peer->adopted.data = peer;
    following_start(peer);
    upkeep_start(peer);
    links_start(peer);
    peer->relay = relay_open(peer);
    log_place(peer);
    if (peer->options->ready)
        peer->options->ready(peer->options->context);
    (void)uv_run(&peer->loop, UV_RUN_DEFAULT);
    server_close(peer->server);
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
    lookup_drop(&peer->following.lookup);
    relay_close(&peer->relay);
    member_free(peer->member);
    finder_free(peer->finder);
    metrics_close(peer->metrics);
    announcer_free(peer->announcer);
    uv_walk(&peer->loop, close_handle, NULL);
    (void)uv_run(&peer->loop, UV_RUN_DEFAULT);
    (void)uv_loop_close(&peer->loop);
    return status;
}

enum status peer_run(const struct peer_options *options, struct error *error)
{
    struct peer peer = {.options = options};
    enum status status = peer_directory_open(&peer.directory, options, error);
    if (status == STATUS_OK)
        status = run_loop(&peer, error);
    peer_directory_close(&peer.directory);
    return status;
}
