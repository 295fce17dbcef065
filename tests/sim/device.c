#include "tests/sim/device.h"

#include "tests/sim/actor.h"
#include "tests/sim/archive.h"
#include "tests/sim/privacy.h"

struct device devices[DEVICES_MAX];
unsigned device_count;

static bool crashes_now(void)
{
    return !world.healed && dice_one_in(world.settings.crash_odds);
}

/* Once for each request, however many peers it goes to. */
static void note_request(struct device *device, struct blob *request)
{
    blob_drop(&device->last_request);
    device->last_request = blob_ref(request);
    if (world.settings.scanning)
        privacy_scan(blob_bytes(request));
    if (world.settings.liars && !world.healed)
        archive_add(request);
    if (device->dying) {
        device->reach = 0;
    } else if (blob_bytes(request).data[0] == device->fatal_request) {
        device->dying = true;
    } else if (crashes_now()) {
        /* The worst crashes tell the liars, and few others. */
        unsigned some = dice_one_in(2) ? (unsigned)dice_u64() : 1U << dice_below(HOSTS_MAX);
        device->dying = true;
        device->reach = some | world.settings.liars;
    }
}

static void io_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    struct device *device = context;
    if (request != device->last_request)
        note_request(device, request);
    if (!device->dying || device->reach >> peer & 1)
        link_send(&device->links[peer][lane], id, request);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return dice_u64();
}

static void boot(struct device *device, unsigned drain_percent)
{
    device->client =
        client_new(&world.roster, &(struct client_io){device, io_send, io_random, NULL});
    REQUIRE(device->client);
    device->tick_ms = UINT64_MAX;
    device->dying = false;
    device->fatal_request = 0;
    for (unsigned host = 0; host < world.settings.hosts; host++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            link_reset(&device->links[host][lane], drain_percent);
}

struct device *device_add(enum user user)
{
    REQUIRE(device_count < DEVICES_MAX);
    struct device *device = &devices[device_count];
    *device = (struct device){.number = device_count++, .user = user};
    for (unsigned host = 0; host < world.settings.hosts; host++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            device->links[host][lane] = (struct link){.device = device, .host = host, .lane = lane};
    boot(device, 0);
    return device;
}

void devices_close(void)
{
    while (device_count) {
        struct device *device = &devices[--device_count];
        client_free(device->client);
        blob_drop(&device->last_request);
    }
}

static void crash(struct device *device)
{
    TRACE("d%u crashes", device->number);
    tally(TALLY_CLIENT_CRASH);
    device->dying = true;
    client_free(device->client);
    actors_forget(device);
    boot(device, device->fatal_request || dice_one_in(2) ? 100 : 60);
}

static void tick_due(const struct event *event)
{
    struct device *device = event->subject;
    if (device->tick_ms != event->id)
        return;
    device->tick_ms = UINT64_MAX;
    client_tick(device->client, timeline_now());
    device_settle(device);
}

void device_settle(struct device *device)
{
    if (device->dying || (dice_one_in(16) && crashes_now())) {
        crash(device);
        return;
    }
    actors_tally_paths(device);
    uint64_t due_ms = client_next_tick(device->client);
    if (due_ms < device->tick_ms) {
        device->tick_ms = due_ms;
        timeline_at(due_ms, (struct event){tick_due, device, .id = due_ms, .last = true});
    }
}
