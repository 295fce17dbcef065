#include "dht/discovery/announcer.h"

#include <stdlib.h>

#include "dht/discovery/announcement.h"
#include "dht/discovery/overlay.h"
#include "dht/log.h"
#include "dht/session.h"
#include "dht/thread.h"

#define LOOK_MS 1000 /* at the machine's own addresses */
#define PAUSE_FIRST_MS 250
#define PAUSE_UNHEARD_MS 2000
#define PAUSE_MAX_MS 15000
#define REISSUE_MS (UINT64_C(30) * 60 * 1000)
#define OBSERVE_MS 15000
#define OBSERVE_PATIENCE_MS 1000
#define OBSERVE_NAMES_MS 6000 /* outlasts the resolver's wait for one dead name server */
#define UNHEARD_FIRST_MS 10000
#define UNHEARD_MS 60000
/* The first few peers of a roster also publish it, for clients that know none of them. */
#define HERALDS 8

enum slot {
    SLOT_OWN,
    SLOT_SHARED,
    SLOT_ROSTER,
};

/* What the roster asks of this peer. */
struct role {
    struct rendezvous rendezvous;
    bool wanted;           /* the roster uses discovery */
    bool roving;           /* it has no fixed address for this peer */
    struct blob *heralded; /* the signed roster, if this peer is to publish it */
};

struct announcer {
    struct signer key;
    struct bindings bindings;
    pthread_t thread;
    bool started;

    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool stopping, role_changed, observed; /* lock */
    struct role role;                      /* lock */
    uint64_t answered_ms, stored_ms;       /* lock */
    uint64_t highest_issued_ms;            /* lock; of its own announcements, by any run */
};

/* The thread's own state. */
struct campaign {
    struct announcer *announcer;
    struct role role;
    struct overlay *overlay;
    struct whereabouts own, seen;
    struct announcement announcement;
    struct buffer sealed, sealed_roster;
    uint64_t issued_at_ms, observed_at_ms, published_at_ms, pause_ms;
    bool answered, logged, complained;
    struct log_limit log;
};

static void role_free(struct role *role)
{
    rendezvous_wipe(&role->rendezvous);
    blob_drop(&role->heralded);
}

static void on_value(void *context, struct bytes value)
{
    struct announcer *announcer = context;
    struct announcement found;
    pthread_mutex_lock(&announcer->lock);
    if (announcement_open(&found, value, &announcer->role.rendezvous, wall_clock_ms()) ==
            STATUS_OK &&
        public_key_equal(&found.peer, &announcer->key.public_key) &&
        found.issued_ms > announcer->highest_issued_ms)
        announcer->highest_issued_ms = found.issued_ms;
    pthread_mutex_unlock(&announcer->lock);
}

static void note_time(struct announcer *announcer, uint64_t *time_ms)
{
    pthread_mutex_lock(&announcer->lock);
    *time_ms = clock_now_ms();
    pthread_cond_signal(&announcer->wake);
    pthread_mutex_unlock(&announcer->lock);
}

static void on_answered(void *context)
{
    note_time(context, &((struct announcer *)context)->answered_ms);
}

static void on_stored(void *context)
{
    note_time(context, &((struct announcer *)context)->stored_ms);
}

static void on_observed(void *context)
{
    struct announcer *announcer = context;
    pthread_mutex_lock(&announcer->lock);
    announcer->observed = true;
    pthread_cond_signal(&announcer->wake);
    pthread_mutex_unlock(&announcer->lock);
}

/*
 * Asks the bootstrap nodes where they see this machine, which behind a router it cannot tell. A
 * node never forgets an address that it was told, and believes anyone, so a new one asks each time.
 */
