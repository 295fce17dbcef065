#include "tools/network/edits.h"

#include <string.h>

#include "dht/discovery/overlay.h"
#include "tools/local_network.h"
#include "tools/output.h"
#include "tools/supervisor.h"

static enum status finish_earlier_move(struct change_of_roster *change, struct error *error)
{
    return change->roster->moving && !change->force ? change_finish(change, error) : STATUS_OK;
}

static enum status publish_and_finish(struct change_of_roster *change, struct error *error)
{
    TRY(change_publish(change, error));
    return change_finish(change, error);
}

/* For a change that moves nothing. It may be what lets the peers be reached again. */
static enum status publish_and_confirm(struct change_of_roster *change, struct error *error)
{
    if (!change->force)
        TRY(change_require_contact(change, error));
    TRY(change_publish(change, error));
    return change_confirm(change, error);
}

/* With --force, peers that cannot catch up in the usual way take what they can reach. */
static enum status resume(struct change_of_roster *change, struct error *error)
{
    if (!change->force || !change->live || change->roster->salvaging)
        return change_finish(change, error);
    TRY(change_begin_salvage(change, error));
    return publish_and_finish(change, error);
}

/* Only for the peer at hand, so that such a machine can give the others addresses one by one. */
static enum status check_discovery(const char *name, const char *address, struct error *error)
{
    if (address[0] || overlay_check(error) == STATUS_OK)
        return STATUS_OK;
    return fail(error, STATUS_UNSUPPORTED, "give the HOST:PORT of %.80s: %s", name, error->text);
}

/* On a copy, so that a slip is refused before anything is waited for. */
static enum status try_adding(const struct change_of_roster *change, const char *name,
                              const struct public_key *key, const char *address,
                              struct error *error)
{
    struct invite trial CLEANUP(invite_free) = {.access = change->membership.invite.access};
    trial.signed_roster = blob_ref(change->membership.invite.signed_roster);
    if (roster_decode(&trial.roster, blob_bytes(trial.signed_roster)) != STATUS_OK)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    roster_begin_move(&trial.roster);
    TRY(roster_add(&trial.roster, name, key, address, error));
    if (!address[0])
        return STATUS_OK; /* it announces itself only once it is listed */
    if (change->membership.stage != STAGE_INVITED)
        return fail(error, STATUS_NOT_FOUND,
                    "%s must be running first; start it with what 'krac net invite' prints", name);
    return survey_greet(&trial, trial.roster.peer_count - 1, &change->authority, error);
}

enum status net_add(const struct arguments *arguments, struct error *error)
{
    const char *name = arguments->operands[0];
    const char *address = arguments->operand_count > 2 ? arguments->operands[2] : "";
    struct public_key key;
    TRY(token_read_key(&key, TOKEN_PEER_KEY, arguments->operands[1], error));
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    uint32_t peer;
    if (change.live && roster_find(change.roster, &key, &peer) &&
        strcmp(change.roster->peers[peer].name, name) == 0 &&
        strcmp(change.roster->peers[peer].address, address) == 0)
        return resume(&change, error);
    TRY(check_discovery(name, address, error));
    if (change.live)
        TRY(try_adding(&change, name, &key, address, error));
    TRY(finish_earlier_move(&change, error));
    TRY(change_begin_move(&change, NOBODY, error));
    TRY(roster_add(change.roster, name, &key, address, error));
    return publish_and_finish(&change, error);
}

static void say_farewell(const struct change_of_roster *change, const struct roster_peer *peer)
{
    char directory[PATH_MAX];
    struct error ignored;
    if (change->live && local_peer_is_ours(&change->home, peer) &&
        supervisor_path(directory, &change->home, peer->name, &ignored) == STATUS_OK)
        output_note("%s is no longer needed; delete %s once you have unmounted", peer->name,
                    directory);
}

