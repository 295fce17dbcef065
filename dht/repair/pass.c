/*
 * A pass goes through all other peers, a few at a time. One that catches up lists everything, and
 * succeeds if at most k of them were missing: then it has heard a quorum of every entry's holders,
 * even of entries that it has never heard of.
 */
#include <utlist.h>

#include "acl/numbers.h"
#include "dht/repair/source.h"

#define INTERVAL_MS 30000
#define INTERVAL_MS_PER_PEER 1000 /* so that the work of a peer does not grow with the network */
/* A peer that has yet to be added asks less often the longer it has waited. */
#define WAITING_INTERVAL_MS 2000
#define WAITING_INTERVAL_MAX_MS 15000
#define RETRY_FIRST_MS 250
#define CATCH_UP_RETRY_MAX_MS 4000
#define SPARE_SOURCES 6 /* beyond the k that may stall */
#define GREETED_MAX 8
#define HASTY_ENDS_MAX 16

static bool is_listed(const struct member *member)
{
    return member->self < member->roster->peer_count;
}

static uint64_t interval_ms(const struct member *member)
{
    if (member->options.repair_interval_ms)
        return member->options.repair_interval_ms;
    if (member->self == NO_PEER && member->notes.complete_until <= 1)
        return smaller(WAITING_INTERVAL_MS + (member->moment.now_ms - member->opened_ms) / 16,
                       WAITING_INTERVAL_MAX_MS);
    uint64_t scaled_ms = (uint64_t)member->roster->peer_count * INTERVAL_MS_PER_PEER;
    return scaled_ms > INTERVAL_MS ? scaled_ms : INTERVAL_MS;
}

void pass_schedule(struct member *member, uint64_t delay_ms)
{
    struct pass *pass = &member->pass;
    pass->due_ms = smaller(pass->due_ms, member->moment.now_ms + delay_ms);
    calls_wake_at(&member->calls, pass->due_ms);
}

static bool is_in_scope(const struct member *member, uint32_t peer)
{
    return member->pass.scope & LIST_PREVIOUS ? !member->roster->peers[peer].joining
                                              : peer < member->roster->peer_count;
}

static uint8_t catch_up_scope(const struct member *member)
{
    uint8_t scope = tenure_salvages(member, member->moment.now_ms) ? 0 : LIST_VOUCHED;
    if (tenure_pulls_from_previous(member))
        scope |= LIST_PREVIOUS | (tenure_carries_over(member) ? LIST_GAINED : 0);
    return scope;
}

static void begin(struct member *member)
{
    struct pass *pass = &member->pass;
    const struct member_io *io = &member->options.io;
    uint32_t active = roster_active_count(member->roster);
    bool catching_up = is_listed(member) && !tenure_complete(member, false);
    *pass = (struct pass){.running = true,
                          .catching_up = catching_up,
                          .thorough = pass->wants_thorough,
                          .scope = catching_up ? catch_up_scope(member) : 0,
                          .started_ms = member->moment.now_ms,
                          .due_ms = UINT64_MAX,
                          .backoff_ms = pass->backoff_ms,
                          .hasty_ends = pass->hasty_ends,
                          .pulled_before = member->standing.entries_pulled,
                          .first = (uint32_t)(io->random(io->context) % active)};
    for (uint32_t peer = 0; peer < active; peer++)
        pass->count += peer != member->self && is_in_scope(member, peer);
    if (!is_listed(member))
        pass->count = (uint32_t)smaller(pass->count, GREETED_MAX);
}

unsigned pass_k(const struct member *member)
{
    return member->pass.scope & LIST_PREVIOUS ? member->roster->previous_k : member->roster->k;
}

static bool can_do_without(const struct member *member, unsigned sources)
{
    /* Its own store is as good as any other's, unless that is what it has lost. */
    bool lost = member->pass.catching_up && !(member->pass.scope & LIST_PREVIOUS);
    return sources + lost <= pass_k(member);
}

static bool heard_enough(const struct member *member)
{
    return tenure_salvages(member, member->pass.started_ms) ||
           can_do_without(member, member->pass.failed);
}

static void retry_soon(struct member *member, uint64_t longest_ms)
{
    struct pass *pass = &member->pass;
    pass->backoff_ms =
        smaller(pass->backoff_ms ? 2 * pass->backoff_ms : RETRY_FIRST_MS, longest_ms);
    pass_schedule(member, pass->backoff_ms);
}

static void end_catching_up(struct member *member)
{
    struct pass *pass = &member->pass;
    if (pass->started_ms < member->votes_from_ms) {
        uint64_t now_ms = member->moment.now_ms;
        pass_schedule(member, member->votes_from_ms - smaller(now_ms, member->votes_from_ms));
        return;
    }
    enum status obstacle = heard_enough(member) ? pass->obstacle : STATUS_NO_QUORUM;
    if (obstacle == STATUS_OK)
        obstacle = tenure_settle(member);
    bool is_news = obstacle != member->standing.obstacle;
    member->standing.obstacle = obstacle;
    if (obstacle == STATUS_OK) {
        /* For what was written meanwhile, and did not wait for this peer. */
        pass->backoff_ms = 0;
        pass_schedule(member, 0);
        member_tell(member, MEMBER_CAUGHT_UP);
        return;
    }
    retry_soon(member, CATCH_UP_RETRY_MAX_MS + member->moment.now_ms - pass->started_ms);
    if (is_news)
        member_tell(member, MEMBER_HELD_UP);
}