static void observe(struct campaign *campaign)
{
    struct announcer *announcer = campaign->announcer;
    struct overlay *observer CLEANUP(overlay_close) = NULL;
    struct hash id = rendezvous_client_id(&campaign->role.rendezvous);
    const struct overlay_events events = {.context = announcer, .answered = on_observed};
    struct error ignored;
    campaign->observed_at_ms = clock_now_ms();
    if (overlay_open(&observer, &id, 0, &events, &ignored) != STATUS_OK)
        return;
    pthread_mutex_lock(&announcer->lock);
    announcer->observed = false;
    pthread_mutex_unlock(&announcer->lock);
    overlay_greet(observer, &campaign->role.rendezvous, OBSERVE_NAMES_MS);

    /* The whole time: the nearest node answers first, and may be behind the router too. */
    uint64_t until_ms = clock_now_ms() + OBSERVE_PATIENCE_MS;
    pthread_mutex_lock(&announcer->lock);
    for (uint64_t now_ms = clock_now_ms(); !announcer->stopping && now_ms < until_ms;
         now_ms = clock_now_ms())
        (void)condition_wait_ms(&announcer->wake, &announcer->lock, until_ms - now_ms);
    bool observed = announcer->observed;
    pthread_mutex_unlock(&announcer->lock);
    if (observed) {
        campaign->seen = (struct whereabouts){0};
        overlay_seen_at(observer, &campaign->seen);
    }
}

static void locate(struct campaign *campaign, struct whereabouts *whereabouts)
{
    const struct bindings *bindings = &campaign->announcer->bindings;
    struct whereabouts own;
    whereabouts_now(&own, bindings, &(struct whereabouts){0});
    /* After a move the new addresses go out first, and are observed from outside next. */
    if (!whereabouts_equal(&own, &campaign->own)) {
        campaign->own = own;
        campaign->seen = (struct whereabouts){0};
        campaign->observed_at_ms = 0;
    } else if (!bindings->loopback_only && campaign->answered &&
               (!campaign->observed_at_ms ||
                clock_now_ms() - campaign->observed_at_ms >= OBSERVE_MS)) {
        observe(campaign);
    }
    whereabouts_now(whereabouts, bindings, &campaign->seen);
}

static void issue(struct campaign *campaign, const struct whereabouts *whereabouts,
                  uint64_t above_ms)
{
    const struct rendezvous *rendezvous = &campaign->role.rendezvous;
    const struct signer *key = &campaign->announcer->key;
    if (above_ms < campaign->announcement.issued_ms)
        above_ms = campaign->announcement.issued_ms;
    uint64_t now_ms = wall_clock_ms();
    /* Readers take the latest, so a clock that was set back must not lose to an earlier run's. */
    bool outbids = above_ms >= now_ms && above_ms - now_ms < ANNOUNCEMENT_AGE_MAX_MS;
    if (!whereabouts_equal(whereabouts, &campaign->announcement.whereabouts))
        campaign->logged = false;
    campaign->announcement = (struct announcement){.peer = key->public_key,
                                                   .issued_ms = outbids ? above_ms + 1 : now_ms,
                                                   .roster_number = rendezvous->roster_number,
                                                   .roster_hash = rendezvous->roster_hash,
                                                   .whereabouts = *whereabouts};
    buffer_free(&campaign->sealed);
    announcement_seal(&campaign->sealed, &campaign->announcement, key, rendezvous);
    campaign->issued_at_ms = clock_now_ms();
    campaign->pause_ms = 0;
}

/* The get makes OpenDHT look for the nearest nodes anew, which a put alone does not. */
static void renew(struct campaign *campaign, enum slot slot, struct hash key,
                  const struct buffer *value)
{
    overlay_get(campaign->overlay, &key);
    if (!value->failed)
        overlay_put(campaign->overlay, slot, &key, buffer_bytes(value));
}

/* Again and again, since the nodes that hold the values forget them when they restart. */
static void publish(struct campaign *campaign, bool heard)
{
    const struct rendezvous *rendezvous = &campaign->role.rendezvous;
    campaign->published_at_ms = clock_now_ms();
    overlay_greet(campaign->overlay, rendezvous, OVERLAY_NAMES_MS);
    renew(campaign, SLOT_OWN, rendezvous_of_peer(rendezvous, &campaign->announcement.peer),
          &campaign->sealed);
    if (campaign->role.heralded) {
        renew(campaign, SLOT_SHARED, rendezvous_of_peer(rendezvous, &(struct public_key){0}),
              &campaign->sealed);
        renew(campaign, SLOT_ROSTER, rendezvous_of_roster(rendezvous, &rendezvous->roster_hash),
              &campaign->sealed_roster);
    }
    uint64_t max_ms = heard ? PAUSE_MAX_MS : PAUSE_UNHEARD_MS;
    uint64_t next_ms = campaign->pause_ms ? 2 * campaign->pause_ms : PAUSE_FIRST_MS;
    campaign->pause_ms = next_ms < max_ms ? next_ms : max_ms;
}

