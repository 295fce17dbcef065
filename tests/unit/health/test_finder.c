/* The finder and the announcer against a real OpenDHT node on loopback, which holds forgeries. */
#include <stdlib.h>
#include <unistd.h>

#include <sys/resource.h>

#include "dht/discovery/announcer.h"
#include "dht/discovery/finder.h"
#include "dht/discovery/overlay.h"
#include "dht/session.h"
#include "dht/thread.h"
#include "tests/unit/health/invites.h"

#define DEADLINE_MS 30000
#define HOUR_MS UINT64_C(3600000)

struct scene {
    struct overlay *node;
    char bootstrap[ADDRESS_TEXT_SIZE];
    struct invite invite;
    struct rendezvous rendezvous;
    struct finder *finder;
};

static uint16_t random_port(void)
{
    return (uint16_t)(2000 + random_u64() % 8000);
}

static int set_up(void **state)
{
    struct scene *scene = *state = calloc(1, sizeof(*scene));
    assert_non_null(scene);
    struct hash id = {{1}};
    struct error error;
    enum status status = STATUS_BUSY;
    for (unsigned i = 0; i < 100 && status == STATUS_BUSY; i++) {
        uint16_t port = random_port();
        (void)snprintf(scene->bootstrap, sizeof(scene->bootstrap), "127.0.0.1:%u", port);
        status = overlay_open(&scene->node, &id, port, &(struct overlay_events){0}, &error);
    }
    assert_ok(status);
    scene->invite = roving_invite(1, AUTHORITY_NUMBER, scene->bootstrap);
    rendezvous_init(&scene->rendezvous, &scene->invite);
    scene->finder = finder_new(&scene->invite);
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    finder_free(scene->finder);
    overlay_close(&scene->node);
    invite_free(&scene->invite);
    free(scene);
    return 0;
}

static void plant(struct scene *scene, struct announcement announcement, uint32_t signer_number)
{
    struct signer signer = numbered_signer(signer_number);
    struct public_key owner = numbered_signer(0).public_key;
    struct hash key = rendezvous_of_peer(&scene->rendezvous, &owner);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    announcement_seal(&sealed, &announcement, &signer, &scene->rendezvous);
    overlay_put(scene->node, 0, &key, buffer_bytes(&sealed));
}

/* Looks until the port is known, and fails if on the way it sees any but that one or `before`. */
static void await_port(struct finder *finder, uint32_t peer_number, uint16_t port, uint16_t before)
{
    struct public_key peer = numbered_signer(peer_number).public_key;
    struct whereabouts whereabouts = {0};
    struct error error;
    for (uint64_t end_ms = clock_now_ms() + DEADLINE_MS; whereabouts.port != port; sleep_ms(2)) {
        assert_int_equal(whereabouts.port, whereabouts.count ? before : 0);
        assert_true(clock_now_ms() < end_ms);
        finder_ask(finder, &peer);
        (void)finder_answer(finder, &peer, &whereabouts, &error);
    }
}

/* Another peer's announcement, planted last, shows when the finder has seen all before it. */
static void await_all_planted(struct scene *scene, uint16_t mark)
{
    struct announcement marker = announcement_at(mark, wall_clock_ms() + mark);
    marker.peer = numbered_signer(1).public_key;
    finder_ask(scene->finder, &marker.peer);
    plant(scene, marker, 1);
    struct public_key peer = numbered_signer(0).public_key;
    struct whereabouts whereabouts = {0};
    struct error error;
    for (uint64_t end_ms = clock_now_ms() + DEADLINE_MS; whereabouts.port != mark; sleep_ms(2)) {
        assert_true(clock_now_ms() < end_ms);
        finder_ask(scene->finder, &peer);
        (void)finder_answer(scene->finder, &marker.peer, &whereabouts, &error);
    }
}

static uint16_t port_found(const struct scene *scene)
{
    struct public_key peer = numbered_signer(0).public_key;
    struct whereabouts whereabouts;
    struct error error;
    (void)finder_answer(scene->finder, &peer, &whereabouts, &error);
    return whereabouts.port;
}

