#include "dht/client/claim.h"

#include "acl/numbers.h"

/*
 * From its low end, a claim's round holds a mark, the logarithm of its length, and a count of
 * leaps. The mark is lowest so that it is gone from the next round, which an accept prepares.
 */
#define MARK_BITS 12
#define MARK_PLAIN 0x2a1
#define MARK_WITH_CHANGE 0x2a0
#define LENGTH_BITS 3
#define LENGTH_MIN_MS (CLAIM_MAX_MS >> ((1 << LENGTH_BITS) - 1))
#define LEAP_BITS (MARK_BITS + LENGTH_BITS)

#define WAIT_UNIT_MS 64

/* A nonce ends as its writer's name does. Both are random, so no turn is likelier to be shared. */
#define WRITER_MASK UINT64_C(0xff)

bool claim_turn(struct turn *turn, const struct claim *claim, uint64_t random)
{
    /* The square outgrows the leaps that nearer rivals make while this prepare travels. */
    uint64_t units = smaller(claim->waited_ms, CLAIM_WAIT_MAX_MS) / WAIT_UNIT_MS;
    uint64_t leaps = (claim->above_round >> LEAP_BITS) + 1 + units * units;
    if (leaps >= UINT64_MAX >> LEAP_BITS)
        return false;
    uint64_t length = 0;
    while ((uint64_t)LENGTH_MIN_MS << length < smaller(claim->lasts_ms, CLAIM_MAX_MS))
        length++;
    turn->round = leaps << LEAP_BITS | length << MARK_BITS |
                  (claim->has_change ? MARK_WITH_CHANGE : MARK_PLAIN);
    turn->nonce = (random & ~WRITER_MASK) | (claim->writer & WRITER_MASK);
    return true;
}

static uint64_t mark_of(struct turn turn)
{
    return turn.round % (1U << MARK_BITS);
}

static uint64_t length_of(struct turn turn)
{
    return (uint64_t)LENGTH_MIN_MS << (turn.round >> MARK_BITS) % (1U << LENGTH_BITS);
}

uint64_t claim_of_prepare(const struct proof *prepare, uint64_t unstated_ms)
{
    struct turn turn = prepare->stamps[prepare->tier].turn;
    bool marked = mark_of(turn) == MARK_PLAIN || mark_of(turn) == MARK_WITH_CHANGE;
    return marked ? length_of(turn) : unstated_ms;
}

uint64_t claim_of_record(const struct record *record)
{
    struct turn turn = record->proof.stamps[record->proof.tier].turn;
    struct reader changes = reader_of(record->changes);
    bool is_own = ((get_u64(&changes) ^ turn.nonce) & WRITER_MASK) == 0;
    return mark_of(turn) == MARK_WITH_CHANGE && !is_own ? length_of(turn) : 0;
}
