#include "dht/health/probe.h"

#include <stdlib.h>

#include "dht/discovery/finder.h"
#include "dht/net/pool.h"
#include "dht/repair/messages.h"

struct contact {
    bool up;
    bool given_up; /* until it connects or replies again */
    bool timed_out;
};

struct probe {
    struct invite dialling;
    uv_loop_t loop;
    uv_timer_t deadline;
    struct finder *finder;
    struct pool *pool;
    bool outdated;
    struct question *questions; /* of the running probe_ask() */
    size_t count;
    uint64_t first_id; /* the id of questions[0] */
    struct contact contacts[];
};

static bool is_open(const struct question *question)
{
    return question->status == STATUS_NO_QUORUM;
}

static void send_question(struct probe *probe, size_t position)
{
    struct question *question = &probe->questions[position];
    question->sent_ns = uv_hrtime();
    pool_send(probe->pool, question->peer, LANE_METADATA, probe->first_id + position,
              question->message);
}

/* Two replies are about the roster and not the request. They become the failures that they are. */
static enum status decode(struct probe *probe, struct reply *reply, struct bytes answer)
{
    struct invite later CLEANUP(invite_free) = {0};
    enum status offered = offer_of_reply(answer, &later, &probe->dialling);
    bool is_later = offered == STATUS_OK || offered == STATUS_DENIED;
    probe->outdated |= is_later;
    if (offered == STATUS_NEWER_FORMAT) {
        *reply = (struct reply){.kind = REPLY_FAILED, .cause = offered};
        return STATUS_OK;
    }
    if (!is_later && message_kind(answer) != REPLY_STALE)
        return reply_decode(reply, answer, NULL);
    *reply =
        (struct reply){.kind = REPLY_FAILED, .cause = is_later ? STATUS_BUSY : STATUS_CATCHING_UP};
    return STATUS_OK;
}

static void on_reply(void *context, uint32_t peer, enum lane lane, uint64_t id, struct bytes reply)
{
    (void)lane;
    struct probe *probe = context;
    probe->contacts[peer] = (struct contact){.up = true};
    uint64_t position = id - probe->first_id;
    struct question *question = position < probe->count ? &probe->questions[position] : NULL;
    if (!question || question->peer != peer || !is_open(question))
        return;
    question->took_us = (uv_hrtime() - question->sent_ns) / 1000;
    question->answer = blob_copy(reply);
    question->status = question->answer ? STATUS_OK : STATUS_NO_MEMORY;
    if (question->answer && !question->raw)
        question->status = decode(probe, &question->reply, blob_bytes(question->answer));
}

static void on_up(void *context, uint32_t peer, enum lane lane)
{
    (void)lane;
    struct probe *probe = context;
    /* One that shakes hands and then says nothing would cost a full wait each time. */
    probe->contacts[peer].given_up = probe->contacts[peer].timed_out && probe->contacts[peer].up;
    probe->contacts[peer].up = true;
    for (size_t i = 0; i < probe->count; i++)
        if (probe->questions[i].peer == peer && is_open(&probe->questions[i]))
            send_question(probe, i);
}

static void on_down(void *context, uint32_t peer, enum lane lane)
{
    (void)lane;
    ((struct probe *)context)->contacts[peer] = (struct contact){.given_up = true};
}

static void on_deadline(uv_timer_t *deadline)
{
    struct probe *probe = deadline->data;
    for (size_t i = 0; i < probe->count; i++) {
        struct contact *contact = &probe->contacts[probe->questions[i].peer];
        if (is_open(&probe->questions[i]) && !contact->given_up)
            contact->given_up = contact->timed_out = true;
    }
    uv_stop(deadline->loop);
}

static bool is_waiting(const struct probe *probe)
{
    for (size_t i = 0; i < probe->count; i++)
        if (is_open(&probe->questions[i]) && !probe->contacts[probe->questions[i].peer].given_up)
            return true;
    return false;
}

