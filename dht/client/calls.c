#include "dht/client/calls.h"

#include <stdlib.h>
#include <string.h>
#include <uthash.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/repair/messages.h"

/* Even in an outage an operation waits this long, which is time for the pool to try again. */
#define OUTAGE_PATIENCE_MS 1500
/*
 * One that starts right after another has given up was queued behind it, on a lock of the caller's
 * or the kernel's, and has had its wait. Otherwise a queue of ten would miss every deadline.
 */
#define QUEUED_WITHIN_MS 250
#define QUEUED_PATIENCE_MS 50

/* Connections that share a full link are this far from fair, and a new one needs as many trips. */
#define PAR_FACTOR 4
/* Links that have moved within this time are moving side by side. */
#define CROWD_MS 1000

#define DEFER_FIRST_MS 5
#define DEFER_MAX_MS 200

struct call {
    uint64_t id;
    uint32_t peer;
    enum lane lane;
    struct blob *request; /* kept to send again on a new connection */
    uint64_t made_ms;
    uint64_t sent_ms; /* the same, but later by our own pauses since */
    uint64_t par_ms;  /* UINT64_MAX while there is nobody to compare with */
    bool patient;
    bool overdue;
    bool repeated;            /* after a lesson on the roster */
    uint64_t defer_ms;        /* not 0 once the peer has said that it is catching up */
    uint64_t again_ms;        /* when to ask it again; 0 while it owes a reply */
    struct listener listener; /* zero once abandoned */
    UT_hash_handle hh;
    struct call *prev, *next;
};

/* A peer is silent while it cannot be reached, or still owes a reply that is overdue. */
struct link_state {
    bool down;
    bool taught;         /* the roster, on this connection */
    uint64_t overdue_id; /* the newest such request, or 0 */
    uint64_t quiet_since_ms;
    uint64_t trip_ms; /* kept in the metadata lane, for both */
    unsigned call_count;
    uint64_t answered_id, answered_sent_ms; /* of the newest call that it has answered */
    uint64_t moved_ms;   /* when it connected, or bytes last moved on either lane of its peer */
    uint64_t crowded_ms; /* when they last moved for k other peers too */
};

static struct link_state *link_of(const struct calls *calls, uint32_t peer, enum lane lane)
{
    return &calls->links[(size_t)peer * LANE_COUNT + lane];
}

bool link_is_silent(const struct calls *calls, uint32_t peer, enum lane lane)
{
    const struct link_state *link = link_of(calls, peer, lane);
    return link->down || link->overdue_id;
}

uint64_t peer_trip_ms(const struct calls *calls, uint32_t peer)
{
    return link_of(calls, peer, LANE_METADATA)->trip_ms;
}

/* It falls quickly, as a peer that is passed over for blocks gives few samples. */
static void note_trip(struct calls *calls, const struct call *call)
{
    uint64_t *trip_ms = &link_of(calls, call->peer, LANE_METADATA)->trip_ms;
    uint64_t took_ms = minus(calls->now_ms, call->sent_ms);
    *trip_ms =
        took_ms < *trip_ms || !*trip_ms ? (*trip_ms + took_ms) / 2 : (7 * *trip_ms + took_ms) / 8;
}

static size_t link_count(const struct calls *calls)
{
    return (size_t)roster_active_count(calls->roster) * LANE_COUNT;
}

enum status calls_init(struct calls *calls, const struct roster *roster, const struct client_io *io)
{
    *calls = (struct calls){.roster = roster,
                            .placement = placement_new(roster),
                            .network = roster_network_id(roster),
                            .io = *io,
                            .next_tick_ms = UINT64_MAX};
    calls->links = calloc(link_count(calls), sizeof(*calls->links));
    return calls->placement && calls->links ? STATUS_OK : STATUS_NO_MEMORY;
}

static void call_free(struct calls *calls, struct call *call)
{
    // NOLINTBEGIN(clang-analyzer-*): the analyzer cannot tell that the call is in both containers
    HASH_DEL(calls->by_id, call);
    if (call->defer_ms)
        DL_DELETE(calls->deferred, call);
    else if (!call->overdue)
        DL_DELETE(calls->timely, call);
    // NOLINTEND(clang-analyzer-*)
    link_of(calls, call->peer, call->lane)->call_count--;
    blob_drop(&call->request);
    free(call);
}

