#include "tests/sim/device.h"

#include <stdlib.h>

#include "tests/sim/actor.h"
#include "tests/sim/archive.h"
#include "tests/sim/peering.h"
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
    if (world.settings.scanning && message_kind(blob_bytes(request)) != REQUEST_ROSTER)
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
    unsigned host = host_at(device_roster(device), peer);
    if (!device->dying || device->reach >> host & 1)
        link_send(&device->links[host][lane], id, request);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return dice_u64();
}

static struct blob *io_roster_lesson(void *context)
{
    const struct invite *invite = ((struct device *)context)->invite;
    tally(TALLY_ROSTER_TAUGHT);
    return roster_request(invite, OFFER_ROSTER);
}

const struct roster *device_roster(const struct device *device)
{
    return device->invite ? &device->invite->roster : &world.roster;
}

static void reset_links(struct device *device, unsigned drain_percent)
{
    for (unsigned host = 0; host < world.settings.hosts; host++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            link_reset(&device->links[host][lane], drain_percent);
}

static void drop_invite(struct invite *invite)
{
    if (invite)
        invite_free(invite);
    free(invite);
}

static void move_on(struct device *device, const struct invite *next)
{
    TRACE("d%u moves on to roster %u", device->number, (unsigned)next->roster.number);
    if (client_next_tick(device->client) != UINT64_MAX)
        tally(TALLY_RESTARTED);
    struct invite *old = device->invite;
    device->invite = malloc(sizeof(*next));
    REQUIRE(device->invite);
    *device->invite = *next;
    reset_links(device, 80);
    progress_note_new_roster();
    REQUIRE(client_set_roster(device->client, &device->invite->roster, timeline_now()) ==
            STATUS_OK);
    drop_invite(old);
}

bool device_learns_roster(struct device *device, struct bytes reply)
{
    struct invite next;
    if (!device->invite || offer_of_reply(reply, &next, device->invite) != STATUS_OK)
        return false;
    move_on(device, &next);
    return true;
}

void device_take_newest(struct device *device)
{
    struct invite next;
    invite_of_world(&next);
    move_on(device, &next);
    device_settle(device);
}

static void boot(struct device *device, unsigned drain_percent)
{
    device->client = client_new(
        device_roster(device),
        &(struct client_io){device, io_send, io_random, device->invite ? io_roster_lesson : NULL});
    REQUIRE(device->client);
    client_use_witness(device->client, world.witness);
    device->tick_ms = UINT64_MAX;
    device->dying = false;
    device->fatal_request = 0;
    reset_links(device, drain_percent);
}

struct device *device_add(enum user user)
{
    REQUIRE(device_count < DEVICES_MAX);
    struct device *device = &devices[device_count];
    *device = (struct device){.number = device_count++, .user = user};
    for (unsigned host = 0; host < world.settings.hosts; host++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            device->links[host][lane] = (struct link){.device = device, .host = host, .lane = lane};
    if (world.settings.churn) {
        device->invite = malloc(sizeof(*device->invite));
        REQUIRE(device->invite);
        invite_of_world(device->invite);
    }
    boot(device, 0);
    return device;
}

void devices_close(void)
{
    while (device_count) {
        struct device *device = &devices[--device_count];
        client_free(device->client);
        blob_drop(&device->last_request);
        drop_invite(device->invite);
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
