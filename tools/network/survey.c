#include "tools/network/survey.h"

#include <stdlib.h>

#include "dht/session.h"
#include "dht/thread.h"

#define ABSENT_MS 3000
/* A joining peer may have to hear of the roster, announce itself and be found first. */
#define JOINER_ABSENT_MS 45000
#define OBSTRUCTED_MS 15000 /* without progress, while it names an obstacle */
#define STALLED_MS 60000    /* without progress, though it names none */
#define COMPARING_MS 5000
#define GREETING_MS 10000
#define GREETING_PAUSE_MS 100

void survey_close(struct survey *survey)
{
    probe_close(&survey->probe);
    invite_free(&survey->invite);
    free(survey->watches);
    survey->watches = NULL;
    survey->count = 0;
}

static struct watch carry_over(const struct survey *survey, const struct roster_peer *peer)
{
    /* All that a peer has pulled counts, if it has joined while the survey watched. */
    struct watch watch = {.key = peer->key, .known = survey->count > 0, .heard_ms = clock_now_ms()};
    for (uint32_t i = 0; i < survey->count; i++)
        if (public_key_equal(&survey->watches[i].key, &peer->key))
            watch = survey->watches[i];
    watch.progress_ms = clock_now_ms();
    watch.has_roster = false;
    return watch;
}

enum status survey_turn_to(struct survey *survey, const struct invite *invite,
                           const struct signer *authority)
{
    uint32_t count = roster_active_count(&invite->roster);
    struct watch *watches = calloc(count, sizeof(*watches));
    if (!watches)
        return STATUS_NO_MEMORY;
    for (uint32_t peer = 0; peer < count; peer++)
        watches[peer] = carry_over(survey, &invite->roster.peers[peer]);
    survey_close(survey);
    survey->authority = authority;
    survey->watches = watches;
    survey->count = count;
    survey->invite.access = invite->access;
    survey->invite.signed_roster = blob_ref(invite->signed_roster);
    TRY(roster_decode(&survey->invite.roster, blob_bytes(invite->signed_roster)));
    return probe_open_as(&survey->probe, &survey->invite, authority);
}

/* A peer that has restarted counts from zero again. */
static uint64_t growth(uint64_t before, uint64_t now)
{
    return now >= before ? now - before : now;
}

static void note_standing(struct survey *survey, struct watch *watch, const struct standing *now)
{
    const struct standing *last = &watch->standing;
    if (watch->known && !(last->caught_up && last->roster_number == now->roster_number)) {
        survey->entries_moved += growth(last->entries_pulled, now->entries_pulled);
        survey->bytes_moved += growth(last->bytes_pulled, now->bytes_pulled);
    }
    /* A pass that keeps failing runs through its list again and again. */
    if (now->entries_pulled != last->entries_pulled || now->bytes_pulled != last->bytes_pulled ||
        now->caught_up != last->caught_up ||
        (now->permille != last->permille && now->obstacle == STATUS_OK && !now->caught_up))
        watch->progress_ms = clock_now_ms();
    watch->standing = *now;
    watch->known = true;
}

static enum status ask_all(struct survey *survey, struct question *questions, size_t count,
                           const struct invite *newest, struct invite *later)
{
    probe_ask(survey->probe, questions, count, REPLY_DEADLINE_MS);
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count; i++) {
        struct watch *watch = &survey->watches[questions[i].peer];
        struct bytes answer = blob_bytes(questions[i].answer);
        struct standing standing;
        watch->answering = questions[i].status == STATUS_OK;
        watch->has_roster = standing_decode(&standing, answer) == STATUS_OK &&
                            standing.roster_number == newest->roster.number;
        if (watch->has_roster) {
            watch->heard_ms = clock_now_ms();
            note_standing(survey, watch, &standing);
        } else if (status == STATUS_OK && offer_of_reply(answer, later, newest) == STATUS_OK) {
            status = STATUS_CONFLICT;
        }
    }
    questions_free(questions, count);
    return status;
}