static void free_all_calls(struct calls *calls)
{
    struct call *call = NULL;
    struct call *next = NULL;
    HASH_ITER (hh, calls->by_id, call, next)
        call_free(calls, call);
}

void calls_reset(struct calls *calls)
{
    free_all_calls(calls);
    memset(calls->links, 0, link_count(calls) * sizeof(*calls->links));
}

void calls_free(struct calls *calls)
{
    free_all_calls(calls);
    placement_free(calls->placement);
    free(calls->links);
}

struct blob *calls_encode(const struct calls *calls, struct request *request)
{
    struct buffer out = {0};
    request->roster_number = calls->roster->number;
    request_encode(&out, request);
    return blob_take(&out);
}

void calls_wake_at(struct calls *calls, uint64_t time_ms)
{
    if (time_ms < calls->next_tick_ms)
        calls->next_tick_ms = time_ms;
}

static void call_send(const struct calls *calls, const struct call *call)
{
    calls->io.send(calls->io.context, call->peer, call->lane, call->id, call->request);
}

/* An honest peer answers in order, so bytes excuse no call that it has passed over. */
static const struct link_state *excuses_of(const struct calls *calls, const struct call *call)
{
    static const struct link_state none;
    const struct link_state *link = link_of(calls, call->peer, call->lane);
    return call->patient && link->answered_id < call->id ? link : &none;
}

static uint64_t still_since_ms(const struct calls *calls, const struct call *call)
{
    return larger(call->sent_ms, excuses_of(calls, call)->moved_ms);
}

uint64_t calls_allowance_ms(uint64_t par_ms)
{
    return larger(REPLY_DEADLINE_MS, PAR_FACTOR * par_ms);
}

static uint64_t due_ms(const struct calls *calls, const struct call *call)
{
    uint64_t still_due_ms =
        still_since_ms(calls, call) + (call->patient ? OUTAGE_MS : REPLY_DEADLINE_MS);
    if (call->par_ms == UINT64_MAX)
        return still_due_ms;
    /* Of k other peers one is honest, if this one is not. So no liar can raise the par. */
    uint64_t crowded_ms = minus(excuses_of(calls, call)->crowded_ms, call->sent_ms);
    uint64_t allowed_ms = calls_allowance_ms(larger(call->par_ms, crowded_ms));
    return smaller(still_due_ms, call->sent_ms + allowed_ms);
}

static struct call *start(struct calls *calls, uint32_t peer, enum lane lane, struct blob *request,
                          const struct listener *listener, bool patient)
{
    struct call *call = request ? malloc(sizeof(*call)) : NULL;
    if (!call)
        return NULL;
    *call = (struct call){.id = ++calls->last_id,
                          .peer = peer,
                          .lane = lane,
                          .made_ms = calls->now_ms,
                          .sent_ms = calls->now_ms,
                          .par_ms = UINT64_MAX,
                          .patient = patient,
                          .listener = *listener};
    HASH_ADD(hh, calls->by_id, id, sizeof(call->id), call);
    if (!call->hh.tbl) {
        free(call);
        return NULL;
    }
    call->request = blob_ref(request);
    DL_APPEND(calls->timely, call);
    link_of(calls, peer, lane)->call_count++;
    calls_wake_at(calls, due_ms(calls, call));
    call_send(calls, call);
    return call;
}

struct call *call_start(struct calls *calls, uint32_t peer, enum lane lane, struct blob *request,
                        const struct listener *listener)
{
    return start(calls, peer, lane, request, listener, false);
}

struct call *call_start_patient(struct calls *calls, uint32_t peer, enum lane lane,
                                struct blob *request, const struct listener *listener)
{
    return start(calls, peer, lane, request, listener, true);
}

void call_set_par(struct calls *calls, struct call *call, uint64_t par_ms)
{
    call->par_ms = par_ms;
    calls_wake_at(calls, due_ms(calls, call));
}

