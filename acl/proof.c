#include "acl/proof.h"

#include <string.h>

#include "acl/numbers.h"

struct hash index_of_owner(const struct public_key *owner)
{
    return hash_tagged("krac self-certifying index", BYTES_OF(*owner));
}

int ballot_compare(const struct ballot *a, const struct ballot *b)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        int order = compare_numbers(a->turns[tier].round, b->turns[tier].round);
        if (!order)
            order = compare_numbers(a->turns[tier].nonce, b->turns[tier].nonce);
        if (order)
            return order;
    }
    return 0;
}

struct ballot proof_generation(const struct proof *proof)
{
    struct ballot ballot = {0};
    for (unsigned tier = 0; tier < proof->tier; tier++)
        ballot.turns[tier] = proof->stamps[tier].turn;
    return ballot;
}

struct ballot proof_ballot(const struct proof *proof)
{
    struct ballot ballot = proof_generation(proof);
    ballot.turns[proof->tier] = proof->stamps[proof->tier].turn;
    return ballot;
}

struct ballot proof_promise(const struct proof *proof)
{
    struct ballot ballot = proof_ballot(proof);
    struct turn *turn = &ballot.turns[proof->tier];
    if (proof->stamps[proof->tier].stage != STAGE_PREPARE && turn->round < UINT64_MAX)
        turn->round++;
    return ballot;
}

static const struct public_key *signing_key(const struct proof *proof, unsigned tier)
{
    return tier == TIER_CHARTER ? &proof->owner : &proof->stamps[tier - 1].delegate;
}

const struct public_key *proof_signing_key(const struct proof *proof)
{
    return signing_key(proof, proof->tier);
}

static void store_u64(uint8_t out[8], uint64_t value)
{
    for (unsigned i = 0; i < 8; i++)
        out[i] = (uint8_t)(value >> (56 - 8 * i));
}

/* Each id covers the one above, so a stamp cannot be moved to another entry or generation. */
static struct hash stamp_id(const struct hash *above, const struct stamp *stamp,
                            const struct hash *lock)
{
    struct {
        struct hash above;
        uint8_t proposes, round[8], nonce[8];
        struct hash content;
        struct public_key delegate;
        struct hash lock;
    } fields = {*above, stamp->stage != STAGE_PREPARE, {0}, {0}, stamp->content, stamp->delegate,
                *lock};
    store_u64(fields.round, stamp->turn.round);
    store_u64(fields.nonce, stamp->turn.nonce);
    return hash_tagged("krac stamp", BYTES_OF(fields));
}

static struct hash id_above(const struct proof *proof)
{
    struct hash id = index_of_owner(&proof->owner);
    for (unsigned tier = 0; tier < proof->tier; tier++)
        id = stamp_id(&id, &proof->stamps[tier], &proof->stamps[tier].lock);
    return id;
}

struct hash proof_id(const struct proof *proof)
{
    struct hash above = id_above(proof);
    const struct stamp *stamp = &proof->stamps[proof->tier];
    return stamp_id(&above, stamp, &stamp->lock);
}

static struct hash signed_digest(const struct hash *network, const struct hash *id)
{
    struct hash fields[] = {*network, *id};
    return hash_tagged("krac signed stamp", BYTES_OF(fields));
}

static struct hash lock_of(const struct secret *unlock)
{
    return hash_tagged("krac commit lock", BYTES_OF(*unlock));
}

static struct stamp *proof_begin(struct proof *proof, const struct mandate *mandate,
                                 enum stage stage, struct turn turn)
{
    *proof =
        mandate->parent ? *mandate->parent : (struct proof){.owner = mandate->signer.public_key};
    proof->tier = mandate->tier;
    proof->stamps[proof->tier] = (struct stamp){.stage = stage, .turn = turn};
    return &proof->stamps[proof->tier];
}

static void proof_sign(struct proof *proof, const struct mandate *mandate)
{
    struct hash id = proof_id(proof);
    struct hash digest = signed_digest(&mandate->network, &id);
    proof->stamps[proof->tier].signature = sign_digest(&mandate->signer, &digest);
}

void proof_prepare(struct proof *proof, const struct mandate *mandate, struct turn turn)
{
    proof_begin(proof, mandate, STAGE_PREPARE, turn);
    proof_sign(proof, mandate);
}

