/* What a session's two halves share: session.c runs jobs, session_links.c talks to the peers. */
#pragma once

#include <pthread.h>

#include "dht/client/client.h"
#include "dht/net/pool.h"
#include "dht/session.h"

#define FAILURE_TEXT_MAX 96

/* A roster that the session has learnt. Other threads may still read one that it has left. */
struct edition {
    struct invite invite;
    struct edition *older;
};

struct session {
    const struct invite *first; /* borrowed */
    struct hash network;
    pthread_t thread;
    struct finder *finder;
    struct witness *witness;

    /* Only the session's thread touches these, bar uv_async_send(). */
    uv_loop_t loop;
    uv_async_t wake;
    uv_timer_t timer;
    uv_prepare_t before_wait;
    uv_check_t after_input;
    uint64_t waited_from_ms;
    uint64_t awake_ms; /* when this thread last read the clock; 0 while no job runs */
    struct pool *pool;
    struct client *client;
    struct edition *editions;
    uint64_t reloaded_ms;

    _Atomic uint64_t gave_up_ms;
    atomic_size_t upload_window, download_window;
    atomic_bool is_hard, is_stalled;
    const struct invite *_Atomic invite; /* the newest; changes under the lock */
    pthread_mutex_t lock;
    struct job *submitted; /* lock; callers bound it, each by its thread count or window */
    struct job *cancelled; /* lock */
    bool closing;          /* lock */
    bool (*stays_hard)(void *context);  /* lock */
    void *hard_context;                 /* lock */
    char (*failures)[FAILURE_TEXT_MAX]; /* lock; for each peer, why it is down */
};

/* The time, for a call into the client. Tells it first if this thread has been paused. */
uint64_t session_now_ms(struct session *session);

/* Makes the client and the pool. */
enum status links_open(struct session *session);
void links_connect(struct session *session);
/* Notes as failed the peers whose names are still being looked up. */
void links_note_lookups(struct session *session);
/* Once the thread has ended. */
void links_free(struct session *session);
