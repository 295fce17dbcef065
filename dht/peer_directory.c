#include "dht/peer_directory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "dht/disk.h"
#include "dht/lineage.h"
#include "dht/log.h"

#define KEY_FILE "key"
#define INVITE_FILE "network" /* not "invite", where a user may well keep the token */
#define KEY_FILE_BYTES_MAX KIB
#define INVITE_FILE_BYTES_MAX (32 * MIB)

/* The kernel drops the lock with the process, however that ends. */
static enum status lock(int *fd, const char *directory, struct error *error)
{
    *fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*fd < 0 && errno == ENOENT)
        return fail(error, STATUS_NOT_FOUND, "there is no peer in %s; run 'krac peer init %s'",
                    directory, directory);
    if (*fd >= 0 && flock(*fd, LOCK_EX | LOCK_NB) == 0)
        return STATUS_OK;
    int number = errno;
    if (number == EWOULDBLOCK)
        return fail(error, STATUS_BUSY,
                    "another peer is running in %s; stop it, or use another directory", directory);
    return fail(error, disk_status(number), "cannot open %s: %s", directory, strerror(number));
}

/* The public half follows the seed, as a checksum. */
static enum status save_key(const char *directory, const struct signer *key, struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, KEY_FILE, error));
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    put_u8(&file, FORMAT_VERSION);
    put_fixed(&file, key->seed);
    put_fixed(&file, key->public_key);
    if (file.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    return disk_create(path, buffer_bytes(&file), error);
}

static enum status load_key(const char *directory, struct signer *key, struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, KEY_FILE, error));
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    enum status status = disk_read(path, KEY_FILE_BYTES_MAX, &file, error);
    if (status == STATUS_NOT_FOUND)
        return fail(error, status, "there is no peer in %s; run 'krac peer init %s'", directory,
                    directory);
    TRY(status);

    struct reader in = reader_of(buffer_bytes(&file));
    struct signer saved CLEANUP(signer_wipe) = {0};
    get_version(&in);
    get_fixed(&in, saved.seed);
    get_fixed(&in, saved.public_key);
    signer_from_seed(key, &saved.seed);
    reader_require(&in, public_key_equal(&key->public_key, &saved.public_key));
    status = reader_finish(&in);
    if (status == STATUS_NEWER_FORMAT)
        return fail(error, status, "%s was %s", path, status_text(status));
    if (status != STATUS_OK)
        return fail(error, status, "%s is damaged; restore it, or replace this peer with a new one",
                    path);
    return STATUS_OK;
}

/* The root of a fresh filesystem counts as empty. */
static bool is_empty(const char *directory)
{
    DIR *listing = opendir(directory);
    if (!listing)
        return false;
    bool empty = true;
    for (const struct dirent *file = readdir(listing); file && empty; file = readdir(listing))
        empty = strcmp(file->d_name, ".") == 0 || strcmp(file->d_name, "..") == 0 ||
                strcmp(file->d_name, "lost+found") == 0;
    (void)closedir(listing);
    return empty;
}

/* A slip such as 'krac peer init /srv' must not lock others out of their files. */
static enum status make_private(int fd, const char *directory, struct error *error)
{
    struct stat found;
    if (fstat(fd, &found) == 0 && (found.st_mode & 0777) == 0700)
        return STATUS_OK;
    if (!is_empty(directory))
        return fail(error, STATUS_NOT_EMPTY,
                    "%s holds other files and is not private; use a new directory, or chmod 700 it",
                    directory);
    if (fchmod(fd, 0700) != 0)
        return fail(error, STATUS_DENIED, "cannot make %s private: %s; use a directory of your own",
                    directory, strerror(errno));
    return STATUS_OK;
}

/* The key comes last, so that a key without a store always means a loss. */
static enum status create(const char *directory, struct signer *key, struct error *error)
{
    TRY(disk_make_directories(directory, error));
    int lock_fd CLEANUP(disk_close) = -1;
    TRY(lock(&lock_fd, directory, error));
    enum status status = load_key(directory, key, error);
    if (status != STATUS_NOT_FOUND) /* another process was quicker */
        return status;
    TRY(make_private(lock_fd, directory, error));

    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    signer_from_seed(key, &seed);
    status = disk_store_create(directory, &key->public_key, error);
    if (status == STATUS_EXISTS)
        return fail(error, status,
                    "%s has a peer's data but not its key; restore %s/" KEY_FILE
                    ", or use an empty directory",
                    directory, directory);
    TRY(status);
    return save_key(directory, key, error);
}

enum status peer_init(const char *directory, struct public_key *key, struct error *error)
{
    if (!directory[0])
        return fail(error, STATUS_INVALID, "the peer's directory has an empty name");
    struct signer signer CLEANUP(signer_wipe) = {0};
    enum status status = load_key(directory, &signer, error);
    if (status == STATUS_NOT_FOUND)
        status = create(directory, &signer, error);
    *key = signer.public_key;
    return status;
}

