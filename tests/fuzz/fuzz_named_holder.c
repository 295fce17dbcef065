/* Named entries' messages: requests to a real holder, a liar's replies, and its rows for repair. */
#include "dht/named/ledger.h"
#include "dht/named/repair.h"
#include "tests/fuzz/target.h"
#include "tests/unit/named/council.h"

#define REQUESTS_MAX 16

enum part {
    PART_REQUESTS,
    PART_REPLIES,
    PART_ROW,
    PART_COUNT,
};

static struct reader *lies;
static struct buffer requests, replies;

static const char *name_of(uint8_t choice)
{
    return mechanism_by_id(MECHANISM_PK + choice % 3U)->name;
}

static void roll_back(void)
{
    for (unsigned i = 0; i < COUNCIL_SIZE; i++)
        memory_store_rollback(council.stores[i]);
    council.tap = NULL;
    council.last_is_down = false;
    council.now_ms = 1;
}

static void load_row(struct buffer *row, unsigned peer, const char *name)
{
    struct store *store = memory_store_interface(council.stores[peer]);
    struct hash index = council_user(OWNER, name).index;
    ENSURE_OK(store->methods->load_tier(store, &index, NAMED_TIER, row));
}

/* The seeds hold genuine bids for the value "second", and nothing else may come of them. */
static bool try_requests(struct reader *in, const char *name)
{
    bool sound = true;
    for (unsigned i = 0; i < REQUESTS_MAX && has_more(in); i++) {
        struct buffer request CLEANUP(buffer_free) = take_chunk(in);
        struct buffer reply CLEANUP(buffer_free) = {0};
        sound &= council_ask(0, name, buffer_bytes(&request), &reply) == STATUS_OK;
    }
    ENSURE(council_holds(name, "first") || council_holds(name, "second"));
    return sound;
}

static void lie(struct bytes request, struct buffer *reply)
{
    (void)request;
    if (!has_more(lies))
        return;
    buffer_free(reply);
    *reply = take_chunk(lies);
}

static bool try_replies(struct reader *in, const char *name)
{
    lies = in;
    council.tap = lie;
    ENSURE_OK(council_put(WRITER, name, "third"));
    ENSURE(council_holds(name, "third"));
    return true;
}

static bool try_row(struct reader *in, const char *name)
{
    struct buffer shown CLEANUP(buffer_free) = take_chunk(in);
    struct buffer honest CLEANUP(buffer_free) = {0};
    load_row(&honest, 1, name);
    struct hash index = council_user(OWNER, name).index;
    struct named_evidence evidence = {.roster = &council.roster,
                                      .placement = council.placement,
                                      .index = &index,
                                      .k = 1,
                                      .count = 2,
                                      .rows = {buffer_bytes(&shown), buffer_bytes(&honest)}};
    struct bytes picked;
    struct named_record expected;
    struct named_record record;
    struct ticket certificate;
    ENSURE_OK(named_repair_decide(&evidence, &picked));
    ENSURE_OK(record_row_decode(&expected, &certificate, buffer_bytes(&honest)));
    ENSURE_OK(record_row_decode(&record, &certificate, picked));
    ENSURE(hash_equal(&record.id, &expected.id));
    return picked.data == shown.data;
}

static bool run(struct reader *in)
{
    static bool (*const tries[PART_COUNT])(struct reader *, const char *) = {try_requests,
                                                                             try_replies, try_row};
    enum part part = get_u8(in) % PART_COUNT;
    const char *name = name_of(get_u8(in));
    bool sound = tries[part](in, name);
    roll_back();
    return sound;
}

static void overhear(struct bytes request, struct buffer *reply)
{
    put_chunk(&requests, request);
    put_chunk(&replies, buffer_bytes(reply));
}

static void emit(seed_sink *sink, enum part part, uint8_t choice, struct buffer *body)
{
    struct buffer seed = {0};
    put_u8(&seed, (uint8_t)part);
    put_u8(&seed, choice);
    put_raw(&seed, body->data, body->size);
    buffer_free(body);
    sink(&seed);
}

static void seeds(seed_sink *sink)
{
    for (uint8_t choice = 0; choice < 6; choice++) {
        council.tap = overhear;
        council.last_is_down = choice >= 3; /* which takes Paxos */
        ENSURE_OK(council_put(WRITER, name_of(choice), "second"));
        roll_back();
        emit(sink, PART_REQUESTS, choice, &requests);
        buffer_free(&replies);
        /* The replies are those of the put that a run makes, with the same dice. */
        chance_seed(2);
        council.tap = overhear;
        ENSURE_OK(council_put(WRITER, name_of(choice), "third"));
        roll_back();
        emit(sink, PART_REPLIES, choice, &replies);
        buffer_free(&requests);

        struct buffer row = {0};
        struct buffer chunk = {0};
        load_row(&row, 0, name_of(choice));
        move_chunk(&chunk, &row);
        emit(sink, PART_ROW, choice, &chunk);
    }
}

static void setup(void)
{
    council_open();
    for (unsigned id = MECHANISM_PK; id <= MECHANISM_OTH; id++)
        council_found(mechanism_by_id(id));
    for (unsigned i = 0; i < COUNCIL_SIZE; i++)
        memory_store_commit(council.stores[i]);
}

const struct target target = {setup, run, seeds};
