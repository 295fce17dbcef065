#include "tools/network/change.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/session.h"
#include "dht/thread.h"
#include "tools/local_network.h"
#include "tools/lock.h"
#include "tools/network/authority.h"
#include "tools/output.h"

#define ROUND_PAUSE_MS 50
#define TERMINAL_PROGRESS_MS 200
#define LOG_PROGRESS_MS 10000
#define LATER_ROSTERS_MAX 8

/* The present peers by condition, with one example of each. */
struct census {
    uint32_t counts[CONDITION_ABSENT + 1];
    uint32_t examples[CONDITION_ABSENT + 1];
    uint64_t least_permille; /* of those that are catching up */
};

static enum status no_memory(enum status status, struct error *error)
{
    return status == STATUS_OK ? status : fail(error, STATUS_NO_MEMORY, "out of memory");
}

static enum status load(struct change_of_roster *change, struct error *error)
{
    membership_free(&change->membership);
    return membership_load(&change->membership, &change->home, error);
}

/* An authority that was restored from a backup must not sign a second roster under one number. */
static enum status learn_newest(struct change_of_roster *change, struct error *error)
{
    for (unsigned learnt = 0; learnt < LATER_ROSTERS_MAX; learnt++) {
        const struct invite *invite = &change->membership.invite;
        struct invite later CLEANUP(invite_free) = {0};
        TRY(no_memory(survey_turn_to(&change->survey, invite, &change->authority), error));
        enum status status = survey_round(&change->survey, invite, &later);
        if (status != STATUS_CONFLICT)
            return no_memory(status, error);
        TRY(membership_keep(&change->home, &later, error));
        TRY(load(change, error));
    }
    return fail(error, STATUS_BUSY, "the roster keeps changing; try again later");
}

enum status change_open(struct change_of_roster *change, const struct arguments *arguments,
                        struct error *error)
{
    *change = (struct change_of_roster){.lock = -1,
                                        .roster = &change->membership.invite.roster,
                                        .force = arguments_option(arguments, OPTION_FORCE) != NULL};
    TRY(home_locate(&change->home, error));
    TRY(load(change, error));
    TRY(authority_find(&change->authority, &change->home,
                       arguments_option(arguments, OPTION_AUTHORITY), change->roster, error));
    /* Not the home's lock, which mounts need meanwhile. */
    enum status status = lock_take(&change->lock, change->home.path, "roster.lock", LOCK_EX,
                                   OPERATION_DEADLINE_MS, error);
    if (status == STATUS_BUSY)
        return fail(error, status, "another command is changing the roster; let it finish");
    TRY(status);
    if (change->membership.local) {
        struct invite held CLEANUP(invite_free) = {0};
        TRY(local_network_hold(&held, &change->home, error));
    }
    TRY(load(change, error));
    change->live = change->membership.local || change->membership.stage == STAGE_INVITED;
    return change->live ? learn_newest(change, error) : STATUS_OK;
}

static void end_progress(struct change_of_roster *change)
{
    if (change->shown_ms && isatty(STDERR_FILENO))
        (void)fputs("\r\033[K", stderr);
    change->shown_ms = 0;
}

void change_close(struct change_of_roster *change)
{
    survey_close(&change->survey);
    membership_free(&change->membership);
    signer_wipe(&change->authority);
    disk_close(&change->lock);
}

static void show_progress(struct change_of_roster *change, const struct census *census)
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
                  terminal ? "\r\033[K" : "krac: ", census->least_permille / 10,
                  change->survey.entries_moved, (double)change->survey.bytes_moved / (double)MIB,
                  change->roster->peers[census->examples[CONDITION_WORKING]].name,
                  census->counts[CONDITION_WORKING] > 1 ? " and others" : "", terminal ? "" : "\n");
}

static enum status ask_peers(struct change_of_roster *change, struct error *error)
{
    struct invite later CLEANUP(invite_free) = {0};
    enum status status = survey_round(&change->survey, &change->membership.invite, &later);
    if (status != STATUS_CONFLICT)
        return no_memory(status, error);
    TRY(membership_keep(&change->home, &later, error));
    return fail(error, STATUS_CONFLICT,
                "the roster was changed from another machine meanwhile; see 'krac net show', and "
                "try again");
}

static struct census take_census(const struct change_of_roster *change, uint32_t leaver,
                                 bool roster_suffices)
{
    struct census census = {.least_permille = 1000};
    for (uint32_t peer = 0; peer < change->roster->peer_count; peer++) {
        const struct watch *watch = &change->survey.watches[peer];
        enum condition condition = survey_condition(&change->survey, peer);
        if (watch->has_roster && (roster_suffices || (peer == leaver && watch->standing.caught_up)))
            condition = CONDITION_READY;
        else if (peer == leaver || (roster_suffices && !watch->answering))
            condition = CONDITION_ABSENT;
        census.counts[condition]++;
        census.examples[condition] = peer;
        if (condition == CONDITION_WORKING && !watch->standing.caught_up &&
            watch->standing.permille < census.least_permille)
            census.least_permille = watch->standing.permille;
    }
    return census;
}

