/* What setfacl, share and rekey have in common: a sweep of each operand, with its messages. */
#pragma once

#include "fs/sharing/sweep.h"
#include "tools/command.h"
#include "tools/facl/acl_spec.h"
#include "tools/place.h"

struct sweep_command {
    struct workspace *workspace;
    const struct acl_spec *spec; /* or NULL */
    bool recursive, rekey, discards;
    const struct public_key *revoked, *departed;
    struct audience forfeiting; /* from --discard-from */

    struct sweep_result result;
    bool shows_progress;
};

void sweep_command_free(struct sweep_command *command);
/* Reads --discard and each --discard-from, which have these keys. */
enum status sweep_command_read_discards(struct sweep_command *command,
                                        const struct arguments *arguments, int discard_key,
                                        int from_key, struct error *error);

/* Finishes what this user's mounts and commands have queued. */
enum status sweep_command_catch_up(struct sweep_command *command, struct error *error);
/* Names each entry that it cannot change on standard error. A failure means that it stopped. */
enum status sweep_command_run(struct sweep_command *command, const struct place *place,
                              struct error *error);
void sweep_command_problem(struct sweep_command *command, const char *path, const char *cause);

/*
 * If anyone lost a key, waits until no client trusts an ACL from before. Then fails if any entry
 * was left out. `status` is that of the sweeps, and takes precedence.
 */
enum status sweep_command_finish(struct sweep_command *command, enum status status,
                                 struct error *error);
void sweep_command_outwait_caches(void);
/* The closing line of a rekey. */
void sweep_command_summarize(const struct sweep_command *command);
