/*
 * When a peer may vote. Every quorum of a generation must meet all that earlier ones have chosen.
 * That holds if each holder either was one in the generation before, or has absorbed the state of a
 * quorum of those, each read after it had left the old roster behind.
 */
#include <stdlib.h>

#include "dht/repair/state.h"

void tie_find(struct tie *tie, const struct member *member, const struct hash *index)
{
    const struct roster *roster = member->roster;
    placement_holders(member->calls.placement, index, tie->holders);
    placement_previous_holders(member->calls.placement, index, tie->previous);
    tie->holds = peer_is_among(tie->holders, roster->n, member->self);
    tie->held =
        roster->generation && peer_is_among(tie->previous, roster->previous_n, member->self);
}

bool tenure_complete(const struct member *member, bool previous)
{
    uint64_t generation = member->roster->generation;
    if (previous && generation-- == 0)
        return false;
    return member->notes.complete_from <= generation && generation < member->notes.complete_until;
}

bool tenure_carries_over(const struct member *member)
{
    /* Up to k holders may have missed a write, which is too many for a lower k. */
    return tenure_complete(member, true) && member->roster->k >= member->roster->previous_k;
}

bool tenure_gains_nothing(const struct member *member)
{
    return member->self >= member->roster->peer_count ||
           (tenure_carries_over(member) && !roster_may_give(member->roster, member->self));
}

static struct hash *mark_of(const struct member *member, const struct hash *index)
{
    struct reader in = reader_of(BYTES_OF(*index));
    return &member->marks[get_u32(&in) % MARKS];
}

bool tenure_may_vote(const struct member *member, const struct tie *tie, const struct hash *index)
{
    if (!tie->holds)
        return false;
    if (tenure_complete(member, false) || (tie->held && tenure_carries_over(member)))
        return true;
    return member->marks && !hash_is_zero(index) && hash_equal(mark_of(member, index), index);
}

bool tenure_pulls_from_previous(const struct member *member)
{
    /* One that has lost its store may have voted in this generation too. */
    return member->roster->moving && !tenure_complete(member, false) &&
           (tenure_complete(member, true) || member->roster->salvaging);
}

bool tenure_salvages(const struct member *member, uint64_t started_ms)
{
    /* Sound peers get time to hear of the roster, or what they hold would be given up too. */
    return member->roster->salvaging && started_ms >= member->opened_ms + OUTAGE_MS;
}

void tenure_mark(struct member *member, const struct hash *index)
{
    if (!member->marks && !tenure_complete(member, false))
        member->marks = calloc(MARKS, sizeof(*member->marks));
    if (member->marks)
        *mark_of(member, index) = *index;
}

enum status tenure_settle(struct member *member)
{
    struct store_notes notes = member->notes;
    if (!tenure_complete(member, true))
        notes.complete_from = member->roster->generation;
    notes.complete_until = member->roster->generation + 1;
    TRY(member->store->methods->save_notes(member->store, &notes));
    member->notes = notes;
    return STATUS_OK;
}
