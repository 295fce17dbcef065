#include "tools/membership.h"

#include <stdlib.h>

#include "dht/discovery/rendezvous.h"
#include "dht/disk.h"
#include "tools/local_network.h"
#include "tools/network/authority.h"
#include "tools/output.h"

#define NETWORK_FILE "network"

void membership_free(struct membership *membership)
{
    invite_free(&membership->invite);
}

void membership_put_invite(struct buffer *out, const struct membership *membership)
{
    invite_encode(out, blob_bytes(membership->invite.signed_roster),
                  &membership->invite.access.seed);
}

enum status membership_save(const struct membership *membership, const struct home *home,
                            struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    put_u8(&body, (uint8_t)membership->stage);
    put_u8(&body, membership->local && local_peers_remain(home, &membership->invite.roster));
    put_fixed(&body, membership->invite.access.seed);
    put_bytes(&body, blob_bytes(membership->invite.signed_roster));
    return home_write(home, NETWORK_FILE, &body, error);
}

static enum status parse(struct membership *membership, struct bytes body)
{
    struct invite *invite = &membership->invite;
    struct secret seed CLEANUP(secret_wipe);
    struct reader in = reader_of(body);
    uint8_t stage = get_u8(&in);
    reader_require(&in, stage <= STAGE_INVITED);
    membership->stage = (enum membership_stage)stage;
    membership->local = get_bool(&in);
    get_fixed(&in, seed);
    struct bytes signed_roster = get_bytes(&in, body.size);
    TRY(reader_finish(&in));
    TRY(roster_decode(&invite->roster, signed_roster));
    signer_from_seed(&invite->access, &seed);
    invite->signed_roster = blob_copy(signed_roster);
    return invite->signed_roster ? STATUS_OK : STATUS_NO_MEMORY;
}

enum status membership_load(struct membership *membership, const struct home *home,
                            struct error *error)
{
    *membership = (struct membership){0};
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    enum status status = home_read(home, NETWORK_FILE, &body, error);
    if (status == STATUS_NOT_FOUND)
        return fail(error, status,
                    "there is no network in %s; join one with 'krac net join INVITE', or make one "
                    "with 'krac net create'",
                    home->path);
    TRY(status);
    status = parse(membership, buffer_bytes(&body));
    return status == STATUS_OK ? status : home_fail_unreadable(home, NETWORK_FILE, status, error);
}

enum status membership_check_none(const struct home *home, struct error *error)
{
    struct membership present CLEANUP(membership_free) = {0};
    enum status status = membership_load(&present, home, error);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK : status;
    if (present.stage == STAGE_DRAFT)
        return fail(error, STATUS_EXISTS,
                    "you are drafting a network already; finish it with 'krac net add', or delete "
                    "%s/" NETWORK_FILE " to give it up",
                    home->path);
    return fail(error, STATUS_EXISTS,
                "%s belongs to a network already; set KRAC_HOME to another directory for a second "
                "one",
                home->path);
}

enum status membership_draft(struct membership *membership, const struct home *home, uint8_t k,
                             uint8_t n, struct signer *authority, struct error *error)
{
    *membership = (struct membership){.stage = STAGE_DRAFT};
    TRY(membership_check_none(home, error));
    TRY(authority_ensure(authority, home, error));
    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    signer_from_seed(&membership->invite.access, &seed);
    membership->invite.roster = (struct roster){.authority = authority->public_key,
                                                .k = k,
                                                .n = n,
                                                .access = membership->invite.access.public_key};
    return STATUS_OK;
}

enum status membership_sign(struct membership *membership, const struct home *home,
                            const struct signer *authority, struct error *error)
{
    struct invite *invite = &membership->invite;
    if (membership->stage != STAGE_DRAFT)
        TRY(roster_check_findable(&invite->roster, error));
    /* Another command may have invited someone since this one loaded the file. */
    struct membership present CLEANUP(membership_free) = {0};
    if (membership_load(&present, home, error) == STATUS_OK && present.stage > membership->stage) {
        if (!membership->local)
            return fail(error, STATUS_CONFLICT, "the network came into use meanwhile; try again");
        membership->stage = present.stage;
    }

    /* Nobody has seen a draft's numbers, so every network starts at 1. */
    invite->roster.number = membership->stage == STAGE_DRAFT ? 1 : invite->roster.number + 1;
    struct buffer encoded = {0};
    roster_encode(&encoded, &invite->roster, authority);
    blob_drop(&invite->signed_roster);
    invite->signed_roster = blob_take(&encoded);
    if (!invite->signed_roster)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    if (blob_bytes(invite->signed_roster).size > ROSTER_SIZE_MAX)
        return fail(error, STATUS_TOO_LARGE,
                    "the roster would take more than %zu bytes; use shorter names and addresses",
                    ROSTER_SIZE_MAX);
    return membership_save(membership, home, error);
}

enum status membership_advance(struct membership *membership, const struct home *home,
                               enum membership_stage stage, struct error *error)
{
    const struct roster *roster = &membership->invite.roster;
    if (roster->peer_count < roster->n)
        return fail(error, STATUS_NO_QUORUM,
                    "too few peers: the network has %u and needs %u; add %u more with "
                    "'krac net add NAME PEERKEY HOST:PORT'",
                    roster->peer_count, roster->n, roster->n - roster->peer_count);
    if (membership->stage >= stage)
        return STATUS_OK;
    TRY(roster_check_findable(roster, error));
    membership->stage = stage;
    return membership_save(membership, home, error);
}

enum status membership_keep(const struct home *home, const struct invite *invite,
                            struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct membership present CLEANUP(membership_free) = {0};
    TRY(home_lock(home, &lock, error));
    TRY(membership_load(&present, home, error));
    if (!public_key_equal(&present.invite.roster.authority, &invite->roster.authority) ||
        invite->roster.number <= present.invite.roster.number)
        return STATUS_OK;
    struct membership later = {*invite, STAGE_INVITED, present.local};
    enum status status = membership_save(&later, home, error);
    signer_wipe(&later.invite.access);
    return status;
}

struct home_keeper {
    struct invite_keeper keeper;
    struct home home;
};

static void keeper_save(const struct invite_keeper *keeper, const struct invite *invite)
{
    struct error error;
    if (membership_keep(&((const struct home_keeper *)keeper)->home, invite, &error) != STATUS_OK)
        output_note("cannot keep the new roster: %s", error.text);
}

static enum status keeper_load(const struct invite_keeper *keeper, struct invite *invite)
{
    struct error error;
    struct membership membership;
    enum status status =
        membership_load(&membership, &((const struct home_keeper *)keeper)->home, &error);
    *invite = membership.invite;
    signer_wipe(&membership.invite.access);
    return status;
}

struct invite_keeper *membership_keeper(const struct home *home)
{
    struct home_keeper *made = malloc(sizeof(*made));
    if (!made)
        return NULL;
    *made = (struct home_keeper){{keeper_save, keeper_load}, *home};
    return &made->keeper;
}
