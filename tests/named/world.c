#include "tests/named/world.h"

#include <string.h>

#include "dht/named/ledger.h"
#include "dht/replica.h"
#include "dht/wire.h"
#include "tests/named/adversary.h"
#include "tests/named/coverage.h"
#include "tests/named/oracle.h"

struct world world;

static void signer_of(struct signer *signer, uint8_t kind, unsigned number)
{
    signer_from_seed(signer, &(struct secret){{kind, (uint8_t)number}});
}

struct host *holder_at(unsigned position)
{
    struct host *host = world.hosts;
    while (!public_key_equal(&host->key.public_key, &world.venue.holders[position]))
        host++;
    return host;
}

unsigned position_of(const struct host *host)
{
    unsigned position = 0;
    while (!public_key_equal(&host->key.public_key, &world.venue.holders[position]))
        position++;
    return position;
}

bool open_request(struct named_request *request, struct bytes message)
{
    struct request outer CLEANUP(request_free);
    return request_decode(&outer, message) == STATUS_OK && outer.kind == REQUEST_NAMED &&
           named_request_decode(request, outer.body) == STATUS_OK;
}

void wrap_request(struct buffer *out, const struct named_request *request)
{
    struct buffer body CLEANUP(buffer_free) = {0};
    named_request_encode(&body, request);
    request_encode(out, &(struct request){.kind = REQUEST_NAMED,
                                          .roster_number = world.roster.number,
                                          .index = world.name.index,
                                          .body = buffer_bytes(&body)});
}

void host_row(struct host *host, struct buffer *row)
{
    struct store *store = memory_store_interface(host->store);
    (void)store->methods->load_tier(store, &world.name.index, NAMED_TIER, row);
}

struct bytes host_record(struct host *host, struct buffer *row)
{
    struct named_record record;
    struct ticket certificate;
    host_row(host, row);
    REQUIRE(record_row_decode(&record, &certificate, buffer_bytes(row)) == STATUS_OK);
    return record.encoded;
}

void host_serve(struct host *host, struct bytes request, struct buffer *reply)
{
    replica_handle(host->replica, request, 0, timeline_now(), reply);
    memory_store_commit(host->store);
    oracle_inspect(host);
}

static uint64_t delay_ms(const struct host *host)
{
    if (host->slow_until_ms > timeline_now())
        return host->slow_until_ms - timeline_now();
    if (host->lies)
        return dice_between(0, 3);
    return !world.calm && dice_one_in(world.lull_odds) ? dice_between(50, 900)
                                                       : dice_between(1, 20);
}

static uint64_t in_order(uint64_t *due_ms, uint64_t after_ms)
{
    if (*due_ms < timeline_now() + after_ms)
        *due_ms = timeline_now() + after_ms;
    return *due_ms;
}

static uint64_t generation_of(const struct wire *wire)
{
    return wire->device->life << 32 | wire->host->connection;
}

static void deliver_reply(const struct event *event)
{
    struct wire *wire = event->subject;
    if (event->generation != generation_of(wire))
        return;
    client_receive(wire->device->client, (uint32_t)(wire->host - world.hosts), LANE_METADATA,
                   event->id, blob_bytes(event->message), timeline_now());
    device_wind(wire->device);
}

/* A request may outlive the device that sent it. */
static void deliver_request(const struct event *event)
{
    struct wire *wire = event->subject;
    struct host *host = wire->host;
    if (host->down || (uint32_t)event->generation != host->connection)
        return;
    struct buffer answer = {0};
    uint64_t after_ms = delay_ms(host);
    if (host->lies)
        liar_serve(host, wire->device, blob_bytes(event->message), &answer, &after_ms);
    else
        host_serve(host, blob_bytes(event->message), &answer);
    struct blob *reply CLEANUP(blob_drop) = blob_take(&answer);
    if (host->flaky && !world.calm && dice_one_in(60))
        host_crash(host, dice_between(1, 3000));
    else if (blob_bytes(reply).size && event->generation == generation_of(wire))
        timeline_at(
            in_order(&wire->replies_due_ms, after_ms),
            (struct event){deliver_reply, wire, event->generation, event->id, reply, false});
}

static void crash_device(const struct event *event)
{
    struct device *device = event->subject;
    if (device->life == event->generation)
        device_restart(device);
}

static void device_send(void *context, uint32_t peer, enum lane lane, uint64_t id,
                        struct blob *request)
{
    struct device *device = context;
    struct wire *wire = &device->wires[peer];
    REQUIRE(lane == LANE_METADATA);
    oracle_overhear(device, peer, blob_bytes(request));
    if (device->dying)
        return;
    timeline_at(in_order(&wire->requests_due_ms, delay_ms(wire->host)),
                (struct event){deliver_request, wire, generation_of(wire), id, request, false});
    struct named_request named;
    REQUIRE(open_request(&named, blob_bytes(request)));
    if (device->deed && ((device->sends_left && --device->sends_left == 0) ||
                         (device->crashes_in_commit && named.step == STEP_COMMIT))) {
        cover(named.step == STEP_COMMIT ? COVER_CRASH_IN_COMMIT : COVER_CRASH_BEFORE_COMMIT);
        device->dying = true;
        timeline_after(0, (struct event){crash_device, device, .generation = device->life});
    }
}

static uint64_t device_random(void *context)
{
    (void)context;
    return dice_u64();
}

