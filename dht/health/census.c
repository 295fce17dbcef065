#include "dht/health/census.h"

#include <stdio.h>
#include <stdlib.h>

#include "dht/health/probe.h"

#define PEERS_AT_ONCE 256 /* each takes a descriptor */
#define PATIENCE_MS 4500  /* long enough to tell a slow peer from a dead one */
#define FULL_BYTES MIB

/* Returns whether it is worth timing again. */
static bool note_answer(struct census *census, const struct probe *probe,
                        const struct question *question)
{
    struct peer_health *health = &census->peers[question->peer];
    (void)snprintf(health->address, sizeof(health->address), "%s",
                   probe_address(probe, question->peer));
    if (question->status != STATUS_OK) {
        (void)snprintf(health->failure, sizeof(health->failure), "%s",
                       probe_failure(probe, question->peer));
        return false;
    }
    health->answered = true;
    health->latency_us = question->took_us;
    struct bytes answer = blob_bytes(question->answer);
    enum status status = reply_failure(answer);
    if (status == STATUS_OK) {
        status = standing_decode(&health->standing, answer);
        if (status == STATUS_MALFORMED)
            evidence_add(&census->evidence, &census->roster->peers[question->peer].key,
                         OFFENCE_GARBAGE, 1);
    }
    health->has_standing = status == STATUS_OK;
    if (!health->has_standing)
        (void)snprintf(health->failure, sizeof(health->failure), "it will not say how it is (%s)",
                       status_text(status));
    return question->took_us < UINT64_C(1000) * REPLY_DEADLINE_MS;
}

static enum status count_some(struct census *census, const struct invite *invite,
                              struct blob *request, uint32_t first, uint32_t count)
{
    struct probe *probe CLEANUP(probe_close) = NULL;
    TRY(probe_open(&probe, invite));
    struct question *questions = calloc(2 * (size_t)count, sizeof(*questions));
    if (!questions)
        return STATUS_NO_MEMORY;
    for (uint32_t i = 0; i < count; i++)
        questions[i] = (struct question){.peer = first + i, .raw = request};
    probe_ask(probe, questions, count, PATIENCE_MS);

    /* The first answers have waited for this program to shake the other peers' hands. */
    struct question *repeats = questions + count;
    size_t repeat_count = 0;
    for (uint32_t i = 0; i < count; i++)
        if (note_answer(census, probe, &questions[i]))
            repeats[repeat_count++] = (struct question){.peer = first + i, .raw = request};
    probe_ask(probe, repeats, repeat_count, REPLY_DEADLINE_MS);
    for (size_t i = 0; i < repeat_count; i++) {
        uint64_t *latency_us = &census->peers[repeats[i].peer].latency_us;
        if (repeats[i].status == STATUS_OK && repeats[i].took_us < *latency_us)
            *latency_us = repeats[i].took_us;
    }
    questions_free(questions, count + repeat_count);
    free(questions);
    return STATUS_OK;
}

enum status census_take(struct census *census, const struct invite *invite)
{
    uint32_t count = roster_active_count(&invite->roster);
    census_free(census);
    census->roster = &invite->roster;
    census->peers = calloc(count, sizeof(*census->peers));
    struct blob *request CLEANUP(blob_drop) = standing_request();
    if (!census->peers || !request)
        return STATUS_NO_MEMORY;
    for (uint32_t first = 0; first < count; first += PEERS_AT_ONCE)
        TRY(count_some(census, invite, request, first,
                       count - first < PEERS_AT_ONCE ? count - first : PEERS_AT_ONCE));
    return STATUS_OK;
}

void census_free(struct census *census)
{
    free(census->peers);
    census->peers = NULL;
}

enum peer_state census_state(const struct census *census, uint32_t peer)
{
    const struct peer_health *health = &census->peers[peer];
    const struct suspect *suspect =
        evidence_against(&census->evidence, &census->roster->peers[peer].key);
    if (suspect && (suspect->counts[OFFENCE_FORGERY] || suspect->counts[OFFENCE_GARBAGE]))
        return PEER_LYING;
    if (suspect && suspect->counts[OFFENCE_ROLLBACK])
        return PEER_ROLLED_BACK;
    if (!health->answered)
        return PEER_DOWN;
    if (health->latency_us >= UINT64_C(1000) * REPLY_DEADLINE_MS)
        return PEER_SLOW;
    if (!health->has_standing)
        return PEER_REFUSING;
    if (health->standing.damaged)
        return PEER_DAMAGED;
    if (health->standing.free_bytes < FULL_BYTES)
        return PEER_FULL;
    /* Until it has compared itself, it may lack what was written while it was away. */
    if (health->standing.roster_number < census->roster->number || !health->standing.caught_up ||
        !health->standing.compared)
        return PEER_CATCHING_UP;
    return PEER_OK;
}

enum outage census_outage(const struct census *census, uint32_t peer)
{
    switch (census_state(census, peer)) {
    case PEER_OK:
        return OUTAGE_NONE;
    case PEER_CATCHING_UP:
        return OUTAGE_CATCHING_UP;
    case PEER_FULL:
        return OUTAGE_FULL;
    case PEER_SLOW:
        return OUTAGE_SLOW;
    case PEER_DOWN:
    case PEER_REFUSING:
        return outage_of(census->peers[peer].failure);
    default:
        return OUTAGE_FAULT;
    }
}

uint64_t census_newest_roster(const struct census *census)
{
    uint64_t newest = census->roster->number;
    for (uint32_t peer = 0; peer < roster_active_count(census->roster); peer++)
        if (census->peers[peer].has_standing && census->peers[peer].standing.roster_number > newest)
            newest = census->peers[peer].standing.roster_number;
    return newest;
}
