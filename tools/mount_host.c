#include "tools/mount_host.h"

#include <stdio.h>
#include <syslog.h>

#include "tools/output.h"
#include "tools/people/contact_sync.h"
#include "tools/text.h"

/* Holds the lock. A file that cannot be read leaves the contacts as they were. */
static const struct contacts *current_contacts(struct mount_host *host, uint64_t max_age_ms)
{
    struct workspace *workspace = host->workspace;
    uint64_t now_ms = clock_now_ms();
    if (now_ms - host->loaded_ms < max_age_ms)
        return &workspace->contacts;
    host->loaded_ms = now_ms;
    struct contacts fresh CLEANUP(contacts_free) = {0};
    struct error ignored;
    if (contacts_load(&fresh, &workspace->home, &workspace->user, &ignored) == STATUS_OK) {
        struct contacts stale = workspace->contacts;
        workspace->contacts = fresh;
        fresh = stale;
    }
    return &workspace->contacts;
}

/* To show an id, which must not wait for the network. */
static const struct contacts *lock_recent(struct mount_host *host)
{
    contact_watch_use(&host->watch, 0);
    pthread_mutex_lock(&host->lock);
    return current_contacts(host, CACHE_TRUST_MS);
}

/* To decide who gets keys, which must not go by a stale list. */
static const struct contacts *lock_fresh(struct mount_host *host)
{
    contact_watch_use(&host->watch, CONTACT_SYNC_PATIENCE_MS);
    pthread_mutex_lock(&host->lock);
    return current_contacts(host, 0);
}

static uint32_t uid_of(void *context, const struct public_key *user)
{
    struct mount_host *host = context;
    const struct contact *contact = contacts_by_key(lock_recent(host), user);
    uint32_t uid = contact ? contact->uid : identity_default_uid(user);
    pthread_mutex_unlock(&host->lock);
    return uid;
}

static bool user_of(void *context, uint32_t uid, struct public_key *user)
{
    struct mount_host *host = context;
    const struct contact *contact = contacts_by_uid(lock_fresh(host), uid);
    if (contact)
        *user = contact->key;
    pthread_mutex_unlock(&host->lock);
    return contact != NULL;
}

static uint32_t gid_of(void *context, const struct public_key *group)
{
    struct mount_host *host = context;
    uint32_t gid = contacts_gid_of(lock_recent(host), group);
    pthread_mutex_unlock(&host->lock);
    return gid;
}

static bool group_of(void *context, uint32_t gid, struct public_key *group)
{
    struct mount_host *host = context;
    const struct contact *found = contacts_group_by_gid(lock_fresh(host), gid);
    if (found)
        *group = found->key;
    pthread_mutex_unlock(&host->lock);
    return found != NULL;
}

static void report(const char *before, const char *name, const char *after, const char *cause)
{
    output_note("%s%s%s: %s", before, name, after, cause);
    struct buffer escaped CLEANUP(buffer_free) = {0};
    text_escape(&escaped, name);
    put_u8(&escaped, 0);
    syslog(LOG_USER | LOG_ERR, "%s%s%s: %s", before,
           escaped.failed ? "a file" : (char *)escaped.data, after, cause);
}

static void report_left_open(void *context, const char *path, const char *cause)
{
    (void)context;
    report("", path, " stays open", cause);
}

static void report_loss(void *context, const char *name, enum status cause, enum status keeping)
{
    (void)context;
    char text[256];
    if (keeping == STATUS_OK)
        (void)snprintf(text, sizeof(text), "%s. They are set aside: run 'krac sync --export'",
                       status_text(cause));
    else if (keeping == STATUS_NOT_FOUND)
        (void)snprintf(text, sizeof(text), "%s", status_text(cause));
    else
        (void)snprintf(text, sizeof(text), "%s. Nor could they be set aside: %s",
                       status_text(cause),
                       keeping == STATUS_TOO_LARGE  ? "too much is already; see 'krac sync'"
                       : keeping == STATUS_NO_SPACE ? "this machine's disk is full"
                                                    : status_text(keeping));
    report("writes to ", name, " could not be saved", text);
}

struct fs_host mount_host_init(struct mount_host *host, struct workspace *workspace)
{
    *host = (struct mount_host){.workspace = workspace};
    contact_watch_init(&host->watch, workspace);
    pthread_mutex_init(&host->lock, NULL);
    return (struct fs_host){host,     workspace->home.path, uid_of,     user_of, gid_of,
                            group_of, report_left_open,     report_loss};
}

void mount_host_free(struct mount_host *host)
{
    contact_watch_free(&host->watch);
    pthread_mutex_destroy(&host->lock);
}