static void prepare(struct probe *probe, size_t position)
{
    struct question *question = &probe->questions[position];
    *question = (struct question){
        .peer = question->peer, .request = question->request, .raw = question->raw};
    if (question->raw) {
        question->message = blob_ref(question->raw);
    } else if (position > 0 && question[-1].request == question->request && question[-1].message) {
        question->message = blob_ref(question[-1].message);
    } else {
        struct buffer out = {0};
        question->request->roster_number = probe->dialling.roster.number;
        request_encode(&out, question->request);
        question->message = blob_take(&out);
    }
    question->status = question->message ? STATUS_NO_QUORUM : STATUS_NO_MEMORY;
}

void probe_ask(struct probe *probe, struct question *questions, size_t count, uint64_t patience_ms)
{
    /* Whatever happened to the connections while nobody ran the loop. */
    (void)uv_run(&probe->loop, UV_RUN_NOWAIT);
    probe->questions = questions;
    probe->count = count;
    for (size_t i = 0; i < count; i++) {
        prepare(probe, i);
        if (is_open(&questions[i]))
            send_question(probe, i);
    }
    uv_update_time(&probe->loop);
    (void)uv_timer_start(&probe->deadline, on_deadline, patience_ms, 0);
    while (is_waiting(probe))
        (void)uv_run(&probe->loop, UV_RUN_ONCE);
    (void)uv_timer_stop(&probe->deadline);
    probe->first_id += count;
    probe->count = 0;
}

void questions_free(struct question *questions, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        reply_free(&questions[i].reply);
        blob_drop(&questions[i].message);
        blob_drop(&questions[i].answer);
    }
}

const char *probe_failure(const struct probe *probe, uint32_t peer)
{
    const struct contact *contact = &probe->contacts[peer];
    const char *failure = pool_last_failure(probe->pool, peer);
    if (!contact->timed_out && failure[0])
        return failure;
    if (pool_is_looking_up(probe->pool, peer))
        return POOL_LOOKUP_PENDING;
    return contact->given_up ? "it does not answer" : "it refuses, or answers too late";
}

bool probe_is_outdated(const struct probe *probe)
{
    return probe->outdated;
}

const char *probe_address(const struct probe *probe, uint32_t peer)
{
    return pool_last_address(probe->pool, peer);
}

enum status probe_open(struct probe **probe, const struct invite *invite)
{
    return probe_open_as(probe, invite, &invite->access);
}

enum status probe_open_as(struct probe **probe, const struct invite *invite,
                          const struct signer *key)
{
    struct probe *made =
        calloc(1, sizeof(*made) + roster_active_count(&invite->roster) * sizeof(struct contact));
    if (!made)
        return STATUS_NO_MEMORY;
    if (uv_loop_init(&made->loop) != 0) {
        free(made);
        return STATUS_IO;
    }
    made->dialling = invite_for_dialling(invite, key);
    made->first_id = 1;
    (void)uv_timer_init(&made->loop, &made->deadline);
    made->deadline.data = made;
    made->finder = finder_new(invite);
    const struct pool_events events = {made, on_reply, on_up, on_down};
    enum status status = made->finder ? pool_new(&made->pool, &made->loop, &made->dialling, &events)
                                      : STATUS_NO_MEMORY;
    if (status == STATUS_OK)
        pool_use_finder(made->pool, made->finder);
    else
        probe_close(&made);
    *probe = made;
    return status;
}

void probe_close(struct probe **probe)
{
    if (!*probe)
        return;
    pool_close((*probe)->pool);
    uv_close((uv_handle_t *)&(*probe)->deadline, NULL);
    (void)uv_run(&(*probe)->loop, UV_RUN_DEFAULT);
    (void)uv_loop_close(&(*probe)->loop);
    finder_free((*probe)->finder);
    signer_wipe(&(*probe)->dialling.access);
    free(*probe);
    *probe = NULL;
}
