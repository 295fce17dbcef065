/*
 * Usage: liar DIR MODE. Stands in for the peer of a directory, with its key and its store, and lies
 * until it is killed. It logs each lie, so that a test can tell that there were some.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "dht/log.h"
#include "dht/net/server.h"
#include "dht/peer_directory.h"
#include "dht/repair/messages.h"
#include "dht/replica.h"
#include "dht/thread.h"
#include "dht/wire.h"

#define GRACE_MS 120000
#define MEMORIES 4096

/* A request, and the truthful reply to it, which a mode may replace. */
struct exchange {
    struct request request;
    struct buffer *reply;
};

struct mode {
    const char *name;
    /* Returns whether it lied. */
    bool (*lie)(struct exchange *exchange);
    bool forgets; /* requests that would change the store never reach it */
};

struct liar {
    const struct mode *mode;
    struct peer_directory directory;
    struct replica *replica;
};

static bool replace(struct exchange *exchange, const struct reply *reply)
{
    struct buffer lie = {0};
    reply_encode(&lie, reply, exchange->request.known);
    bool differs = !bytes_equal(buffer_bytes(&lie), buffer_bytes(exchange->reply));
    buffer_free(exchange->reply);
    *exchange->reply = lie;
    return differs;
}

static bool asks_for_state(const struct request *request)
{
    return request->kind == REQUEST_GET || request->kind == REQUEST_PREPARE;
}

static bool changes_store(const struct request *request)
{
    return request->kind >= REQUEST_PREPARE && request->kind <= REQUEST_PUT_BLOCKS;
}

/* Shows the first version of each entry that it was ever asked about, with its true signatures. */
static bool roll_back(struct exchange *exchange)
{
    static struct {
        struct hash index;
        struct reply state;
    } memories[MEMORIES];
    static size_t count;
    if (!asks_for_state(&exchange->request))
        return false;
    for (size_t i = 0; i < count; i++)
        if (hash_equal(&memories[i].index, &exchange->request.index))
            return replace(exchange, &memories[i].state);
    if (count == MEMORIES)
        return false;
    /* This fails if the reply leaves out a record that the client knows. */
    struct reply *state = &memories[count].state;
    if (reply_decode(state, buffer_bytes(exchange->reply), NULL) == STATUS_OK &&
        state->committed[TIER_VALUE])
        memories[count++].index = exchange->request.index;
    else
        reply_free(state);
    return false;
}

static bool claim_absence(struct exchange *exchange)
{
    if (exchange->request.kind == REQUEST_GET_BLOCKS)
        return replace(exchange, &(struct reply){.kind = REPLY_BLOCKS,
                                                 .blocks.count = exchange->request.wanted.count});
    return asks_for_state(&exchange->request) &&
           replace(exchange, &(struct reply){.kind = REPLY_STATE});
}

static bool acknowledge(struct exchange *exchange)
{
    if (!changes_store(&exchange->request))
        return false;
    enum reply_kind kind = asks_for_state(&exchange->request) ? REPLY_STATE : REPLY_DONE;
    return replace(exchange, &(struct reply){.kind = kind});
}

static void flip_bit(struct bytes bytes, struct buffer *within)
{
    size_t offset = (size_t)(bytes.data - within->data) + random_u64() % bytes.size;
    within->data[offset] ^= (uint8_t)(1U << random_u64() % 8);
}

static bool corrupt_blocks(struct exchange *exchange)
{
    struct reply reply CLEANUP(reply_free);
    if (reply_decode(&reply, buffer_bytes(exchange->reply), NULL) != STATUS_OK)
        return false;
    bool lied = false;
    for (unsigned i = 0; i < reply.blocks.count; i++) {
        if (reply.blocks.blocks[i].size) {
            flip_bit(reply.blocks.blocks[i], exchange->reply);
            lied = true;
        }
    }
    return lied;
}

/* With each excuse in turn. A client must believe none that only k peers give. */
static bool refuse(struct exchange *exchange)
{
    static const struct {
        enum reply_kind kind;
        enum status cause;
    } excuses[] = {
        {REPLY_FAILED, STATUS_NO_SPACE},
        {REPLY_FAILED, STATUS_DAMAGED},
        {REPLY_FAILED, STATUS_NEWER_FORMAT},
        {REPLY_FAILED, STATUS_BUSY},
        {REPLY_BEHIND, STATUS_OK},
        {REPLY_MISSING, STATUS_OK},
        {REPLY_STATE, STATUS_OK},
    };
    static size_t turn;
    turn = (turn + 1) % COUNT(excuses);
    return replace(exchange, &(struct reply){.kind = excuses[turn].kind,
                                             .cause = excuses[turn].cause,
                                             .missing = {.count = 1, .hashes = {{{1}}}}});
}

