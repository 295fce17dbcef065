#include "tools/local_network.h"

#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/peer.h"
#include "tools/local_ports.h"
#include "tools/network/authority.h"
#include "tools/output.h"
#include "tools/supervisor.h"
#include "tools/user.h"

bool local_peer_is_ours(const struct home *home, const struct roster_peer *peer)
{
    size_t prefix = strlen("local");
    if (strncmp(peer->name, "local", prefix) != 0 || peer->name[prefix] < '0' ||
        peer->name[prefix] >= '0' + LOCAL_PEERS || peer->name[prefix + 1])
        return false;
    /* One whose directory is damaged is still ours, and fails to start with its own words. */
    char directory[PATH_MAX];
    struct public_key key;
    struct error ignored;
    return supervisor_path(directory, home, peer->name, &ignored) != STATUS_OK ||
           peer_read_key(directory, &key, &ignored) != STATUS_OK ||
           public_key_equal(&key, &peer->key);
}

bool local_peers_remain(const struct home *home, const struct roster *roster)
{
    for (uint32_t i = 0; i < roster_active_count(roster); i++)
        if (local_peer_is_ours(home, &roster->peers[i]))
            return true;
    return false;
}

static enum status ensure_identity(const struct home *home, bool *is_new, struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    enum status status = user_load(&user, home, error);
    *is_new = status == STATUS_NOT_FOUND;
    if (!*is_new)
        return status;
    const struct passwd *account = getpwuid(getuid());
    bool named = account && user_check_name(account->pw_name, error) == STATUS_OK;
    TRY(user_generate(&user, named ? account->pw_name : "me", error));
    TRY(user_save(&user, home, error));
    output_note("made the identity %s in %s; keep what 'krac id export' prints somewhere safe, "
                "since nothing else can open your files",
                user.name, home->path);
    return STATUS_OK;
}

/* Each step keeps what an earlier attempt made, and the last one commits. */
static enum status create_network(struct membership *membership, const struct home *home,
                                  struct error *error)
{
    struct signer authority CLEANUP(signer_wipe) = {0};
    TRY(membership_draft(membership, home, 1, LOCAL_PEERS, &authority, error));
    struct roster *roster = &membership->invite.roster;
    for (unsigned i = 0; i < LOCAL_PEERS; i++) {
        char name[sizeof("local4294967295")];
        char directory[PATH_MAX];
        char address[ADDRESS_TEXT_SIZE];
        struct public_key key;
        (void)snprintf(name, sizeof(name), "local%u", i);
        TRY(supervisor_path(directory, home, name, error));
        TRY(peer_init(directory, &key, error));
        TRY(local_port_choose(address, roster, error));
        TRY(roster_add(roster, name, &key, address, error));
    }
    membership->local = true;
    membership->stage = STAGE_USED;
    TRY(membership_sign(membership, home, &authority, error));
    output_note("made a local network of three peers, which start and stop with the mount and keep "
                "your data in %s/" PEERS_DIRECTORY,
                home->path);
    return STATUS_OK;
}

enum status local_network_set_up(const struct home *home, struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_lock(home, &lock, error));
    bool is_new = false;
    TRY(ensure_identity(home, &is_new, error));
    enum status status = membership_load(&membership, home, error);
    TRY(status == STATUS_NOT_FOUND ? create_network(&membership, home, error) : status);
    /* An identity that came without a network may have been restored, and have files elsewhere. */
    if (status == STATUS_NOT_FOUND && !is_new)
        output_note("warning: this network is new and empty. Files that you have in another one "
                    "are still there; to reach them, write nothing here, unmount, and run "
                    "'krac net join INVITE'");
    if (membership.local && !membership.invite.roster.generation)
        output_note("peers on one machine do not protect against losing that machine; back up %s",
                    home->path);
    error->text[0] = '\0';
    return STATUS_OK;
}

/* Moves peers off ports that something else has taken, unless others know those ports. */
static enum status ensure_ports(struct membership *membership, const struct home *home,
                                struct error *error)
{
    struct roster *roster = &membership->invite.roster;
    bool moved = false;
    for (uint32_t i = 0; i < roster->peer_count; i++) {
        struct roster_peer *peer = &roster->peers[i];
        if (!local_peer_is_ours(home, peer) || !peer->address[0])
            continue;
        struct address address;
        TRY(address_parse(&address, peer->address, error));
        if (local_port_is_free(strtoul(address.port, NULL, 10)))
            continue;
        if (membership->stage == STAGE_INVITED)
            return fail(error, STATUS_BUSY,
                        "port %s is in use, and your invites name it for peer %s; stop the program "
                        "that 'ss -ltnp sport = :%s' shows",
                        address.port, peer->name, address.port);
        char chosen[ADDRESS_TEXT_SIZE] = "";
        TRY(local_port_choose(chosen, roster, error));
        memcpy(peer->address, chosen, sizeof(chosen));
        moved = true;
    }
    if (!moved)
        return STATUS_OK;
    struct signer authority CLEANUP(signer_wipe) = {0};
    enum status status = authority_find(&authority, home, NULL, roster, error);
    if (status != STATUS_OK)
        return fail(error, status, "a local peer's port is in use, and moving it: %s", error->text);
    return membership_sign(membership, home, &authority, error);
}

enum status local_network_hold(struct invite *invite, const struct home *home, struct error *error)
{
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(membership_load(&membership, home, error));
    if (membership.local || membership.stage == STAGE_DRAFT) {
        int lock CLEANUP(disk_close) = -1;
        TRY(home_lock(home, &lock, error));
        membership_free(&membership);
        TRY(membership_load(&membership, home, error));
        TRY(membership_advance(&membership, home, STAGE_USED, error));
        bool running = true;
        if (membership.local)
            TRY(supervisor_hold(home, &running, error));
        if (!running) {
            TRY(ensure_ports(&membership, home, error));
            TRY(supervisor_start(home, lock, error));
        }
    }
    struct invite_keeper *keeper = membership_keeper(home);
    if (!keeper)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    *invite = membership.invite;
    invite->keeper = keeper;
    membership.invite.roster = (struct roster){0};
    membership.invite.signed_roster = NULL;
    error->text[0] = '\0';
    return STATUS_OK;
}
