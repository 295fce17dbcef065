/* krac net: making, joining and looking at a network. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "dht/disk.h"
#include "tools/commands/commands.h"
#include "tools/local_network.h"
#include "tools/network/authority.h"
#include "tools/network/edits.h"
#include "tools/network/join.h"
#include "tools/output.h"

static enum status load_locked(struct membership *membership, struct home *home, int *lock,
                               struct error *error)
{
    TRY(home_locate(home, error));
    TRY(home_lock(home, lock, error));
    return membership_load(membership, home, error);
}

static enum status net_create(const struct arguments *arguments, struct error *error)
{
    uint64_t k = 1;
    TRY(arguments_number(arguments, 'k', "-k", 0, FAULTS_MAX, &k, error));
    uint64_t n = 2 * k + 1;
    TRY(arguments_number(arguments, OPTION_REPLICAS, "--replicas", n, REPLICAS_MAX, &n, error));

    struct home home;
    int lock CLEANUP(disk_close) = -1;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(&home, error));
    TRY(home_lock(&home, &lock, error));
    struct signer authority CLEANUP(signer_wipe) = {0};
    TRY(membership_draft(&membership, &home, (uint8_t)k, (uint8_t)n, &authority, error));
    TRY(membership_sign(&membership, &home, &authority, error));
    output_note("made a network; add %" PRIu64 " or more peers with 'krac net add', then run "
                "'krac net invite'",
                n);
    return STATUS_OK;
}

static enum status net_invite(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    struct home home;
    int lock CLEANUP(disk_close) = -1;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(load_locked(&membership, &home, &lock, error));
    TRY(membership_advance(&membership, &home, STAGE_INVITED, error));
    disk_close(&lock); /* the reader of our output may be slow */

    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    membership_put_invite(&payload, &membership);
    if (payload.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    if (membership.local)
        output_note(
            "this network has local peers: users reach them only on this machine, while you "
            "have a mount or run 'krac net local'; a new peer can join from anywhere");
    return token_print(TOKEN_INVITE, buffer_bytes(&payload), error);
}

static enum status net_join(const struct arguments *arguments, struct error *error)
{
    struct home home;
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(token_read(&payload, TOKEN_INVITE, arguments->operands[0], error));
    TRY(home_locate(&home, error));
    return join_network(&home, buffer_bytes(&payload), error);
}

static json_t *describe(const struct membership *membership)
{
    const struct roster *roster = &membership->invite.roster;
    json_t *peers = json_array();
    for (uint32_t i = 0; i < roster->peer_count; i++) {
        const struct roster_peer *peer = &roster->peers[i];
        json_t *item = json_pack("{ss ss so}", "name", peer->name, "address", peer->address, "key",
                                 output_json_key(TOKEN_PEER_KEY, &peer->key));
        if (json_array_append_new(peers, item) != 0) {
            json_decref(peers);
            return NULL;
        }
    }
    json_t *bootstrap = json_array();
    for (unsigned i = 0; i < roster->bootstrap_count; i++)
        (void)json_array_append_new(bootstrap, json_string(roster->bootstrap[i]));
    return json_pack("{sI si si sb sb sb so so}", "roster", (json_int_t)roster->number, "k",
                     roster->k, "replicas", roster->n, "draft", membership->stage == STAGE_DRAFT,
                     "local", membership->local, "moving", roster->moving, "peers", peers,
                     "bootstrap", bootstrap);
}

static enum status net_show(const struct arguments *arguments, struct error *error)
{
    struct home home;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(&home, error));
    TRY(membership_load(&membership, &home, error));
    if (arguments_option(arguments, OPTION_JSON))
        return output_json(describe(&membership), error);
    const struct roster *roster = &membership.invite.roster;
    printf("roster %" PRIu64 "%s: k = %u, replicas = %u, peers = %u\n", roster->number,
           membership.stage == STAGE_DRAFT ? " (draft)" : "", roster->k, roster->n,
           roster->peer_count);
    for (uint32_t i = 0; i < roster->peer_count; i++) {
        const char *address = roster->peers[i].address;
        printf("%-12s %-24s ", roster->peers[i].name, address[0] ? address : "(discovered)");
        TRY(token_print_key(TOKEN_PEER_KEY, &roster->peers[i].key, error));
    }
    for (uint32_t i = roster->peer_count; i < roster_active_count(roster); i++)
        printf("%-12s is leaving\n", roster->peers[i].name);
    if (roster->moving)
        printf("entries are moving; 'krac net resume' sees that through\n");
    for (unsigned i = 0; i < roster->bootstrap_count; i++)
        printf("bootstrap node %s\n", roster->bootstrap[i]);
    return STATUS_OK;
}

static enum status net_local(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    struct home home;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(&home, error));
    if (membership_load(&membership, &home, error) == STATUS_OK && !membership.local)
        return fail(error, STATUS_EXISTS,
                    "your network's peers are not local; start each with 'krac peer run DIR'");
    struct invite invite CLEANUP(invite_free) = {0};
    TRY(local_network_set_up(&home, error));
    TRY(local_network_hold(&invite, &home, error));

    sigset_t endings;
    int received;
    (void)sigemptyset(&endings);
    (void)sigaddset(&endings, SIGINT);
    (void)sigaddset(&endings, SIGTERM);
    (void)sigprocmask(SIG_BLOCK, &endings, NULL);
    output_note("the local peers are running; press Ctrl-C to let them stop");
    (void)sigwait(&endings, &received);
    return STATUS_OK;
}