void call_abandon(struct calls *calls, struct call **call)
{
    if (!*call)
        return;
    /* A timely call stays on, to notice if its peer falls silent. */
    if (call_is_late(calls, *call))
        call_free(calls, *call);
    else
        (*call)->listener = (struct listener){0};
    *call = NULL;
}

bool call_is_late(const struct calls *calls, const struct call *call)
{
    return call->overdue || call->defer_ms || link_is_silent(calls, call->peer, call->lane);
}

bool call_is_moving(const struct calls *calls, const struct call *call)
{
    uint64_t moved_ms = excuses_of(calls, call)->moved_ms;
    return moved_ms > call->sent_ms && calls->now_ms < moved_ms + REPLY_DEADLINE_MS;
}

bool call_is_outrun(const struct calls *calls, const struct call *call, uint32_t peer)
{
    const struct link_state *link = link_of(calls, peer, call->lane);
    return !link->call_count || link->answered_sent_ms >= call->sent_ms + REPLY_DEADLINE_MS;
}

uint64_t call_age_ms(const struct calls *calls, const struct call *call)
{
    return minus(calls->now_ms, call->sent_ms);
}

uint64_t calls_patient_until(const struct calls *calls)
{
    bool queued = calls->gave_up_ms && calls->now_ms < calls->gave_up_ms + QUEUED_WITHIN_MS;
    return calls->now_ms + (queued ? QUEUED_PATIENCE_MS : OUTAGE_PATIENCE_MS);
}

uint64_t call_hopeless_at(const struct calls *calls, const struct call *call, uint64_t patience_ms)
{
    uint64_t quiet_since_ms = link_is_silent(calls, call->peer, call->lane)
                                  ? link_of(calls, call->peer, call->lane)->quiet_since_ms
                                  : still_since_ms(calls, call) + REPLY_DEADLINE_MS;
    return larger(quiet_since_ms + OUTAGE_MS, larger(patience_ms, calls->hold_until_ms));
}

/* A peer that is merely behind on the roster is sound and timely, so the call still waits. */
static bool teach_roster(struct calls *calls, struct call *call)
{
    struct link_state *link = link_of(calls, call->peer, call->lane);
    if (call->repeated || !calls->io.roster_lesson)
        return false;
    if (!link->taught) {
        struct blob *lesson CLEANUP(blob_drop) = calls->io.roster_lesson(calls->io.context);
        if (!lesson)
            return false;
        calls->io.send(calls->io.context, call->peer, call->lane, 0, lesson);
    }
    link->taught = call->repeated = true;
    call_send(calls, call);
    return true;
}

/* Being asked makes the peer pull that entry first, so an operation that needs it gets it soon. */
static void defer(struct calls *calls, struct call *call)
{
    if (!call->defer_ms) {
        if (!call->overdue)
            DL_DELETE(calls->timely, call);
        DL_APPEND(calls->deferred, call);
    }
    call->defer_ms = call->defer_ms ? 2 * call->defer_ms : DEFER_FIRST_MS;
    if (call->defer_ms > DEFER_MAX_MS)
        call->defer_ms = DEFER_MAX_MS;
    call->again_ms = calls->now_ms + call->defer_ms;
    calls_wake_at(calls, call->again_ms);
}

struct operation *calls_receive(struct calls *calls, uint32_t peer, enum lane lane, uint64_t id,
                                struct bytes reply)
{
    struct link_state *link = link_of(calls, peer, lane);
    link->quiet_since_ms = calls->now_ms;
    if (id >= link->overdue_id)
        link->overdue_id = 0;

    struct call *call = NULL;
    HASH_FIND(hh, calls->by_id, &id, sizeof(id), call);
    if (!call || call->peer != peer || call->lane != lane)
        return NULL;
    if (id > link->answered_id) {
        link->answered_id = id;
        link->answered_sent_ms = call->sent_ms;
    }
    struct listener listener = call->listener;
    if (message_kind(reply) == REPLY_STALE) {
        static const uint8_t failure[] = {REPLY_FAILED, 0};
        if (teach_roster(calls, call))
            return NULL;
        reply = BYTES_OF(failure);
    }
    if (listener.hear && reply_failure(reply) == STATUS_CATCHING_UP) {
        defer(calls, call);
        return listener.operation;
    }
    note_trip(calls, call);
    call_free(calls, call);
    if (listener.hear)
        listener.hear(listener.context, reply);
    return listener.operation;
}

