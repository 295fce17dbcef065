/* An operation on a named entry, as a job for the quorum client. */
#pragma once

#include "acl/named/change.h"
#include "acl/named/name.h"
#include "dht/client/job.h"

/* Longer than other jobs', since it must outlast a reservation and liars that stall each step. */
#define NAMED_DEADLINE_MS 45000

struct named_job {
    struct job job; /* run this */
    struct entry_name name;
    struct named_user user;
    struct named_change change;

    struct kept_record found; /* get: what the holders agree on; open it with named_read() */
    struct change_effects effects;
    struct error error; /* the cause, where the status does not say all; else empty */

    struct named_run *run;
};

/* Borrows the identity and what the change points to. Call named_job_free() whatever the result. */
enum status named_job_init(struct named_job *job, const struct hash *network, struct bytes name,
                           const struct identity *identity, const struct named_change *change);
void named_job_free(struct named_job *job);

/* Of a job that has succeeded: the entry's holders. It points into the job. */
struct enrolment named_job_holders(const struct named_job *job);

/* Once it is done: job.status, or STATUS_UNCERTAIN if a failed change may yet take effect. */
enum status named_job_outcome(const struct named_job *job);
