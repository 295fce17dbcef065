#include "dht/net/channel.h"

#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/limits.h"

#define KEEPALIVE_IDLE_S 30
#define KEEPALIVE_INTERVAL_S 10
#define KEEPALIVE_PROBES 3

struct outgoing {
    struct outgoing *prev, *next;
    uint8_t header[FRAME_HEADER_BYTES];
    struct blob *payload;
};

static void set_option(int fd, int level, int name, int value)
{
    (void)setsockopt(fd, level, name, &value, sizeof(value));
}

struct channel *channel_new(uv_loop_t *loop, const struct tls_context *context, int fd,
                            const struct public_key *pinned)
{
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);

    struct channel *channel = calloc(1, sizeof(*channel));
    if (channel && tls_open(&channel->tls, context, fd, pinned)) {
        if (uv_poll_init_socket(loop, &channel->poll, fd) == 0) {
            channel->poll.data = channel;
            return channel;
        }
        tls_close(&channel->tls);
    }
    free(channel);
    (void)close(fd);
    return NULL;
}

static void drop_head(struct channel *channel)
{
    struct outgoing *frame = channel->queue;
    DL_DELETE(channel->queue, frame);
    channel->queued_bytes -= blob_bytes(frame->payload).size + FRAME_OVERHEAD_BYTES;
    blob_drop(&frame->payload);
    free(frame);
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void channel_close(struct channel **channel)
{
    struct channel *closing = *channel;
    *channel = NULL;
    if (!closing)
        return;
    uv_close((uv_handle_t *)&closing->poll, on_closed);
    tls_close(&closing->tls);
    (void)close(closing->tls.fd);
    buffer_free(&closing->incoming.payload);
    while (closing->queue)
        drop_head(closing);
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    struct channel *channel = poll->data;
    if (status < 0 || (events & UV_READABLE))
        tls_allow_reads(&channel->tls);
    channel->callback(channel, status < 0);
}

static void watch(struct channel *channel, int events)
{
    /* Each change costs two system calls. No events at all stops the handle. */
    if (events != channel->watched)
        (void)uv_poll_start(&channel->poll, events, on_poll);
    channel->watched = events;
}

void channel_watch(struct channel *channel, bool reading)
{
    watch(channel, (reading ? UV_READABLE : 0) | (channel->queue ? UV_WRITABLE : 0));
}

enum tls_result channel_handshake(struct channel *channel)
{
    enum tls_result result = tls_handshake(&channel->tls);
    if (result != TLS_FAILED)
        watch(channel, result == TLS_WANT_WRITE ? UV_WRITABLE : UV_READABLE);
    return result;
}

enum tls_result channel_read_header(struct channel *channel)
{
    enum tls_result result =
        tls_read(&channel->tls, channel->header, FRAME_HEADER_BYTES, &channel->header_filled);
    if (result != TLS_DONE)
        return result;
    struct reader in = reader_of(BYTES_OF(channel->header));
    channel->announced_bytes = get_u32(&in);
    channel->incoming.id = get_u64(&in);
    if (channel->announced_bytes > MESSAGE_SIZE_MAX)
        return tls_fail(&channel->tls, "it sent an oversized frame");
    return TLS_DONE;
}

enum tls_result channel_read_frame(struct channel *channel)
{
    struct buffer *payload = &channel->incoming.payload;
    if (!payload->data) {
        enum tls_result result = channel_read_header(channel);
        if (result != TLS_DONE)
            return result;
        if (!buffer_extend(payload, channel->announced_bytes))
            return tls_fail(&channel->tls, "out of memory");
    }
    return tls_read(&channel->tls, payload->data, payload->size, &channel->payload_filled);
}

struct frame channel_take_frame(struct channel *channel)
{
    struct frame frame = channel->incoming;
    channel->incoming = (struct frame){0};
    channel->header_filled = channel->payload_filled = 0;
    return frame;
}

bool channel_has_input(const struct channel *channel)
{
    return channel->header_filled || tls_has_input(&channel->tls);
}

bool channel_queue(struct channel *channel, uint64_t id, struct blob *payload)
{
    struct outgoing *frame = malloc(sizeof(*frame));
    if (!frame)
        return false;
    size_t size = blob_bytes(payload).size;
    struct buffer header = {.data = frame->header, .capacity = sizeof(frame->header)};
    put_u32(&header, (uint32_t)size);
    put_u64(&header, id);
    frame->payload = blob_ref(payload);
    DL_APPEND(channel->queue, frame);
    channel->queued_bytes += size + FRAME_OVERHEAD_BYTES;
    return true;
}

static size_t frame_size(const struct outgoing *frame)
{
    return FRAME_HEADER_BYTES + blob_bytes(frame->payload).size;
}

/* The rest of the header or of the payload, whichever holds `offset`. */
static struct bytes frame_part(const struct outgoing *frame, size_t offset)
{
    if (offset < FRAME_HEADER_BYTES)
        return (struct bytes){frame->header + offset, FRAME_HEADER_BYTES - offset};
    return (struct bytes){blob_bytes(frame->payload).data + offset - FRAME_HEADER_BYTES,
                          frame_size(frame) - offset};
}

/* Large payloads are encrypted from where they lie; headers and small ones share a record. */
static struct bytes next_record(const struct channel *channel, uint8_t scratch[TLS_RECORD_BYTES],
                                bool *more_follows)
{
    size_t limit = channel->retry_bytes ? channel->retry_bytes : TLS_RECORD_BYTES;
    const struct outgoing *frame = channel->queue;
    size_t offset = channel->head_written;
    struct bytes record = {scratch, 0};
    while (frame && record.size < limit) {
        struct bytes part = frame_part(frame, offset);
        part.size = smaller(part.size, limit - record.size);
        if (part.size == limit)
            record.data = part.data;
        else
            memcpy(scratch + record.size, part.data, part.size);
        record.size += part.size;
        offset += part.size;
        if (offset == frame_size(frame)) {
            frame = frame->next;
            offset = 0;
        }
    }
    *more_follows = frame != NULL;
    return record;
}

enum tls_result channel_flush(struct channel *channel)
{
    uint8_t scratch[TLS_RECORD_BYTES];
    while (channel->queue) {
        bool more_follows = false;
        struct bytes record = next_record(channel, scratch, &more_follows);
        enum tls_result result = tls_write(&channel->tls, record, more_follows);
        channel->retry_bytes = result == TLS_DONE ? 0 : record.size;
        if (result != TLS_DONE)
            return result;
        channel->head_written += record.size;
        while (channel->queue && channel->head_written >= frame_size(channel->queue)) {
            channel->head_written -= frame_size(channel->queue);
            channel->frames_sent++;
            drop_head(channel);
        }
    }
    return TLS_DONE;
}

void channel_mark(struct channel *channel)
{
    channel->sample.received_bytes = channel->tls.received_bytes;
    channel->sample.delivered_bytes = channel->tls.sent_bytes;
    channel->sample.backlog = false;
}

/*
 * What the kernel takes from us proves nothing, so count what the other side acknowledged. Even
 * that counts only under a backlog: the kernel of a frozen process acknowledges small frames.
 */
uint64_t channel_moved(struct channel *channel)
{
    int unacknowledged = 0;
    if (ioctl(channel->tls.fd, SIOCOUTQ, &unacknowledged) != 0)
        unacknowledged = 0;
    uint64_t delivered_bytes = channel->tls.sent_bytes - (uint64_t)unacknowledged;
    bool backlog = channel->queue || unacknowledged > TLS_RECORD_BYTES;
    uint64_t moved = channel->tls.received_bytes - channel->sample.received_bytes;
    if (backlog || channel->sample.backlog)
        moved += minus(delivered_bytes, channel->sample.delivered_bytes);
    channel->sample.received_bytes = channel->tls.received_bytes;
    channel->sample.delivered_bytes = delivered_bytes;
    channel->sample.backlog = backlog;
    return moved;
}
