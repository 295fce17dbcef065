#include "tools/named/entries.h"

#include <sodium.h>
#include <string.h>

#include "acl/named/handover.h"
#include "dht/disk.h"

#define KEY_FILE_PREFIX "data-key-"

struct key_file {
    char name[sizeof(KEY_FILE_PREFIX) + 2 * sizeof(struct hash)];
};

enum status entries_load(struct entries *entries, const char *path, struct error *error)
{
    TRY(path ? home_at(&entries->home, path, error) : home_locate(&entries->home, error));
    return user_load(&entries->user, &entries->home, error);
}

enum status entries_connect(struct entries *entries, struct error *error)
{
    entries->network = roster_network_id(&entries->invite.roster);
    enum status status = session_open(&entries->session, &entries->invite);
    return status == STATUS_OK
               ? STATUS_OK
               : fail(error, STATUS_IO, "cannot start the network client: %s", status_text(status));
}

void entries_free(struct entries *entries)
{
    session_close(entries->session);
    invite_free(&entries->invite);
    user_wipe(&entries->user);
}

static struct key_file key_file_of(const struct hash *index)
{
    struct key_file file = {KEY_FILE_PREFIX};
    size_t length = strlen(file.name);
    sodium_bin2hex(file.name + length, sizeof(file.name) - length, index->bytes, sizeof(*index));
    return file;
}

enum status entries_keep_key(const struct entries *entries, const struct hash *index,
                             struct bytes parcel, struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {0};
    int lock CLEANUP(disk_close) = -1;
    struct key_file file = key_file_of(index);
    put_raw(&body, parcel.data, parcel.size);
    TRY(home_lock(&entries->home, &lock, error));
    return home_write(&entries->home, file.name, &body, error);
}

enum status entries_prepare(const struct entries *entries, struct named_job *job, const char *name,
                            const struct named_change *change, struct error *error)
{
    enum status status = named_job_init(job, &entries->network, bytes_of_text(name),
                                        &entries->user.identity, change);
    if (status != STATUS_OK)
        return fail(error, status, "%s", job->error.text);
    /* A key that is missing or damaged counts as never handed over, and has the same cure. */
    struct buffer parcel CLEANUP(buffer_free) = {0};
    struct key_file file = key_file_of(&job->name.index);
    struct error ignored;
    status = home_read(&entries->home, file.name, &parcel, &ignored);
    if (status == STATUS_OK)
        status = parcel_open(&job->user.handed_key, buffer_bytes(&parcel), &job->user);
    if (status == STATUS_NEWER_FORMAT)
        return fail(error, status, "%s/%s was %s", entries->home.path, file.name,
                    status_text(status));
    return STATUS_OK;
}

enum status entries_conclude(const struct entries *entries, const struct named_job *job,
                             struct error *error)
{
    enum status cause = job->job.status;
    enum status status = named_job_outcome(job);
    if (status == STATUS_OK)
        return STATUS_OK;
    struct error outage;
    const char *reason = job->error.text[0] ? job->error.text : status_text(cause);
    if (cause == STATUS_NO_QUORUM) {
        session_describe_outage(entries->session, outage.text, sizeof(outage.text));
        reason = outage.text;
    }
    if (cause == STATUS_UNCERTAIN)
        reason = "a dishonest writer has contested the change";
    return fail(error, status, "%s%s", reason,
                status == STATUS_UNCERTAIN ? "; the change may or may not take effect" : "");
}

enum status entries_run(const struct entries *entries, struct named_job *job, struct error *error)
{
    (void)session_run(entries->session, &job->job);
    return entries_conclude(entries, job, error);
}

enum status entries_fetch(const struct entries *entries, struct named_job *job, const char *name,
                          struct error *error)
{
    TRY(entries_prepare(entries, job, name, &(struct named_change){.verb = NAMED_GET}, error));
    return entries_run(entries, job, error);
}
