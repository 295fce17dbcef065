#include "dht/repair/merge.h"

#include "dht/named/repair.h"

/* An honest holder has the committed record that anything else it holds was signed under. */
static bool is_sound(const struct account *account, const struct proof *proof,
                     const struct hash *network, const struct hash *index)
{
    if (proof->tier != TIER_CHARTER) {
        struct ballot generation = proof_generation(proof);
        struct ballot parent = record_ballot(account->tiers[proof->tier - 1].committed);
        if (ballot_compare(&generation, &parent) > 0)
            return false;
    }
    return proof_verify(proof, network, index);
}

enum status account_read(struct account *account, struct bytes reply, bool previous,
                         const struct hash *network, const struct hash *index)
{
    struct rows rows;
    enum status status = rows_decode(&rows, reply);
    for (unsigned tier = 0; status == STATUS_OK && tier < TIER_COUNT; tier++) {
        struct tier_state *state = &account->tiers[tier];
        if (rows.rows[tier].size)
            status = tier_state_read(state, tier, rows.rows[tier]);
        if (status == STATUS_OK &&
            ((state->committed && !is_sound(account, &state->committed->proof, network, index)) ||
             (state->accepted && !is_sound(account, &state->accepted->proof, network, index)) ||
             (state->has_prepare && !is_sound(account, &state->prepare, network, index))))
            status = STATUS_FORGED;
    }
    TRY(status == STATUS_MALFORMED ? STATUS_FORGED : status);
    if (rows.rows[NAMED_TIER].size) {
        account->named = blob_copy(rows.rows[NAMED_TIER]);
        if (!account->named)
            return STATUS_NO_MEMORY;
    }
    account->vouches = previous ? rows.vouches_previous : rows.vouches_present;
    account->sound = true;
    return STATUS_OK;
}

void account_free(struct account *account)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        tier_state_free(&account->tiers[tier]);
    blob_drop(&account->named);
    account->sound = false;
}

bool account_is_empty(const struct account *account)
{
    const struct tier_state *charter = &account->tiers[TIER_CHARTER];
    return !account->named && !charter->committed && !charter->accepted && !charter->has_prepare;
}

static enum status check_tree(struct merge *merge, const struct record *record)
{
    if (!record)
        return STATUS_OK;
    merge->root = record->content.root;
    return retention_check(&merge->retention, &(struct block_id){merge->index, merge->root},
                           &merge->missing);
}

enum status merge_records(struct merge *merge, bool may_mend)
{
    struct acceptor own CLEANUP(acceptor_free);
    enum status status = acceptor_load(&own, &merge->retention, &merge->index);
    TRY(status == STATUS_DAMAGED && may_mend ? STATUS_OK : status);

    struct account best CLEANUP(account_free) = {0};
    unsigned risen = own.damaged;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        tier_state_absorb(&best.tiers[tier], &own.tiers[tier]);
        for (const struct account *account = merge->accounts;
             account < merge->accounts + merge->count; account++)
            if (account->sound && tier_state_absorb(&best.tiers[tier], &account->tiers[tier]))
                risen |= 1U << tier;
    }
    if (risen >> TIER_VALUE & 1) {
        TRY(check_tree(merge, best.tiers[TIER_VALUE].committed));
        TRY(check_tree(merge, best.tiers[TIER_VALUE].accepted));
    }
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        if (risen >> tier & 1) {
            TRY(acceptor_replace(&own, tier, &best.tiers[tier]));
            merge->changed = true;
        }
    }
    return STATUS_OK;
}

static bool has_root(const struct record *record, const struct hash *root)
{
    return record && hash_equal(&record->content.root, root);
}

bool account_names(const struct account *account, const struct hash *root)
{
    const struct tier_state *value = &account->tiers[TIER_VALUE];
    return has_root(value->committed, root) || has_root(value->accepted, root);
}

bool merge_discredit(struct merge *merge)
{
    bool any = false;
    for (struct account *account = merge->accounts; account < merge->accounts + merge->count;
         account++) {
        if (account->sound && account_names(account, &merge->root)) {
            account->sound = false;
            any = true;
        }
    }
    return any;
}

enum status merge_named(struct merge *merge, unsigned k, bool with_own, bool may_mend)
{
    struct store *store = merge->retention.store;
    struct buffer own CLEANUP(buffer_free) = {0};
    enum status status = store->methods->load_tier(store, &merge->index, NAMED_TIER, &own);
    bool damaged = status == STATUS_DAMAGED;
    if (status != STATUS_NOT_FOUND && !(damaged && may_mend))
        TRY(status);

    struct named_evidence evidence = {.roster = merge->roster,
                                      .placement = merge->placement,
                                      .index = &merge->index,
                                      .k = k,
                                      .own = buffer_bytes(&own),
                                      .own_counts = with_own && !damaged};
    for (const struct account *account = merge->accounts; account < merge->accounts + merge->count;
         account++)
        /* One that is catching up may lack what it once confirmed. */
        if (account->sound && (account->vouches || account->named))
            evidence.rows[evidence.count++] = blob_bytes(account->named);
    struct bytes picked;
    TRY(named_repair_decide(&evidence, &picked));
    if (picked.size) {
        TRY(store->methods->save_tier(store, &merge->index, NAMED_TIER, picked, ROOM_RESERVE));
        merge->changed = true;
        return STATUS_OK;
    }
    if (!damaged)
        return STATUS_OK;
    /* No k+1 holders have such an entry, so what the disk has lost was never confirmed. */
    struct acceptor acceptor CLEANUP(acceptor_free);
    TRY(acceptor_load(&acceptor, &merge->retention, &merge->index));
    merge->changed = true;
    return acceptor.tiers[TIER_CHARTER].committed ? STATUS_DAMAGED : acceptor_drop(&acceptor);
}

enum status entry_check_rows(struct store *store, const struct hash *index)
{
    struct buffer row CLEANUP(buffer_free) = {0};
    for (unsigned tier = 0; tier < SHARED_ROWS; tier++) {
        row.size = 0;
        enum status status = store->methods->load_tier(store, index, tier, &row);
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    }
    return STATUS_OK;
}
