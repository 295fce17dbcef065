/*
 * Frames on one TLS connection: a 32-bit payload length, a 64-bit request id, then the payload.
 * The server opens with an empty frame, since TLS 1.3 never tells a client that it was accepted.
 */
#pragma once

#include <uv.h>

#include "dht/net/tls.h"

#define FRAME_HEADER_BYTES 12
/* What a queued frame is charged beyond its payload, so that a bound on bytes bounds frames too. */
#define FRAME_OVERHEAD_BYTES 192

struct frame {
    uint64_t id;
    struct buffer payload;
};

struct channel;
struct outgoing;

/* The socket may be readable or writable. If it is `broken`, read what is left and close it. */
typedef void channel_callback(struct channel *channel, bool broken);

struct channel {
    uv_poll_t poll;
    struct tls tls;
    channel_callback *callback;
    void *owner;
    int watched; /* UV_READABLE and UV_WRITABLE */

    uint8_t header[FRAME_HEADER_BYTES];
    size_t header_filled, payload_filled;
    uint32_t announced_bytes; /* once the header is whole */
    struct frame incoming;

    struct outgoing *queue;
    size_t queued_bytes;
    size_t head_written; /* of the first frame, with its header */
    size_t retry_bytes;  /* the record that the socket last refused */
    uint64_t frames_sent;

    struct {
        uint64_t received_bytes, delivered_bytes;
        bool backlog;
    } sample;
};

/* Takes a non-blocking TCP socket, which may still be connecting. NULL if memory ran out. */
struct channel *channel_new(uv_loop_t *loop, const struct tls_context *context, int fd,
                            const struct public_key *pinned);
/* Closes the socket and clears *channel, which may be NULL. No callback follows. */
void channel_close(struct channel **channel);

/* Advances the handshake, and watches the socket for whatever that needs next. */
enum tls_result channel_handshake(struct channel *channel);

/* Asks for a callback when queued frames can move on and, if `reading`, when bytes arrive. */
void channel_watch(struct channel *channel, bool reading);

/* Reads up to the payload, and sets announced_bytes. An oversized frame fails the channel. */
enum tls_result channel_read_header(struct channel *channel);
/* Reads until a frame is whole. It stays there until it is taken. */
enum tls_result channel_read_frame(struct channel *channel);
/* The caller frees the payload. */
struct frame channel_take_frame(struct channel *channel);
/* Whether some of the next frame has arrived. */
bool channel_has_input(const struct channel *channel);

/* Takes a reference to the payload, which may be NULL. False if memory ran out. */
bool channel_queue(struct channel *channel, uint64_t id, struct blob *payload);
/* Writes as much as the socket takes. TLS_DONE once the queue is empty. */
enum tls_result channel_flush(struct channel *channel);

/* Starts the count below anew, while nothing is on its way. */
void channel_mark(struct channel *channel);
/* The bytes that have arrived, or by which a backlog of ours has advanced, since the last call. */
uint64_t channel_moved(struct channel *channel);
