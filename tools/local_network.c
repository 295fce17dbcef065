#include "tools/local_network.h"

#include <arpa/inet.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/net/address.h"
#include "dht/peer.h"
#include "tools/network/authority.h"
#include "tools/output.h"
#include "tools/supervisor.h"
#include "tools/user.h"

#define PORT_FIRST 10000
#define PORT_COUNT (65536 - PORT_FIRST)
#define PORT_ATTEMPTS 1000

/* Whether the kernel may hand this port to an outgoing connection while the peers are stopped. */
static bool port_is_ephemeral(unsigned long port)
{
    unsigned long first = 32768;
    unsigned long last = 60999;
    struct buffer range CLEANUP(buffer_free) = {0};
    struct error ignored;
    enum status status = disk_read("/proc/sys/net/ipv4/ip_local_port_range", 64, &range, &ignored);
    put_u8(&range, '\0');
    if (status == STATUS_OK && !range.failed) {
        char *rest;
        first = strtoul((const char *)range.data, &rest, 10);
        last = strtoul(rest, NULL, 10);
    }
    return port >= first && port <= last;
}

static bool port_is_free(unsigned long port)
{
    const int on = 1;
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int probe CLEANUP(disk_close) = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return probe >= 0 && setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
           bind(probe, (const struct sockaddr *)&address, sizeof(address)) == 0;
}

static bool address_is_listed(const struct roster *roster, const char *address)
{
    for (uint32_t i = 0; i < roster->peer_count; i++)
        if (strcmp(roster->peers[i].address, address) == 0)
            return true;
    return false;
}

static enum status choose_address(char address[ADDRESS_TEXT_SIZE], const struct roster *roster,
                                  struct error *error)
{
    for (unsigned attempt = 0; attempt < PORT_ATTEMPTS; attempt++) {
        unsigned long port = PORT_FIRST + (unsigned long)(random_u64() % PORT_COUNT);
        /* Some machines make every port ephemeral, so in the end take any. */
        if (attempt < PORT_ATTEMPTS / 2 && port_is_ephemeral(port))
            continue;
        (void)snprintf(address, ADDRESS_TEXT_SIZE, "127.0.0.1:%lu", port);
        if (port_is_free(port) && !address_is_listed(roster, address))
            return STATUS_OK;
    }
    return fail(error, STATUS_IO,
                "cannot listen on any port of 127.0.0.1; check that the loopback interface is up");
}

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

static enum status ensure_identity(const struct home *home, struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    enum status status = user_load(&user, home, error);
    if (status != STATUS_NOT_FOUND)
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
        TRY(choose_address(address, roster, error));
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
    TRY(ensure_identity(home, error));
    enum status status = membership_load(&membership, home, error);
    TRY(status == STATUS_NOT_FOUND ? create_network(&membership, home, error) : status);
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
        if (port_is_free(strtoul(address.port, NULL, 10)))
            continue;
        if (membership->stage == STAGE_INVITED)
            return fail(error, STATUS_BUSY,
                        "port %s is in use, and your invites name it for peer %s; stop the program "
                        "that 'ss -ltnp sport = :%s' shows",
                        address.port, peer->name, address.port);
        char chosen[ADDRESS_TEXT_SIZE] = "";
        TRY(choose_address(chosen, roster, error));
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
