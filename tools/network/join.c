#include "tools/network/join.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/discovery/rendezvous.h"
#include "dht/disk.h"
#include "tools/local_contents.h"
#include "tools/output.h"
#include "tools/supervisor.h"

static enum status check_unused(const struct home *home, const struct roster *roster,
                                struct error *error)
{
    enum status status = supervisor_await_end(home, error);
    if (status == STATUS_BUSY)
        return fail(error, status,
                    "the local network of %s is in use; end its mounts with 'fusermount3 -u DIR', "
                    "and join again, which replaces it if it holds nothing",
                    home->path);
    if (status == STATUS_OK)
        status = local_contents_check_none(home, roster, error);
    if (status == STATUS_OK)
        return STATUS_OK;
    return fail(error, STATUS_EXISTS,
                "%s belongs to a network already, a local one, which stays (%s); set KRAC_HOME to "
                "another directory for a second one",
                home->path, error->text);
}

static enum status set_aside(const struct home *home, const char *name, const char *aside,
                             struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];
    TRY(disk_path(from, home->path, name, error));
    TRY(disk_path(to, aside, name, error));
    if (rename(from, to) != 0 && errno != ENOENT)
        return fail(error, disk_status(errno), "cannot move %s: %s", from, strerror(errno));
    TRY(disk_sync_parent(to, error));
    return disk_sync_parent(from, error);
}

/* Nothing is deleted. The home has a whole network at every moment: the old one, then the new. */
static enum status replace(const struct home *home, const struct membership *local,
                           struct membership *joined, struct error *error)
{
    struct home aside;
    TRY(check_unused(home, &local->invite.roster, error));
    TRY(disk_path(aside.path, home->path, "replaced.XXXXXX", error));
    if (!mkdtemp(aside.path))
        return fail(error, disk_status(errno), "cannot write in %s: %s", home->path,
                    strerror(errno));
    TRY(membership_save(local, &aside, error));
    TRY(membership_save(joined, home, error));
    if (set_aside(home, PEERS_DIRECTORY, aside.path, error) != STATUS_OK ||
        set_aside(home, HOME_AUTHORITY_FILE, aside.path, error) != STATUS_OK)
        output_note("%s", error->text);
    output_note("replaced the local network, which held nothing; you may delete what is left of "
                "it, in %s",
                aside.path);
    return STATUS_OK;
}

static enum status adopt(const struct home *home, struct membership *joined, struct error *error)
{
    struct membership present CLEANUP(membership_free) = {0};
    enum status status = membership_load(&present, home, error);
    if (status == STATUS_NOT_FOUND)
        return membership_save(joined, home, error);
    TRY(status);
    if (!public_key_equal(&present.invite.roster.authority, &joined->invite.roster.authority))
        return present.local ? replace(home, &present, joined, error)
                             : membership_check_none(home, error);
    if (present.stage != STAGE_DRAFT &&
        joined->invite.roster.number <= present.invite.roster.number)
        return STATUS_OK;
    joined->local = present.local;
    return membership_save(joined, home, error);
}

enum status join_network(const struct home *home, struct bytes invite, struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct membership joined CLEANUP(membership_free) = {.stage = STAGE_INVITED};
    TRY(home_lock(home, &lock, error));
    enum status status = invite_decode(&joined.invite, invite);
    if (status == STATUS_NEWER_FORMAT)
        return fail(error, status, "the invite was %s", status_text(status));
    if (status != STATUS_OK)
        return fail(error, status, "the invite is not valid (%s); ask a member for a new one",
                    status_text(status));
    TRY(adopt(home, &joined, error));
    if (roster_check_discovery(&joined.invite.roster, error) != STATUS_OK)
        output_note("joined, but %s", error->text);
    return STATUS_OK;
}
