/* What libkrac's files share. */
#pragma once

#include <pthread.h>

#include "tools/library/results.h"
#include "tools/named/entries.h"

struct krac {
    struct entries entries;
    int peers_hold; /* keeps a local network running; or -1 */
    pthread_mutex_t lock;
    pthread_cond_t idle;
    unsigned running; /* lock; operations whose callback has not returned */
    bool closing;     /* lock */
};

/* STATUS_INVALID unless the arguments that every operation takes are there, and it may wait. */
enum status library_check(const krac *handle, const char *name, bool blocks, struct error *error);
enum status library_read_flags(struct named_change *change, unsigned flags, struct error *error);

/* Counts an operation in, unless there are too many. */
enum status library_admit(krac *handle, struct error *error);
/* Runs its callback, and counts it out. */
void library_call_back(krac *handle, krac_done *done, void *context, krac_status status,
                       const void *value, size_t size);
