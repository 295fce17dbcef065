#include "dht/acceptor.h"

#include <string.h>

/* More than a name, a link or a lock adds to a value. */
#define SMALL_CHANGE_BYTES 640

enum status tier_state_read(struct tier_state *state, enum tier tier, struct bytes row)
{
    struct reader in = reader_of(row);
    get_version(&in);
    state->committed = optional_record_read(&in, tier, STAGE_COMMIT);
    state->accepted = optional_record_read(&in, tier, STAGE_ACCEPT);
    state->has_prepare = get_bool(&in);
    if (state->has_prepare) {
        proof_read(&in, &state->prepare);
        reader_require(&in, state->prepare.tier == tier &&
                                state->prepare.stamps[tier].stage == STAGE_PREPARE);
    }
    return reader_finish(&in);
}

void tier_state_free(struct tier_state *state)
{
    record_drop(&state->committed);
    record_drop(&state->accepted);
    state->has_prepare = false;
}

static enum status tier_load(struct acceptor *acceptor, enum tier tier)
{
    struct store *store = acceptor->retention.store;
    struct buffer stored CLEANUP(buffer_free) = {0};
    enum status status = store->methods->load_tier(store, &acceptor->index, tier, &stored);
    if (status == STATUS_OK)
        status = tier_state_read(&acceptor->tiers[tier], tier, buffer_bytes(&stored));
    if (status != STATUS_MALFORMED && status != STATUS_FORGED && status != STATUS_DAMAGED)
        return status == STATUS_NOT_FOUND ? STATUS_OK : status;
    tier_state_free(&acceptor->tiers[tier]);
    acceptor->damaged |= 1U << tier;
    return STATUS_OK;
}

static enum status tier_save(const struct acceptor *acceptor, enum tier tier,
                             const struct tier_state *state, enum room room)
{
    struct buffer out CLEANUP(buffer_free) = {0};
    put_u8(&out, FORMAT_VERSION);
    optional_record_write(&out, state->committed);
    optional_record_write(&out, state->accepted);
    put_u8(&out, state->has_prepare);
    if (state->has_prepare)
        proof_write(&out, &state->prepare);
    TRY(buffer_status(&out));
    struct store *store = acceptor->retention.store;
    return store->methods->save_tier(store, &acceptor->index, tier, buffer_bytes(&out), room);
}

enum status acceptor_load(struct acceptor *acceptor, const struct retention *retention,
                          const struct hash *index)
{
    memset(acceptor, 0, sizeof(*acceptor));
    acceptor->retention = *retention;
    acceptor->index = *index;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        TRY(tier_load(acceptor, tier));
    return acceptor->damaged ? STATUS_DAMAGED : STATUS_OK;
}

void acceptor_free(struct acceptor *acceptor)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        tier_state_free(&acceptor->tiers[tier]);
}

static struct ballot promised(const struct tier_state *state)
{
    if (state->has_prepare)
        return proof_promise(&state->prepare);
    const struct record *newest = state->accepted ? state->accepted : state->committed;
    return newest ? proof_promise(&newest->proof) : (struct ballot){0};
}

bool tier_state_absorb(struct tier_state *state, const struct tier_state *other)
{
    bool rose = false;
    struct ballot promise = promised(state);
    if (record_compare(other->committed, state->committed) > 0) {
        record_assign(&state->committed, other->committed);
        rose = true;
    }
    if (record_compare(other->accepted, state->accepted) > 0 &&
        record_compare(other->accepted, state->committed) > 0) {
        record_assign(&state->accepted, other->accepted);
        rose = true;
    }
    if (record_compare(state->accepted, state->committed) <= 0)
        record_drop(&state->accepted);

    struct ballot implied =
        promised(&(struct tier_state){.committed = state->committed, .accepted = state->accepted});
    if (ballot_compare(&implied, &promise) >= 0) {
        state->has_prepare = false;
        promise = implied;
    }
    struct ballot offered = promised(other);
    if (other->has_prepare && ballot_compare(&offered, &promise) > 0) {
        state->has_prepare = true;
        state->prepare = other->prepare;
        rose = true;
    }
    return rose;
}

/* Compares the record that the proof was signed under with the one committed here. */
static int compare_generation(const struct acceptor *acceptor, const struct proof *proof)
{
    if (proof->tier == TIER_CHARTER)
        return 0;
    struct ballot generation = proof_generation(proof);
    struct ballot in_force = record_ballot(acceptor->tiers[proof->tier - 1].committed);
    return ballot_compare(&generation, &in_force);
}

enum verdict acceptor_judge(const struct acceptor *acceptor, const struct proof *proof)
{
    int generation = compare_generation(acceptor, proof);
    if (generation)
        return generation > 0 ? VERDICT_BEHIND : VERDICT_REFUSED;
    struct ballot ballot = proof_ballot(proof);
    struct ballot promise = promised(&acceptor->tiers[proof->tier]);
    return ballot_compare(&ballot, &promise) >= 0 ? VERDICT_TAKEN : VERDICT_REFUSED;
}

