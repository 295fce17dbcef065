#include "dht/discovery/finder.h"

#include <stdlib.h>
#include <uthash.h>

#include "dht/discovery/announcement.h"
#include "dht/discovery/overlay.h"
#include "dht/session.h"
#include "dht/thread.h"

#define PAUSE_FIRST_MS 100
#define LOOKUP_PAUSE_MAX_MS 3000
#define GREETING_PAUSE_MAX_MS 2000
#define REGREET_MS 5000 /* a bootstrap node that answered may have restarted since */
#define STEP_MS 50
#define IDLE_MS 3600000
#define KEYS_PER_STEP 64
#define RUMOURS_MAX 8
/* Longer than OpenDHT keeps a value, so that a peer whose clock was set back is found again. */
#define PRECEDENCE_MS (UINT64_C(15) * 60 * 1000)

struct search {
    struct public_key peer; /* zero for the place that several peers share */
    bool wanted, sent, ended;
    uint64_t due_ms, pause_ms;
    uint64_t issued_ms, heard_ms;
    struct whereabouts whereabouts;
    UT_hash_handle hh;
};

struct finder {
    pthread_mutex_t lock; /* everything */
    pthread_cond_t wake;
    pthread_t thread;
    bool started, stopping;
    bool roster_uses_discovery;
    enum status failure; /* of starting */
    struct error cause;
    struct rendezvous rendezvous;
    struct overlay *overlay;
    struct search *searches; /* at most one for each peer that a roster has listed */

    uint64_t greeted_ms, greeting_pause_ms, answered_ms;
    /* Hashes of rosters that announcements call newer. Any member can make one up. */
    struct hash rumours[RUMOURS_MAX];
    unsigned rumour_count;
    unsigned rumours_heeded; /* since the last look-up, as following one may bring the next */
    struct blob *newer_roster;
    uint64_t newer_number;
};

/* What the thread is to do next, without the lock. */
struct errands {
    bool greet, names;
    unsigned key_count;
    struct hash keys[KEYS_PER_STEP];
};

static struct search *search_of(const struct finder *finder, const struct public_key *peer)
{
    struct search *search = NULL;
    HASH_FIND(hh, finder->searches, peer, sizeof(*peer), search);
    return search;
}

static uint64_t doubled(uint64_t pause_ms, uint64_t max_ms)
{
    uint64_t next_ms = pause_ms ? 2 * pause_ms : PAUSE_FIRST_MS;
    return next_ms < max_ms ? next_ms : max_ms;
}

static void note_rumour(struct finder *finder, const struct hash *roster_hash)
{
    for (unsigned i = 0; i < finder->rumour_count; i++)
        if (hash_equal(&finder->rumours[i], roster_hash))
            return;
    if (finder->rumours_heeded == RUMOURS_MAX)
        return;
    finder->rumours_heeded++;
    finder->rumours[finder->rumour_count++] = *roster_hash;
    pthread_cond_signal(&finder->wake);
}

static void note_announcement(struct finder *finder, const struct announcement *announcement)
{
    if (announcement->roster_number > finder->rendezvous.roster_number &&
        announcement->roster_number > finder->newer_number)
        note_rumour(finder, &announcement->roster_hash);
    struct search *search = search_of(finder, &announcement->peer);
    uint64_t now_ms = clock_now_ms();
    if (!search || !announcement->whereabouts.count ||
        (announcement->issued_ms <= search->issued_ms && now_ms - search->heard_ms < PRECEDENCE_MS))
        return;
    if (!whereabouts_equal(&search->whereabouts, &announcement->whereabouts))
        search->pause_ms = 0;
    search->whereabouts = announcement->whereabouts;
    search->issued_ms = announcement->issued_ms;
    search->heard_ms = now_ms;
}

static void note_roster(struct finder *finder, struct bytes value)
{
    struct blob *roster CLEANUP(blob_drop) = NULL;
    uint64_t number = 0;
    if (published_roster_open(&roster, &number, value, &finder->rendezvous) != STATUS_OK ||
        number <= finder->newer_number)
        return;
    blob_drop(&finder->newer_roster);
    finder->newer_roster = blob_ref(roster);
    finder->newer_number = number;
}

