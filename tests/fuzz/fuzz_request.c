/* A series of requests to a real replica, from someone who may hold every key of an entry. */
#include "dht/acceptor.h"
#include "dht/replica.h"
#include "tests/fuzz/notary.h"
#include "tests/sim/memory_store.h"
#include "tests/unit/rosters.h"

#define STEPS_TRIED 24
#define GRACE_MS 5000
#define MINUTE_MS 60000
/* With one more byte, a number, this stands for the hash of a block that the input has named. */
#define BLOCK_MARK "the hash of the block numbered "

enum step_kind {
    STEP_SEND,
    STEP_SIGN_AND_SEND,
    STEP_NAME_BLOCK,
    STEP_NAME_AND_PUT_BLOCK,
    STEP_COMMIT_ACCEPTED, /* the chunk's size chooses the tier */
    STEP_WAIT,            /* as many minutes as the chunk has bytes */
    STEP_KINDS,
};

static struct roster roster;
static struct memory_store *store;
static struct replica *replica;
static struct acceptor held; /* as of the last step */
static uint64_t now_ms;
static struct hash_list named;

static void resolve_marks(struct buffer *chunk)
{
    uint8_t *mark = NULL;
    while (named.count && chunk->size &&
           (mark = memmem(chunk->data, chunk->size - 1, BLOCK_MARK, strlen(BLOCK_MARK))))
        memcpy(mark, &named.hashes[mark[strlen(BLOCK_MARK)] % named.count], sizeof(struct hash));
}

static bool send_encoded(struct bytes message)
{
    struct request request CLEANUP(request_free);
    struct buffer again CLEANUP(buffer_free) = {0};
    bool parses = request_decode(&request, message) == STATUS_OK;
    if (parses) {
        request_encode(&again, &request);
        ENSURE(bytes_equal(buffer_bytes(&again), message));
    }
    struct buffer answer CLEANUP(buffer_free) = {0};
    replica_handle(replica, message, 1, now_ms, &answer);
    memory_store_commit(store);
    struct record *known[TIER_COUNT];
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        known[tier] = held.tiers[tier].committed;
    struct reply reply CLEANUP(reply_free);
    ENSURE_OK(reply_decode(&reply, buffer_bytes(&answer), known));
    ENSURE(answer.size <= MESSAGE_SIZE_MAX && (parses || reply.kind == REPLY_FAILED));
    return reply.kind != REPLY_FAILED && reply.kind != REPLY_BEHIND && reply.kind != REPLY_MISSING;
}

static void encode(struct buffer *out, struct request *request)
{
    request->roster_number = roster.number;
    request->index = notary.sample.index;
    request_encode(out, request);
}

static bool send_request(struct request *request)
{
    struct buffer message CLEANUP(buffer_free) = {0};
    encode(&message, request);
    return send_encoded(buffer_bytes(&message));
}

static bool commit_accepted(enum tier tier)
{
    const struct record *accepted = held.tiers[tier].accepted;
    if (!accepted)
        return false;
    struct secret unlock = proof_unlock(&accepted->proof, &notary.mandates[tier].signer);
    return send_request(&(struct request){
        .kind = REQUEST_COMMIT, .tier = tier, .id = accepted->id, .unlock = unlock});
}

static void wait_minutes(uint64_t minutes)
{
    now_ms += minutes * MINUTE_MS;
    replica_sweep(replica, now_ms, UINT32_MAX);
}

static bool take_step(struct reader *in)
{
    enum step_kind kind = get_u8(in) % STEP_KINDS;
    struct buffer chunk CLEANUP(buffer_free) = take_chunk(in);
    resolve_marks(&chunk);
    if (kind == STEP_SIGN_AND_SEND)
        notary_sign(&chunk);
    if (kind == STEP_SEND || kind == STEP_SIGN_AND_SEND)
        return send_encoded(buffer_bytes(&chunk));
    if (kind == STEP_COMMIT_ACCEPTED)
        return commit_accepted(chunk.size % TIER_COUNT);
    if (kind == STEP_WAIT)
        wait_minutes(chunk.size);
    else
        named.hashes[named.count++] = hash_of(buffer_bytes(&chunk));
    return kind != STEP_NAME_AND_PUT_BLOCK ||
           send_request(&(struct request){.kind = REQUEST_PUT_BLOCKS,
                                          .blocks = {1, {buffer_bytes(&chunk)}}});
}

/* Adds each block of the tree to `seen`, once. `height` is negative if any will do. */
static void ensure_whole(const struct hash *hash, int height, struct buffer *seen)
{
    if (hash_is_zero(hash))
        return;
    const struct blob *block = memory_store_block(store, &(struct block_id){held.index, *hash});
    uint8_t own_height = 0;
    ENSURE(block && block_height(blob_bytes(block), &own_height) == STATUS_OK);
    ENSURE(height < 0 || own_height == height);
    if (seen->size && memmem(seen->data, seen->size, hash, sizeof(*hash)))
        return;
    put_fixed(seen, *hash);
    if (!own_height)
        return;
    struct node node;
    ENSURE_OK(node_read(&node, blob_bytes(block)));
    for (unsigned i = 0; i < NODE_FANOUT; i++)
        ensure_whole(&node.children[i], own_height - 1, seen);
}