static void end_comparing(struct member *member)
{
    struct pass *pass = &member->pass;
    /* Right after a change the others may still be building their summaries, so it tries twice. */
    member->standing.compared |= !pass->failed || member->roster->n == 1 ||
                                 (pass->backoff_ms && can_do_without(member, pass->failed));
    member->standing.obstacle = pass->failed ? STATUS_NO_QUORUM : pass->obstacle;
    if (member->standing.obstacle != STATUS_OK && is_listed(member)) {
        retry_soon(member, interval_ms(member));
    } else {
        pass->backoff_ms = 0;
        pass_schedule(member, interval_ms(member));
    }
    if (member->standing.entries_pulled != pass->pulled_before)
        member_tell(member, MEMBER_REPAIRED);
}

static void start_source(struct member *member)
{
    struct pass *pass = &member->pass;
    uint32_t peer = member->self;
    while (peer == member->self || !is_in_scope(member, peer))
        peer = (pass->first + pass->visited++) % roster_active_count(member->roster);
    struct source *source = source_start(member, peer);
    if (source) {
        LL_APPEND(pass->sources, source);
    } else {
        pass->done++;
        pass->failed++;
    }
}

/* Returns how many are still running. */
static unsigned advance_sources(struct pass *pass)
{
    unsigned running = 0;
    for (struct source **link = &pass->sources; *link;) {
        struct source *source = *link;
        if (!source_advance(source)) {
            link = &source->next;
            running++;
            continue;
        }
        pass->done++;
        pass->failed += source->stage == SOURCE_FAILED;
        *link = source->next;
        source_free(source);
    }
    /* They take turns at the first free pull. */
    struct source *first = pass->sources;
    if (running > 1) {
        pass->sources = first->next;
        LL_APPEND(pass->sources, first);
    }
    return running;
}

/*
 * A liar's list need never end. So the last k sources get as long again as the others took, and
 * then count as silent. If the pass falls short for that, the next gives them twice the time.
 */
static void give_up_stragglers(struct member *member, unsigned running)
{
    struct pass *pass = &member->pass;
    bool spare = can_do_without(member, pass->failed + running);
    /* In a salvage each of them may have the last copy of something. */
    if (running > pass_k(member) || (!spare && member->roster->salvaging))
        return;
    if (!pass->stragglers_ms)
        pass->stragglers_ms = member->moment.now_ms;
    uint64_t patience_ms = OUTAGE_MS + pass->stragglers_ms - pass->started_ms;
    if (!member_is_due(member,
                       pass->stragglers_ms + (patience_ms << (spare ? 0 : pass->hasty_ends))))
        return;
    pass->hasty_ends = spare ? 0 : (unsigned)smaller(pass->hasty_ends + 1, HASTY_ENDS_MAX);
    for (struct source *source = pass->sources; source; source = source->next)
        source_give_up(source);
}

void pass_advance(struct member *member)
{
    struct pass *pass = &member->pass;
    if (!pass->running) {
        if (!member_is_due(member, pass->due_ms))
            return;
        if (member->self != NO_PEER && !tenure_complete(member, false) &&
            tenure_gains_nothing(member))
            (void)tenure_settle(member);
        if (!member->ledger.built && tenure_complete(member, false))
            return;
        begin(member);
    }
    unsigned running = advance_sources(pass);
    while (pass->done + running < pass->count &&
           running < member->roster->k + (unsigned)SPARE_SOURCES) {
        start_source(member);
        running = advance_sources(pass);
    }
    if (running) {
        give_up_stragglers(member, running);
        return;
    }
    pass->running = false;
    if (pass->catching_up)
        end_catching_up(member);
    else
        end_comparing(member);
}

void pass_abort(struct member *member)
{
    struct pass *pass = &member->pass;
    while (pass->sources) {
        struct source *source = pass->sources;
        pass->sources = source->next;
        source_free(source);
    }
    *pass = (struct pass){.due_ms = UINT64_MAX};
}

uint16_t pass_permille(const struct member *member)
{
    const struct pass *pass = &member->pass;
    if (!pass->running || !pass->count)
        return 0;
    /* Indexes are uniform, so a cursor tells how far a list has come. */
    const uint64_t whole = 1U << LIST_STRIDE_BITS;
    uint64_t strides = pass->done * whole;
    for (const struct source *source = pass->sources; source; source = source->next)
        strides += source->stage >= SOURCE_DONE ? whole - 1 : list_stride_of(&source->cursor);
    return (uint16_t)(strides * 1000 / (pass->count * whole));
}
