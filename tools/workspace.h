/* All that a command needs to work on files: the user, their contacts, and a client of their
 * network. */
#pragma once

#include "fs/fs.h"
#include "tools/contacts.h"

struct workspace {
    struct home home;
    struct user user;
    struct contacts contacts;
    struct invite invite;
    struct fs *fs;
};

/* Loads the user and the contacts. Start from {0}. */
enum status workspace_load(struct workspace *workspace, struct error *error);
/* Loads the network, and starts local peers if it has them. No thread is started yet. */
enum status workspace_join(struct workspace *workspace, struct error *error);
/* Joins, unless that is done, and opens `fs`. `host` may be NULL. */
enum status workspace_connect(struct workspace *workspace, const struct fs_host *host,
                              struct error *error);
void workspace_free(struct workspace *workspace);

/* The error for an operation on `subject`. For an outage, it names the cause and the peers. */
enum status workspace_fail(const struct workspace *workspace, enum status status,
                           const char *subject, struct error *error);
