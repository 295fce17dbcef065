#include "dht/peer_relay.h"

#include <stdlib.h>
#include <string.h>

#include "dht/net/address.h"
#include "dht/replica.h"

#define MAILBOX_MAX 256 /* requests are small */
#define POLLED_PEERS_MAX 64
#define POLLS_MAX 8 /* in flight to one peer */
#define POLL_MOVING_MS 50
#define POLL_MS 500

struct letter {
    struct public_key to;
    enum lane lane;
    uint64_t id;
    struct blob *request;
};

struct relay {
    uv_timer_t timer;
    struct peer *peer;
    bool closed;

    /* On loopback. */
    struct invite dialling;
    struct pool *pool;
    unsigned polls[POLLED_PEERS_MAX];

    /* Elsewhere. */
    size_t letter_count;
    struct letter letters[MAILBOX_MAX];
};

static bool is_on_loopback(const struct roster_peer *peer)
{
    struct address address;
    struct error ignored;
    return address_parse(&address, peer->address, &ignored) == STATUS_OK &&
           (strcmp(address.host, "localhost") == 0 || strcmp(address.host, "::1") == 0 ||
            (strncmp(address.host, "127.", 4) == 0 &&
             strspn(address.host, "0123456789.") == strlen(address.host)));
}

static const struct roster *roster_of(const struct relay *relay)
{
    return &relay->peer->directory.invite.roster;
}

static void parcel_write(struct buffer *out, enum lane lane, uint64_t id, struct bytes message)
{
    put_u8(out, (uint8_t)lane);
    put_u64(out, id);
    put_bytes(out, message);
}

/* Reads to the end. False if there is no sound parcel. */
static bool parcel_read(struct reader *in, enum lane *lane, uint64_t *id, struct bytes *message)
{
    *lane = get_bool(in) ? LANE_BULK : LANE_METADATA;
    *id = get_u64(in);
    *message = get_bytes(in, MESSAGE_SIZE_MAX);
    return reader_finish(in) == STATUS_OK;
}

static void poll_peer(struct relay *relay, uint32_t to, struct bytes parcel)
{
    struct buffer out = {0};
    header_write(
        &out, &(struct header){.kind = REQUEST_RELAY, .roster_number = roster_of(relay)->number});
    put_raw(&out, parcel.data, parcel.size);
    struct blob *request CLEANUP(blob_drop) = blob_take(&out);
    if (!request)
        return;
    relay->polls[to]++;
    pool_send(relay->pool, to, LANE_BULK, 0, request);
}

static void on_timer(uv_timer_t *timer)
{
    struct relay *relay = timer->data;
    const struct roster *roster = &relay->dialling.roster;
    for (uint32_t to = 0; to < roster->peer_count && to < POLLED_PEERS_MAX; to++)
        if (!relay->polls[to] && !is_on_loopback(&roster->peers[to]))
            poll_peer(relay, to, (struct bytes){0});
}

static void on_reply(void *context, uint32_t from, enum lane lane, uint64_t id, struct bytes reply)
{
    struct relay *relay = context;
    struct peer *peer = relay->peer;
    relay->polls[from] -= relay->polls[from] > 0;
    if (message_kind(reply) == REPLY_ROSTER) {
        member_receive(peer->member, from, lane, 0, reply, moment_now());
        return;
    }
    struct reader in = reader_of(reply);
    struct public_key caller = roster_of(relay)->peers[from].key;
    struct member_request request = {.caller = &caller};
    if (get_u8(&in) != REPLY_RELAY || !parcel_read(&in, &lane, &id, &request.message))
        return;
    struct buffer answer CLEANUP(buffer_free) = {0};
    member_handle(peer->member, &request, moment_now(), &answer);
    if (upkeep_commit(peer) != STATUS_OK || relay->closed)
        return;
    struct buffer parcel CLEANUP(buffer_free) = {0};
    parcel_write(&parcel, lane, id, buffer_bytes(&answer));
    if (answer.failed || parcel.failed)
        return;
    poll_peer(relay, from, buffer_bytes(&parcel));
    if (relay->polls[from] < POLLS_MAX)
        poll_peer(relay, from, (struct bytes){0});
}

