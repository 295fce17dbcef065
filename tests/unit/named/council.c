#include "tests/unit/named/council.h"

#include "dht/client/client.h"
#include "dht/replica.h"
#include "dht/wire.h"
#include "tests/unit/ensure.h"

struct council council;

/* A step's requests, until the client has returned. */
static struct {
    uint64_t id;
    struct blob *request;
} sent[COUNCIL_SIZE];

void council_open(void)
{
    council.roster = (struct roster){
        .number = 1, .k = 1, .n = COUNCIL_SIZE, .peer_count = COUNCIL_SIZE, .peers = council.peers};
    council.network = roster_network_id(&council.roster);
    council.now_ms = 1;
    for (uint8_t i = 0; i < COUNCIL_SIZE; i++) {
        signer_from_seed(&council.keys[i], &(struct secret){{'p', i}});
        council.peers[i].key = council.keys[i].public_key;
    }
    council.placement = placement_new(&council.roster);
    for (uint32_t i = 0; i < COUNCIL_SIZE; i++) {
        council.stores[i] = memory_store_new();
        council.replicas[i] =
            replica_new(&council.roster, i, memory_store_interface(council.stores[i]), 0);
        ENSURE(council.placement && council.replicas[i]);
        replica_set_key(council.replicas[i], &council.keys[i]);
    }
    for (unsigned i = 0; i < PERSON_COUNT; i++)
        identity_from_seed(&council.people[i], &(struct secret){{'u', (uint8_t)i}});
}

struct named_user council_user(enum person person, const char *name)
{
    struct entry_name entry;
    ENSURE_OK(entry_name_init(&entry, &council.network, bytes_of_text(name)));
    return (struct named_user){.identity = &council.people[person], .index = entry.index};
}

static enum status serve(unsigned peer, struct bytes message, struct buffer *body)
{
    struct buffer answer CLEANUP(buffer_free) = {0};
    struct reply reply CLEANUP(reply_free) = {0};
    replica_handle(council.replicas[peer], message, 0, council.now_ms, &answer);
    ENSURE(answer.size <= MESSAGE_SIZE_MAX);
    ENSURE_OK(reply_decode(&reply, buffer_bytes(&answer), NULL));
    return reply.kind == REPLY_NAMED ? buffer_assign(body, reply.body) : reply.cause;
}

enum status council_ask(unsigned peer, const char *name, struct bytes body, struct buffer *reply)
{
    struct buffer message CLEANUP(buffer_free) = {0};
    request_encode(&message, &(struct request){.kind = REQUEST_NAMED,
                                               .roster_number = council.roster.number,
                                               .index = council_user(OWNER, name).index,
                                               .body = body});
    return serve(peer, buffer_bytes(&message), reply);
}

static void hold(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    (void)context;
    (void)lane;
    ENSURE(blob_bytes(request).size <= MESSAGE_SIZE_MAX);
    blob_drop(&sent[peer].request);
    sent[peer].id = id;
    sent[peer].request = blob_ref(request);
}

static uint64_t roll(void *context)
{
    (void)context;
    return random_u64();
}

static void note_done(struct job *job)
{
    job->done = NULL;
}

static void deliver(struct client *client, unsigned peer)
{
    struct blob *message CLEANUP(blob_drop) = sent[peer].request;
    sent[peer].request = NULL;
    if (council.last_is_down && peer == COUNCIL_SIZE - 1) {
        client_link_down(client, peer, LANE_METADATA, council.now_ms);
        return;
    }
    struct request request CLEANUP(request_free) = {0};
    struct buffer body CLEANUP(buffer_free) = {0};
    struct buffer answer CLEANUP(buffer_free) = {0};
    ENSURE_OK(request_decode(&request, blob_bytes(message)));
    enum status status = serve(peer, blob_bytes(message), &body);
    if (peer == 0 && council.tap)
        council.tap(request.body, &body);
    if (status == STATUS_OK || body.size)
        reply_encode(&answer, &(struct reply){.kind = REPLY_NAMED, .body = buffer_bytes(&body)},
                     NULL);
    else
        replica_reply_failure(&answer, status);
    client_receive(client, peer, LANE_METADATA, sent[peer].id, buffer_bytes(&answer),
                   council.now_ms);
}

enum status council_run(enum person person, const char *name, const struct named_change *change,
                        struct kept_record *found)
{
    struct named_job job CLEANUP(named_job_free);
    ENSURE_OK(named_job_init(&job, &council.network, bytes_of_text(name), &council.people[person],
                             change));
    struct client *client =
        client_new(&council.roster, &(struct client_io){.send = hold, .random = roll});
    ENSURE(client);
    job.job.done = note_done;
    client_start(client, &job.job, council.now_ms);
    while (job.job.done) {
        unsigned peer = 0;
        while (peer < COUNCIL_SIZE && !sent[peer].request)
            peer++;
        if (peer < COUNCIL_SIZE) {
            deliver(client, peer);
        } else {
            council.now_ms = client_next_tick(client);
            client_tick(client, council.now_ms);
        }
    }
    client_free(client);
    for (unsigned peer = 0; peer < COUNCIL_SIZE; peer++)
        blob_drop(&sent[peer].request);
    if (found)
        ENSURE_OK(kept_record_set(found, job.found.record.encoded));
    return named_job_outcome(&job);
}

enum status council_put(enum person person, const char *name, const char *value)
{
    return council_run(person, name,
                       &(struct named_change){.verb = NAMED_PUT, .value = bytes_of_text(value)},
                       NULL);
}

bool council_holds(const char *name, const char *value)
{
    struct kept_record found CLEANUP(kept_record_free) = {0};
    struct buffer read CLEANUP(buffer_free) = {0};
    struct named_user owner = council_user(OWNER, name);
    struct error error;
    return council_run(OWNER, name, &(struct named_change){.verb = NAMED_GET}, &found) ==
               STATUS_OK &&
           named_read(&read, &found.record, &owner, &error) == STATUS_OK &&
           bytes_equal(buffer_bytes(&read), bytes_of_text(value));
}

void council_found(const struct mechanism *mechanism)
{
    static const uint8_t rights[] = {RIGHTS_ADMIN, RIGHTS_WRITE, RIGHTS_READ};
    struct named_grant grants[COUNT(rights)];
    struct buffer authenticators[COUNT(rights)] = {0};
    struct public_key holders[COUNCIL_SIZE];
    for (unsigned i = 0; i < COUNCIL_SIZE; i++)
        holders[i] = council.peers[i].key;
    for (unsigned i = 0; i < COUNT(rights); i++) {
        struct named_user user = council_user(ADMIN + i, mechanism->name);
        struct secret own;
        named_user_secret(&own, user.identity, &user.index);
        ENSURE_OK(mechanism->enrol(&authenticators[i], &own,
                                   &(struct enrolment){holders, COUNCIL_SIZE, ZKP_ROUNDS_MIN}));
        grants[i] = (struct named_grant){user.identity->signer.public_key, rights[i],
                                         buffer_bytes(&authenticators[i])};
    }
    ENSURE_OK(council_run(OWNER, mechanism->name,
                          &(struct named_change){.verb = NAMED_SET,
                                                 .mechanism = mechanism,
                                                 .zkp_rounds = ZKP_ROUNDS_MIN,
                                                 .grants = grants,
                                                 .grant_count = COUNT(grants)},
                          NULL));
    ENSURE_OK(council_put(OWNER, mechanism->name, "first"));
    for (unsigned i = 0; i < COUNT(rights); i++)
        buffer_free(&authenticators[i]);
}