const struct command net_commands[] = {
    {
        .name = "net create",
        .summary = "Start a new network, with you as its authority",
        .details =
            "Each file lives on 2K+1 peers, and is safe while at most K of them lie, fail or\n"
            "are slow. With 3K+1 replicas, safety does not depend on any peer's speed.",
        .example = "krac net create -k 1",
        .options = {{'k', "faults", "K", "faulty peers to bear, from 0 to 20 (default 1)"},
                    {OPTION_REPLICAS, "replicas", "N", "peers that hold each file (default 2K+1)"}},
        .run = net_create,
    },
    {
        .name = "net add",
        .operands = "NAME PEERKEY [HOST:PORT]",
        .operands_min = 2,
        .operands_max = 3,
        .summary = "Add a peer to the roster",
        .details =
            "PEERKEY is what 'krac peer init' printed, and HOST:PORT is where users reach it.\n"
            "Without HOST:PORT the peer is found through OpenDHT, wherever it moves.\n"
            "After the first invite, start the peer first: this returns once it holds its\n"
            "share. Mounts keep working. If it is interrupted, run it again.",
        .example = "krac net add p0 p0.key host0.example.org:7654",
        .options = {AUTHORITY_OPTION, FORCE_OPTION, WITHOUT_OPTION},
        .run = net_add,
    },
    {
        .name = "net remove",
        .operands = "NAME",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Take a peer off the roster",
        .details = "After the first invite this returns once the other peers hold its entries.\n"
                   "The peer may be dead; if it is not, keep it running until then.",
        .example = "krac net remove p0",
        .options = {AUTHORITY_OPTION, FORCE_OPTION, WITHOUT_OPTION},
        .run = net_remove,
    },
    {
        .name = "net address",
        .operands = "NAME [HOST:PORT]",
        .operands_min = 1,
        .operands_max = 2,
        .summary = "Change a peer's address",
        .details = "No data moves. Without HOST:PORT the peer is found through OpenDHT.\n"
                   "If every peer has moved, so that none answers, pass --force.",
        .example = "krac net address p0 host9.example.org:7654",
        .options = {AUTHORITY_OPTION, UNHEARD_OPTION},
        .run = net_address,
    },
    {
        .name = "net set",
        .summary = "Change how many faults the network bears",
        .details = "Add the peers that it takes first. This returns once the copies are made.",
        .example = "krac net set -k 2",
        .options = {{'k', "faults", "K", "faulty peers to bear, from 0 to 20"},
                    {OPTION_REPLICAS, "replicas", "N", "peers that hold each file"},
                    AUTHORITY_OPTION,
                    WITHOUT_OPTION},
        .run = net_set,
    },
    {
        .name = "net rotate",
        .summary = "Change the access key, so that earlier invites stop working",
        .details = "Peers and your own mounts follow by themselves. Every other member needs a\n"
                   "new invite, for 'krac net join'; their mounts then go on.",
        .example = "krac net rotate && krac net invite > invite",
        .options = {AUTHORITY_OPTION},
        .run = net_rotate,
    },
    {
        .name = "net resume",
        .summary = "Finish an interrupted change, and wait until the peers have caught up",
        .details =
            "If a peer holds it up for no good reason, go on --without it; up to K peers can\n"
            "be spared. If more than K are lost, or were left behind, pass --force.",
        .example = "krac net resume",
        .options = {AUTHORITY_OPTION, FORCE_OPTION, WITHOUT_OPTION},
        .run = net_resume,
    },
    {
        .name = "net bootstrap",
        .operands = "[HOST:PORT]...",
        .operands_max = BOOTSTRAP_NODES_MAX,
        .summary = "Name the OpenDHT nodes through which peers are found",
        .details =
            "This replaces the list. Peers with a fixed address serve as such nodes anyway,\n"
            "so it is needed only if there are none. No other node is ever tried.",
        .example = "krac net bootstrap dht.example.org:4222",
        .options = {{OPTION_NONE, "none", NULL, "empty the list"},
                    AUTHORITY_OPTION,
                    UNHEARD_OPTION},
        .run = net_bootstrap,
    },
    {
        .name = "net invite",
        .summary = "Print what a user or a peer needs to join",
        .details = "Keep it from strangers: it opens no files, but lets its holder use the space.",
        .example = "krac net invite > invite",
        .run = net_invite,
    },
    {
        .name = "net join",
        .operands = "INVITE",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Join the network that an invite names",
        .details = "It takes the place of a local network that holds nothing and is not mounted.",
        .example = "krac net join invite",
        .run = net_join,
    },
    {
        .name = "net show",
        .summary = "Print the roster",
        .example = "krac net show --json",
        .options = {JSON_OPTION},
        .run = net_show,
    },
    {
        .name = "net local",
        .summary = "Keep your local peers running without a mount",
        .details = "With no set-up, this makes an identity and three peers, as 'krac mount' does.\n"
                   "Other users of this machine can reach the peers until you interrupt it.",
        .example = "krac net local",
        .run = net_local,
    },
    {
        .name = "authority export",
        .summary = "Print the key that signs the roster, for a backup",
        .details = "Without it the roster can never change. Whoever has it chooses the peers.",
        .example = "krac authority export > /media/stick/authority",
        .run = authority_export,
    },
    {
        .name = "authority import",
        .operands = "KEY",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Keep that key on this machine, which has joined the network",
        .example = "krac authority import /media/stick/authority",
        .run = authority_import,
    },
    {
        .name = "authority forget",
        .operands = "KEY",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Delete that key from this machine, given a copy of it",
        .details = "Commands that change the roster then take it with --authority FILE.",
        .example = "krac authority forget /media/stick/authority",
        .run = authority_forget,
    },
    {0},
};