static void on_value(void *context, struct bytes value)
{
    struct finder *finder = context;
    struct announcement announcement;
    pthread_mutex_lock(&finder->lock);
    if (announcement_open(&announcement, value, &finder->rendezvous, wall_clock_ms()) == STATUS_OK)
        note_announcement(finder, &announcement);
    else
        note_roster(finder, value);
    pthread_mutex_unlock(&finder->lock);
}

static void on_answered(void *context)
{
    struct finder *finder = context;
    pthread_mutex_lock(&finder->lock);
    finder->answered_ms = clock_now_ms();
    pthread_cond_signal(&finder->wake);
    pthread_mutex_unlock(&finder->lock);
}

static void on_idle(void *context)
{
    struct finder *finder = context;
    pthread_mutex_lock(&finder->lock);
    pthread_cond_signal(&finder->wake);
    pthread_mutex_unlock(&finder->lock);
}

static bool is_answered(const struct finder *finder)
{
    return finder->answered_ms && finder->answered_ms >= finder->greeted_ms;
}

/* Names are looked up only once addresses have failed. */
static void plan_greeting(struct finder *finder, struct errands *errands, uint64_t now_ms)
{
    bool answered = is_answered(finder);
    if (finder->greeted_ms &&
        now_ms - finder->greeted_ms < (answered ? REGREET_MS : finder->greeting_pause_ms))
        return;
    errands->greet = true;
    errands->names = finder->greeted_ms && !answered;
    finder->greeting_pause_ms =
        doubled(answered ? 0 : finder->greeting_pause_ms, GREETING_PAUSE_MAX_MS);
    finder->greeted_ms = now_ms;
}

/* Returns whether any search is still wanted. */
static bool plan(struct finder *finder, struct errands *errands)
{
    uint64_t now_ms = clock_now_ms();
    bool idle = overlay_is_idle(finder->overlay);
    bool wanted = false;
    while (finder->rumour_count)
        errands->keys[errands->key_count++] =
            rendezvous_of_roster(&finder->rendezvous, &finder->rumours[--finder->rumour_count]);
    for (struct search *search = finder->searches; search; search = search->hh.next) {
        search->ended |= search->sent && idle;
        wanted |= search->wanted;
        if (!search->wanted || !finder->answered_ms || search->due_ms > now_ms ||
            errands->key_count == KEYS_PER_STEP)
            continue;
        errands->keys[errands->key_count++] =
            rendezvous_of_peer(&finder->rendezvous, &search->peer);
        search->pause_ms = doubled(search->pause_ms, LOOKUP_PAUSE_MAX_MS);
        search->due_ms = now_ms + search->pause_ms;
        search->wanted = false;
        search->sent = true;
        finder->rumours_heeded = 0;
    }
    if (wanted)
        plan_greeting(finder, errands, now_ms);
    return wanted;
}

/* Holds the lock, but not while it calls OpenDHT. */
static void serve(struct finder *finder)
{
    while (!finder->stopping) {
        struct errands errands = {0};
        bool wanted = plan(finder, &errands);
        if (!errands.greet && !errands.key_count) {
            (void)condition_wait_ms(&finder->wake, &finder->lock, wanted ? STEP_MS : IDLE_MS);
            continue;
        }
        struct rendezvous rendezvous CLEANUP(rendezvous_wipe) = finder->rendezvous;
        pthread_mutex_unlock(&finder->lock);
        for (unsigned i = 0; i < errands.key_count; i++)
            overlay_get(finder->overlay, &errands.keys[i]);
        if (errands.greet)
            overlay_greet(finder->overlay, &rendezvous, errands.names ? OVERLAY_NAMES_MS : 0);
        pthread_mutex_lock(&finder->lock);
    }
}