enum status net_remove(const struct arguments *arguments, struct error *error)
{
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    struct roster *roster = change.roster;
    uint32_t peer;
    TRY(change_find_peer(&change, arguments->operands[0], &peer, error));
    if (peer >= roster->peer_count)
        return resume(&change, error);
    if (change.live && roster->peer_count == roster->n)
        return fail(error, STATUS_NO_QUORUM,
                    "the network needs %u peers; add the one that is to replace %s first",
                    roster->n, roster->peers[peer].name);
    struct roster_peer removed = roster->peers[peer];
    bool was_local = change.membership.local;
    /* A move that is under way is not ended first: this peer may be what holds it up. */
    TRY(change_begin_move(&change, peer, error));
    roster_remove(roster, peer);
    TRY(publish_and_finish(&change, error));
    if (was_local)
        say_farewell(&change, &removed);
    return STATUS_OK;
}

enum status net_address(const struct arguments *arguments, struct error *error)
{
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    uint32_t peer;
    TRY(change_find_peer(&change, arguments->operands[0], &peer, error));
    if (peer >= roster_active_count(change.roster))
        return fail(error, STATUS_NOT_FOUND, "%s has been removed",
                    change.roster->peers[peer].name);
    const char *address = arguments->operand_count > 1 ? arguments->operands[1] : "";
    TRY(check_discovery(arguments->operands[0], address, error));
    TRY(roster_set_address(change.roster, peer, address, error));
    return publish_and_confirm(&change, error);
}

enum status net_set(const struct arguments *arguments, struct error *error)
{
    if (!arguments_option(arguments, 'k') && !arguments_option(arguments, OPTION_REPLICAS))
        return fail(error, STATUS_INVALID, "give -k K, --replicas N, or both");
    uint64_t k = 0;
    TRY(arguments_number(arguments, 'k', "-k", 0, FAULTS_MAX, &k, error));
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    struct roster *roster = change.roster;
    if (!arguments_option(arguments, 'k'))
        k = roster->k;
    /* A network that needs no timing stays so. */
    uint64_t n = (roster->k && roster->n > 3 * roster->k ? 3 : 2) * k + 1;
    if (k >= roster->k && n < roster->n)
        n = roster->n;
    TRY(arguments_number(arguments, OPTION_REPLICAS, "--replicas", 2 * k + 1, REPLICAS_MAX, &n,
                         error));
    if (k == roster->k && n == roster->n)
        return resume(&change, error);
    if (change.live && n > roster->peer_count)
        return fail(error, STATUS_NO_QUORUM,
                    "that takes %u peers, and the network has %u; add more with 'krac net add'",
                    (unsigned)n, roster->peer_count);
    TRY(finish_earlier_move(&change, error));
    TRY(change_begin_move(&change, NOBODY, error));
    roster->k = (uint8_t)k;
    roster->n = (uint8_t)n;
    return publish_and_finish(&change, error);
}

enum status net_bootstrap(const struct arguments *arguments, struct error *error)
{
    if (!arguments->operand_count == !arguments_option(arguments, OPTION_NONE))
        return fail(error, STATUS_INVALID, "give each bootstrap node's HOST:PORT, or --none");
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    change.roster->bootstrap_count = 0;
    for (int i = 0; i < arguments->operand_count; i++)
        TRY(roster_add_bootstrap(change.roster, arguments->operands[i], error));
    return publish_and_confirm(&change, error);
}

enum status net_rotate(const struct arguments *arguments, struct error *error)
{
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    /* A peer that is leaving must not get the new key. */
    TRY(finish_earlier_move(&change, error));
    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    signer_from_seed(&change.membership.invite.access, &seed);
    change.roster->access = change.membership.invite.access.public_key;
    TRY(publish_and_confirm(&change, error));
    if (change.live)
        output_note("earlier invites no longer work; give each member what 'krac net invite' "
                    "prints now, for 'krac net join'");
    return STATUS_OK;
}

enum status net_resume(const struct arguments *arguments, struct error *error)
{
    struct change_of_roster change CLEANUP(change_close);
    TRY(change_open(&change, arguments, error));
    return resume(&change, error);
}