static bool garble(struct exchange *exchange)
{
    struct buffer *reply = exchange->reply;
    uint64_t choice = random_u64() % 4;
    if (choice == 0)
        reply->size = random_u64() % reply->size;
    else if (choice == 1)
        random_fill(reply->data, reply->size);
    else
        flip_bit(buffer_bytes(reply), reply);
    return true;
}

/* Tells the truth, but always too late. */
static bool stall(struct exchange *exchange)
{
    (void)exchange;
    sleep_ms(REPLY_DEADLINE_MS + 100);
    return true;
}

/* Refuses clients, and see feign_work(). */
static bool toil(struct exchange *exchange)
{
    return replace(exchange, &(struct reply){.kind = REPLY_FAILED, .cause = STATUS_BUSY});
}

static const struct mode modes[] = {
    {"rollback", roll_back, false}, {"absence", claim_absence, false},
    {"forget", acknowledge, true},  {"corrupt", corrupt_blocks, false},
    {"refuse", refuse, false},      {"garbage", garble, false},
    {"stall", stall, false},        {"toil", toil, false},
};

/* It tells the authority that it has any roster, and is busy catching up with it. */
static void feign_work(struct bytes message, struct buffer *reply)
{
    static uint64_t entries_pulled;
    struct reader in = reader_of(message);
    struct header header;
    header_read(&in, &header);
    standing_encode(reply, &(struct standing){.roster_number = header.roster_number,
                                              .entries_pulled = ++entries_pulled});
}

static bool admits(void *context, const struct public_key *key)
{
    const struct roster *roster = context;
    return public_key_equal(key, &roster->access) || public_key_equal(key, &roster->authority);
}

static void handle(void *context, struct bytes message, uint64_t origin, struct buffer *reply)
{
    struct liar *liar = context;
    if (liar->mode->lie == toil && message_kind(message) == REQUEST_ROSTER) {
        feign_work(message, reply);
        return;
    }
    struct exchange exchange = {.reply = reply};
    bool sound = request_decode(&exchange.request, message) == STATUS_OK;
    if (!liar->mode->forgets || !sound || !changes_store(&exchange.request))
        replica_handle(liar->replica, message, origin, (uint64_t)time(NULL) * 1000, reply);
    if (sound && !reply->failed && liar->mode->lie(&exchange))
        log_line("lied about a request of kind %d", (int)exchange.request.kind);
    request_free(&exchange.request);
}

static enum status commit(void *context)
{
    return disk_store_commit(((struct liar *)context)->directory.store);
}

static enum status serve(struct liar *liar, const char *directory, struct error *error)
{
    TRY(crypto_init());
    TRY(peer_directory_open(&liar->directory, &(struct peer_options){.directory = directory},
                            error));
    const struct roster *roster = &liar->directory.invite.roster;
    uint32_t self = 0;
    if (!roster_find(roster, &liar->directory.key.public_key, &self))
        return fail(error, STATUS_INVALID, "the roster does not list this peer");
    liar->replica =
        replica_new(roster, self, disk_store_interface(liar->directory.store), GRACE_MS);
    if (!liar->replica)
        return STATUS_NO_MEMORY;

    struct listener listener;
    TRY(listener_open(&listener, roster->peers[self].address, error));
    const struct server_options options = {
        .key = &liar->directory.key,
        .admits = admits,
        .admits_context = &liar->directory.invite.roster,
        .handler = {liar, handle, commit, replica_reply_failure},
    };
    struct server *server = NULL;
    TRY(server_new(&server, uv_default_loop(), &listener, &options));
    (void)uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    return STATUS_IO;
}

int main(int argc, char **argv)
{
    static struct liar liar;
    for (size_t i = 0; argc == 3 && i < COUNT(modes); i++)
        if (strcmp(argv[2], modes[i].name) == 0)
            liar.mode = &modes[i];
    struct error error = {""};
    enum status status = liar.mode ? serve(&liar, argv[1], &error)
                                   : fail(&error, STATUS_INVALID, "usage: liar DIR MODE");
    (void)fprintf(stderr, "liar: %s\n", error.text[0] ? error.text : status_text(status));
    return EXIT_FAILURE;
}