static void tick(const struct event *event)
{
    struct device *device = event->subject;
    if (device->life != event->generation || device->tick_ms != timeline_now())
        return;
    device->tick_ms = UINT64_MAX;
    client_tick(device->client, timeline_now());
    device_wind(device);
}

void device_wind(struct device *device)
{
    uint64_t due_ms = client_next_tick(device->client);
    due_ms = due_ms > timeline_now() ? due_ms : timeline_now();
    if (due_ms >= device->tick_ms)
        return;
    device->tick_ms = due_ms;
    timeline_at(due_ms, (struct event){tick, device, .generation = device->life, .last = true});
}

void device_restart(struct device *device)
{
    client_free(device->client);
    device->life++;
    device->dying = device->crashes_in_commit = false;
    device->tick_ms = UINT64_MAX;
    device->client = client_new(
        &world.roster,
        &(struct client_io){.context = device, .send = device_send, .random = device_random});
    REQUIRE(device->client);
    for (uint32_t i = 0; i < world.roster.peer_count; i++) {
        device->wires[i] = (struct wire){.device = device, .host = &world.hosts[i]};
        if (world.hosts[i].down)
            client_link_down(device->client, i, LANE_METADATA, timeline_now());
    }
}

static void tell_devices(const struct host *host)
{
    uint32_t peer = (uint32_t)(host - world.hosts);
    for (struct device *device = world.devices; device < world.devices + DEVICES; device++) {
        device->wires[peer].requests_due_ms = device->wires[peer].replies_due_ms = 0;
        (host->down ? client_link_down : client_link_up)(device->client, peer, LANE_METADATA,
                                                         timeline_now());
        device_wind(device);
    }
}

static void recover(const struct event *event)
{
    struct host *host = event->subject;
    host->down = false;
    host->connection++;
    tell_devices(host);
}

void host_crash(struct host *host, uint64_t duration_ms)
{
    if (host->down)
        return;
    TRACE("host %u is down for %u ms", position_of(host), (unsigned)duration_ms);
    cover(COVER_HOST_DOWN);
    host->down = true;
    host->connection++;
    tell_devices(host);
    timeline_after(duration_ms, (struct event){.fire = recover, .subject = host});
}

static void host_install(struct host *host)
{
    if (host->store)
        memory_store_free(host->store);
    replica_free(host->replica);
    *host = (struct host){.store = memory_store_new(), .connection = host->connection + 1};
    signer_of(&host->key, 'h', world.installed++);
    struct roster_peer *peer = &world.peers[host - world.hosts];
    peer->joining = world.roster.generation > 0;
    peer->key = host->key.public_key;
    random_fill(peer->ring_seed, sizeof(peer->ring_seed));
}

static void take_shape(unsigned k, unsigned n)
{
    struct roster *roster = &world.roster;
    while (roster->peer_count < n)
        host_install(&world.hosts[roster->peer_count++]);
    roster->k = (uint8_t)k;
    roster->n = (uint8_t)n;
    placement_free(world.placement);
    world.placement = placement_new(roster);
    REQUIRE(world.placement);
    venue_init(&world.venue, roster, world.placement, &world.name.index);
    for (uint32_t i = 0; i < n; i++) {
        struct host *host = &world.hosts[i];
        replica_free(host->replica);
        host->replica = replica_new(roster, i, memory_store_interface(host->store), 0);
        REQUIRE(host->replica);
        replica_set_key(host->replica, &host->key);
    }
    for (unsigned i = 0; i < DEVICES; i++)
        device_restart(&world.devices[i]);
}

void world_open(unsigned k, unsigned n)
{
    struct signer authority;
    signer_of(&authority, 'a', 0);
    world.roster =
        (struct roster){.authority = authority.public_key, .number = 1, .peers = world.peers};
    struct hash network = roster_network_id(&world.roster);
    REQUIRE(entry_name_init(&world.name, &network, bytes_of_text(ENTRY_NAME)) == STATUS_OK);
    for (unsigned user = 0; user < USERS; user++)
        identity_from_seed(&world.identities[user], &(struct secret){{'u', (uint8_t)user}});
    for (unsigned i = 0; i < DEVICES; i++)
        world.devices[i].user = i % MALLORY;
    take_shape(k, n);
    for (unsigned user = 0; user < USERS && world.mechanism != &mechanism_pk; user++) {
        struct secret own;
        named_user_secret(&own, &world.identities[user], &world.name.index);
        REQUIRE(world.mechanism->enrol(
                    &world.authenticators[user], &own,
                    &(struct enrolment){world.venue.holders, n, ZKP_ROUNDS_MIN}) == STATUS_OK);
    }
}

void world_reshape(unsigned k, unsigned n, struct host *replaced)
{
    world.roster.number++;
    roster_begin_move(&world.roster);
    if (replaced) {
        world.peers[n + world.roster.leaving_count++] = world.peers[replaced - world.hosts];
        host_install(replaced);
    }
    take_shape(k, n);
}

void world_close(void)
{
    for (unsigned i = 0; i < DEVICES; i++)
        client_free(world.devices[i].client);
    for (unsigned i = 0; i < world.roster.peer_count; i++) {
        replica_free(world.hosts[i].replica);
        memory_store_free(world.hosts[i].store);
    }
    for (unsigned user = 0; user < USERS; user++)
        buffer_free(&world.authenticators[user]);
    placement_free(world.placement);
    memset(&world, 0, sizeof(world));
}
