/*
 * The detached process that runs a home's local peers for as long as any command holds them.
 * Three locks under PEERS_DIRECTORY order everything, and need no clean-up after a crash:
 *
 *   hold.lock        shared by the commands; the supervisor stops once it can take it alone, and
 *                    keeps it until it has, so a command that comes just then waits its turn
 *   supervisor.lock  the supervisor's, for its whole life
 *   running.lock     inherited by the peers, which may outlive a killed supervisor by a moment
 */
#pragma once

#include "tools/home.h"

#define LOCAL_PEERS 3
#define PEERS_DIRECTORY "peers"

#define HOLD_LOCK "hold.lock"
#define SUPERVISOR_LOCK "supervisor.lock"
#define RUNNING_LOCK "running.lock"

#define SUPERVISOR_HOME_LOCK_FD 3
#define SUPERVISOR_START_MS 30000
#define SUPERVISOR_STOP_MS 10000

/* The path of `name` within PEERS_DIRECTORY. */
enum status supervisor_path(char path[PATH_MAX], const struct home *home, const char *name,
                            struct error *error);

/*
 * Holds the peers for the life of this process. If they are not running, their ports and stores
 * are free by the time this returns. Call this and supervisor_start() under the home's lock.
 */
enum status supervisor_hold(const struct home *home, bool *running, struct error *error);

/*
 * Starts the supervisor, and returns once the peers listen. Warns if just one of them fails to.
 * The supervisor shares `home_lock` until then, so nobody sees it half started if the caller dies.
 */
enum status supervisor_start(const struct home *home, int home_lock, struct error *error);

/* Waits for the peers to stop. STATUS_BUSY if they are held. Under the home's lock, none starts. */
enum status supervisor_await_end(const struct home *home, struct error *error);

/* The supervisor's own life. It reports on standard output. */
enum status supervisor_run(const struct home *home, struct error *error);

/* As daemon_await_report(), with an error that points to the peers' log. */
enum status supervisor_await_report(int report, int patience_ms, const struct home *home,
                                    struct error *error);
