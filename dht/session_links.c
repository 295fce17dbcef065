/* A session's connections, and how it follows the roster. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/discovery/finder.h"
#include "dht/health/outage.h"
#include "dht/health/witness.h"
#include "dht/repair/messages.h"
#include "dht/session_state.h"
#include "dht/wire.h"

/* Small networks are connected at once; in large ones each connection waits for its first use. */
#define EAGER_PEERS_MAX 16
#define OUTAGE_PEERS_NAMED 3
#define RELOAD_INTERVAL_MS 200

static enum status open_pool(struct session *session, const struct invite *invite);

static void io_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    pool_send(((struct session *)context)->pool, peer, lane, id, request);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return random_u64();
}

static struct blob *io_roster_lesson(void *context)
{
    return roster_request(((struct session *)context)->invite, OFFER_ROSTER);
}

void links_connect(struct session *session)
{
    const struct roster *roster = session_roster(session);
    for (uint32_t peer = 0; roster->peer_count <= EAGER_PEERS_MAX && peer < roster->peer_count;
         peer++)
        pool_connect(session->pool, peer, LANE_METADATA);
}

/* Peers have new positions, so every connection is made anew. */
static enum status switch_to(struct session *session, const struct invite *invite)
{
    struct pool *old_pool = session->pool;
    char(*failures)[FAILURE_TEXT_MAX] = calloc(invite->roster.peer_count, sizeof(*failures));
    enum status status = failures ? open_pool(session, invite) : STATUS_NO_MEMORY;
    if (status == STATUS_OK)
        status = client_set_roster(session->client, &invite->roster, session_now_ms(session));
    if (status != STATUS_OK) {
        if (session->pool != old_pool)
            pool_close(session->pool);
        session->pool = old_pool;
        free(failures);
        return status;
    }
    pool_close(old_pool);
    finder_update(session->finder, invite);
    pthread_mutex_lock(&session->lock);
    free(session->failures);
    session->failures = failures;
    session->invite = invite;
    pthread_mutex_unlock(&session->lock);
    links_connect(session);
    return STATUS_OK;
}

/* Takes over `next`. */
static void adopt(struct session *session, struct invite *next)
{
    /* First, since a job that ends under it may be all that this process waits for. */
    const struct invite_keeper *keeper = session->first->keeper;
    if (keeper)
        keeper->save(keeper, next);
    struct edition *edition = malloc(sizeof(*edition));
    if (!edition) {
        invite_free(next);
        return;
    }
    *edition = (struct edition){*next, session->editions};
    wipe(next, sizeof(*next));
    if (switch_to(session, &edition->invite) == STATUS_OK) {
        session->editions = edition;
    } else {
        invite_free(&edition->invite);
        free(edition);
    }
}

static void note_failure(struct session *session, uint32_t peer, const char *text)
{
    pthread_mutex_lock(&session->lock);
    (void)snprintf(session->failures[peer], FAILURE_TEXT_MAX, "%s", text);
    pthread_mutex_unlock(&session->lock);
}

void links_note_lookups(struct session *session)
{
    for (uint32_t peer = 0; peer < session_roster(session)->peer_count; peer++)
        if (!session->failures[peer][0] && pool_is_looking_up(session->pool, peer))
            note_failure(session, peer, POOL_LOOKUP_PENDING);
}

static void on_reply(void *context, uint32_t peer, enum lane lane, uint64_t id, struct bytes reply)
{
    struct session *session = context;
    struct invite next;
    enum status status = offer_of_reply(reply, &next, session->invite);
    struct buffer refusal CLEANUP(buffer_free) = {0};
    if (status == STATUS_NEWER_FORMAT) {
        note_failure(session, peer, "its roster is of a newer release; upgrade krac");
        reply_encode(&refusal, &(struct reply){.kind = REPLY_FAILED, .cause = status}, NULL);
        reply = buffer_bytes(&refusal);
    }
    if (status == STATUS_OK)
        adopt(session, &next);
    else if (id && status != STATUS_DENIED && status != STATUS_NO_MEMORY)
        client_receive(session->client, peer, lane, id, reply, session_now_ms(session));
}

