/* What the files of a running peer share. Everything here belongs on the loop's thread. */
#pragma once

#include <uv.h>

#include "dht/log.h"
#include "dht/net/pool.h"
#include "dht/net/server.h"
#include "dht/peer_directory.h"
#include "dht/repair/member.h"

/* The search for what the peer's address stands for now. */
struct following {
    uv_timer_t timer;
    struct lookup *lookup; /* NULL between searches */
    char address[PEER_ADDRESS_MAX + 1];
    bool has_failed; /* and the log has said so */
};

struct peer {
    const struct peer_options *options;
    struct peer_directory directory;
    struct member *member;
    uv_loop_t loop;
    uv_signal_t signals[2];

    struct server_options server_options;
    struct server *server;
    char address[PEER_ADDRESS_MAX + 1]; /* where it listens */
    struct listener listener;           /* its sockets, which the server owns */
    struct following following;
    struct announcer *announcer;
    struct metrics *metrics;
    uv_timer_t adopted; /* follows a new roster up, outside the server's calls */
    uint64_t adopted_ms;

    uv_timer_t upkeep;
    uint64_t grace_ms;
    unsigned sweep_steps;
    struct log_limit staging_log, repair_log;
    struct standing logged; /* the counts at the last line about each */

    struct finder *finder;
    struct invite dialling;
    struct pool *pool; /* NULL while the member has nothing to ask */
    uv_timer_t tick;
    uv_prepare_t before_wait;
    uv_check_t after_input;
    uint64_t waited_from_ms;
    struct relay *relay; /* NULL unless the roster has peers both on loopback and elsewhere */
};

/* peer.c */
/* Follows the roster that the member has just adopted. */
void peer_follow_roster(struct peer *peer);
/* Where it should listen, or NULL if anywhere will do. */
const char *peer_wanted_address(const struct peer *peer);
/* Takes over the listener, and replaces the server that there may be. */
enum status peer_start_server(struct peer *peer, struct listener *listener, struct error *error);

/* peer_address.c */
void following_start(struct peer *peer);
void following_look_now(struct peer *peer);

/* peer_upkeep.c: commits, and frees the space of what has expired. */
struct moment moment_now(void);
void upkeep_start(struct peer *peer);
/* Makes every change so far durable, or undoes them all and tells the member. */
enum status upkeep_commit(struct peer *peer);

/* peer_links.c: the member's links to other peers, its clock and its log. */
struct member_io links_io(struct peer *peer);
void links_start(struct peer *peer);
