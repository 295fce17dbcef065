/* The authority's view of the peers: it hands each the newest roster, and watches how it fares. */
#pragma once

#include "dht/health/outage.h"
#include "dht/health/probe.h"
#include "dht/repair/messages.h"

enum condition {
    CONDITION_READY,   /* it has the roster, and all that the roster gives it */
    CONDITION_WORKING, /* or it has only just fallen silent */
    CONDITION_STUCK,
    CONDITION_ABSENT,
};

struct watch {
    struct public_key key;
    bool answering;  /* in the last round */
    bool has_roster; /* the survey's, by its own word in the last round */
    bool known;      /* `standing` is an answer, however old */
    struct standing standing;
    uint64_t heard_ms, progress_ms;
};

/* Start from {0}. */
struct survey {
    const struct signer *authority;
    struct invite invite; /* whose active peers it asks */
    struct probe *probe;
    struct watch *watches; /* one for each of them */
    uint32_t count;
    uint64_t entries_moved, bytes_moved; /* while it has watched */
};

/* Turns to the peers of this invite, of which it makes a copy. Borrows the key. */
enum status survey_turn_to(struct survey *survey, const struct invite *invite,
                           const struct signer *authority);
void survey_close(struct survey *survey);

/*
 * Asks every peer once, and offers `newest` to those that lack it. If a peer has a later roster
 * still, it gives STATUS_CONFLICT and that one.
 */
enum status survey_round(struct survey *survey, const struct invite *newest, struct invite *later);

/* With the survey's roster, by its own word in the last round. */
bool survey_has_caught_up(const struct survey *survey, uint32_t peer);
enum condition survey_condition(const struct survey *survey, uint32_t peer);
/* Why a peer is not ready, in a few words. */
const char *survey_trouble(const struct survey *survey, uint32_t peer);
/* Why most of those that did not answer the last round did not. */
enum outage survey_outage(const struct survey *survey);

/* Checks that a peer of a roster that is not signed yet runs, and knows this network. */
enum status survey_greet(const struct invite *invite, uint32_t peer, const struct signer *authority,
                         struct error *error);
