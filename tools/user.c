#include "tools/user.h"

#include <ctype.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "tools/people/identity_file.h"
#include "tools/people/passphrase.h"
#include "tools/text.h"

#define IDENTITY_FILE "identity"
#define PROMPTS_MAX 3

static pthread_mutex_t remembered_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct {
    bool is_set;
    struct user user;
    struct identity_lock lock;
} remembered;

void user_wipe(struct user *user)
{
    wipe(user, sizeof(*user));
}

static bool name_valid(const char *name)
{
    struct bytes rest = bytes_of_text(name);
    if (rest.size > USER_NAME_MAX || name[0] == '-' || strspn(name, "0123456789") == rest.size)
        return false;
    while (rest.size > 0) {
        uint32_t character;
        if (!text_next(&rest, &character) || !text_printable(character))
            return false;
        if (character <= 0xa0 && !isalnum((int)character) && !strchr("._-@+", (int)character))
            return false;
    }
    return true;
}

enum status user_check_name(const char *name, struct error *error)
{
    if (name_valid(name))
        return STATUS_OK;
    return fail(error, STATUS_INVALID,
                "'%.80s' cannot be a name; start with a letter, and use up to %d letters, digits "
                "and . _ - @ +",
                name, USER_NAME_MAX);
}

void user_get_name(struct reader *in, char name[USER_NAME_MAX + 1])
{
    struct bytes stored = get_bytes(in, USER_NAME_MAX);
    memset(name, 0, USER_NAME_MAX + 1);
    if (stored.size > 0)
        memcpy(name, stored.data, stored.size);
    reader_require(in, strlen(name) == stored.size && name_valid(name));
}

void user_put(struct buffer *out, const struct user *user)
{
    put_fixed(out, user->identity.signer.seed);
    put_bytes(out, bytes_of_text(user->name));
}

void user_get(struct reader *in, struct user *user)
{
    struct secret seed CLEANUP(secret_wipe);
    get_fixed(in, seed);
    identity_from_seed(&user->identity, &seed);
    user_get_name(in, user->name);
}

enum status user_generate(struct user *user, const char *name, struct error *error)
{
    TRY(user_check_name(name, error));
    struct secret seed CLEANUP(secret_wipe);
    secret_random(&seed);
    identity_from_seed(&user->identity, &seed);
    memcpy(user->name, name, strlen(name) + 1);
    return STATUS_OK;
}

static void forget(void)
{
    wipe(&remembered, sizeof(remembered));
}

/* Lets this user, with this lock, stand in for the passphrase for the rest of the process. */
static void remember(const struct user *user, const struct identity_lock *lock)
{
    pthread_mutex_lock(&remembered_mutex);
    if (!remembered.is_set)
        (void)atexit(forget);
    remembered.is_set = true;
    remembered.user = *user;
    remembered.lock = *lock;
    pthread_mutex_unlock(&remembered_mutex);
}

void user_recall_lock(struct identity_lock *lock)
{
    pthread_mutex_lock(&remembered_mutex);
    *lock = remembered.lock;
    pthread_mutex_unlock(&remembered_mutex);
}

static bool recall(struct user *user, const struct public_key *key)
{
    pthread_mutex_lock(&remembered_mutex);
    bool found =
        remembered.is_set && public_key_equal(&remembered.user.identity.signer.public_key, key);
    if (found)
        *user = remembered.user;
    pthread_mutex_unlock(&remembered_mutex);
    return found;
}

enum status user_peek(struct identity_file *file, const struct home *home, struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    enum status status = home_read(home, IDENTITY_FILE, &body, error);
    if (status == STATUS_NOT_FOUND)
        return fail(error, status,
                    "there is no identity in %s; make one with 'krac id new NAME', or restore "
                    "yours with 'krac id import'",
                    home->path);
    TRY(status);
    if (identity_file_read(file, buffer_bytes(&body)) != STATUS_OK)
        return home_fail_damaged(home, IDENTITY_FILE, error);
    return STATUS_OK;
}

static enum status unlock(struct user *user, struct identity_file *file, struct error *error)
{
    struct passphrase_source source = passphrase_source_of_environment();
    for (unsigned attempt = 1;; attempt++) {
        struct buffer passphrase CLEANUP(buffer_free) = {.secret = true};
        TRY(passphrase_read(&passphrase, source, file->name,
                            attempt > 1 ? PASSPHRASE_RETRY : PASSPHRASE_CURRENT, error));
        TRY(identity_lock_derive(&file->lock, buffer_bytes(&passphrase), error));
        if (identity_file_open(user, file))
            return STATUS_OK;
        if (attempt == PROMPTS_MAX || !passphrase_source_is_terminal(source))
            return fail(error, STATUS_DENIED,
                        "wrong passphrase for %s; if it is lost, set another with 'krac id "
                        "passphrase --recovery KEY'",
                        file->name);
    }
}

enum status user_load(struct user *user, const struct home *home, struct error *error)
{
    struct identity_file file CLEANUP(identity_file_wipe) = {0};
    TRY(user_peek(&file, home, error));
    if (file.lock.is_set && recall(user, &file.key))
        return STATUS_OK;
    if (file.lock.is_set)
        TRY(unlock(user, &file, error));
    else if (!identity_file_open(user, &file))
        return home_fail_damaged(home, IDENTITY_FILE, error);
    /* Even without a passphrase: one may be set while a mount runs. */
    remember(user, &file.lock);
    return STATUS_OK;
}

enum status user_check_current(const struct user *user, const struct home *home,
                               struct error *error)
{
    struct identity_file file CLEANUP(identity_file_wipe) = {0};
    TRY(user_peek(&file, home, error));
    if (!public_key_equal(&file.key, &user->identity.signer.public_key))
        return fail(error, STATUS_CONFLICT, "%s has a new identity now; run this again",
                    home->path);
    return STATUS_OK;
}

enum status user_save_locked(const struct user *user, const struct identity_lock *lock,
                             const struct home *home, struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    identity_file_write(&body, user, lock);
    enum status status = home_create(home, IDENTITY_FILE, &body, error);
    if (status == STATUS_OK)
        remember(user, lock);
    if (status != STATUS_EXISTS)
        return status == STATUS_OK && lock->is_set ? home_reseal(home, true, error) : status;
    struct identity_file present CLEANUP(identity_file_wipe) = {0};
    TRY(user_peek(&present, home, error));
    if (!public_key_equal(&present.key, &user->identity.signer.public_key))
        return fail(error, STATUS_EXISTS,
                    "%s holds the identity %s already, whose files would be lost with it; set "
                    "KRAC_HOME to another directory for a second one",
                    home->path, present.name);
    return lock->is_set ? user_replace(user, lock, home, error) : STATUS_OK;
}

enum status user_save(const struct user *user, const struct home *home, struct error *error)
{
    struct passphrase_source source = passphrase_source_of_environment();
    struct identity_lock lock CLEANUP(identity_lock_wipe) = {0};
    if (!passphrase_source_is_terminal(source))
        TRY(passphrase_new_lock(&lock, source, user->name, error));
    return user_save_locked(user, &lock, home, error);
}

/* At every step each file can be read, with the identity file as it then is. */
enum status user_replace(const struct user *user, const struct identity_lock *lock,
                         const struct home *home, struct error *error)
{
    if (user_check_current(user, home, error) == STATUS_OK)
        remember(user, lock);
    else
        TRY(home_reseal(home, false, error));
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    identity_file_write(&body, user, lock);
    TRY(home_write(home, IDENTITY_FILE, &body, error));
    remember(user, lock);
    return home_reseal(home, lock->is_set, error);
}
