/* Turns a `set`, or the building of an entry that others may race for, into a series of jobs. */
#pragma once

#include "acl/set.h"
#include "dht/client/job.h"

/* Fill in the first six members, and zero the rest. */
struct set_driver {
    struct entry *entry;
    const struct credentials *credentials;
    struct set *set;     /* or NULL, and */
    struct draft *draft; /* its charter and ACL are written, unless the entry has them */
    bool is_fresh;       /* the entry's records are young, so a change is worth trying on them */
    /* Optional. Asked before each put until the set has taken effect; see job.not_after_ms. */
    enum status (*confirm)(uint64_t *not_after_ms);

    enum status status; /* once there is no next job */
    unsigned jobs;
    struct step step;
};

/*
 * Fills in the next job, all but `done` and `context`. Run it, and pass it in again with its
 * status. Returns false at the end, when the driver holds nothing to free.
 */
bool set_driver_next(struct set_driver *driver, struct job *job);
/* For a driver that is given up before its end. */
void set_driver_free(struct set_driver *driver);