/* Returns whether other nodes have taken the announcement lately. */
static bool report(struct campaign *campaign, uint64_t stored_ms)
{
    uint64_t now_ms = clock_now_ms();
    bool heard = stored_ms >= campaign->issued_at_ms && now_ms - stored_ms < UNHEARD_MS;
    if (!campaign->role.roving)
        return heard;
    if (heard && !campaign->logged) {
        char text[WHEREABOUTS_TEXT_SIZE];
        whereabouts_format(text, &campaign->announcement.whereabouts);
        log_limited(&campaign->log, "announced on OpenDHT: %s", text[0] ? text : "no address");
        campaign->logged = true;
        campaign->complained = false;
    } else if (!heard && !campaign->complained &&
               now_ms - campaign->issued_at_ms >= UNHEARD_FIRST_MS) {
        log_limited(&campaign->log,
                    "cannot announce this peer's address: no OpenDHT node answers; check that UDP "
                    "reaches %s",
                    campaign->role.rendezvous.bootstrap[0]);
        campaign->logged = false;
        campaign->complained = true;
    }
    return heard;
}

static void adopt_role(struct campaign *campaign, const struct role *role)
{
    role_free(&campaign->role);
    campaign->role = *role;
    buffer_free(&campaign->sealed_roster);
    if (role->heralded)
        published_roster_seal(&campaign->sealed_roster, blob_bytes(blob_ref(role->heralded)),
                              &role->rendezvous);
    campaign->issued_at_ms = 0;
}

static void open_node(struct campaign *campaign)
{
    struct announcer *announcer = campaign->announcer;
    const struct overlay_events events = {
        .context = announcer, .value = on_value, .answered = on_answered, .stored = on_stored};
    /* The same at each start, or other nodes would keep the old one as a dead neighbour. */
    struct secret derived;
    secret_derive(&derived, &announcer->key.seed, "krac discovery node", (struct bytes){0});
    struct hash id = hash_of(BYTES_OF(derived));
    struct error error;
    uint16_t port = announcer->bindings.port;
    enum status status = overlay_open(&campaign->overlay, &id, port, &events, &error);
    if (status == STATUS_OK)
        log_line("running an OpenDHT node on UDP port %u", port);
    if (status == STATUS_BUSY) {
        log_line("UDP port %u is in use, so this peer cannot be a bootstrap node", port);
        status = overlay_open(&campaign->overlay, &id, 0, &events, &error);
    }
    if (status != STATUS_OK)
        log_line("discovery is off, so %s: %s",
                 campaign->role.roving ? "nobody can find this peer"
                                       : "this peer cannot find those without a fixed address",
                 error.text);
}

/* Called with the lock, which it lets go of meanwhile. Returns how long to wait. */
static uint64_t step(struct campaign *campaign)
{
    struct announcer *announcer = campaign->announcer;
    uint64_t answered_ms = announcer->answered_ms;
    uint64_t stored_ms = announcer->stored_ms;
    uint64_t highest_ms = announcer->highest_issued_ms;
    announcer->highest_issued_ms = 0;
    pthread_mutex_unlock(&announcer->lock);

    struct whereabouts whereabouts = {0};
    if (campaign->role.roving)
        locate(campaign, &whereabouts);
    if (!campaign->issued_at_ms || clock_now_ms() - campaign->issued_at_ms >= REISSUE_MS ||
        highest_ms > campaign->announcement.issued_ms ||
        !whereabouts_equal(&whereabouts, &campaign->announcement.whereabouts))
        issue(campaign, &whereabouts, highest_ms);
    bool heard = report(campaign, stored_ms);
    if (clock_now_ms() - campaign->published_at_ms >= campaign->pause_ms) {
        bool answered = answered_ms && answered_ms >= campaign->published_at_ms;
        if (answered && !campaign->answered)
            campaign->pause_ms = 0;
        campaign->answered = answered;
        publish(campaign, heard);
    }
    pthread_mutex_lock(&announcer->lock);
    uint64_t paused_ms = clock_now_ms() - campaign->published_at_ms;
    uint64_t wait_ms = paused_ms < campaign->pause_ms ? campaign->pause_ms - paused_ms : 1;
    return campaign->role.roving && wait_ms > LOOK_MS ? LOOK_MS : wait_ms;
}

