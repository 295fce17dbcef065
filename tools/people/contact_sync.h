/* Keeps the address book in the network too, in a private entry, for the user's other devices. */
#pragma once

#include "tools/workspace.h"

#define CONTACT_SYNC_PURPOSE "krac contacts salt"
#define CONTACT_SYNC_PATIENCE_MS 3000

/* Leaves `book` and the network's copy alike. It writes only if the network lacks something. */
enum status contact_sync_exchange(struct fs *fs, struct book *book);

/*
 * Merges the home's book and the network's into each other. It needs a connected workspace, and
 * takes the home's lock. `stopping` may be NULL.
 */
enum status contact_sync_files(const struct workspace *workspace, uint64_t patience_ms,
                               const atomic_bool *stopping, struct error *error);

/* That, and loads the workspace's contacts again. Without peers it gives up soon. */
enum status contact_sync(struct workspace *workspace, struct error *error);

/*
 * workspace_connect(), for a command that goes by names: call it before resolving any. If the
 * network's book cannot be read, the home's serves.
 */
enum status contact_sync_connect(struct workspace *workspace, struct error *error);

/* Sends a change that has been saved in the home, or says that it has to wait. */
void contact_sync_publish(struct workspace *workspace);
void contact_sync_note_delay(const struct error *cause);

/* Connects, unless the home has no network in use or its local peers are not running. */
bool contact_sync_try_connect(struct workspace *workspace);
