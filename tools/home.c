#include "tools/home.h"

#include <errno.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "acl/crypto.h"
#include "dht/disk.h"
#include "dht/limits.h"
#include "tools/lock.h"
#include "tools/people/identity_file.h"

#define FILE_SIZE_MAX (64 * MIB)
#define LOCK_PATIENCE_MS 60000 /* the holder may be stopping and starting local peers */
#define SEALED_TAG "sealed"    /* in place of the file's name, in its checksum */

static const char *const secret_files[] = {HOME_AUTHORITY_FILE, HOME_CONTACTS_FILE};

enum status home_at(struct home *home, const char *path, struct error *error)
{
    char directory[PATH_MAX];
    if (path[0] == '/')
        return disk_path(home->path, "", path + 1, error);
    if (!getcwd(directory, sizeof(directory)))
        return fail(error, STATUS_IO,
                    "cannot find the current directory: %s; set KRAC_HOME to an absolute path",
                    strerror(errno));
    return disk_path(home->path, directory, path, error);
}

enum status home_locate(struct home *home, struct error *error)
{
    const char *chosen = getenv("KRAC_HOME");
    if (chosen && chosen[0])
        return home_at(home, chosen, error);
    /* The XDG specification says to ignore a relative path. */
    const char *data = getenv("XDG_DATA_HOME");
    if (data && data[0] == '/')
        return disk_path(home->path, data, "krac", error);
    const char *base = getenv("HOME");
    if (!base || base[0] != '/') {
        const struct passwd *account = getpwuid(getuid());
        base = account ? account->pw_dir : NULL;
    }
    if (!base || base[0] != '/')
        return fail(error, STATUS_IO, "you have no home directory; set KRAC_HOME to a directory");
    return disk_path(home->path, base, ".local/share/krac", error);
}

enum status home_lock(const struct home *home, int *lock, struct error *error)
{
    enum status status = disk_make_directories(home->path, error);
    if (status == STATUS_OK)
        status = lock_take(lock, home->path, "lock", LOCK_EX, LOCK_PATIENCE_MS, error);
    if (status == STATUS_OK || status == STATUS_BUSY)
        return status;
    return fail(error, status, "%s; set KRAC_HOME to a directory that you can write", error->text);
}

enum status home_fail_unreadable(const struct home *home, const char *name, enum status cause,
                                 struct error *error)
{
    if (cause == STATUS_NO_MEMORY)
        return fail(error, cause, "out of memory");
    if (cause == STATUS_NEWER_FORMAT)
        return fail(error, cause, "%s/%s was written by a newer release; upgrade krac", home->path,
                    name);
    return home_fail_damaged(home, name, error);
}

enum status home_fail_damaged(const struct home *home, const char *name, struct error *error)
{
    return fail(error, STATUS_DAMAGED,
                "%s/%s is damaged; restore it from a backup, or move it away and set it up again",
                home->path, name);
}

static bool is_secret(const char *name)
{
    for (size_t i = 0; i < COUNT(secret_files); i++)
        if (strcmp(name, secret_files[i]) == 0)
            return true;
    return false;
}

/* From the seed, not the passphrase, so that the recovery key opens these files too. */
static enum status sealing_key(struct secret *key, const struct home *home, struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    enum status status = user_load(&user, home, error);
    if (status != STATUS_OK) /* to a caller, STATUS_NOT_FOUND would mean that its file is absent */
        return status == STATUS_NOT_FOUND ? STATUS_DENIED : status;
    secret_derive(key, &user.identity.signer.seed, "krac home files", (struct bytes){0});
    return STATUS_OK;
}

static enum status unseal(struct buffer *body, const struct home *home, const char *name,
                          struct bytes sealed, struct error *error)
{
    struct secret key CLEANUP(secret_wipe) = {0};
    TRY(sealing_key(&key, home, error));
    if (cipher_open(body, &key, bytes_of_text(name), sealed) != STATUS_OK)
        return fail(
            error, STATUS_DENIED,
            "%s/%s is sealed for another identity; put that one back, or move the file away",
            home->path, name);
    return STATUS_OK;
}

enum status home_read(const struct home *home, const char *name, struct buffer *body,
                      struct error *error)
{
    char path[PATH_MAX];
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    TRY(disk_path(path, home->path, name, error));
    TRY(disk_read(path, FILE_SIZE_MAX, &file, error));

    struct reader in = reader_of(buffer_bytes(&file));
    get_version(&in);
    struct bytes stored = get_bytes(&in, FILE_SIZE_MAX);
    struct hash checksum;
    get_fixed(&in, checksum);
    if (reader_finish(&in) != STATUS_OK)
        return home_fail_unreadable(home, name, in.status, error);
    struct hash expected = hash_tagged(SEALED_TAG, stored);
    if (is_secret(name) && hash_equal(&checksum, &expected))
        return unseal(body, home, name, stored, error);
    expected = hash_tagged(name, stored);
    if (!hash_equal(&checksum, &expected))
        return home_fail_damaged(home, name, error);
    put_raw(body, stored.data, stored.size);
    return body->failed ? fail(error, STATUS_NO_MEMORY, "out of memory") : STATUS_OK;
}

static enum status store(const struct home *home, const char *name, const struct buffer *body,
                         bool seals, bool replace, struct error *error)
{
    char path[PATH_MAX];
    struct buffer sealed CLEANUP(buffer_free) = {0};
    struct secret key CLEANUP(secret_wipe) = {0};
    if (seals) {
        TRY(sealing_key(&key, home, error));
        cipher_seal(&sealed, &key, bytes_of_text(name), buffer_bytes(body));
    }
    struct bytes stored = buffer_bytes(seals ? &sealed : body);
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    struct hash checksum = hash_tagged(seals ? SEALED_TAG : name, stored);
    put_u8(&file, FORMAT_VERSION);
    put_bytes(&file, stored);
    put_fixed(&file, checksum);
    if (body->failed || sealed.failed || file.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    TRY(disk_path(path, home->path, name, error));
    return (replace ? disk_write : disk_create)(path, buffer_bytes(&file), error);
}

static enum status save(const struct home *home, const char *name, const struct buffer *body,
                        bool replace, struct error *error)
{
    struct identity_file identity CLEANUP(identity_file_wipe) = {0};
    enum status status = is_secret(name) ? user_peek(&identity, home, error) : STATUS_OK;
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    return store(home, name, body, identity.lock.is_set, replace, error);
}

enum status home_reseal(const struct home *home, bool sealed, struct error *error)
{
    for (size_t i = 0; i < COUNT(secret_files); i++) {
        struct buffer body CLEANUP(buffer_free) = {.secret = true};
        enum status status = home_read(home, secret_files[i], &body, error);
        if (status == STATUS_NOT_FOUND)
            continue;
        TRY(status);
        TRY(store(home, secret_files[i], &body, sealed, true, error));
    }
    return STATUS_OK;
}

enum status home_write(const struct home *home, const char *name, const struct buffer *body,
                       struct error *error)
{
    return save(home, name, body, true, error);
}

enum status home_create(const struct home *home, const char *name, const struct buffer *body,
                        struct error *error)
{
    return save(home, name, body, false, error);
}
