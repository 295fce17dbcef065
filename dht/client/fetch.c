#include "dht/client/fetch.h"

#include <stdlib.h>

#include "acl/numbers.h"

/* Round trips that differ by less than this are alike. */
#define NEAR_MS 10
#define HEDGE_POLL_MS 250

struct source {
    struct fetch *fetch;
    uint32_t peer;
    bool tried;
    struct call *call;
    uint64_t asked; /* positions in the batch */
    uint64_t asked_ms;
    bool is_probed;    /* it was asked for one block only, to see how fast it is */
    uint64_t probe_ms; /* how long that took; 0 until then */
};

struct fetch {
    struct calls *calls;
    struct fetch_plan plan;
    uint64_t started_ms, patient_until_ms;
    uint64_t par_ms; /* how long the last source that delivered took */
    bool unanswered; /* some peer failed to say whether it has the blocks */
    unsigned count;
    struct source sources[];
};

static uint64_t still_wanted(const struct batch *batch)
{
    uint64_t wanted = 0;
    for (unsigned i = 0; i < batch->count; i++)
        if (!batch->blocks[i])
            wanted |= UINT64_C(1) << i;
    return wanted;
}

struct fetch *fetch_new(struct calls *calls, const struct fetch_plan *plan)
{
    unsigned n = plan->previous ? calls->roster->previous_n : calls->roster->n;
    struct fetch *fetch = malloc(sizeof(*fetch) + n * sizeof(struct source));
    if (!fetch)
        return NULL;
    *fetch = (struct fetch){.calls = calls,
                            .plan = *plan,
                            .started_ms = calls->now_ms,
                            .patient_until_ms = calls_patient_until(calls),
                            .count = n};
    uint32_t holders[REPLICAS_MAX];
    if (plan->previous)
        placement_previous_holders(calls->placement, &plan->index, holders);
    else
        placement_holders(calls->placement, &plan->index, holders);
    /* Starting anywhere spreads a large read over the replicas. */
    uint64_t first = calls->io.random(calls->io.context) % n;
    for (unsigned i = 0; i < n; i++) {
        uint32_t peer = holders[(first + i) % n];
        fetch->sources[i] = (struct source){fetch, peer, .tried = peer == plan->avoid};
    }
    return fetch;
}

void fetch_free(struct fetch **fetch)
{
    for (unsigned i = 0; *fetch && i < (*fetch)->count; i++)
        call_abandon((*fetch)->calls, &(*fetch)->sources[i].call);
    free(*fetch);
    *fetch = NULL;
}

static void source_hear(void *context, struct bytes message)
{
    struct source *source = context;
    struct batch *batch = source->fetch->plan.batch;
    source->call = NULL;
    struct reply reply CLEANUP(reply_free);
    if (reply_decode(&reply, message, NULL) != STATUS_OK || reply.kind != REPLY_BLOCKS) {
        source->fetch->unanswered = true;
        return;
    }

    unsigned next = 0;
    size_t sound_size = 0;
    for (unsigned i = 0; i < batch->count && next < reply.blocks.count; i++) {
        if (!(source->asked >> i & 1))
            continue;
        struct bytes block = reply.blocks.blocks[next++];
        struct hash hash = hash_of(block);
        if (!block.size)
            continue;
        if (!hash_equal(&hash, &batch->hashes[i])) {
            const struct calls *calls = source->fetch->calls;
            witness_accuse(calls->witness, &calls->roster->peers[source->peer].key,
                           OFFENCE_BAD_BLOCK);
            continue;
        }
        sound_size += block.size;
        if (!batch->blocks[i]) {
            batch->blocks[i] = blob_copy(block);
            batch->size += block.size;
        }
    }
    uint64_t took_ms = minus(source->fetch->calls->now_ms, source->asked_ms);
    if (sound_size)
        source->fetch->par_ms = took_ms;
    if (source->is_probed && !source->probe_ms) {
        source->probe_ms = took_ms + 1;
        source->tried = false;
    }
    /* A peer that filled its reply may have the rest too. */
    if (sound_size + BLOCK_SIZE_MAX > BATCH_SIZE_MAX)
        source->tried = false;
}

static void source_ask(struct source *source, uint64_t wanted)
{
    struct fetch *fetch = source->fetch;
    struct request request = {.kind = REQUEST_GET_BLOCKS, .index = fetch->plan.index};
    for (unsigned i = 0; i < fetch->plan.batch->count; i++)
        if (wanted >> i & 1)
            request.wanted.hashes[request.wanted.count++] = fetch->plan.batch->hashes[i];
    struct blob *message CLEANUP(blob_drop) = calls_encode(fetch->calls, &request);
    source->tried = true;
    source->asked = wanted;
    source->asked_ms = fetch->calls->now_ms;
    source->call = (fetch->plan.shares_link ? call_start_patient : call_start)(
        fetch->calls, source->peer, LANE_BULK, message,
        &(struct listener){source_hear, source, fetch->plan.operation});
    fetch->unanswered |= !source->call;
}