void calls_link_up(struct calls *calls, uint32_t peer, enum lane lane)
{
    struct link_state *link = link_of(calls, peer, lane);
    *link = (struct link_state){.call_count = link->call_count, .moved_ms = calls->now_ms};
    struct call *call = NULL;
    struct call *next = NULL;
    HASH_ITER (hh, calls->by_id, call, next) {
        if (call->peer != peer || call->lane != lane || call->again_ms)
            continue;
        call->repeated = false;
        /* What its operation has long given up must not take effect now. */
        if (!call->listener.hear && calls->now_ms >= call->made_ms + REPLY_DEADLINE_MS)
            call_free(calls, call);
        else
            call_send(calls, call);
    }
}

static struct link_state *link_falls_silent(struct calls *calls, uint32_t peer, enum lane lane,
                                            uint64_t since_ms)
{
    struct link_state *link = link_of(calls, peer, lane);
    if (!link_is_silent(calls, peer, lane))
        link->quiet_since_ms = since_ms;
    return link;
}

void calls_link_down(struct calls *calls, uint32_t peer, enum lane lane)
{
    link_falls_silent(calls, peer, lane, calls->now_ms)->down = true;
}

void calls_link_moved(struct calls *calls, uint32_t peer, enum lane lane)
{
    unsigned others = 0;
    for (uint32_t other = 0; other < link_count(calls) / LANE_COUNT; other++) {
        uint64_t moved_ms = link_of(calls, other, lane)->moved_ms;
        others += other != peer && moved_ms && calls->now_ms < moved_ms + CROWD_MS;
    }
    link_of(calls, peer, lane)->quiet_since_ms = calls->now_ms;
    /* On the way the lanes share a queue, so one may be stuck behind the other. */
    for (enum lane each = 0; each < LANE_COUNT; each++) {
        struct link_state *link = link_of(calls, peer, each);
        link->moved_ms = calls->now_ms;
        if (others >= calls->roster->k)
            link->crowded_ms = calls->now_ms;
    }
}

void calls_resume(struct calls *calls, uint64_t paused_ms)
{
    for (struct call *call = calls->by_id; call; call = call->hh.next)
        call->sent_ms += paused_ms;
    for (struct link_state *link = calls->links; link < calls->links + link_count(calls); link++) {
        link->quiet_since_ms += paused_ms;
        link->moved_ms += link->moved_ms ? paused_ms : 0;
        link->crowded_ms += link->crowded_ms ? paused_ms : 0;
    }
    calls->resumed_ms = calls->now_ms;
    /* A machine that has slept needs a while to find its network again. */
    calls->hold_until_ms =
        larger(calls->hold_until_ms, calls->now_ms + smaller(paused_ms, OPERATION_DEADLINE_MS));
}

static void repeat_deferred(struct calls *calls)
{
    for (struct call *call = calls->deferred; call; call = call->next) {
        if (call->again_ms > calls->now_ms) {
            calls_wake_at(calls, call->again_ms);
        } else if (call->again_ms) {
            call->again_ms = 0;
            call_send(calls, call);
        }
    }
}

void calls_mark_overdue(struct calls *calls, uint64_t heard_until_ms)
{
    repeat_deferred(calls);
    struct call *call = NULL;
    struct call *next = NULL;
    DL_FOREACH_SAFE (calls->timely, call, next) {
        if (due_ms(calls, call) > heard_until_ms) {
            calls_wake_at(calls, due_ms(calls, call));
            continue;
        }
        DL_DELETE(calls->timely, call);
        call->overdue = true;
        uint64_t since_ms = smaller(calls->now_ms, still_since_ms(calls, call) + REPLY_DEADLINE_MS);
        struct link_state *link = link_falls_silent(calls, call->peer, call->lane, since_ms);
        link->overdue_id = larger(link->overdue_id, call->id);
        if (!call->listener.hear)
            call_free(calls, call);
    }
}
