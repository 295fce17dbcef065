#include "tools/network/waiting.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "dht/session.h"
#include "dht/thread.h"

#define ROUND_PAUSE_MS 50
#define TERMINAL_PROGRESS_MS 200
#define LOG_PROGRESS_MS 10000
/* For a peer that says it is at work, when the change has given it none. It may be lying. */
#define BYSTANDER_PATIENCE_MS 15000

static void end_progress(struct change_of_roster *change)
{
    if (change->shown_ms && isatty(STDERR_FILENO))
        (void)fputs("\r\033[K", stderr);
    change->shown_ms = 0;
}

static void show_progress(struct change_of_roster *change, const struct roll_call *roll)
{
    bool terminal = isatty(STDERR_FILENO);
    uint64_t now_ms = clock_now_ms();
    if (!change->shown_ms)
        change->shown_ms = now_ms;
    if (now_ms - change->shown_ms < (terminal ? TERMINAL_PROGRESS_MS : LOG_PROGRESS_MS))
        return;
    change->shown_ms = now_ms;
    (void)fprintf(stderr,
                  "%s%" PRIu64 "%%: %" PRIu64 " entries, %.1f MiB moved; waiting for %s%s%s",
                  terminal ? "\r\033[K" : "krac: ", roll->least_permille / 10,
                  change->survey.entries_moved, (double)change->survey.bytes_moved / (double)MIB,
                  change->roster->peers[roll->examples[CONDITION_WORKING]].name,
                  roll->counts[CONDITION_WORKING] > 1 ? " and others" : "", terminal ? "" : "\n");
}

enum status waiting_ask(struct change_of_roster *change, struct error *error)
{
    struct invite later CLEANUP(invite_free) = {0};
    enum status status = survey_round(&change->survey, &change->membership.invite, &later);
    if (status != STATUS_CONFLICT)
        return status == STATUS_OK ? status : fail(error, status, "%s", status_text(status));
    TRY(membership_keep(&change->home, &later, error));
    return fail(error, STATUS_CONFLICT,
                "the roster was changed from another machine meanwhile; see 'krac net show', and "
                "try again");
}

static bool is_excused(const struct change_of_roster *change, uint32_t peer)
{
    const struct arguments *arguments = change->arguments;
    for (int i = 0; i < arguments->option_count; i++)
        if (arguments->options[i].key == OPTION_WITHOUT &&
            strcmp(arguments->options[i].value, change->roster->peers[peer].name) == 0)
            return true;
    return false;
}

struct roll_call waiting_count(const struct change_of_roster *change, uint32_t leaver,
                               enum goal goal)
{
    struct roll_call roll = {.least_permille = 1000};
    for (uint32_t peer = 0; peer < change->roster->peer_count; peer++) {
        const struct watch *watch = &change->survey.watches[peer];
        bool excused = peer == leaver || is_excused(change, peer);
        bool caught_up = survey_has_caught_up(&change->survey, peer);
        enum condition condition = survey_condition(&change->survey, peer);
        if ((watch->has_roster && goal == GOAL_ROSTER) || (excused && caught_up))
            condition = CONDITION_READY;
        else if (excused || (goal == GOAL_ROSTER && !watch->answering))
            condition = CONDITION_ABSENT;
        roll.counts[condition]++;
        roll.examples[condition] = peer;
        roll.bystanders +=
            (condition == CONDITION_WORKING || condition == CONDITION_STUCK) &&
            (caught_up || (goal == GOAL_MOVE &&
                           !(change->roster->moving && roster_may_give(change->roster, peer))));
        if (condition == CONDITION_WORKING && !caught_up &&
            watch->standing.permille < roll.least_permille)
            roll.least_permille = watch->standing.permille;
    }
    return roll;
}

enum status waiting_run(struct change_of_roster *change, uint32_t leaver, enum goal goal,
                        struct roll_call *roll, struct error *error)
{
    uint64_t needed_ms = clock_now_ms(); /* when it last waited for any other peer */
    enum status status = STATUS_OK;
    while ((status = waiting_ask(change, error)) == STATUS_OK) {
        *roll = waiting_count(change, leaver, goal);
        uint32_t *counts = roll->counts;
        if (roll->bystanders != counts[CONDITION_WORKING] + counts[CONDITION_STUCK]) {
            needed_ms = clock_now_ms();
        } else if (roll->bystanders + counts[CONDITION_ABSENT] <=
                       roster_faults_borne(change->roster) &&
                   (!counts[CONDITION_WORKING] ||
                    clock_now_ms() - needed_ms >= BYSTANDER_PATIENCE_MS)) {
            counts[CONDITION_ABSENT] += roll->bystanders;
            counts[CONDITION_WORKING] = counts[CONDITION_STUCK] = 0;
        }
        if (!counts[CONDITION_WORKING])
            break;
        show_progress(change, roll);
        sleep_ms(ROUND_PAUSE_MS);
    }
    end_progress(change);
    return status;
}

struct error waiting_troubles(const struct change_of_roster *change)
{
    struct error list = {""};
    unsigned named = 0;
    for (uint32_t peer = 0; peer < change->roster->peer_count && named < 4; peer++) {
        const struct watch *watch = &change->survey.watches[peer];
        if (!watch->has_roster || survey_condition(&change->survey, peer) != CONDITION_READY)
            (void)fail(&list, STATUS_OK, "%s%s%s: %s", list.text, named++ ? "; " : "",
                       change->roster->peers[peer].name, survey_trouble(&change->survey, peer));
    }
    return list;
}