static void ensure_genuine(const struct record *record, struct buffer *seen)
{
    if (!record)
        return;
    ENSURE(proof_verify(&record->proof, &notary.network, &notary.sample.index));
    ensure_whole(&record->content.root, -1, seen);
}

/* Returns how many blocks the records hold. */
static size_t audit(void)
{
    struct acceptor now;
    struct buffer seen CLEANUP(buffer_free) = {0};
    struct retention retention = {memory_store_interface(store), now_ms, GRACE_MS, false};
    ENSURE_OK(acceptor_load(&now, &retention, &notary.sample.index));
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        ENSURE(record_compare(now.tiers[tier].committed, held.tiers[tier].committed) >= 0);
    acceptor_free(&held);
    held = now;
    for (const struct tier_state *state = held.tiers; state < held.tiers + TIER_COUNT; state++) {
        ENSURE(!state->accepted || record_compare(state->accepted, state->committed) > 0);
        ENSURE(!state->has_prepare || proof_verify(&state->prepare, &notary.network, &held.index));
        ensure_genuine(state->committed, &seen);
        ensure_genuine(state->accepted, &seen);
    }
    return seen.size / sizeof(struct hash);
}

static bool run(struct reader *in)
{
    store = memory_store_new();
    replica = replica_new(&roster, 0, memory_store_interface(store), GRACE_MS);
    ENSURE(replica);
    now_ms = 1;
    named.count = 0;
    bool sound = true;
    for (unsigned i = 0; i < STEPS_TRIED && has_more(in); i++) {
        sound &= take_step(in);
        audit();
    }
    /* In the end the peer keeps exactly what its records hold. */
    wait_minutes(STAGED_BLOCK_LIFE_MS / MINUTE_MS + 1);
    ENSURE(audit() == memory_store_block_count(store, &notary.sample.index));
    acceptor_free(&held);
    replica_free(replica);
    memory_store_free(store);
    return sound;
}

static void put_request(struct buffer *seed, enum step_kind kind, struct request *request)
{
    struct buffer message = {0};
    encode(&message, request);
    put_u8(seed, (uint8_t)kind);
    move_chunk(seed, &message);
}

static void put_step(struct buffer *seed, enum step_kind kind, struct bytes chunk)
{
    put_u8(seed, (uint8_t)kind);
    put_chunk(seed, chunk);
}

static void put_birth(struct buffer *seed)
{
    struct request learn = {.kind = REQUEST_LEARN};
    memcpy(learn.committed, notary.sample.records, sizeof(learn.committed));
    put_request(seed, STEP_SEND, &learn);
}

static void put_change(struct buffer *seed, enum tier tier, uint64_t round, const struct hash *root,
                       const struct block_list *blocks)
{
    struct request prepare = {.kind = REQUEST_PREPARE};
    proof_prepare(&prepare.prepare, &notary.mandates[tier], (struct turn){round, UINT64_MAX});
    put_request(seed, STEP_SIGN_AND_SEND, &prepare);
    struct request accept CLEANUP(request_free) = {
        .kind = REQUEST_ACCEPT, .proposal = notary_propose(tier, round, root), .blocks = *blocks};
    put_request(seed, STEP_SIGN_AND_SEND, &accept);
    put_step(seed, STEP_COMMIT_ACCEPTED, (struct bytes){(const uint8_t *)"..", tier});
}

static struct hash mark_of(uint8_t number)
{
    struct hash mark = {BLOCK_MARK};
    mark.bytes[sizeof(mark) - 1] = number;
    return mark;
}

/* Each level holds the one below twice. The root travels with its record. */
static void put_tree(struct buffer *seed, uint8_t height)
{
    struct buffer block CLEANUP(buffer_free) = {0};
    block_write_header(&block, 0);
    put_u64(&block, 0);
    for (uint8_t below = 0; below < height; below++) {
        put_step(seed, STEP_NAME_AND_PUT_BLOCK, buffer_bytes(&block));
        block.size = 0;
        node_write(&block, &(struct node){(uint8_t)(below + 1), {mark_of(below), mark_of(below)}});
    }
    put_step(seed, STEP_NAME_BLOCK, buffer_bytes(&block));
    struct hash root = mark_of(height);
    put_change(seed, TIER_VALUE, 2, &root, &(struct block_list){1, {buffer_bytes(&block)}});
    put_request(seed, STEP_SEND,
                &(struct request){.kind = REQUEST_GET_BLOCKS, .wanted = {2, {root, mark_of(0)}}});
}

static void seeds(seed_sink *sink)
{
    static const struct block_list none;
    struct buffer seed = {0};
    put_request(&seed, STEP_SEND, &(struct request){.kind = REQUEST_SPACE});
    sink(&seed);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        put_birth(&seed);
        put_change(&seed, tier, 2, NULL, &none);
        put_request(&seed, STEP_SEND, &(struct request){.kind = REQUEST_GET});
        sink(&seed);
    }
    for (uint8_t height = 0; height <= TREE_HEIGHT_MAX; height += 2) {
        struct hash leaf = mark_of(0);
        put_birth(&seed);
        put_tree(&seed, height);
        put_step(&seed, STEP_WAIT, BYTES_OF(leaf));
        put_change(&seed, TIER_VALUE, 4, &leaf, &none);
        sink(&seed);
    }
}

static void setup(void)
{
    notary_setup();
    roster = numbered_roster(0, 1, 1);
}

const struct target target = {setup, run, seeds};
