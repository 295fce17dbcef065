/*
 * Keeps a client from flooding its own link. Each kind of traffic has a window, and its jobs wait
 * for room in turn. So no kind queues behind another, and nothing that is
 * sent waits long.
 */
#pragma once

#include "dht/client/job.h"
#include "dht/client/window.h"

enum flow_kind {
    FLOW_LOOKUP,    /* gets, and directories' blocks, that a caller waits for one by one */
    FLOW_SCAN,      /* gets that come in a batch */
    FLOW_UPDATE,    /* small puts and creates */
    FLOW_REWRITE,   /* puts of large records */
    FLOW_DIRECTORY, /* changes to directories, with their blocks */
    FLOW_URGENT,    /* puts of an urgent entry, such as a lease's renewals */
    FLOW_UPLOAD,
    FLOW_DOWNLOAD,
    FLOW_COUNT,
};

struct flow {
    struct window window;
    struct operation *waiting; /* oldest first */
    uint64_t moved_ms;         /* when one of its operations last got on */
};

struct admission {
    struct flow flows[FLOW_COUNT];
    size_t entry_size; /* about what a holder sends for an entry that we know nothing of */
};

/* An operation's part in all this. */
struct passage {
    struct flow *flow; /* NULL if it needs no room, or has given its room back */
    bool waiting;
    bool is_cold; /* a get of an entry that we know nothing of */
    size_t cost, load;
    size_t largest_reply;
    uint64_t moved_ms;   /* when it began, or its bytes last moved */
    uint64_t slowest_ms; /* of its stages */
    struct operation *prev, *next;
};

void admission_init(struct admission *admission, unsigned holder_count);
/* Puts an operation in its queue. False if it needs no room, and may begin at once. */
bool admission_request(struct admission *admission, struct operation *operation);
/* An operation that now has room, or NULL. */
struct operation *admission_next(struct admission *admission);
/* Gives back its room, or its place in the queue. Only one that ran `smoothly` is a sample. */
void admission_release(struct admission *admission, struct operation *operation, bool smoothly);
/* How long such an operation takes on an idle link. */
uint64_t admission_trip_ms(const struct operation *operation);