static void forged_and_stale_announcements_are_ignored(void **state)
{
    struct scene *scene = *state;
    uint64_t now_ms = wall_clock_ms();
    struct public_key peer = numbered_signer(0).public_key;
    struct hash key = rendezvous_of_peer(&scene->rendezvous, &peer);
    overlay_put(scene->node, 0, &key, bytes_of_text("rubbish"));
    plant(scene, announcement_at(666, now_ms + HOUR_MS), 2);
    plant(scene, announcement_at(667, now_ms - 25 * HOUR_MS), 0);
    plant(scene, announcement_at(668, now_ms + 25 * HOUR_MS), 0);
    await_all_planted(scene, 1);
    assert_int_equal(port_found(scene), 0);

    plant(scene, announcement_at(1000, now_ms), 0);
    await_port(scene->finder, 0, 1000, 0);
    plant(scene, announcement_at(669, now_ms - 1), 0);
    await_all_planted(scene, 2);
    assert_int_equal(port_found(scene), 1000);
    plant(scene, announcement_at(1001, now_ms + 1), 0);
    await_port(scene->finder, 0, 1001, 1000);
}

static struct announcer *announce(const struct invite *invite, uint16_t *port)
{
    struct listener listener;
    struct error error;
    char address[ADDRESS_TEXT_SIZE];
    enum status status = STATUS_BUSY;
    for (unsigned i = 0; i < 100 && status == STATUS_BUSY; i++) {
        *port = random_port();
        (void)snprintf(address, sizeof(address), "127.0.0.1:%u", *port);
        status = listener_open(&listener, address, &error);
    }
    assert_ok(status);
    struct signer key = numbered_signer(0);
    struct announcer *announcer = announcer_new(&key, &listener);
    listener_close(&listener);
    announcer_update(announcer, invite);
    return announcer;
}

static void a_peer_whose_clock_was_set_back_outbids_its_earlier_self(void **state)
{
    struct scene *scene = *state;
    plant(scene, announcement_at(1000, wall_clock_ms() + HOUR_MS), 0);
    await_port(scene->finder, 0, 1000, 0);
    uint16_t port = 0;
    struct announcer *announcer = announce(&scene->invite, &port);
    await_port(scene->finder, 0, port, 1000);
    announcer_free(announcer);
}

static void a_later_roster_is_found_by_its_hash(void **state)
{
    struct scene *scene = *state;
    struct invite later CLEANUP(invite_free) = roving_invite(2, AUTHORITY_NUMBER, scene->bootstrap);
    uint16_t port = 0;
    struct announcer *announcer = announce(&later, &port);
    struct blob *found CLEANUP(blob_drop) = NULL;
    for (uint64_t end_ms = clock_now_ms() + DEADLINE_MS; !found; sleep_ms(2)) {
        assert_true(clock_now_ms() < end_ms);
        found = finder_newer_roster(scene->finder);
    }
    assert_true(bytes_equal(blob_bytes(found), blob_bytes(later.signed_roster)));
    announcer_free(announcer);
}

static long sleeps_so_far(void)
{
    struct rusage usage;
    assert_int_equal(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_nvcsw;
}

/* Where the claimed roster should be, any member can store the claim again. */
static void a_claim_that_leads_to_itself_does_not_keep_the_finder_busy(void **state)
{
    struct scene *scene = *state;
    struct announcement claim = announcement_at(1000, wall_clock_ms());
    claim.roster_number = 99;
    struct signer signer = numbered_signer(0);
    struct hash key = rendezvous_of_roster(&scene->rendezvous, &claim.roster_hash);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    announcement_seal(&sealed, &claim, &signer, &scene->rendezvous);
    overlay_put(scene->node, 1, &key, buffer_bytes(&sealed));
    plant(scene, claim, 0);
    await_port(scene->finder, 0, 1000, 0);
    unsigned calm_spells = 0;
    for (unsigned spell = 0; calm_spells < 5; spell++) {
        assert_in_range(spell, 0, 40);
        long before = sleeps_so_far();
        sleep_ms(250);
        calm_spells = sleeps_so_far() - before < 20 ? calm_spells + 1 : 0;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(forged_and_stale_announcements_are_ignored, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_peer_whose_clock_was_set_back_outbids_its_earlier_self,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_later_roster_is_found_by_its_hash, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_claim_that_leads_to_itself_does_not_keep_the_finder_busy,
                                        set_up, tear_down),
    };
    return crypto_init() == STATUS_OK ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
}
