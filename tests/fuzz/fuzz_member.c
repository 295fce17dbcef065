/* A peer that catches up or repairs, while hostile peers ask and answer it. */
#include "dht/acceptor.h"
#include "tests/fuzz/notary.h"
#include "tests/sim/memory_store.h"
#include "tests/unit/network/circle.h"
#include "tests/unit/rosters.h"

#define PEERS 3
#define REQUESTS_TRIED 4
#define RUN_MS (OPERATION_DEADLINE_MS + 1000)

enum plight {
    PLIGHT_LAGGING,
    PLIGHT_WIPED,
    PLIGHT_MOVING,
    PLIGHTS,
};

static struct memory_store *stores[PEERS];
static struct reader *input; /* a reply for each request of peer 0; then peers tell the truth */
static struct buffer *recording;

static void tamper(unsigned to, struct bytes request, struct buffer *reply)
{
    (void)request;
    if (to == 0 && recording) {
        put_u8(recording, 1);
        put_chunk(recording, buffer_bytes(reply));
    } else if (to == 0 && has_more(input)) {
        bool sign = get_u8(input) % 2;
        buffer_free(reply);
        *reply = take_chunk(input);
        if (sign)
            notary_sign(reply);
    }
}

static void teach(unsigned seat)
{
    const uint8_t leaf[] = {FORMAT_VERSION, 0, 42};
    struct hash root = hash_of(BYTES_OF(leaf));
    struct request learn = {.kind = REQUEST_LEARN};
    memcpy(learn.committed, notary.sample.records, sizeof(learn.committed));
    struct record *proposal CLEANUP(record_drop) = notary_propose(TIER_VALUE, 5, &root);
    struct request accept = {
        .kind = REQUEST_ACCEPT, .proposal = proposal, .blocks = {1, {BYTES_OF(leaf)}}};
    for (unsigned step = 0; step < 2; step++) {
        struct request *request = step ? &accept : &learn;
        struct buffer message CLEANUP(buffer_free) = {0};
        struct buffer reply CLEANUP(buffer_free) = {0};
        request->roster_number = circle.roster.number;
        request->index = notary.sample.index;
        request_encode(&message, request);
        circle_ask(seat, &circle.access.public_key, buffer_bytes(&message), &reply);
        ENSURE(reply.data[0] == REPLY_DONE);
    }
}

static void open_scene(enum plight plight)
{
    circle_open(1, PEERS, PEERS);
    for (unsigned seat = 0; seat < PEERS; seat++) {
        circle.seats[seat].tamper = tamper;
        stores[seat] = memory_store_new();
        struct store *store = memory_store_interface(stores[seat]);
        if (seat == 0 && plight == PLIGHT_WIPED)
            ENSURE_OK(store->methods->save_notes(store, &(struct store_notes){0}));
        circle_start(seat, store);
        if (seat)
            teach(seat);
    }
    if (plight == PLIGHT_MOVING) {
        roster_begin_move(&circle.roster);
        circle.roster.k = 0;
        circle_sign();
        circle_offer(1);
    }
}

static void ensure_genuine(const struct record *record)
{
    if (!record)
        return;
    ENSURE(proof_verify(&record->proof, &notary.network, &notary.sample.index));
    ENSURE(hash_is_zero(&record->content.root) ||
           memory_store_block(stores[0],
                              &(struct block_id){notary.sample.index, record->content.root}));
}

/* Returns whether peer 0 has got the entry. */
static bool close_scene(void)
{
    struct acceptor held CLEANUP(acceptor_free);
    ENSURE_OK(acceptor_load(&held, &(struct retention){.store = circle.seats[0].store},
                            &notary.sample.index));
    for (const struct tier_state *state = held.tiers; state < held.tiers + TIER_COUNT; state++) {
        ensure_genuine(state->committed);
        ensure_genuine(state->accepted);
        ENSURE(!state->accepted || record_compare(state->accepted, state->committed) > 0);
        ENSURE(!state->has_prepare || proof_verify(&state->prepare, &notary.network, &held.index));
    }
    ENSURE(circle.seats[0].invite.roster.number <= circle.roster.number);
    circle_close();
    for (unsigned seat = 0; seat < PEERS; seat++)
        memory_store_free(stores[seat]);
    return held.tiers[TIER_VALUE].accepted != NULL;
}

static bool run(struct reader *in)
{
    open_scene(get_u8(in) % PLIGHTS);
    bool sound = true;
    for (unsigned left = get_u8(in) % (REQUESTS_TRIED + 1); left > 0; left--) {
        struct buffer request CLEANUP(buffer_free) = take_chunk(in);
        struct buffer reply CLEANUP(buffer_free) = {0};
        struct standing standing;
        (void)standing_decode(&standing, buffer_bytes(&request));
        circle_ask(2, &circle.seats[1].key.public_key, buffer_bytes(&request), &reply);
        sound &= reply.data[0] != REPLY_FAILED;
    }
    input = in;
    circle_run(RUN_MS);
    return close_scene() && sound;
}

static void put_request(struct buffer *seed, uint8_t kind, const struct hash *index, size_t zeros)
{
    struct buffer request = {0};
    header_write(&request, &(struct header){kind, circle.seats[2].invite.roster.number, *index});
    put_zeros(&request, zeros);
    move_chunk(seed, &request);
}

static void seeds(seed_sink *sink)
{
    for (unsigned plight = 0; plight < PLIGHTS; plight++) {
        struct buffer seed = {0};
        open_scene(plight);
        put_u8(&seed, (uint8_t)plight);
        put_u8(&seed, REQUESTS_TRIED);
        put_request(&seed, REQUEST_LIST, &(struct hash){0}, 2);
        put_request(&seed, REQUEST_ROWS, &notary.sample.index, 0);
        struct buffer request = {0};
        header_write(&request,
                     &(struct header){REQUEST_SUMMARY, circle.seats[2].invite.roster.number,
                                      notary.sample.index});
        put_u8(&request, 1);
        put_u64(&request, 0);
        move_chunk(&seed, &request);
        struct blob *offer CLEANUP(blob_drop) =
            roster_request(&circle.seats[1].invite, OFFER_INVITE);
        put_chunk(&seed, blob_bytes(offer));
        recording = &seed;
        circle_run(RUN_MS);
        recording = NULL;
        ENSURE(close_scene());
        sink(&seed);
        buffer_free(&seed);
    }
}

const struct target target = {notary_setup, run, seeds};
