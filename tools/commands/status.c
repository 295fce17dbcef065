/* krac status. */
#include <stdio.h>

#include "dht/discovery/rendezvous.h"
#include "dht/placement.h"
#include "dht/thread.h"
#include "fs/sharing/queue.h"
#include "fs/unsaved.h"
#include "tools/commands/commands.h"
#include "tools/health/overview.h"
#include "tools/membership.h"
#include "tools/place.h"
#include "tools/token.h"

#define START_PAUSES 4
#define START_PAUSE_MS 250

/* Looking must not end a draft, as using it would. Nor does it take an identity. */
static enum status join(struct workspace *workspace, struct overview *overview, bool *has_identity,
                        struct error *error)
{
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(&workspace->home, error));
    TRY(membership_load(&membership, &workspace->home, error));
    if (membership.stage == STAGE_DRAFT && !membership.local)
        return fail(error, STATUS_NOT_FOUND,
                    "the network is still a draft; add its peers, run 'krac net invite' and start "
                    "them");
    overview->local = membership.local;
    overview->set_aside = unsaved_count(workspace->home.path);
    enum status status = workspace_load(workspace, error);
    *has_identity = status == STATUS_OK;
    if (status != STATUS_OK && (status != STATUS_NOT_FOUND || overview->path))
        return status;
    return workspace_join(workspace, error);
}

static bool awaits_catching_up(const struct overview *overview)
{
    bool any = false;
    for (uint32_t peer = 0; peer < overview->census.roster->peer_count; peer++)
        any |= census_state(&overview->census, peer) == PEER_CATCHING_UP;
    return any && overview_assess(overview).margin < 0;
}

/* A session learns a later roster by itself, from a peer or through discovery. */
static enum status count_peers(struct overview *overview, struct workspace *workspace)
{
    struct census *census = &overview->census;
    struct session *session = workspace->fs->session;
    TRY(census_take(census, &workspace->invite));
    /* Peers that have just started need a moment to compare themselves. */
    for (unsigned i = 0; i < START_PAUSES && awaits_catching_up(overview); i++) {
        sleep_ms(START_PAUSE_MS);
        TRY(census_take(census, &workspace->invite));
    }
    if (census_newest_roster(census) == census->roster->number &&
        (overview_assess(overview).margin >= 0 || !roster_uses_discovery(census->roster)))
        return STATUS_OK;
    (void)session_run(session, &(struct job){.kind = JOB_SPACE});
    const struct invite *newest = session_invite(session);
    return newest->roster.number > census->roster->number ? census_take(census, newest) : STATUS_OK;
}

static enum status find_holders(struct overview *overview, const struct workspace *workspace,
                                struct error *error)
{
    struct place place CLEANUP(place_free) = {0};
    TRY(place_open(&place, workspace, overview->path, error));
    overview->path = place.label;
    struct placement *placement = placement_new(overview->census.roster);
    if (!placement)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    placement_holders(placement, &place.inode->key.index, overview->holders);
    overview->holder_count = overview->census.roster->n;
    placement_free(placement);
    return STATUS_OK;
}

/* A full or damaged peer still answers reads. */
static bool can_read(const struct census *census)
{
    unsigned unable = 0;
    for (uint32_t peer = 0; peer < census->roster->peer_count; peer++) {
        enum peer_state state = census_state(census, peer);
        unable += state != PEER_OK && state != PEER_FULL && state != PEER_DAMAGED;
    }
    return unable <= census->roster->k;
}

static void overview_free(struct overview *overview)
{
    mounts_free(&overview->mounts);
    census_free(&overview->census);
}

static enum status run_status(const struct arguments *arguments, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct overview overview CLEANUP(overview_free) = {
        .path = arguments->operand_count ? arguments->operands[0] : NULL};
    bool has_identity = false;
    TRY(join(&workspace, &overview, &has_identity, error));
    struct hash network = roster_network_id(&workspace.invite.roster);
    mounts_ask(&overview.mounts, &network);
    TRY(workspace_connect(&workspace, NULL, error));
    enum status status = count_peers(&overview, &workspace);
    if (status != STATUS_OK)
        return workspace_fail(&workspace, status, "cannot ask the peers", error);

    /* Without a quorum these would only wait for their deadline. */
    bool readable = can_read(&overview.census);
    overview.knows_revocations =
        !has_identity ||
        (readable && queue_count(workspace.fs, &overview.revocations) == STATUS_OK);
    if (overview.path && readable)
        TRY(find_holders(&overview, &workspace, error));
    else if (overview.path && token_appears_in(overview.path))
        overview.path = "the link";
    witness_testify(session_witness(workspace.fs->session), &overview.census.evidence);
    mounts_hear(&overview.mounts, &overview.census.evidence);

    if (arguments_option(arguments, OPTION_JSON))
        TRY(overview_print_json(&overview, error));
    else
        overview_print(&overview);
    (void)fflush(stdout);
    struct assessment assessment = overview_assess(&overview);
    if (assessment.margin >= 0)
        return STATUS_OK;
    const struct outage_words *words = outage_words(assessment.cause);
    return fail(error, STATUS_NO_QUORUM, "more than k = %u peers cannot be used, since %s; %s",
                overview.census.roster->k, words->reason, words->cure);
}

const struct command status_commands[] = {
    {
        .name = "status",
        .operands = "[PATH]",
        .operands_max = 1,
        .summary = "Say whether the data is safe, and how each peer is",
        .details = "This asks the peers and your running mounts, and exits 1 if more than K peers\n"
                   "cannot be used. With PATH it also names that file's holders. It reads no\n"
                   "file's data: 'krac fsck' does that.",
        .example = "krac status",
        .options = {JSON_OPTION},
        .run = run_status,
    },
    {0},
};
