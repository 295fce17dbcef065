#include "tools/network/authority.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"
#include "tools/membership.h"
#include "tools/output.h"

#define AUTHORITY_FILE "authority"

static enum status load(struct signer *authority, const struct home *home, struct error *error)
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

/* Never replaces a key: it gives the one that the home has in the end. */
static enum status keep(struct signer *kept, const struct secret *seed, const struct home *home,
                        struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    put_fixed(&body, *seed);
    enum status status = home_create(home, AUTHORITY_FILE, &body, error);
    return status == STATUS_OK || status == STATUS_EXISTS ? load(kept, home, error) : status;
}

enum status authority_ensure(struct signer *authority, const struct home *home, struct error *error)
{
    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    return keep(authority, &seed, home, error);
}

static enum status read_token(struct signer *authority, const char *token, struct error *error)
{
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(token_read(&payload, TOKEN_AUTHORITY_KEY, token, error));
    token_conceal(token);
    struct secret seed CLEANUP(secret_wipe);
    struct reader in = reader_of(buffer_bytes(&payload));
    get_version(&in);
    get_fixed(&in, seed);
    if (reader_finish(&in) != STATUS_OK)
        return fail(error, STATUS_MALFORMED, "that is not a valid authority key");
    signer_from_seed(authority, &seed);
    return STATUS_OK;
}

enum status authority_find(struct signer *authority, const struct home *home, const char *token,
                           const struct roster *roster, struct error *error)
{
    enum status status = token ? read_token(authority, token, error) : load(authority, home, error);
    if (status == STATUS_OK && public_key_equal(&authority->public_key, &roster->authority))
        return STATUS_OK;
    if (token && status == STATUS_OK)
        return fail(error, STATUS_DENIED, "that is the authority key of another network");
    if (token || (status != STATUS_OK && status != STATUS_NOT_FOUND))
        return status;
    return fail(error, STATUS_DENIED,
                "this needs the network's authority key, which %s lacks; pass --authority FILE, "
                "or run 'krac authority import FILE'",
                home->path);
}

static enum status find_own(struct signer *authority, struct home *home, const char *token,
                            struct error *error)
{
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(home, error));
    TRY(membership_load(&membership, home, error));
    return authority_find(authority, home, token, &membership.invite.roster, error);
}

enum status authority_export(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    struct home home;
    struct signer authority CLEANUP(signer_wipe) = {0};
    TRY(find_own(&authority, &home, NULL, error));
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    put_u8(&payload, FORMAT_VERSION);
    put_fixed(&payload, authority.seed);
    if (payload.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    return token_print(TOKEN_AUTHORITY_KEY, buffer_bytes(&payload), error);
}

enum status authority_import(const struct arguments *arguments, struct error *error)
{
    struct home home;
    struct signer given CLEANUP(signer_wipe) = {0};
    struct signer kept CLEANUP(signer_wipe) = {0};
    int lock CLEANUP(disk_close) = -1;
    TRY(find_own(&given, &home, arguments->operands[0], error));
    TRY(home_lock(&home, &lock, error));
    TRY(keep(&kept, &given.seed, &home, error));
    if (public_key_equal(&kept.public_key, &given.public_key))
        return STATUS_OK;
    return fail(error, STATUS_EXISTS,
                "%s/" AUTHORITY_FILE " holds another network's key; move it away first", home.path);
}

enum status authority_forget(const struct arguments *arguments, struct error *error)
{
    struct home home;
    struct signer given CLEANUP(signer_wipe) = {0};
    struct signer kept CLEANUP(signer_wipe) = {0};
    int lock CLEANUP(disk_close) = -1;
    TRY(find_own(&given, &home, arguments->operands[0], error));
    TRY(home_lock(&home, &lock, error));
    enum status status = load(&kept, &home, error);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK : status;
    if (!public_key_equal(&kept.public_key, &given.public_key))
        return fail(error, STATUS_DENIED,
                    "%s/" AUTHORITY_FILE " holds another network's key, and stays", home.path);
    char path[PATH_MAX];
    TRY(disk_path(path, home.path, AUTHORITY_FILE, error));
    if (unlink(path) != 0)
        return fail(error, STATUS_IO, "cannot remove %s: %s", path, strerror(errno));
    return disk_sync_parent(path, error);
}