static void *finder_main(void *context)
{
    struct finder *finder = context;
    pthread_mutex_lock(&finder->lock);
    struct hash id = rendezvous_client_id(&finder->rendezvous);
    pthread_mutex_unlock(&finder->lock);
    const struct overlay_events events = {
        .context = finder, .value = on_value, .answered = on_answered, .idle = on_idle};
    struct error error = {""};
    enum status status = overlay_open(&finder->overlay, &id, 0, &events, &error);

    pthread_mutex_lock(&finder->lock);
    finder->failure = status == STATUS_BUSY ? STATUS_IO : status;
    finder->cause = error;
    if (status == STATUS_OK)
        serve(finder);
    pthread_mutex_unlock(&finder->lock);
    overlay_close(&finder->overlay);
    return NULL;
}

struct finder *finder_new(const struct invite *invite)
{
    struct finder *finder = calloc(1, sizeof(*finder));
    if (finder) {
        pthread_mutex_init(&finder->lock, NULL);
        condition_init(&finder->wake);
        finder_update(finder, invite);
    }
    return finder;
}

void finder_free(struct finder *finder)
{
    if (!finder)
        return;
    pthread_mutex_lock(&finder->lock);
    finder->stopping = true;
    pthread_cond_signal(&finder->wake);
    pthread_mutex_unlock(&finder->lock);
    if (finder->started)
        pthread_join(finder->thread, NULL);
    struct search *search = finder->searches;
    HASH_CLEAR(hh, finder->searches);
    while (search) {
        struct search *next = search->hh.next;
        free(search);
        search = next;
    }
    blob_drop(&finder->newer_roster);
    rendezvous_wipe(&finder->rendezvous);
    pthread_cond_destroy(&finder->wake);
    pthread_mutex_destroy(&finder->lock);
    free(finder);
}

void finder_update(struct finder *finder, const struct invite *invite)
{
    pthread_mutex_lock(&finder->lock);
    rendezvous_init(&finder->rendezvous, invite);
    finder->roster_uses_discovery = roster_uses_discovery(&invite->roster);
    finder->greeted_ms = 0;
    pthread_mutex_unlock(&finder->lock);
}

static struct search *search_add(struct finder *finder, const struct public_key *peer)
{
    struct search *search = calloc(1, sizeof(*search));
    if (!search)
        return NULL;
    search->peer = *peer;
    HASH_ADD(hh, finder->searches, peer, sizeof(*peer), search);
    if (search->hh.tbl)
        return search;
    free(search);
    return NULL;
}

void finder_ask(struct finder *finder, const struct public_key *peer)
{
    pthread_mutex_lock(&finder->lock);
    struct search *search = search_of(finder, peer);
    if (!search)
        search = search_add(finder, peer);
    if (search)
        search->wanted = true;
    if (!finder->started)
        finder->started = thread_start(&finder->thread, finder_main, finder) == STATUS_OK;
    pthread_cond_signal(&finder->wake);
    pthread_mutex_unlock(&finder->lock);
}

static enum status explain(const struct finder *finder, const struct search *search,
                           struct error *error)
{
    if (finder->failure != STATUS_OK)
        return fail(error, finder->failure, "%s", finder->cause.text);
    if (!search || !finder->started)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    if (!finder->answered_ms)
        return fail(error, STATUS_BUSY, "no bootstrap node answers, so it cannot be discovered");
    return fail(error, search->ended ? STATUS_NOT_FOUND : STATUS_BUSY,
                "it has announced no address lately");
}

enum status finder_answer(struct finder *finder, const struct public_key *peer,
                          struct whereabouts *whereabouts, struct error *error)
{
    pthread_mutex_lock(&finder->lock);
    const struct search *search = search_of(finder, peer);
    *whereabouts = search ? search->whereabouts : (struct whereabouts){0};
    enum status status = whereabouts->count ? STATUS_OK : explain(finder, search, error);
    pthread_mutex_unlock(&finder->lock);
    return status;
}

struct blob *finder_newer_roster(struct finder *finder)
{
    pthread_mutex_lock(&finder->lock);
    bool asks = finder->roster_uses_discovery;
    struct blob *roster = finder->newer_roster;
    finder->newer_roster = NULL;
    pthread_mutex_unlock(&finder->lock);
    if (asks && !roster)
        finder_ask(finder, &(struct public_key){0});
    return roster;
}