/* Until no peer is at work any more. */
static enum status await_peers(struct change_of_roster *change, uint32_t leaver,
                               bool roster_suffices, struct census *census, struct error *error)
{
    enum status status = STATUS_OK;
    while ((status = ask_peers(change, error)) == STATUS_OK) {
        *census = take_census(change, leaver, roster_suffices);
        if (!census->counts[CONDITION_WORKING])
            break;
        show_progress(change, census);
        sleep_ms(ROUND_PAUSE_MS);
    }
    end_progress(change);
    return status;
}

static uint32_t faulty_count(const struct census *census)
{
    return census->counts[CONDITION_STUCK] + census->counts[CONDITION_ABSENT];
}

/* Names each peer that is not ready, as far as there is room. */
static void list_troubles(const struct change_of_roster *change, struct error *list)
{
    list->text[0] = '\0';
    unsigned named = 0;
    for (uint32_t peer = 0; peer < change->roster->peer_count && named < 4; peer++) {
        const struct watch *watch = &change->survey.watches[peer];
        if (!watch->has_roster || !watch->standing.caught_up)
            (void)fail(list, STATUS_OK, "%s%s%s: %s", list->text, named++ ? "; " : "",
                       change->roster->peers[peer].name, survey_trouble(&change->survey, peer));
    }
}

enum status change_begin_move(struct change_of_roster *change, uint32_t leaver, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, leaver, false, &census, error));
    if (faulty_count(&census) > change->roster->k && !change->force) {
        struct error troubles;
        list_troubles(change, &troubles);
        return fail(error, STATUS_NO_QUORUM,
                    "entries cannot move safely while more than k = %u peers are out (%s); bring "
                    "them back or, if they are lost for good, pass --force. Nothing has changed",
                    change->roster->k, troubles.text);
    }
    roster_begin_move(change->roster);
    change->roster->salvaging = faulty_count(&census) > change->roster->k;
    return STATUS_OK;
}

enum status change_publish(struct change_of_roster *change, struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    TRY(home_lock(&change->home, &lock, error));
    TRY(membership_sign(&change->membership, &change->home, &change->authority, error));
    disk_close(&lock);
    if (!change->live)
        return STATUS_OK;
    /* First where the peers have been so far, and to those that a joining peer will dial. */
    TRY(ask_peers(change, error));
    return no_memory(
        survey_turn_to(&change->survey, &change->membership.invite, &change->authority), error);
}

static enum status judge(struct change_of_roster *change, uint32_t faulty, bool fatal,
                         struct error *error)
{
    if (!faulty)
        return STATUS_OK;
    struct error troubles;
    list_troubles(change, &troubles);
    if (fatal)
        return fail(error, STATUS_NO_QUORUM,
                    "the change is not complete (%s); no data has been dropped. Put that right and "
                    "run 'krac net resume', or remove the peer",
                    troubles.text);
    output_note("went on without some peers, which catch up when they are back (%s)",
                troubles.text);
    return STATUS_OK;
}

enum status change_confirm(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, NOBODY, true, &census, error));
    /* One is enough: it tells the others. */
    return judge(change, faulty_count(&census), !census.counts[CONDITION_READY], error);
}

/* Up to k peers may be absent, but not the one that has joined for the sake of this move. */
static bool falls_short(const struct change_of_roster *change, const struct census *census)
{
    const struct roster *roster = change->roster;
    for (uint32_t peer = 0; roster->moving && peer < roster->peer_count; peer++)
        if (roster->peers[peer].joining &&
            survey_condition(&change->survey, peer) != CONDITION_READY)
            return true;
    unsigned borne =
        roster->moving && roster->previous_k < roster->k ? roster->previous_k : roster->k;
    return census->counts[CONDITION_STUCK] ||
           (census->counts[CONDITION_ABSENT] > borne && !roster->salvaging);
}

enum status change_finish(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, NOBODY, false, &census, error));
    TRY(judge(change, faulty_count(&census), falls_short(change, &census), error));
    if (!change->roster->moving)
        return STATUS_OK;
    change->roster->moving = change->roster->salvaging = false;
    TRY(change_publish(change, error));
    output_note("moved %" PRIu64 " entries and %.1f MiB of blocks; the network has %u peers",
                change->survey.entries_moved, (double)change->survey.bytes_moved / (double)MIB,
                change->roster->peer_count);
    return STATUS_OK;
}
