/*
 * Measures named entries on running peers, for tests/bench/evaluation.py. Prints one JSON object.
 * Usage: named-costs MECHANISM ZKP_ROUNDS PEER_PID...
 */
#include <jansson.h>
#include <string.h>
#include <time.h>

#include "dht/client/phase.h"
#include "dht/named/message.h"
#include "dht/net/pool.h"
#include "tests/unit/ensure.h"
#include "tools/local_network.h"
#include "tools/named/entries.h"

#define USERS 10
#define VALUE_SIZE (32 * KIB)
#define SAMPLES 31

enum metric {
    ROUND_TRIPS,
    MESSAGES,
    BYTES_SENT,
    BYTES_RECEIVED,
    PROOF_BYTES,
    CERTIFICATE_BYTES,
    USER_US,
    PEER_US,
    METRIC_COUNT,
};

static struct entries entries;
static const struct mechanism *mechanism;
static unsigned zkp_round_count;
static clockid_t peer_clocks[REPLICAS_MAX];
static unsigned peer_count;
static struct identity users[USERS];
static double counted[METRIC_COUNT]; /* by the session's thread, while a job runs */

__typeof__(phase_start) real_phase_start ORIGINAL_OF(phase_start);
__typeof__(phase_start) count_phase STANDS_IN_FOR(phase_start);
void count_phase(struct phase *phase, const struct phase_plan *plan)
{
    struct named_request request;
    ENSURE_OK(named_request_decode(&request, plan->request->body));
    counted[ROUND_TRIPS]++;
    counted[PROOF_BYTES] += (double)request.proof.size;
    if (request.step == STEP_COMMIT)
        counted[CERTIFICATE_BYTES] += (double)request.ticket.votes.size;
    real_phase_start(phase, plan);
}

__typeof__(pool_send) real_pool_send ORIGINAL_OF(pool_send);
__typeof__(pool_send) count_request STANDS_IN_FOR(pool_send);
void count_request(struct pool *pool, uint32_t peer, enum lane lane, uint64_t id,
                   struct blob *request)
{
    counted[MESSAGES]++;
    counted[BYTES_SENT] += (double)blob_bytes(request).size;
    real_pool_send(pool, peer, lane, id, request);
}

__typeof__(client_receive) real_client_receive ORIGINAL_OF(client_receive);
__typeof__(client_receive) count_reply STANDS_IN_FOR(client_receive);
void count_reply(struct client *client, uint32_t peer, enum lane lane, uint64_t id,
                 struct bytes reply, uint64_t now_ms)
{
    counted[MESSAGES]++;
    counted[BYTES_RECEIVED] += (double)reply.size;
    real_client_receive(client, peer, lane, id, reply, now_ms);
}

static double microseconds(clockid_t clock)
{
    struct timespec time;
    ENSURE(clock_gettime(clock, &time) == 0);
    return (double)time.tv_sec * 1e6 + (double)time.tv_nsec / 1e3;
}

static double mean_peer_us(void)
{
    double sum = 0;
    for (unsigned i = 0; i < peer_count; i++)
        sum += microseconds(peer_clocks[i]);
    return sum / peer_count;
}

static int compare(const void *first, const void *second)
{
    double a = *(const double *)first;
    double b = *(const double *)second;
    return (a > b) - (a < b);
}

static json_t *median(double samples[SAMPLES])
{
    qsort(samples, SAMPLES, sizeof(*samples), compare);
    return json_real(samples[SAMPLES / 2]);
}

struct series {
    unsigned count;
    double samples[METRIC_COUNT][SAMPLES];
};

static json_t *summarise(struct series *series)
{
    static const char *const names[METRIC_COUNT] = {
        "round_trips", "messages",          "bytes_sent", "bytes_received",
        "proof_bytes", "certificate_bytes", "user_us",    "peer_us"};
    json_t *summary = json_object();
    ENSURE(series->count == SAMPLES);
    for (unsigned metric = 0; metric < METRIC_COUNT; metric++)
        json_object_set_new(summary, names[metric], median(series->samples[metric]));
    return summary;
}

