#include "tests/sim/host.h"

#include <limits.h>

#include "dht/wire.h"
#include "tests/sim/describe.h"
#include "tests/sim/device.h"
#include "tests/sim/faults.h"
#include "tests/sim/handover.h"
#include "tests/sim/liar.h"
#include "tests/sim/peering.h"

#define COMMIT_MS_MAX 3

struct host hosts[HOSTS_MAX];

static void install(struct host *host)
{
    host->store = memory_store_new();
    if (world.settings.churn)
        return;
    host->replica =
        replica_new(&world.roster, host->number, memory_store_interface(host->store), GRACE_MS);
    REQUIRE(host->replica);
}

static void end_batch(struct host *host)
{
    while (host->held_count)
        blob_drop(&host->held[--host->held_count].reply);
    host->batch++;
    host->commit_pending = false;
}

static void uninstall(struct host *host)
{
    end_batch(host);
    peering_halt(host);
    replica_free(host->replica);
    memory_store_free(host->store);
}

void hosts_open(void)
{
    for (unsigned i = 0; i < world.settings.hosts; i++) {
        hosts[i] = (struct host){.number = i,
                                 .lying = world.settings.liars >> i & 1,
                                 .flaky = world.settings.flaky >> i & 1};
        install(&hosts[i]);
        for (unsigned other = 0; other < world.settings.hosts; other++)
            for (unsigned lane = 0; lane < LANE_COUNT; lane++)
                hosts[i].links[other][lane] =
                    (struct link){.dialler = &hosts[i], .host = other, .lane = lane};
    }
    for (unsigned i = 0; world.settings.churn && i < world.settings.hosts; i++)
        peering_boot(&hosts[i]);
}

void hosts_close(void)
{
    for (unsigned i = 0; i < world.settings.hosts; i++) {
        uninstall(&hosts[i]);
        blob_drop(&hosts[i].kept_invite);
    }
}

void host_wipe(struct host *host)
{
    uninstall(host);
    install(host);
    struct store *store = memory_store_interface(host->store);
    REQUIRE(store->methods->save_notes(store, &(struct store_notes){0}) == STATUS_OK);
    memory_store_commit(host->store);
}

static void boot_due(const struct event *event)
{
    struct host *host = event->subject;
    if (!host->member && host->down_until_ms <= timeline_now())
        peering_boot(host);
}

void host_crash(struct host *host, uint64_t duration_ms)
{
    TRACE("p%u goes down for %u ms", host->number, (unsigned)duration_ms);
    memory_store_rollback(host->store);
    end_batch(host);
    host->down_until_ms = timeline_now() + duration_ms;
    for (unsigned i = 0; i < device_count; i++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            link_break(&devices[i].links[host->number][lane], 0);
    if (!world.settings.churn)
        return;
    peering_halt(host);
    for (unsigned other = 0; other < world.settings.hosts; other++)
        for (unsigned lane = 0; lane < LANE_COUNT; lane++)
            link_break(&hosts[other].links[host->number][lane], 0);
    if (duration_ms < FOR_GOOD_MS)
        timeline_after(duration_ms, (struct event){boot_due, host, .last = false});
}

static void fail_batch(struct host *host)
{
    memory_store_rollback(host->store);
    if (host->member)
        member_undo(host->member, STATUS_IO, peering_moment());
    for (unsigned i = 0; i < host->held_count; i++) {
        struct buffer reply = {0};
        replica_reply_failure(&reply, STATUS_IO);
        blob_drop(&host->held[i].reply);
        host->held[i].reply = blob_take(&reply);
    }
}

static void commit_batch(struct host *host)
{
    enum commit_fault fault = faults_at_commit(host);
    if (fault == COMMIT_FAILS)
        fail_batch(host);
    if (fault != COMMIT_CRASH_BEFORE)
        memory_store_commit(host->store);
    if (fault == COMMIT_CRASH_BEFORE || fault == COMMIT_CRASH_AFTER) {
        host_crash(host, faults_duration_ms());
        return;
    }
    for (unsigned i = 0; i < host->held_count; i++)
        link_reply(&host->held[i].caller, host->held[i].reply, 0);
    end_batch(host);
    peering_settle(host);
}

static void commit_due(const struct event *event)
{
    struct host *host = event->subject;
    if (event->generation == host->batch)
        commit_batch(host);
}

void host_commit_soon(struct host *host)
{
    if (!host->commit_pending)
        timeline_after(dice_below(COMMIT_MS_MAX),
                       (struct event){commit_due, host, .generation = host->batch});
    host->commit_pending = true;
}

static const struct public_key *key_of(const struct caller *caller)
{
    const struct host *dialler = caller->link ? caller->link->dialler : NULL;
    uint32_t peer;
    if (dialler && position_of(&dialler->invite.roster, dialler->number, &peer))
        return &world.peer_keys[dialler->number].public_key;
    return caller->authority ? &world.authority.public_key : &world.access.public_key;
}

struct blob *host_handle(struct host *host, const struct caller *caller, struct bytes request)
{
    struct buffer reply = {0};
    if (host->member)
        member_handle(host->member, &(struct member_request){request, key_of(caller), 0},
                      peering_moment(), &reply);
    else
        replica_handle(host->replica, request, 0, timeline_now(), &reply);
    peering_settle(host);
    if (reply_failure(buffer_bytes(&reply)) == STATUS_CATCHING_UP)
        tally(TALLY_NOT_YET);
    struct blob *blob = blob_take(&reply);
    REQUIRE(blob);
    return blob;
}

static void tally_reply(enum request_kind asked, enum reply_kind answered)
{
    if (answered == REPLY_BEHIND)
        tally(TALLY_TAUGHT);
    if (answered == REPLY_MISSING)
        tally(TALLY_COPIED);
    if (answered == REPLY_STATE && asked == REQUEST_ACCEPT)
        tally(TALLY_REFUSED);
}

void host_receive(struct host *host, const struct caller *caller, struct blob *request)
{
    if (host->down_until_ms > timeline_now() || (world.settings.churn && !host->member))
        return;
    if (host->member && !host->lying && !member_admits(host->member, key_of(caller))) {
        link_break(caller->link, dice_between(20, 200));
        return;
    }
    if (tracing)
        describe_request(caller, host->number, blob_bytes(request));
    if (host->lying) {
        liar_receive(host, caller, request);
        return;
    }
    struct blob *reply = host_handle(host, caller, blob_bytes(request));
    handover_check(host, blob_bytes(request), blob_bytes(reply));
    host_commit_soon(host);
    host->held[host->held_count].caller = *caller;
    host->held[host->held_count++].reply = reply;
    if (caller->link) {
        tally_reply(blob_bytes(request).data[0], blob_bytes(reply).data[0]);
        faults_at_request(host, caller->link);
    }
    if (host->held_count == HELD_REPLIES_MAX)
        commit_batch(host);
}

void host_sweep(struct host *host)
{
    host_sweep_as_of(host, timeline_now());
}

void host_sweep_as_of(struct host *host, uint64_t now_ms)
{
    if (host->down_until_ms > timeline_now())
        return;
    if (host->member ? member_sweep(host->member, now_ms, UINT_MAX)
                     : host->replica && replica_sweep(host->replica, now_ms, UINT_MAX))
        tally(TALLY_SWEPT);
    if (!host->commit_pending)
        memory_store_commit(host->store);
}