enum status survey_round(struct survey *survey, const struct invite *newest, struct invite *later)
{
    struct blob *question CLEANUP(blob_drop) = roster_request(newest, OFFER_NOTHING);
    struct blob *offer CLEANUP(blob_drop) = roster_request(newest, OFFER_INVITE);
    struct question *questions = calloc(survey->count, sizeof(*questions));
    enum status status = question && offer && questions ? STATUS_OK : STATUS_NO_MEMORY;
    for (uint32_t peer = 0; status == STATUS_OK && peer < survey->count; peer++)
        questions[peer] = (struct question){.peer = peer, .raw = question};
    if (status == STATUS_OK)
        status = ask_all(survey, questions, survey->count, newest, later);
    size_t count = 0;
    for (uint32_t peer = 0; status == STATUS_OK && peer < survey->count; peer++)
        if (survey->watches[peer].answering && !survey->watches[peer].has_roster)
            questions[count++] = (struct question){.peer = peer, .raw = offer};
    if (count)
        status = ask_all(survey, questions, count, newest, later);
    free(questions);
    return status;
}

bool survey_has_caught_up(const struct survey *survey, uint32_t peer)
{
    return survey->watches[peer].has_roster && survey->watches[peer].standing.caught_up;
}

enum condition survey_condition(const struct survey *survey, uint32_t peer)
{
    const struct watch *watch = &survey->watches[peer];
    const struct roster *roster = &survey->invite.roster;
    if (!watch->has_roster) {
        bool awaited = roster->moving && roster->peers[peer].joining;
        return clock_now_ms() - watch->heard_ms < (awaited ? JOINER_ABSENT_MS : ABSENT_MS)
                   ? CONDITION_WORKING
                   : CONDITION_ABSENT;
    }
    const struct standing *standing = &watch->standing;
    uint64_t still_ms = clock_now_ms() - watch->progress_ms;
    if (standing->caught_up)
        return standing->compared || still_ms >= COMPARING_MS ? CONDITION_READY : CONDITION_WORKING;
    return still_ms < (standing->obstacle == STATUS_OK ? STALLED_MS : OBSTRUCTED_MS)
               ? CONDITION_WORKING
               : CONDITION_STUCK;
}

const char *survey_trouble(const struct survey *survey, uint32_t peer)
{
    const struct watch *watch = &survey->watches[peer];
    if (!watch->answering)
        return probe_failure(survey->probe, peer);
    if (!watch->has_roster)
        return "it does not take the roster; see its log";
    if (watch->standing.caught_up)
        return "it is still comparing itself with the others";
    return watch->standing.obstacle == STATUS_OK ? "it has not caught up"
                                                 : obstacle_text(watch->standing.obstacle);
}

enum outage survey_outage(const struct survey *survey)
{
    struct outage_tally tally = {0};
    for (uint32_t peer = 0; peer < survey->count; peer++)
        tally.counts[survey->watches[peer].answering
                         ? OUTAGE_NONE
                         : outage_of(probe_failure(survey->probe, peer))]++;
    return outage_verdict(&tally);
}

enum status survey_greet(const struct invite *invite, uint32_t peer, const struct signer *authority,
                         struct error *error)
{
    struct blob *greeting CLEANUP(blob_drop) = standing_request();
    struct probe *probe CLEANUP(probe_close) = NULL;
    if (!greeting || probe_open_as(&probe, invite, authority) != STATUS_OK)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    for (uint64_t until_ms = clock_now_ms() + GREETING_MS; clock_now_ms() < until_ms;) {
        struct question question = {.peer = peer, .raw = greeting};
        probe_ask(probe, &question, 1, REPLY_DEADLINE_MS);
        questions_free(&question, 1);
        if (question.status == STATUS_OK)
            return STATUS_OK;
        sleep_ms(GREETING_PAUSE_MS);
    }
    const struct roster_peer *listed = &invite->roster.peers[peer];
    enum outage outage = outage_of(probe_failure(probe, peer));
    bool is_ours = outage_clears_peers(outage) && outage != OUTAGE_STALE_INVITE &&
                   outage != OUTAGE_STRANGER; /* here those mean a peer that was started wrongly */
    return fail(error, STATUS_NO_QUORUM, "cannot reach %s at %s: %s; %s. Nothing has changed",
                listed->name, listed->address, probe_failure(probe, peer),
                is_ours ? outage_words(outage)->cure
                        : "start it with 'krac peer run DIR --join INVITE --listen HOST:PORT' "
                          "first");
}
