#include "tests/sim/link.h"

#include <stdio.h>

#include "tests/sim/describe.h"
#include "tests/sim/device.h"
#include "tests/sim/peering.h"

enum news {
    NEWS_REPLY,
    NEWS_DOWN,
    NEWS_UP,
};

const char *link_owner(const struct link *link)
{
    static char name[16];
    (void)snprintf(name, sizeof(name), "%c%u", link->device ? 'd' : 'p',
                   link->device ? link->device->number : link->dialler->number);
    return name;
}

static void tell_device(const struct link *link, enum news news, const struct event *event)
{
    struct device *device = link->device;
    uint32_t peer;
    if (!position_of(device_roster(device), link->host, &peer))
        return;
    if (news == NEWS_DOWN)
        client_link_down(device->client, peer, link->lane, timeline_now());
    else if (news == NEWS_UP)
        client_link_up(device->client, peer, link->lane, timeline_now());
    else if (!device_learns_roster(device, blob_bytes(event->message)) && event->id)
        client_receive(device->client, peer, link->lane, event->id, blob_bytes(event->message),
                       timeline_now());
    device_settle(device);
}

static void tell_owner(const struct link *link, enum news news, const struct event *event)
{
    struct host *host = link->dialler;
    uint32_t peer;
    if (link->device) {
        tell_device(link, news, event);
        return;
    }
    if (!host->member || !position_of(&host->invite.roster, link->host, &peer))
        return;
    if (news == NEWS_DOWN)
        member_link_down(host->member, peer, link->lane, peering_moment());
    else if (news == NEWS_UP)
        member_link_up(host->member, peer, link->lane, peering_moment());
    else
        member_receive(host->member, peer, link->lane, event->id, blob_bytes(event->message),
                       peering_moment());
    peering_settle(host);
}

static uint64_t arrival(const struct link *link, uint64_t *due_ms, uint64_t delay_ms)
{
    uint64_t time_ms = timeline_now() + delay_ms + hosts[link->host].distance_ms +
                       (link->device ? link->device->distance_ms : 0) +
                       (link->dialler && !world.healed ? world.settings.peer_distance_ms : 0) +
                       dice_between(1, world.settings.latency_ms);
    if (time_ms > *due_ms)
        *due_ms = time_ms;
    return *due_ms;
}

static void request_arrives(const struct event *event)
{
    struct link *link = event->subject;
    if (event->generation != link->connection) {
        if (!dice_percent(link->drain_percent)) {
            link->drain_percent = 0;
            tally(TALLY_DROPPED);
            return;
        }
        tally(TALLY_STRAGGLER);
    }
    host_receive(&hosts[link->host], &(struct caller){link, event->generation, event->id, false},
                 event->message);
}

void link_send(struct link *link, uint64_t id, struct blob *request)
{
    if (!link->broken)
        timeline_at(arrival(link, &link->requests_due_ms, 0),
                    (struct event){request_arrives, link, link->connection, id, request, false});
}

static void reply_arrives(const struct event *event)
{
    struct link *link = event->subject;
    if (event->generation != link->connection)
        return;
    if (tracing)
        describe_reply(link, event->id, blob_bytes(event->message));
    tell_owner(link, NEWS_REPLY, event);
}

void link_reply(const struct caller *caller, struct blob *reply, uint64_t delay_ms)
{
    struct link *link = caller->link;
    if (link && caller->connection == link->connection)
        timeline_at(
            arrival(link, &link->replies_due_ms, delay_ms),
            (struct event){reply_arrives, link, link->connection, caller->id, reply, false});
}

static void break_noticed(const struct event *event)
{
    struct link *link = event->subject;
    if (event->generation != link->connection || !link->broken)
        return;
    tell_owner(link, NEWS_DOWN, event);
}

static void reconnect(const struct event *event)
{
    struct link *link = event->subject;
    if (event->generation != link->connection)
        return;
    if (link->device)
        TRACE("%s reconnects to p%u, lane %u", link_owner(link), link->host, link->lane);
    link->broken = false;
    tell_owner(link, NEWS_UP, event);
}

static void disconnect(struct link *link, unsigned drain_percent)
{
    link->connection++;
    link->drain_percent = drain_percent;
    link->requests_due_ms = link->replies_due_ms = 0;
    link->broken = false;
}

void link_break(struct link *link, uint64_t duration_ms)
{
    if (link->device)
        TRACE("%s loses p%u, lane %u", link_owner(link), link->host, link->lane);
    disconnect(link, dice_one_in(2) ? 0 : 70);
    link->broken = true;
    struct event event = {break_noticed, link, .generation = link->connection};
    /* A reset is noticed at once, a dead route only by the silence. */
    timeline_after(dice_one_in(3) ? dice_below(5000) : dice_below(5), event);
    event.fire = reconnect;
    uint64_t back_ms = timeline_now() + duration_ms;
    uint64_t up_ms = hosts[link->host].down_until_ms;
    if (world.settings.churn && back_ms > link->cut_until_ms)
        link->cut_until_ms = back_ms;
    back_ms = back_ms > link->cut_until_ms ? back_ms : link->cut_until_ms;
    if (up_ms < timeline_now() + FOR_GOOD_MS / 2)
        timeline_at((back_ms > up_ms ? back_ms : up_ms) + dice_between(1, 20), event);
}

void link_reset(struct link *link, unsigned drain_percent)
{
    disconnect(link, drain_percent);
    if (hosts[link->host].down_until_ms > timeline_now() || link->cut_until_ms > timeline_now())
        link_break(link, 0);
}

void link_hold(struct link *link, uint64_t duration_ms)
{
    uint64_t until_ms = timeline_now() + duration_ms;
    uint64_t *due_ms = dice_one_in(2) ? &link->requests_due_ms : &link->replies_due_ms;
    if (until_ms > *due_ms)
        *due_ms = until_ms;
}
