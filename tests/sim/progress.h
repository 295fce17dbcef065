/* Checks that jobs end within their deadline, and succeed while at most k peers are faulty. */
#pragma once

#include "tests/sim/history.h"

struct stopwatch {
    uint64_t roster_number; /* the authority's, when it began */
    uint64_t begun_ms;
    unsigned rivals;    /* other proposers on the entry at that time */
    uint64_t proposals; /* begun on the entry until then */
    struct rights_standing standing;
    bool cancelled; /* for the caller to set */
};

void progress_open(void);
void progress_begin(struct stopwatch *watch, const struct ticket *ticket, const struct job *job);
void progress_end(const struct stopwatch *watch, const struct ticket *ticket,
                  const struct job *job);

/* A liar holds back an answer until just before the deadline, or falls silent once more. */
void progress_note_new_roster(void);
void progress_note_stall(void);
/* A writer has used up the rounds under this version of the ACL. */
void progress_note_jam(unsigned entry, unsigned acl_depth);
bool progress_is_jammed(unsigned entry);
