#include "tools/workspace.h"

#include "tools/local_network.h"

enum status workspace_load(struct workspace *workspace, struct error *error)
{
    TRY(home_locate(&workspace->home, error));
    TRY(user_load(&workspace->user, &workspace->home, error));
    return contacts_load(&workspace->contacts, &workspace->home, &workspace->user, error);
}

enum status workspace_join(struct workspace *workspace, struct error *error)
{
    return local_network_hold(&workspace->invite, &workspace->home, error);
}

enum status workspace_connect(struct workspace *workspace, const struct fs_host *host,
                              struct error *error)
{
    if (!workspace->invite.signed_roster)
        TRY(workspace_join(workspace, error));
    enum status status =
        fs_open(&workspace->fs, &workspace->invite, &workspace->user.identity, host);
    return status == STATUS_OK
               ? STATUS_OK
               : fail(error, STATUS_IO, "cannot start the network client: %s", status_text(status));
}

void workspace_free(struct workspace *workspace)
{
    (void)fs_close(&workspace->fs);
    invite_free(&workspace->invite);
    contacts_free(&workspace->contacts);
    user_wipe(&workspace->user);
}

enum status workspace_fail(const struct workspace *workspace, enum status status,
                           const char *subject, struct error *error)
{
    /* Whatever went wrong, the command line was in order. */
    enum status result = status == STATUS_INVALID ? STATUS_IO : status;
    if (status != STATUS_NO_QUORUM && status != STATUS_UNCERTAIN)
        return fail(error, result, "%s: %s", subject, status_text(status));
    session_describe_outage(workspace->fs->session, error->text, sizeof(error->text));
    return fail(error, result, "%s: %s", subject, error->text);
}
