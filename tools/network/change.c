#include "tools/network/change.h"

#include <inttypes.h>
#include <string.h>

#include "dht/disk.h"
#include "tools/local_network.h"
#include "tools/lock.h"
#include "tools/network/authority.h"
#include "tools/network/waiting.h"
#include "tools/output.h"

#define LATER_ROSTERS_MAX 8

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

void change_close(struct change_of_roster *change)
{
    survey_close(&change->survey);
    membership_free(&change->membership);
    signer_wipe(&change->authority);
    disk_close(&change->lock);
}

static uint32_t faulty_count(const struct roll_call *roll)
{
    return roll->counts[CONDITION_STUCK] + roll->counts[CONDITION_ABSENT];
}

/* Advice to give peers up must never follow from a fault on this side. */
static enum status check_own_side(const struct change_of_roster *change, const char *outcome,
                                  struct error *error)
{
    enum outage outage = survey_outage(&change->survey);
    if (!outage_clears_peers(outage))
        return STATUS_OK;
    return fail(error, STATUS_NO_QUORUM, "peers cannot be reached, since %s; %s (%s). %s",
                outage_words(outage)->reason, outage_words(outage)->cure,
                waiting_troubles(change).text, outcome);
}

enum status change_require_contact(const struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    for (uint32_t peer = 0; peer < change->survey.count; peer++)
        if (change->survey.watches[peer].has_roster)
            return STATUS_OK;
    TRY(check_own_side(change, "Nothing has changed", error));
    return fail(error, STATUS_NO_QUORUM,
                "no peer confirms that this machine's roster is the newest (%s); check its "
                "connection, or pass a recent invite to 'krac net join'. Nothing has changed",
                waiting_troubles(change).text);
}

/* A peer that leaves keeps its entries. One that stays drops those that it no longer holds. */
static enum status check_salvage(const struct change_of_roster *change, bool removes,
                                 uint32_t faulty, struct error *error)
{
    const struct roster *roster = change->roster;
    TRY(change_require_contact(change, error));
    if (removes || faulty < (roster->moving ? roster->previous_n : roster->n))
        return STATUS_OK;
    return fail(error, STATUS_NO_QUORUM,
                "peers that are out may hold every copy of an entry (%s); bring them back, or take "
                "them off with 'krac net remove NAME --force' first. Nothing has changed",
                waiting_troubles(change).text);
}

enum status change_begin_move(struct change_of_roster *change, uint32_t leaver, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct roll_call roll;
    TRY(waiting_run(change, leaver, GOAL_MOVE, &roll, error));
    bool salvages = faulty_count(&roll) > change->roster->k;
    if (salvages && !change->force) {
        TRY(check_own_side(change, "Nothing has changed", error));
        return fail(error, STATUS_NO_QUORUM,
                    "entries cannot move safely while more than k = %u peers are out (%s); bring "
                    "them back or, if they are lost for good, pass --force. Nothing has changed",
                    change->roster->k, waiting_troubles(change).text);
    }
    if (salvages)
        TRY(check_salvage(change, leaver != NOBODY, roll.counts[CONDITION_ABSENT], error));
    roster_begin_move(change->roster);
    change->roster->salvaging = salvages;
    return STATUS_OK;
}

enum status change_begin_salvage(struct change_of_roster *change, struct error *error)
{
    struct roster *roster = change->roster;
    struct roll_call roll = waiting_count(change, NOBODY, GOAL_ROSTER);
    TRY(check_salvage(change, roster->moving && roster->leaving_count,
                      roll.counts[CONDITION_ABSENT], error));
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
    TRY(waiting_ask(change, error));
    return no_memory(
        survey_turn_to(&change->survey, &change->membership.invite, &change->authority), error);
}

static enum status judge(struct change_of_roster *change, uint32_t faulty, bool fatal,
                         struct error *error)
{
    if (!faulty)
        return STATUS_OK;
    if (fatal)
        TRY(check_own_side(change, "No data has been dropped; then run 'krac net resume'", error));
    if (fatal)
        return fail(error, STATUS_NO_QUORUM,
                    "the change is not complete (%s); no data has been dropped. Put that right and "
                    "run 'krac net resume' (see its --help), or remove the peer",
                    waiting_troubles(change).text);
    output_note("went on without some peers (%s); %s", waiting_troubles(change).text,
                faulty > change->roster->k && change->roster->salvaging
                    ? "if they come back, run 'krac net resume --force'"
                    : "they catch up when they can");
    return STATUS_OK;
}

enum status change_confirm(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct roll_call roll;
    TRY(waiting_run(change, NOBODY, GOAL_ROSTER, &roll, error));
    /* One is enough: it tells the others. */
    return judge(change, faulty_count(&roll), !roll.counts[CONDITION_READY], error);
}

/* Up to k peers may be absent, but not the one that has joined for the sake of this move. */
static bool falls_short(const struct change_of_roster *change, const struct roll_call *roll)
{
    const struct roster *roster = change->roster;
    for (uint32_t peer = 0; roster->moving && peer < roster->peer_count; peer++)
        if (roster->peers[peer].joining && !survey_has_caught_up(&change->survey, peer))
            return true;
    if (roll->counts[CONDITION_STUCK])
        return true;
    uint32_t absent = roll->counts[CONDITION_ABSENT];
    if (!roster->salvaging)
        return absent > roster_faults_borne(roster);
    return !roll->counts[CONDITION_READY] ||
           (!roster->leaving_count && absent >= roster->previous_n);
}

enum status change_finish(struct change_of_roster *change, struct error *error)
{
    if (!change->live)
        return STATUS_OK;
    struct roll_call roll;
    TRY(waiting_run(change, NOBODY, change->roster->moving ? GOAL_MOVE : GOAL_CAUGHT_UP, &roll,
                    error));
    TRY(judge(change, faulty_count(&roll), falls_short(change, &roll), error));
    if (!change->roster->moving)
        return STATUS_OK;
    change->roster->moving = change->roster->salvaging = false;
    TRY(change_publish(change, error));
    output_note("moved %" PRIu64 " entries and %.1f MiB of blocks; the network has %u peers",
                change->survey.entries_moved, (double)change->survey.bytes_moved / (double)MIB,
                change->roster->peer_count);
    return STATUS_OK;
}
