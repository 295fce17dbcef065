/* Named entries for the user of a home. `krac dht` and libkrac both work through this. */
#pragma once

#include "dht/named/job.h"
#include "dht/session.h"
#include "tools/user.h"

/* Start from {0}. Once it is connected, any thread may use it. */
struct entries {
    struct home home;
    struct user user;
    struct invite invite;
    struct hash network;
    struct session *session;
};

/* Finds the home at `path`, or else the environment's, and loads its user. */
enum status entries_load(struct entries *entries, const char *path, struct error *error);
/* The caller has filled in the invite. */
enum status entries_connect(struct entries *entries, struct error *error);
void entries_free(struct entries *entries);

/* Readies a job, with any data key that the user was handed. Always call named_job_free(). */
enum status entries_prepare(const struct entries *entries, struct named_job *job, const char *name,
                            const struct named_change *change, struct error *error);
/* The outcome of a job that is done, and the reason for a failure. */
enum status entries_conclude(const struct entries *entries, const struct named_job *job,
                             struct error *error);
/* Runs a job that is ready, and concludes it. */
enum status entries_run(const struct entries *entries, struct named_job *job, struct error *error);
/* Readies and runs a get. */
enum status entries_fetch(const struct entries *entries, struct named_job *job, const char *name,
                          struct error *error);

/* Keeps a parcel with an entry's data key, in place of any earlier one. */
enum status entries_keep_key(const struct entries *entries, const struct hash *index,
                             struct bytes parcel, struct error *error);