enum status peer_read_key(const char *directory, struct public_key *key, struct error *error)
{
    struct signer signer CLEANUP(signer_wipe) = {0};
    TRY(load_key(directory, &signer, error));
    *key = signer.public_key;
    return STATUS_OK;
}

static enum status open_store(struct peer_directory *directory, const struct peer_options *options,
                              struct error *error)
{
    const struct disk_store_limits limits = {.capacity_bytes = options->capacity_bytes};
    enum status status = disk_store_open(&directory->store, options->directory,
                                         &directory->key.public_key, &limits, error);
    if (status != STATUS_NOT_FOUND && status != STATUS_DAMAGED && status != STATUS_MALFORMED)
        return status;
    struct error cause = *error;
    status = disk_store_recreate(options->directory, &directory->key.public_key, error);
    if (status == STATUS_EXISTS)
        return fail(error, STATUS_DAMAGED,
                    "this peer has lost its store (%s); put the store back, or move store.db, "
                    "store.db-wal and blocks out of %s to rebuild it from the other peers",
                    cause.text, options->directory);
    TRY(status);
    log_line("this peer has lost its store (%s), and rebuilds it from the other peers", cause.text);
    return disk_store_open(&directory->store, options->directory, &directory->key.public_key,
                           &limits, error);
}

/* STATUS_NOT_FOUND if the peer has never joined. */
static enum status load_invite(const char *directory, struct invite *invite, struct buffer *file,
                               struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, INVITE_FILE, error));
    enum status status = disk_read(path, INVITE_FILE_BYTES_MAX, file, error);
    if (status == STATUS_NOT_FOUND)
        return fail(error, status, "the peer in %s has joined no network; pass --join INVITE",
                    directory);
    TRY(status);
    status = invite_decode(invite, buffer_bytes(file));
    if (status == STATUS_OK)
        return status;
    if (status == STATUS_NEWER_FORMAT)
        return fail(error, status, "%s was %s", path, status_text(status));
    return fail(error, STATUS_DAMAGED, "cannot use %s: %s; remove it and pass --join INVITE", path,
                status_text(status));
}

static enum status join(struct invite *kept, struct bytes kept_bytes,
                        const struct peer_options *options, struct error *error)
{
    struct invite offered CLEANUP(invite_free) = {0};
    enum status status = invite_decode(&offered, options->invite);
    if (status != STATUS_OK)
        return fail(error, status, "cannot use the invite: %s", status_text(status));
    if (kept_bytes.size && !public_key_equal(&offered.roster.authority, &kept->roster.authority))
        return fail(error, STATUS_DENIED,
                    "the peer in %s belongs to another network than this invite; leave out --join, "
                    "or make a new peer in another directory",
                    options->directory);
    if (kept_bytes.size && offered.roster.number < kept->roster.number) {
        log_line("keeping roster %" PRIu64 ": the invite has the older roster %" PRIu64,
                 kept->roster.number, offered.roster.number);
        return STATUS_OK;
    }
    if (kept_bytes.size && !roster_may_follow(&offered.roster, &kept->roster))
        return fail(error, STATUS_CONFLICT,
                    "the invite's roster does not follow from this peer's roster %" PRIu64
                    "; leave out --join",
                    kept->roster.number);
    if (!bytes_equal(kept_bytes, options->invite))
        TRY(peer_directory_keep(options->directory, &offered, error));
    invite_free(kept);
    *kept = offered;
    wipe(&offered, sizeof(offered));
    return STATUS_OK;
}

enum status peer_directory_open(struct peer_directory *directory,
                                const struct peer_options *options, struct error *error)
{
    *directory = (struct peer_directory){.lock_fd = -1};
    TRY(lock(&directory->lock_fd, options->directory, error));
    TRY(load_key(options->directory, &directory->key, error));
    /* Nothing is written until both are known to be of this release. */
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    enum status status = load_invite(options->directory, &directory->invite, &file, error);
    TRY(status == STATUS_NOT_FOUND && options->invite.size ? STATUS_OK : status);
    TRY(open_store(directory, options, error));
    return options->invite.size ? join(&directory->invite, buffer_bytes(&file), options, error)
                                : STATUS_OK;
}

enum status peer_directory_keep(const char *directory, const struct invite *invite,
                                struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, directory, INVITE_FILE, error));
    struct buffer file CLEANUP(buffer_free) = {.secret = true};
    invite_encode(&file, blob_bytes(invite->signed_roster), &invite->access.seed);
    if (file.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    return disk_write(path, buffer_bytes(&file), error);
}

void peer_directory_close(struct peer_directory *directory)
{
    disk_store_close(&directory->store);
    invite_free(&directory->invite);
    signer_wipe(&directory->key);
    disk_close(&directory->lock_fd);
}
