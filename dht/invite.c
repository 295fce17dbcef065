/* An invite is the seed of the access key, followed by the signed roster. */
#include <stdlib.h>

#include "dht/roster.h"

void invite_free(struct invite *invite)
{
    roster_free(&invite->roster);
    blob_drop(&invite->signed_roster);
    signer_wipe(&invite->access);
    free(invite->keeper);
    invite->keeper = NULL;
}

void invite_encode(struct buffer *out, struct bytes signed_roster, const struct secret *access_seed)
{
    put_u8(out, FORMAT_VERSION);
    put_fixed(out, *access_seed);
    put_bytes(out, signed_roster);
}

static enum status parse(struct invite *invite, struct bytes encoded)
{
    struct secret seed CLEANUP(secret_wipe);
    struct reader in = reader_of(encoded);
    get_version(&in);
    get_fixed(&in, seed);
    struct bytes signed_roster = get_bytes(&in, encoded.size);
    TRY(reader_finish(&in));

    TRY(roster_decode(&invite->roster, signed_roster));
    if (invite->roster.peer_count < invite->roster.n)
        return STATUS_MALFORMED;
    signer_from_seed(&invite->access, &seed);
    if (!public_key_equal(&invite->access.public_key, &invite->roster.access))
        return STATUS_FORGED;
    invite->signed_roster = blob_copy(signed_roster);
    return invite->signed_roster ? STATUS_OK : STATUS_NO_MEMORY;
}

enum status invite_decode(struct invite *invite, struct bytes encoded)
{
    *invite = (struct invite){0};
    enum status status = parse(invite, encoded);
    if (status != STATUS_OK)
        invite_free(invite);
    return status;
}

static enum status succeed(struct invite *next, const struct invite *present,
                           struct bytes signed_roster, const struct secret *access_seed)
{
    if (bytes_equal(signed_roster, blob_bytes(present->signed_roster)))
        return STATUS_EXISTS;
    TRY(roster_decode(&next->roster, signed_roster));
    if (!public_key_equal(&next->roster.authority, &present->roster.authority))
        return STATUS_FORGED;
    if (next->roster.number <= present->roster.number)
        return STATUS_EXISTS;
    if (next->roster.peer_count < next->roster.n)
        return STATUS_MALFORMED;
    next->access = present->access;
    if (access_seed && !public_key_equal(&next->access.public_key, &next->roster.access))
        signer_from_seed(&next->access, access_seed);
    if (!public_key_equal(&next->access.public_key, &next->roster.access))
        return STATUS_DENIED;
    next->signed_roster = blob_copy(signed_roster);
    return next->signed_roster ? STATUS_OK : STATUS_NO_MEMORY;
}

enum status invite_succeed(struct invite *next, const struct invite *present,
                           struct bytes signed_roster, const struct secret *access_seed)
{
    *next = (struct invite){0};
    enum status status = succeed(next, present, signed_roster, access_seed);
    if (status != STATUS_OK)
        invite_free(next);
    return status;
}

struct invite invite_for_dialling(const struct invite *invite, const struct signer *key)
{
    struct invite copy = *invite;
    copy.roster.peer_count = roster_active_count(&invite->roster);
    copy.roster.leaving_count =
        invite->roster.peer_count + invite->roster.leaving_count - copy.roster.peer_count;
    copy.access = *key;
    return copy;
}