bool acceptor_stands_by(const struct acceptor *acceptor, enum tier tier)
{
    const struct tier_state *state = &acceptor->tiers[tier];
    return !state->has_prepare && compare_generation(acceptor, &state->accepted->proof) == 0;
}

enum verdict acceptor_judge_committed(const struct acceptor *acceptor, const struct record *record)
{
    if (compare_generation(acceptor, &record->proof) > 0)
        return VERDICT_BEHIND;
    const struct record *held = acceptor->tiers[record->proof.tier].committed;
    return record_compare(record, held) > 0 ? VERDICT_TAKEN : VERDICT_REFUSED;
}

enum status acceptor_promise(struct acceptor *acceptor, const struct proof *prepare)
{
    struct tier_state *state = &acceptor->tiers[prepare->tier];
    state->has_prepare = true;
    state->prepare = *prepare;
    return tier_save(acceptor, prepare->tier, state, ROOM_ANY);
}

static enum status release(const struct acceptor *acceptor, const struct record *record)
{
    if (!record)
        return STATUS_OK;
    struct block_id root = {acceptor->index, record->content.root};
    /* The writer of a proposal that lost will try again with the same blocks. */
    return retention_release(&acceptor->retention, &root,
                             record_is_committed(record) ? acceptor->retention.grace_ms
                                                         : STAGED_BLOCK_LIFE_MS);
}

/* Borrows its records from `state` and `record`. */
static struct tier_state successor(const struct tier_state *state, struct record *record)
{
    struct tier_state next = *state;
    if (!record_is_committed(record)) {
        next.accepted = record;
    } else {
        next.committed = record;
        if (record_compare(next.accepted, record) <= 0)
            next.accepted = NULL;
    }
    struct ballot implied = proof_promise(&record->proof);
    struct ballot explicit = promised(state);
    if (ballot_compare(&implied, &explicit) >= 0)
        next.has_prepare = false;
    return next;
}

/* A peer cannot read a record, so it goes by sizes to keep deleting and revoking possible. */
static enum room room_for(const struct acceptor *acceptor, const struct record *record)
{
    const struct record *old = acceptor->tiers[record->proof.tier].committed;
    size_t old_size = old ? old->content.payload.size : 0;
    size_t size = record->content.payload.size;
    if (size <= old_size)
        return ROOM_ANY;
    if (record->proof.tier != TIER_VALUE || record_is_committed(record) ||
        acceptor->retention.frees_space)
        return ROOM_RESERVE;
    if (size > padded_size(old_size + SMALL_CHANGE_BYTES))
        return ROOM_ORDINARY;
    /* A directory that has pages grows by a note when it loses a name. */
    return hash_is_zero(&record->content.root) ? ROOM_MARGIN : ROOM_RESERVE;
}

enum status acceptor_take(struct acceptor *acceptor, struct record *record,
                          struct hash_list *missing)
{
    struct block_id root = {acceptor->index, record->content.root};
    TRY(retention_hold(&acceptor->retention, &root, missing));

    enum tier tier = record->proof.tier;
    struct tier_state *state = &acceptor->tiers[tier];
    struct tier_state next = successor(state, record);
    enum status status;
    unsigned cuts = 0;
    do
        status = tier_save(acceptor, tier, &next, room_for(acceptor, record));
    while (status == STATUS_NO_SPACE && cuts++ < GRACE_CUTS_MAX &&
           retention_cut_grace(&acceptor->retention));
    if (status != STATUS_OK) {
        (void)release(acceptor, record);
        return status;
    }
    if (next.committed != state->committed)
        TRY(release(acceptor, state->committed));
    if (next.accepted != state->accepted)
        TRY(release(acceptor, state->accepted));
    record_assign(&state->committed, next.committed);
    record_assign(&state->accepted, next.accepted);
    state->has_prepare = next.has_prepare;
    return STATUS_OK;
}

static enum status hold(const struct acceptor *acceptor, const struct record *record)
{
    struct hash_list missing;
    return record
               ? retention_hold(&acceptor->retention,
                                &(struct block_id){acceptor->index, record->content.root}, &missing)
               : STATUS_OK;
}

enum status acceptor_replace(struct acceptor *acceptor, enum tier tier,
                             const struct tier_state *next)
{
    struct tier_state *state = &acceptor->tiers[tier];
    /* First, as only this can be refused for lack of space without undoing the batch. */
    TRY(tier_save(acceptor, tier, next, ROOM_RESERVE));
    TRY(hold(acceptor, next->committed));
    TRY(hold(acceptor, next->accepted));
    TRY(release(acceptor, state->committed));
    TRY(release(acceptor, state->accepted));
    tier_state_free(state);
    tier_state_absorb(state, next);
    return STATUS_OK;
}

enum status acceptor_drop(struct acceptor *acceptor)
{
    struct store *store = acceptor->retention.store;
    TRY(store->methods->drop_entry(store, &acceptor->index));
    TRY(release(acceptor, acceptor->tiers[TIER_VALUE].committed));
    return release(acceptor, acceptor->tiers[TIER_VALUE].accepted);
}