void proof_accept(struct proof *proof, const struct mandate *mandate, struct turn turn,
                  const struct hash *content, const struct public_key *delegate)
{
    struct stamp *stamp = proof_begin(proof, mandate, STAGE_ACCEPT, turn);
    stamp->content = *content;
    if (proof->tier != TIER_VALUE)
        stamp->delegate = *delegate;
    struct secret unlock CLEANUP(secret_wipe) = proof_unlock(proof, &mandate->signer);
    stamp->lock = lock_of(&unlock);
    proof_sign(proof, mandate);
}

struct secret proof_unlock(const struct proof *proof, const struct signer *signer)
{
    static const struct hash no_lock;
    struct hash above = id_above(proof);
    struct hash context = stamp_id(&above, &proof->stamps[proof->tier], &no_lock);
    struct secret unlock;
    secret_derive(&unlock, &signer->seed, "krac commit secret", BYTES_OF(context));
    return unlock;
}

bool proof_commit(struct proof *proof, const struct secret *unlock)
{
    struct stamp *stamp = &proof->stamps[proof->tier];
    struct hash lock = lock_of(unlock);
    if (stamp->stage == STAGE_PREPARE || !hash_equal(&lock, &stamp->lock))
        return false;
    stamp->stage = STAGE_COMMIT;
    stamp->unlock = *unlock;
    return true;
}

void proof_write(struct buffer *out, const struct proof *proof)
{
    put_fixed(out, proof->owner);
    put_u8(out, (uint8_t)proof->tier);
    for (unsigned tier = 0; tier <= proof->tier; tier++) {
        const struct stamp *stamp = &proof->stamps[tier];
        put_u8(out, (uint8_t)stamp->stage);
        put_u64(out, stamp->turn.round);
        put_u64(out, stamp->turn.nonce);
        if (stamp->stage != STAGE_PREPARE) {
            put_fixed(out, stamp->content);
            if (tier != TIER_VALUE)
                put_fixed(out, stamp->delegate);
            put_raw(out, stamp->stage == STAGE_COMMIT ? stamp->unlock.bytes : stamp->lock.bytes,
                    sizeof(stamp->lock));
        }
        put_fixed(out, stamp->signature);
    }
}

static void stamp_read(struct reader *in, struct stamp *stamp, unsigned tier)
{
    uint8_t stage = get_u8(in);
    stamp->turn.round = get_u64(in);
    stamp->turn.nonce = get_u64(in);
    if (!reader_require(in, stage <= STAGE_COMMIT && stamp->turn.round > 0))
        return;
    stamp->stage = stage;
    if (stage != STAGE_PREPARE) {
        get_fixed(in, stamp->content);
        if (tier != TIER_VALUE)
            get_fixed(in, stamp->delegate);
    }
    if (stage == STAGE_ACCEPT)
        get_fixed(in, stamp->lock);
    if (stage == STAGE_COMMIT) {
        get_fixed(in, stamp->unlock);
        stamp->lock = lock_of(&stamp->unlock);
    }
    get_fixed(in, stamp->signature);
}

void proof_read(struct reader *in, struct proof *proof)
{
    memset(proof, 0, sizeof(*proof));
    get_fixed(in, proof->owner);
    uint8_t last = get_u8(in);
    if (!reader_require(in, last < TIER_COUNT))
        return;
    proof->tier = last;
    for (unsigned tier = 0; tier <= last; tier++) {
        stamp_read(in, &proof->stamps[tier], tier);
        reader_require(in, tier == last || proof->stamps[tier].stage == STAGE_COMMIT);
    }
}

bool proof_verify(const struct proof *proof, const struct hash *network, const struct hash *index)
{
    struct hash id = index_of_owner(&proof->owner);
    if (!hash_equal(&id, index))
        return false;
    for (unsigned tier = 0; tier <= proof->tier; tier++) {
        const struct stamp *stamp = &proof->stamps[tier];
        id = stamp_id(&id, stamp, &stamp->lock);
        struct hash digest = signed_digest(network, &id);
        if (!verify_digest(signing_key(proof, tier), &digest, &stamp->signature))
            return false;
    }
    return true;
}