static void on_up(void *context, uint32_t to, enum lane lane)
{
    (void)lane;
    ((struct relay *)context)->polls[to] = 0;
    poll_peer(context, to, (struct bytes){0});
}

static void on_down(void *context, uint32_t to, enum lane lane)
{
    (void)context;
    (void)to;
    (void)lane;
}

struct relay *relay_open(struct peer *peer)
{
    const struct invite *invite = &peer->directory.invite;
    const struct roster *roster = &invite->roster;
    uint32_t self;
    if (!roster_find_active(roster, &peer->directory.key.public_key, &self))
        return NULL;
    bool local = is_on_loopback(&roster->peers[self]);
    bool mixed = false;
    for (uint32_t other = 0; !mixed && other < roster_active_count(roster); other++)
        mixed = is_on_loopback(&roster->peers[other]) != local;
    struct relay *relay = mixed ? calloc(1, sizeof(*relay)) : NULL;
    if (!relay)
        return NULL;
    relay->peer = peer;
    (void)uv_timer_init(&peer->loop, &relay->timer);
    relay->timer.data = relay;
    if (!local)
        return relay;
    relay->dialling = invite_for_dialling(invite, &peer->directory.key);
    if (pool_new(&relay->pool, &peer->loop, &relay->dialling,
                 &(struct pool_events){relay, on_reply, on_up, on_down}) != STATUS_OK) {
        relay_close(&relay);
        return NULL;
    }
    pool_use_finder(relay->pool, peer->finder);
    (void)uv_timer_start(&relay->timer, on_timer, 0, roster->moving ? POLL_MOVING_MS : POLL_MS);
    return relay;
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void relay_close(struct relay **relay)
{
    struct relay *closing = *relay;
    *relay = NULL;
    if (!closing)
        return;
    closing->closed = true;
    pool_close(closing->pool);
    signer_wipe(&closing->dialling.access);
    while (closing->letter_count)
        blob_drop(&closing->letters[--closing->letter_count].request);
    uv_close((uv_handle_t *)&closing->timer, on_closed);
}

static void remove_letter(struct relay *relay, size_t position)
{
    blob_drop(&relay->letters[position].request);
    relay->letter_count--;
    memmove(&relay->letters[position], &relay->letters[position + 1],
            (relay->letter_count - position) * sizeof(struct letter));
}

bool relay_post(struct relay *relay, uint32_t to, enum lane lane, uint64_t id, struct blob *request)
{
    if (!relay || relay->pool || !is_on_loopback(&roster_of(relay)->peers[to]))
        return false;
    /* The oldest is long overdue, and its peer counts as silent. */
    if (relay->letter_count == MAILBOX_MAX)
        remove_letter(relay, 0);
    relay->letters[relay->letter_count++] =
        (struct letter){roster_of(relay)->peers[to].key, lane, id, blob_ref(request)};
    return true;
}

bool relay_handle(struct relay *relay, const struct member_request *request, struct buffer *reply)
{
    if (!relay || message_kind(request->message) != REQUEST_RELAY)
        return false;
    struct reader in = reader_of(request->message);
    struct header header;
    header_read(&in, &header);
    uint32_t from;
    if (in.status != STATUS_OK || header.roster_number != roster_of(relay)->number ||
        !roster_find_active(roster_of(relay), request->caller, &from))
        return false;
    enum lane lane;
    uint64_t id;
    struct bytes answer;
    if (parcel_read(&in, &lane, &id, &answer))
        member_receive(relay->peer->member, from, lane, id, answer, moment_now());

    put_u8(reply, REPLY_RELAY);
    for (size_t i = 0; i < relay->letter_count; i++) {
        const struct letter *letter = &relay->letters[i];
        if (public_key_equal(&letter->to, request->caller)) {
            parcel_write(reply, letter->lane, letter->id, blob_bytes(letter->request));
            remove_letter(relay, i);
            break;
        }
    }
    return true;
}
