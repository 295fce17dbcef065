/* Every size and time that clients and peers must agree on. */
#pragma once

#include <stddef.h>

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

#define FAULTS_MAX 20                     /* k */
#define REPLICAS_MAX (3 * FAULTS_MAX + 1) /* n */
#define ROSTER_PEERS_MAX 65535

#define MESSAGE_SIZE_MAX (2 * MIB)               /* one request or reply */
#define ROSTER_SIZE_MAX (MESSAGE_SIZE_MAX - KIB) /* signed; it travels in one message */
#define BLOCK_SIZE_MAX (128 * KIB)
#define BATCH_BLOCKS_MAX 64             /* blocks in one message */
#define BATCH_SIZE_MAX (MIB + 64 * KIB) /* their bytes */

/* A peer that takes longer to answer, while the others are quick, is silent and counts as faulty.
 */
#define REPLY_DEADLINE_MS 2000
/* An operation fails once more than k of its peers have been silent for this long. */
#define OUTAGE_MS 6000
/* No operation takes longer, unless its bytes are still moving. No vote counts for longer. */
#define OPERATION_DEADLINE_MS 12000
/* T: how long a client may trust a cached ACL or attribute. */
#define CACHE_TRUST_MS 1000

/* How long a peer keeps blocks that no record has named yet. */
#define STAGED_BLOCK_LIFE_MS (15 * 60 * 1000)
/* For the sake of space alone, it drops no younger one: its commit may be under way. */
#define STAGED_BLOCK_SAFE_MS (OPERATION_DEADLINE_MS + 3000)

/* The most that a client keeps in flight to or from one peer, for each kind of traffic. */
#define WINDOW_SIZE_MAX (16 * MIB)

/* Each lane has its own connection, so that metadata never queues behind bulk data. */
enum lane {
    LANE_METADATA,
    LANE_BULK,
    LANE_COUNT,
};
