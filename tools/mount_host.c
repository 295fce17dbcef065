#include "tools/mount_host.h"

#include <syslog.h>

#include "tools/output.h"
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

static uint32_t uid_of(void *context, const struct public_key *user)
{
    struct mount_host *host = context;
    pthread_mutex_lock(&host->lock);
    const struct contact *contact = contacts_by_key(current_contacts(host, CACHE_TRUST_MS), user);
    uint32_t uid = contact ? contact->uid : identity_default_uid(user);
    pthread_mutex_unlock(&host->lock);
    return uid;
}

/* This decides who gets keys, so it never goes by a stale list. */
static bool user_of(void *context, uint32_t uid, struct public_key *user)
{
    struct mount_host *host = context;
    pthread_mutex_lock(&host->lock);
    const struct contact *contact = contacts_by_uid(current_contacts(host, 0), uid);
    if (contact)
        *user = contact->key;
    pthread_mutex_unlock(&host->lock);
    return contact != NULL;
}

static uint32_t gid_of(void *context, const struct public_key *group)
{
    struct mount_host *host = context;
    pthread_mutex_lock(&host->lock);
    uint32_t gid = contacts_gid_of(current_contacts(host, CACHE_TRUST_MS), group);
    pthread_mutex_unlock(&host->lock);
    return gid;
}

static bool group_of(void *context, uint32_t gid, struct public_key *group)
{
    struct mount_host *host = context;
    pthread_mutex_lock(&host->lock);
    const struct contact *found = contacts_group_by_gid(current_contacts(host, 0), gid);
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

static void report_loss(void *context, const char *name, enum status cause)
{
    (void)context;
    report("writes to ", name, " could not be saved", status_text(cause));
}

struct fs_host mount_host_init(struct mount_host *host, struct workspace *workspace)
{
    *host = (struct mount_host){.workspace = workspace};
    pthread_mutex_init(&host->lock, NULL);
    return (struct fs_host){host, uid_of, user_of, gid_of, group_of, report_left_open, report_loss};
}

void mount_host_free(struct mount_host *host)
{
    pthread_mutex_destroy(&host->lock);
}
