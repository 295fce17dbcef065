/*
 * Puts questions to chosen peers and gives each answer as it came, where the quorum client would
 * give only a verdict. It has connections of its own, and serves one thread, which it blocks.
 */
#pragma once

#include "dht/roster.h"
#include "dht/wire.h"

struct probe;

/* Borrows the invite. */
enum status probe_open(struct probe **probe, const struct invite *invite);
/* The same, for one who shows another key than the access key. */
enum status probe_open_as(struct probe **probe, const struct invite *invite,
                          const struct signer *key);
/* Frees *probe, which may be NULL, and clears it. */
void probe_close(struct probe **probe);

struct question {
    uint32_t peer;           /* its position among the roster's active peers */
    struct request *request; /* gets the roster's number; questions may share one */
    struct blob *raw;        /* instead: sent as it is, and its answer is not decoded. Borrowed */

    /* STATUS_NO_QUORUM without an answer, else what reply_decode() made of it. */
    enum status status;
    struct reply reply;
    uint64_t took_us; /* from sending, once connected */

    struct blob *answer;

    struct blob *message; /* the probe's */
    uint64_t sent_ns;
};

/*
 * Asks all at once. It waits for a peer until connecting fails, or for `patience_ms`. A peer that
 * has let it down is not waited for again until it shows a sign of life. Call questions_free().
 */
void probe_ask(struct probe *probe, struct question *questions, size_t count, uint64_t patience_ms);
void questions_free(struct question *questions, size_t count);

/* Whether a peer has shown a later roster than the invite's, in answer to a `request`. */
bool probe_is_outdated(const struct probe *probe);
/* Why the peer last gave no answer, in a few words. */
const char *probe_failure(const struct probe *probe, uint32_t peer);
/* The numeric address at which it was last reached; "" if it never was. */
const char *probe_address(const struct probe *probe, uint32_t peer);