static void *announcer_main(void *context)
{
    struct announcer *announcer = context;
    struct campaign campaign = {.announcer = announcer};
    pthread_mutex_lock(&announcer->lock);
    while (!announcer->stopping) {
        bool changed = announcer->role_changed;
        announcer->role_changed = false;
        if (changed) {
            adopt_role(&campaign, &announcer->role);
            pthread_mutex_unlock(&announcer->lock);
            if (!campaign.role.wanted)
                overlay_close(&campaign.overlay);
            else if (!campaign.overlay)
                open_node(&campaign);
            pthread_mutex_lock(&announcer->lock);
        }
        uint64_t wait_ms = campaign.overlay ? step(&campaign) : REISSUE_MS;
        if (!announcer->stopping && !announcer->role_changed)
            (void)condition_wait_ms(&announcer->wake, &announcer->lock, wait_ms);
    }
    pthread_mutex_unlock(&announcer->lock);
    overlay_close(&campaign.overlay);
    role_free(&campaign.role);
    buffer_free(&campaign.sealed);
    buffer_free(&campaign.sealed_roster);
    return NULL;
}

struct announcer *announcer_new(const struct signer *key, const struct listener *listener)
{
    struct announcer *announcer = calloc(1, sizeof(*announcer));
    if (announcer) {
        announcer->key = *key;
        bindings_of(&announcer->bindings, listener);
        pthread_mutex_init(&announcer->lock, NULL);
        condition_init(&announcer->wake);
    }
    return announcer;
}

void announcer_update(struct announcer *announcer, const struct invite *invite)
{
    const struct roster *roster = &invite->roster;
    bool wanted = roster_uses_discovery(roster);
    if (!wanted && !announcer->started)
        return;
    uint32_t self = 0;
    bool listed = roster_find_active(roster, &announcer->key.public_key, &self);
    bool heralds = listed && self < HERALDS &&
                   blob_bytes(invite->signed_roster).size <= PUBLISHED_ROSTER_SIZE_MAX;

    pthread_mutex_lock(&announcer->lock);
    struct role *role = &announcer->role;
    role_free(role);
    rendezvous_init(&role->rendezvous, invite);
    role->wanted = wanted;
    role->roving = !listed || !roster->peers[self].address[0];
    role->heralded = heralds ? blob_ref(invite->signed_roster) : NULL;
    announcer->role_changed = true;
    pthread_cond_signal(&announcer->wake);
    pthread_mutex_unlock(&announcer->lock);
    if (!announcer->started)
        announcer->started =
            thread_start(&announcer->thread, announcer_main, announcer) == STATUS_OK;
    if (!announcer->started)
        log_line("discovery is off: cannot start a thread");
}

void announcer_free(struct announcer *announcer)
{
    if (!announcer)
        return;
    pthread_mutex_lock(&announcer->lock);
    announcer->stopping = true;
    pthread_cond_signal(&announcer->wake);
    pthread_mutex_unlock(&announcer->lock);
    if (announcer->started)
        pthread_join(announcer->thread, NULL);
    role_free(&announcer->role);
    signer_wipe(&announcer->key);
    pthread_cond_destroy(&announcer->wake);
    pthread_mutex_destroy(&announcer->lock);
    free(announcer);
}
