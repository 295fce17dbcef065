#include "tools/membership.h"

#include "dht/discovery/rendezvous.h"

#define NETWORK_FILE "network"
#define AUTHORITY_FILE "authority"

void membership_free(struct membership *membership)
{
    invite_free(&membership->invite);
}

void membership_put_invite(struct buffer *out, const struct membership *membership)
{
    invite_encode(out, blob_bytes(membership->invite.signed_roster),
                  &membership->invite.access.seed);
}

static enum status save(const struct membership *membership, const struct home *home,
                        struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    put_u8(&body, (uint8_t)membership->stage);
    put_u8(&body, membership->local);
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
    if (status == STATUS_NO_MEMORY)
        return fail(error, status, "out of memory");
    return status == STATUS_OK ? status : home_fail_damaged(home, NETWORK_FILE, error);
}

static enum status load_authority(struct signer *authority, const struct home *home,
                                  struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    TRY(home_read(home, AUTHORITY_FILE, &body, error));
    struct secret seed CLEANUP(secret_wipe);
    struct reader in = reader_of(buffer_bytes(&body));
    get_fixed(&in, seed);
    if (reader_finish(&in) != STATUS_OK)
        return home_fail_damaged(home, AUTHORITY_FILE, error);
    signer_from_seed(authority, &seed);
    return STATUS_OK;
}

/* A key that an interrupted command left behind is used, not replaced. */
static enum status ensure_authority(struct signer *authority, const struct home *home,
                                    struct error *error)
{
    struct secret seed CLEANUP(secret_wipe);
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    secret_random(&seed);
    put_fixed(&body, seed);
    enum status status = home_create(home, AUTHORITY_FILE, &body, error);
    if (status != STATUS_OK && status != STATUS_EXISTS)
        return status;
    return load_authority(authority, home, error);
}

static enum status check_no_network(const struct home *home, struct error *error)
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
                             uint8_t n, struct error *error)
{
    *membership = (struct membership){.stage = STAGE_DRAFT};
    TRY(check_no_network(home, error));
    struct signer authority CLEANUP(signer_wipe) = {0};
    TRY(ensure_authority(&authority, home, error));
    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    signer_from_seed(&membership->invite.access, &seed);
    membership->invite.roster = (struct roster){.authority = authority.public_key,
                                                .k = k,
                                                .n = n,
                                                .access = membership->invite.access.public_key};
    return STATUS_OK;
}

enum status membership_sign(struct membership *membership, const struct home *home,
                            struct error *error)
{
    struct invite *invite = &membership->invite;
    struct signer authority CLEANUP(signer_wipe) = {0};
    enum status status = load_authority(&authority, home, error);
    if (status != STATUS_OK && status != STATUS_NOT_FOUND)
        return status;
    if (status != STATUS_OK || !public_key_equal(&authority.public_key, &invite->roster.authority))
        return fail(error, STATUS_DENIED,
                    "changing the roster needs this network's authority key; put it back at "
                    "%s/" AUTHORITY_FILE,
                    home->path);

    /* Nobody has seen a draft's numbers, so every network starts at 1. */
    invite->roster.number = membership->stage == STAGE_DRAFT ? 1 : invite->roster.number + 1;
    struct buffer encoded = {0};
    roster_encode(&encoded, &invite->roster, &authority);
    blob_drop(&invite->signed_roster);
    invite->signed_roster = blob_take(&encoded);
    if (!invite->signed_roster)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    return save(membership, home, error);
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
    return save(membership, home, error);
}

enum status membership_join(const struct home *home, struct bytes invite, struct error *error)
{
    struct membership joined CLEANUP(membership_free) = {.stage = STAGE_INVITED};
    enum status status = invite_decode(&joined.invite, invite);
    if (status != STATUS_OK)
        return fail(error, status, "the invite is not valid (%s); ask a member for a new one",
                    status_text(status));

    struct membership present CLEANUP(membership_free) = {0};
    status = membership_load(&present, home, error);
    if (status == STATUS_NOT_FOUND)
        return save(&joined, home, error);
    TRY(status);
    if (!public_key_equal(&present.invite.roster.authority, &joined.invite.roster.authority))
        return check_no_network(home, error);
    if (present.stage != STAGE_DRAFT && joined.invite.roster.number <= present.invite.roster.number)
        return STATUS_OK;
    joined.local = present.local;
    return save(&joined, home, error);
}
