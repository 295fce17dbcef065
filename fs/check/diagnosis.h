/* From inspections to a verdict on each entry, allowing for writers that are at work meanwhile. */
#pragma once

#include "fs/check/replicas.h"

#define DIAGNOSES_MAX 32

enum verdict_on_file {
    FILE_SOUND,
    FILE_UNCONFIRMED, /* nothing wrong was seen, but not every holder was heard */
    FILE_REPAIRED,
    FILE_DAMAGED,   /* some copy is flawed, and the file is not known to be lost */
    FILE_LOST,      /* every holder has answered, and together they lack some of it */
    FILE_CHANGING,  /* it was replaced faster than it could be checked */
    FILE_MALFORMED, /* the copies are sound, but its writer stored what cannot be opened */
    FILE_CLOSED,    /* a directory that could not be listed, so nothing in it was checked */
    FILE_DELETED,   /* it was lost, and has been removed */
    FILE_SALVAGED,  /* a directory that had lost some names, and now holds the rest */
    FILE_VERDICT_COUNT,
};

struct diagnosis {
    struct hash index;
    bool is_new; /* its name is so young that the entry may still be on its way */

    bool is_unconfirmed; /* with no entry it is an empty file, whose creator gave up */
    enum verdict_on_file verdict;
    struct inspection found; /* before any repair that succeeded */
};

/* At most DIAGNOSES_MAX. Call inspection_free() on each `found`, whatever the result. */
enum status diagnose(struct inspector *inspector, struct diagnosis *diagnoses, size_t count,
                     bool repair);