static struct secret data_key; /* as the owner would hand it over */

/* One whole operation, a get's decryption included. Free the job afterwards. */
static void perform(struct named_job *job, struct series *series, unsigned user, const char *name,
                    const struct named_change *change)
{
    struct buffer value CLEANUP(buffer_free) = {0};
    struct error error;
    memset(counted, 0, sizeof(counted));
    double peers_before = mean_peer_us();
    double user_before = microseconds(CLOCK_PROCESS_CPUTIME_ID);
    ENSURE_OK(named_job_init(job, &entries.network, bytes_of_text(name), &users[user], change));
    if (mechanism != &mechanism_pk && user)
        job->user.handed_key = data_key;
    ENSURE_OK(session_run(entries.session, &job->job));
    if (change->verb == NAMED_GET) {
        ENSURE_OK(named_read(&value, &job->found.record, &job->user, &error));
        ENSURE(value.size == VALUE_SIZE);
    }
    counted[USER_US] = microseconds(CLOCK_PROCESS_CPUTIME_ID) - user_before;
    counted[PEER_US] = mean_peer_us() - peers_before;
    for (unsigned metric = 0; series && metric < METRIC_COUNT; metric++)
        series->samples[metric][series->count] = counted[metric];
    if (series)
        series->count++;
}

static void measure(struct series *series, unsigned user, const char *name,
                    const struct named_change *change)
{
    struct named_job job CLEANUP(named_job_free);
    perform(&job, series, user, name, change);
}

static double size_of(const struct named_record *record)
{
    return (double)(record->encoded.size - record->ancestors.size);
}

/* The mechanism alone, which is what the paper times. */
static json_t *measure_authentication(struct enrolment enrolment)
{
    double enrol[SAMPLES];
    double prove[SAMPLES];
    double verify[SAMPLES];
    struct secret secret;
    size_t size = 0;
    for (unsigned sample = 0; sample < SAMPLES; sample++) {
        struct buffer authenticator CLEANUP(buffer_free) = {0};
        struct buffer proof CLEANUP(buffer_free) = {0};
        secret_random(&secret);
        double start = microseconds(CLOCK_THREAD_CPUTIME_ID);
        ENSURE_OK(mechanism->enrol(&authenticator, &secret, &enrolment));
        double enrolled = microseconds(CLOCK_THREAD_CPUTIME_ID);
        struct showing showing = {.authenticator = buffer_bytes(&authenticator),
                                  .request = hash_of(BYTES_OF(secret))};
        for (unsigned i = 0; i < (mechanism->same_for_all ? 1 : enrolment.holder_count); i++) {
            showing.verifier = enrolment.holders[i];
            proof.size = 0;
            if (mechanism->commit) {
                ENSURE_OK(mechanism->commit(&showing));
                showing.challenge = challenge_for(&data_key, &showing.request, &showing.commitment);
            }
            ENSURE_OK(mechanism->prove(&proof, &showing, &secret));
        }
        double proved = microseconds(CLOCK_THREAD_CPUTIME_ID);
        ENSURE_OK(mechanism->verify(buffer_bytes(&proof), &showing, &data_key));
        verify[sample] = microseconds(CLOCK_THREAD_CPUTIME_ID) - proved;
        enrol[sample] = enrolled - start;
        prove[sample] = proved - (mechanism->renews ? start : enrolled);
        size = authenticator.size;
    }
    return json_pack("{s:o, s:o, s:o, s:i}", "enrol_us", median(enrol), "prove_us", median(prove),
                     "verify_us", median(verify), "bytes", (int)size);
}