static bool awaits_timely_reply(const struct fetch *fetch)
{
    for (unsigned i = 0; i < fetch->count; i++)
        if (fetch->sources[i].call && !call_is_late(fetch->calls, fetch->sources[i].call))
            return true;
    return false;
}

static uint64_t distance_ms(const struct source *source)
{
    const struct calls *calls = source->fetch->calls;
    bool is_silent = link_is_silent(calls, source->peer, LANE_BULK) ||
                     link_is_silent(calls, source->peer, LANE_METADATA);
    return is_silent ? UINT32_MAX : peer_trip_ms(calls, source->peer);
}

/* The next peer to ask: the first that is not much farther than another, so that the near share. */
static struct source *next_source(struct fetch *fetch)
{
    struct source *best = NULL;
    for (struct source *source = fetch->sources; source < fetch->sources + fetch->count; source++)
        if (!source->tried && (!best || 2 * distance_ms(source) + NEAR_MS < distance_ms(best)))
            best = source;
    return best;
}

void fetch_resume(struct fetch *fetch, uint64_t paused_ms)
{
    if (fetch)
        fetch->started_ms += paused_ms;
}

static const struct call *moving_call(const struct fetch *fetch)
{
    const struct source *oldest = NULL;
    for (unsigned i = 0; fetch && i < fetch->count; i++) {
        const struct source *source = &fetch->sources[i];
        if (source->call && call_is_moving(fetch->calls, source->call) &&
            (!oldest || source->asked_ms < oldest->asked_ms))
            oldest = source;
    }
    return oldest ? oldest->call : NULL;
}

bool fetch_is_moving(const struct fetch *fetch)
{
    return moving_call(fetch) != NULL;
}

/*
 * While bytes arrive, it may be our own link that is slow, and a second copy would only share it
 * with the first. One block tells.
 */
static void challenge(struct source *source, const struct call *moving, uint64_t wanted)
{
    struct calls *calls = source->fetch->calls;
    uint64_t needed_ms = source->probe_ms * (unsigned)__builtin_popcountll(wanted);
    if (!call_is_outrun(calls, moving, source->peer) ||
        call_age_ms(calls, moving) < calls_allowance_ms(needed_ms)) {
        calls_wake_at(calls, calls->now_ms + HEDGE_POLL_MS);
    } else if (source->is_probed) {
        source_ask(source, wanted);
    } else {
        source->is_probed = true;
        source_ask(source, wanted & -wanted);
    }
}

static void hedge(struct fetch *fetch)
{
    struct calls *calls = fetch->calls;
    uint64_t hedge_at_ms = fetch->started_ms + fetch->plan.hedge_ms;
    if (hedge_at_ms > calls->now_ms) {
        calls_wake_at(calls, hedge_at_ms);
        return;
    }
    const struct call *moving = moving_call(fetch);
    for (struct source *source = fetch->sources; source < fetch->sources + fetch->count; source++) {
        if (source->tried)
            continue;
        if (moving)
            challenge(source, moving, still_wanted(fetch->plan.batch));
        else
            source_ask(source, still_wanted(fetch->plan.batch));
    }
}

/* Those who were asked long before another that has delivered are silent, and not asked first. */
static void judge_losers(struct fetch *fetch)
{
    for (unsigned i = 0; i < fetch->count; i++)
        if (fetch->sources[i].call)
            call_set_par(fetch->calls, fetch->sources[i].call, fetch->par_ms);
}

bool fetch_advance(struct fetch *fetch, enum status *status)
{
    uint64_t wanted = still_wanted(fetch->plan.batch);
    *status = STATUS_OK;
    if (!wanted) {
        judge_losers(fetch);
        return true;
    }
    hedge(fetch);
    while (!awaits_timely_reply(fetch)) {
        struct source *source = next_source(fetch);
        if (!source)
            break;
        source_ask(source, wanted);
    }
    if (awaits_timely_reply(fetch))
        return false;

    uint64_t hopeless_ms = 0;
    for (unsigned i = 0; i < fetch->count; i++) {
        const struct call *call = fetch->sources[i].call;
        uint64_t time_ms = call ? call_hopeless_at(fetch->calls, call, fetch->patient_until_ms) : 0;
        hopeless_ms = time_ms > hopeless_ms ? time_ms : hopeless_ms;
    }
    *status = hopeless_ms || fetch->unanswered ? STATUS_NO_QUORUM : STATUS_DAMAGED;
    if (!fetch->plan.patient || hopeless_ms <= fetch->calls->now_ms)
        return true;
    calls_wake_at(fetch->calls, hopeless_ms);
    return false;
}
