#include "tests/sim/peering.h"

#include <stdlib.h>

#include "tests/sim/device.h"

struct moment peering_moment(void)
{
    return (struct moment){timeline_now(), timeline_now()};
}

unsigned host_at(const struct roster *roster, uint32_t peer)
{
    return world.settings.churn ? (unsigned)strtoul(roster->peers[peer].name + 1, NULL, 10) : peer;
}

bool position_of(const struct roster *roster, unsigned host, uint32_t *peer)
{
    for (*peer = 0; *peer < roster_active_count(roster); ++*peer)
        if (host_at(roster, *peer) == host)
            return true;
    return false;
}

static struct blob *encode(const struct invite *invite)
{
    struct buffer out = {0};
    invite_encode(&out, blob_bytes(invite->signed_roster), &invite->access.seed);
    struct blob *encoded = blob_take(&out);
    REQUIRE(encoded);
    return encoded;
}

void invite_of_world(struct invite *invite)
{
    struct blob *encoded CLEANUP(blob_drop) =
        encode(&(struct invite){.signed_roster = world.signed_roster, .access = world.access});
    REQUIRE(invite_decode(invite, blob_bytes(encoded)) == STATUS_OK);
}

static void io_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    struct host *host = context;
    host->requests_sent += message_kind(blob_bytes(request)) != REQUEST_SUMMARY;
    link_send(&host->links[host_at(&host->invite.roster, peer)][lane], id, request);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return dice_u64();
}

static void io_hang_up(void *context)
{
    struct host *host = context;
    for (unsigned other = 0; other < world.settings.hosts; other++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            link_reset(&host->links[other][lane], 60);
}

static enum status io_keep(void *context, const struct invite *invite)
{
    struct host *host = context;
    blob_drop(&host->kept_invite);
    host->kept_invite = encode(invite);
    return STATUS_OK;
}

static void io_tell(void *context, enum member_event event)
{
    static const enum tally tallies[] = {
        [MEMBER_ADOPTED] = TALLY_ADOPTED_ROSTER,
        [MEMBER_HELD_UP] = TALLY_HELD_UP,
        [MEMBER_CAUGHT_UP] = TALLY_CAUGHT_UP,
        [MEMBER_REPAIRED] = TALLY_REPAIRED,
        [MEMBER_SHED] = TALLY_SHED,
        [MEMBER_SCRUBBED] = TALLY_SCRUBBED,
    };
    struct host *host = context;
    TRACE("p%u, under roster %u:", host->number, (unsigned)host->invite.roster.number);
    tally(tallies[event]);
    if (event == MEMBER_ADOPTED)
        io_hang_up(host); /* the new roster's links learn afresh who is down */
}

void peering_boot(struct host *host)
{
    if (host->kept_invite) {
        REQUIRE(invite_decode(&host->invite, blob_bytes(host->kept_invite)) == STATUS_OK);
    } else {
        invite_of_world(&host->invite);
        host->kept_invite = encode(&host->invite);
    }
    const struct member_options options = {
        .invite = &host->invite,
        .key = &world.peer_keys[host->number],
        .store = memory_store_interface(host->store),
        .grace_ms = GRACE_MS,
        .repair_interval_ms = REPAIR_INTERVAL_MS,
        .scrub_interval_ms = SCRUB_INTERVAL_MS,
        .io = {host, io_send, io_random, io_hang_up, io_keep, io_tell},
    };
    REQUIRE(member_new(&host->member, &options, peering_moment()) == STATUS_OK);
    host->tick_ms = UINT64_MAX;
    io_hang_up(host);
    peering_settle(host);
}

void peering_halt(struct host *host)
{
    member_free(host->member);
    host->member = NULL;
    invite_free(&host->invite);
}

static void tick_due(const struct event *event)
{
    struct host *host = event->subject;
    if (!host->member || host->tick_ms != event->id)
        return;
    host->tick_ms = UINT64_MAX;
    member_tick(host->member, peering_moment());
    peering_settle(host);
}

void peering_settle(struct host *host)
{
    if (!host->member)
        return;
    if (memory_store_has_changes(host->store))
        host_commit_soon(host);
    uint64_t due_ms = member_next_tick(host->member);
    if (due_ms < host->tick_ms) {
        host->tick_ms = due_ms;
        timeline_at(due_ms, (struct event){tick_due, host, .id = due_ms, .last = true});
    }
}