static void enrol_grantees(struct named_grant *grants, struct buffer *authenticators,
                           const struct hash *index, const struct enrolment *enrolment)
{
    for (unsigned user = 1; user < USERS; user++) {
        struct secret own;
        named_user_secret(&own, &users[user], index);
        ENSURE_OK(mechanism->enrol(&authenticators[user], &own, enrolment));
        grants[user] =
            (struct named_grant){users[user].signer.public_key, RIGHTS_READ | RIGHTS_WRITE,
                                 buffer_bytes(&authenticators[user])};
    }
}

static json_t *measure_all(void)
{
    static uint8_t value[VALUE_SIZE];
    static struct series first;
    static struct series puts;
    static struct series gets;
    static struct series sets;
    static struct series revocations;
    static struct buffer authenticators[USERS];
    const struct named_change get = {.verb = NAMED_GET};
    const struct named_change put = {.verb = NAMED_PUT,
                                     .mechanism = mechanism,
                                     .zkp_rounds = zkp_round_count,
                                     .value = BYTES_OF(value)};
    char name[32];
    for (unsigned sample = 0; sample <= SAMPLES; sample++) {
        (void)snprintf(name, sizeof(name), "%llx", (unsigned long long)random_u64());
        measure(sample ? &first : NULL, 0, name, &put); /* the very first one connects */
    }

    struct named_job alone CLEANUP(named_job_free);
    struct named_job shared CLEANUP(named_job_free);
    struct named_grant grants[USERS];
    struct access access;
    perform(&alone, NULL, 0, name, &get);
    struct enrolment enrolment = named_job_holders(&alone);
    enrolment.rounds = zkp_round_count;
    enrol_grantees(grants, authenticators, &alone.name.index, &enrolment);
    measure(
        NULL, 0, name,
        &(struct named_change){.verb = NAMED_SET, .grants = grants + 1, .grant_count = USERS - 1});
    perform(&shared, NULL, 0, name, &get);
    ENSURE_OK(access_open(&access, &shared.found.record, &shared.user));
    access_find_key(&access, &shared.found.record.acl, &shared.user);
    data_key = access.data_key.signer.seed;

    for (unsigned sample = 0; sample < SAMPLES; sample++) {
        measure(&puts, USERS / 2, name, &put);
        measure(&gets, USERS / 2, name, &get);
    }
    struct named_grant removal = {.user = grants[1].user};
    for (unsigned sample = 0; sample < SAMPLES; sample++) {
        measure(&revocations, 0, name,
                &(struct named_change){.verb = NAMED_SET, .grants = &removal, .grant_count = 1});
        measure(&sets, 0, name,
                &(struct named_change){.verb = NAMED_SET, .grants = &grants[1], .grant_count = 1});
    }
    double item_bytes =
        (size_of(&shared.found.record) - size_of(&alone.found.record)) / (USERS - 1);
    return json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:f}", "first", summarise(&first), "put",
                     summarise(&puts), "get", summarise(&gets), "set", summarise(&sets), "revoke",
                     summarise(&revocations), "alone", measure_authentication(enrolment),
                     "item_bytes", item_bytes);
}

int main(int argc, char **argv)
{
    struct error error;
    ENSURE(argc > 3 && argc - 3 <= REPLICAS_MAX);
    ENSURE_OK(crypto_init());
    mechanism = mechanism_by_name(argv[1]);
    ENSURE(mechanism);
    zkp_round_count = (unsigned)strtoul(argv[2], NULL, 10);
    for (int i = 3; i < argc; i++)
        ENSURE(!clock_getcpuclockid((pid_t)strtol(argv[i], NULL, 10), &peer_clocks[peer_count++]));
    for (unsigned user = 0; user < USERS; user++) {
        struct secret seed;
        secret_random(&seed);
        identity_from_seed(&users[user], &seed);
    }
    ENSURE_OK(entries_load(&entries, NULL, &error));
    ENSURE_OK(local_network_hold(&entries.invite, &entries.home, &error));
    ENSURE_OK(entries_connect(&entries, &error));
    json_t *report = measure_all();
    entries_free(&entries);
    ENSURE(report && json_dumpf(report, stdout, 0) == 0);
    json_decref(report);
    return 0;
}
