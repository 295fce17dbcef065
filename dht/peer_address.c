/* Keeps a peer listening at its address, when the roster gives another or its name moves. */
#include <stdio.h>
#include <string.h>

#include "dht/net/lookup.h"
#include "dht/peer_state.h"

#define LOOK_EVERY_MS 5000
#define POLL_MS 50

static void stay(struct peer *peer, const char *reason)
{
    if (!peer->following.has_failed)
        log_line("staying on %s: %s", peer->address, reason);
    peer->following.has_failed = true;
}

static void move_to(struct peer *peer, const struct addrinfo *addresses)
{
    struct following *following = &peer->following;
    struct listener listener;
    struct error error;
    enum status status =
        listener_reopen(&listener, &peer->listener, following->address, addresses, &error);
    bool moves = status == STATUS_OK && !listener_same(&listener, &peer->listener);
    if (moves)
        status = peer_start_server(peer, &listener, &error);
    else
        listener_close(&listener);
    if (status == STATUS_OK && (moves || strcmp(peer->address, following->address) != 0)) {
        memcpy(peer->address, following->address, sizeof(peer->address));
        log_line("now listening on %s", peer->address);
    }
    /* On every interface, it has the new address already, and so the port is in use. */
    bool same_port = !strcmp(strrchr(following->address, ':'), strrchr(peer->address, ':'));
    if (status == STATUS_OK)
        following->has_failed = false;
    else if (status != STATUS_BUSY || !same_port)
        stay(peer, error.text);
}

static void start_lookup(struct peer *peer)
{
    struct following *following = &peer->following;
    const char *wanted = peer_wanted_address(peer);
    struct address parsed;
    struct error error;
    if (!wanted || address_parse(&parsed, wanted, &error) != STATUS_OK)
        return;
    if (address_is_numeric(&parsed) && strcmp(wanted, peer->address) == 0)
        return;
    (void)snprintf(following->address, sizeof(following->address), "%s", wanted);
    following->lookup = lookup_start(&parsed);
}

static void on_timer(uv_timer_t *timer)
{
    struct peer *peer = timer->data;
    struct following *following = &peer->following;
    int code = 0;
    const struct addrinfo *addresses = NULL;
    if (!following->lookup) {
        start_lookup(peer);
    } else if (lookup_result(following->lookup, &code, &addresses)) {
        /* A name server that is down moves nothing. */
        if (code == 0)
            move_to(peer, addresses);
        else if (strcmp(following->address, peer->address) != 0)
            stay(peer, gai_strerror(code));
        lookup_drop(&following->lookup);
    }
    (void)uv_timer_start(timer, on_timer, following->lookup ? POLL_MS : LOOK_EVERY_MS, 0);
}

void following_start(struct peer *peer)
{
    (void)uv_timer_init(&peer->loop, &peer->following.timer);
    peer->following.timer.data = peer;
    (void)uv_timer_start(&peer->following.timer, on_timer, LOOK_EVERY_MS, 0);
}

void following_look_now(struct peer *peer)
{
    lookup_drop(&peer->following.lookup);
    peer->following.has_failed = false;
    on_timer(&peer->following.timer);
}
