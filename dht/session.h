/* The quorum client and the connection pool on a background thread. Any thread may call in. */
#pragma once

#include "dht/client/set_driver.h"
#include "dht/roster.h"

struct session;
struct witness;

/* Milliseconds that count on through a suspend. Never 0. */
uint64_t clock_now_ms(void);

/* Borrows the invite, and gives later ones to its keeper. The thread does not survive a fork. */
enum status session_open(struct session **session, const struct invite *invite);
/* Lets trailing commits finish, and cancels the rest. Nothing may call in any more. Accepts NULL.
 */
void session_close(struct session *session);

/* The newest that it has learnt. Each that it ever gave stays valid until session_close(). */
const struct invite *session_invite(const struct session *session);
const struct roster *session_roster(const struct session *session);
const struct hash *session_network(const struct session *session);
/* What this session has caught peers doing. */
struct witness *session_witness(const struct session *session);

/* job->done runs on the session's thread, and must not block. */
void session_submit(struct session *session, struct job *job);
/* Runs a job, and waits for it. */
enum status session_run(struct session *session, struct job *job);
/* Runs jobs side by side, and waits for all. */
void session_run_all(struct session *session, struct job *jobs, size_t count);
enum status session_drive(struct session *session, struct set_driver *driver);

/*
 * Until it is set back to NULL, a read that this thread waits for ends with STATUS_CANCELLED once
 * `interrupted` says so. Updates run on, so that their outcome is known, unless the session is
 * hard.
 */
void session_watch_interrupts(bool (*interrupted)(void *context), void *context);
bool session_interrupted(void);

/*
 * Makes jobs wait through an outage, until `stays_hard` is set back to NULL or first says no. The
 * session's thread asks it now and then, so it must not block.
 */
void session_set_hard(struct session *session, bool (*stays_hard)(void *context), void *context);
/* Whether it is hard, and some job has long been waiting for the peers, or for its turn. */
bool session_is_stalled(const struct session *session);

/* The bytes of blocks that the link bears in flight. More jobs than that wait their turn. */
size_t session_upload_window(const struct session *session);
size_t session_download_window(const struct session *session);

/* Whether some job has ended for lack of a quorum since then. */
bool session_gave_up_since(const struct session *session, uint64_t since_ms);

/* Says why too few peers answer, what to do about it, and what ails the first few. */
void session_describe_outage(struct session *session, char *text, size_t size);