static void on_up(void *context, uint32_t peer, enum lane lane)
{
    struct session *session = context;
    note_failure(session, peer, "");
    client_link_up(session->client, peer, lane, session_now_ms(session));
    /* A peer hangs up when the roster changes, so that an idle client asks. */
    struct blob *question CLEANUP(blob_drop) =
        lane == LANE_METADATA ? roster_request(session->invite, OFFER_NOTHING) : NULL;
    if (question)
        pool_send(session->pool, peer, lane, 0, question);
}

/* No peer hands out a new access key: it comes with an invite, which another command has kept. */
static enum status find_later(struct session *session, struct invite *next)
{
    const struct invite_keeper *keeper = session->first->keeper;
    struct invite kept CLEANUP(invite_free) = {0};
    if (keeper && clock_now_ms() - session->reloaded_ms >= RELOAD_INTERVAL_MS) {
        session->reloaded_ms = clock_now_ms();
        if (keeper->load(keeper, &kept) == STATUS_OK &&
            invite_succeed(next, session->invite, blob_bytes(kept.signed_roster),
                           &kept.access.seed) == STATUS_OK)
            return STATUS_OK;
    }
    struct blob *found CLEANUP(blob_drop) = finder_newer_roster(session->finder);
    return found ? invite_succeed(next, session->invite, blob_bytes(found), NULL)
                 : STATUS_NOT_FOUND;
}

static void on_down(void *context, uint32_t peer, enum lane lane)
{
    struct session *session = context;
    struct invite next;
    if (find_later(session, &next) == STATUS_OK) {
        adopt(session, &next);
        return;
    }
    note_failure(session, peer, pool_last_failure(session->pool, peer));
    client_link_down(session->client, peer, lane, session_now_ms(session));
}

static void on_moved(void *context, uint32_t peer, enum lane lane)
{
    struct session *session = context;
    client_link_moved(session->client, peer, lane, session_now_ms(session));
}

static enum status open_pool(struct session *session, const struct invite *invite)
{
    TRY(pool_new(&session->pool, &session->loop, invite,
                 &(struct pool_events){session, on_reply, on_up, on_down}));
    pool_use_finder(session->pool, session->finder);
    pool_report_progress(session->pool, on_moved);
    return STATUS_OK;
}

enum status links_open(struct session *session)
{
    const struct roster *roster = session_roster(session);
    session->failures = calloc(roster->peer_count, sizeof(*session->failures));
    session->client =
        client_new(roster, &(struct client_io){session, io_send, io_random, io_roster_lesson});
    session->finder = finder_new(session->invite);
    session->witness = witness_new(&session->network);
    if (!session->failures || !session->client || !session->finder || !session->witness)
        return STATUS_NO_MEMORY;
    client_use_witness(session->client, session->witness);
    return open_pool(session, session->invite);
}

void links_free(struct session *session)
{
    finder_free(session->finder);
    witness_free(session->witness);
    free(session->failures);
    while (session->editions) {
        struct edition *edition = session->editions;
        session->editions = edition->older;
        invite_free(&edition->invite);
        free(edition);
    }
}

const struct invite *session_invite(const struct session *session)
{
    return session->invite;
}

const struct roster *session_roster(const struct session *session)
{
    return &session_invite(session)->roster;
}

void session_describe_outage(struct session *session, char *text, size_t size)
{
    struct error peers = {""};
    struct outage_tally tally = {0};
    unsigned named = 0;
    pthread_mutex_lock(&session->lock);
    const struct roster *roster = session_roster(session);
    for (uint32_t peer = 0; peer < roster->peer_count; peer++) {
        const struct roster_peer *listed = &roster->peers[peer];
        tally.counts[outage_of(session->failures[peer])]++;
        if (session->failures[peer][0] && named < OUTAGE_PEERS_NAMED)
            (void)fail(&peers, STATUS_OK, "%s%s%s%s%s: %s", peers.text, named++ ? ", " : "; ",
                       listed->name, listed->address[0] ? " at " : "", listed->address,
                       session->failures[peer]);
    }
    pthread_mutex_unlock(&session->lock);
    const struct outage_words *words = outage_words(named ? outage_verdict(&tally) : OUTAGE_SILENT);
    (void)snprintf(text, size, "too few peers answer, since %s; %s (%d of an entry's %d must%s)",
                   words->reason, words->cure, roster->n - roster->k, roster->n, peers.text);
}
