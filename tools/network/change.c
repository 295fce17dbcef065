#include "tools/network/change.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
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
/* For a peer that says it is at work, when the change has given it none. It may be lying. */
#define BYSTANDER_PATIENCE_MS 15000

enum goal {
    GOAL_ROSTER,    /* each peer has the roster */
    GOAL_MOVE,      /* each has what the move under way, if any, gives it */
    GOAL_CAUGHT_UP, /* each has all that it should, whatever the cause of a lack */
};

/* The present peers by condition, with one example of each. */
struct census {
    uint32_t counts[CONDITION_ABSENT + 1];
    uint32_t examples[CONDITION_ABSENT + 1];
    uint32_t bystanders;     /* working or stuck, though not for this move */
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

enum status change_find_peer(const struct change_of_roster *change, const char *name,
                             uint32_t *peer, struct error *error)
{
    const struct roster *roster = change->roster;
    for (*peer = 0; *peer < roster->peer_count + roster->leaving_count; ++*peer)
        if (strcmp(roster->peers[*peer].name, name) == 0)
            return STATUS_OK;
    return fail(error, STATUS_NOT_FOUND, "unknown peer '%.80s'; 'krac net show' lists them", name);
}

enum status change_open(struct change_of_roster *change, const struct arguments *arguments,
                        struct error *error)
{
    *change = (struct change_of_roster){.lock = -1,
                                        .roster = &change->membership.invite.roster,
                                        .arguments = arguments,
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
    if (change->live)
        TRY(learn_newest(change, error));
    uint32_t peer;
    for (int i = 0; i < arguments->option_count; i++)
        if (arguments->options[i].key == OPTION_WITHOUT)
            TRY(change_find_peer(change, arguments->options[i].value, &peer, error));
    return STATUS_OK;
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

static bool is_excused(const struct change_of_roster *change, uint32_t peer)
{
    const struct arguments *arguments = change->arguments;
    for (int i = 0; i < arguments->option_count; i++)
        if (arguments->options[i].key == OPTION_WITHOUT &&
            strcmp(arguments->options[i].value, change->roster->peers[peer].name) == 0)
            return true;
    return false;
}

static struct census take_census(const struct change_of_roster *change, uint32_t leaver,
                                 enum goal goal)
{
    struct census census = {.least_permille = 1000};
    for (uint32_t peer = 0; peer < change->roster->peer_count; peer++) {
        const struct watch *watch = &change->survey.watches[peer];
        bool excused = peer == leaver || is_excused(change, peer);
        bool caught_up = watch->has_roster && watch->standing.caught_up;
        enum condition condition = survey_condition(&change->survey, peer);
        if ((watch->has_roster && goal == GOAL_ROSTER) || (excused && caught_up))
            condition = CONDITION_READY;
        else if (excused || (goal == GOAL_ROSTER && !watch->answering))
            condition = CONDITION_ABSENT;
        census.counts[condition]++;
        census.examples[condition] = peer;
        census.bystanders +=
            (condition == CONDITION_WORKING || condition == CONDITION_STUCK) &&
            (caught_up || (goal == GOAL_MOVE &&
                           !(change->roster->moving && roster_may_give(change->roster, peer))));
        if (condition == CONDITION_WORKING && !caught_up &&
            watch->standing.permille < census.least_permille)
            census.least_permille = watch->standing.permille;
    }
    return census;
}

static unsigned faults_borne(const struct roster *roster)
{
    return roster->moving && roster->previous_k < roster->k ? roster->previous_k : roster->k;
}

/* Until no peer is at work any more, or only bystanders that the network can do without. */
static enum status await_peers(struct change_of_roster *change, uint32_t leaver, enum goal goal,
                               struct census *census, struct error *error)
{
    uint64_t patience_ms = clock_now_ms() + BYSTANDER_PATIENCE_MS;
    enum status status = STATUS_OK;
    while ((status = ask_peers(change, error)) == STATUS_OK) {
        *census = take_census(change, leaver, goal);
        uint32_t *counts = census->counts;
        if (census->bystanders == counts[CONDITION_WORKING] + counts[CONDITION_STUCK] &&
            census->bystanders + counts[CONDITION_ABSENT] <= faults_borne(change->roster) &&
            (!counts[CONDITION_WORKING] || clock_now_ms() >= patience_ms)) {
            counts[CONDITION_ABSENT] += census->bystanders;
            counts[CONDITION_WORKING] = counts[CONDITION_STUCK] = 0;
        }
        if (!counts[CONDITION_WORKING])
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
        if (!watch->has_roster || survey_condition(&change->survey, peer) != CONDITION_READY)
            (void)fail(list, STATUS_OK, "%s%s%s: %s", list->text, named++ ? "; " : "",
                       change->roster->peers[peer].name, survey_trouble(&change->survey, peer));
    }
}

enum status change_require_contact(const struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    for (uint32_t peer = 0; peer < change->survey.count; peer++)
        if (change->survey.watches[peer].has_roster)
            return STATUS_OK;
    struct error troubles;
    list_troubles(change, &troubles);
    return fail(error, STATUS_NO_QUORUM,
                "no peer confirms that this machine's roster is the newest (%s); check its "
                "connection, or pass a recent invite to 'krac net join'. Nothing has changed",
                troubles.text);
}

/* A peer that leaves keeps its entries. One that stays drops those that it no longer holds. */
static enum status check_salvage(const struct change_of_roster *change, bool removes,
                                 uint32_t faulty, struct error *error)
{
    const struct roster *roster = change->roster;
    TRY(change_require_contact(change, error));
    if (removes || faulty < (roster->moving ? roster->previous_n : roster->n))
        return STATUS_OK;
    struct error troubles;
    list_troubles(change, &troubles);
    return fail(error, STATUS_NO_QUORUM,
                "peers that are out may hold every copy of an entry (%s); bring them back, or take "
                "them off with 'krac net remove NAME --force' first. Nothing has changed",
                troubles.text);
}

enum status change_begin_move(struct change_of_roster *change, uint32_t leaver, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, leaver, GOAL_MOVE, &census, error));
    bool salvages = faulty_count(&census) > change->roster->k;
    if (salvages && !change->force) {
        struct error troubles;
        list_troubles(change, &troubles);
        return fail(error, STATUS_NO_QUORUM,
                    "entries cannot move safely while more than k = %u peers are out (%s); bring "
                    "them back or, if they are lost for good, pass --force. Nothing has changed",
                    change->roster->k, troubles.text);
    }
    if (salvages)
        TRY(check_salvage(change, leaver != NOBODY, census.counts[CONDITION_ABSENT], error));
    roster_begin_move(change->roster);
    change->roster->salvaging = salvages;
    return STATUS_OK;
}

enum status change_begin_salvage(struct change_of_roster *change, struct error *error)
{
    struct roster *roster = change->roster;
    struct census census = take_census(change, NOBODY, GOAL_ROSTER);
    TRY(check_salvage(change, roster->moving && roster->leaving_count,
                      census.counts[CONDITION_ABSENT], error));
    if (!roster->moving)
        roster_begin_move(roster);
    roster->salvaging = true;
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
                    "run 'krac net resume' (see its --help), or remove the peer",
                    troubles.text);
    output_note("went on without some peers (%s); %s", troubles.text,
                faulty > change->roster->k && change->roster->salvaging
                    ? "if they come back, run 'krac net resume --force'"
                    : "they catch up when they can");
    return STATUS_OK;
}

enum status change_confirm(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, NOBODY, GOAL_ROSTER, &census, error));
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
    if (census->counts[CONDITION_STUCK])
        return true;
    uint32_t absent = census->counts[CONDITION_ABSENT];
    if (!roster->salvaging)
        return absent > faults_borne(roster);
    return !census->counts[CONDITION_READY] ||
           (!roster->leaving_count && absent >= roster->previous_n);
}

enum status change_finish(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct census census;
    TRY(await_peers(change, NOBODY, change->roster->moving ? GOAL_MOVE : GOAL_CAUGHT_UP, &census,
                    error));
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
