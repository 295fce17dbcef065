/* What a run has to say: a broken promise, a trace, and counts of what it exercised. */
#pragma once

#include "acl/codec.h"

enum check {
    CHECK_NONE,
    CHECK_LINEARIZABLE,
    CHECK_DURABLE,
    CHECK_ONCE,
    CHECK_REFUSAL,
    CHECK_AUTHORISED,
    CHECK_SECRET,
    CHECK_MONOTONIC,
    CHECK_PRIVATE,
    CHECK_COMPLETES,
    CHECK_DEADLINE,
    CHECK_CONVERGES,
    CHECK_HANDOVER,
    CHECK_REPAIRS,
    CHECK_COUNT,
};

/* Only the first of a run is kept: the rest follow from it. */
struct violation {
    enum check check;
    char text[256];
};

extern struct violation violation;
extern bool tracing;
extern bool churning; /* every run is to have churn */

const char *check_name(enum check check);
void report_violation(enum check check, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void report_trace(const char *format, ...) __attribute__((format(printf, 1, 2)));
#define TRACE(...) (tracing ? report_trace(__VA_ARGS__) : (void)0)

/* For the simulator's own bounds and allocations. */
_Noreturn void report_broken(const char *condition, const char *file, int line);
#define REQUIRE(condition) ((condition) ? (void)0 : report_broken(#condition, __FILE__, __LINE__))

#define TALLIES(X)                                                                                 \
    X(MINORITY, "runs: at most k faulty")                                                          \
    X(OUTAGES, "runs: any number down, none lying")                                                \
    X(UNTIMED, "runs: 3k+1, k lying, any number slow")                                             \
    X(MAJORITY, "runs: k+1 lying")                                                                 \
    X(ALL_LIE, "runs: all lying")                                                                  \
    X(SPARE_PEERS, "runs: more peers than n")                                                      \
    X(CRASH_UNSAVED, "fault: peer crashed before its commit")                                      \
    X(CRASH_SAVED, "fault: peer crashed before its reply")                                         \
    X(DISK_ERROR, "fault: commit failed")                                                          \
    X(LINK_BROKEN, "fault: link broke")                                                            \
    X(LINK_SLOW, "fault: link slower than the deadline")                                           \
    X(LULL, "fault: links slow, within the deadline")                                              \
    X(PARTITION, "fault: partition")                                                               \
    X(DROPPED, "fault: request lost")                                                              \
    X(STRAGGLER, "fault: request outlived its connection")                                         \
    X(CLIENT_CRASH, "fault: client crashed")                                                       \
    X(CANCEL, "fault: job cancelled")                                                              \
    X(LIE_ECHO, "lie: agreed to all, stored nothing")                                              \
    X(LIE_ROLLBACK, "lie: rolled back")                                                            \
    X(LIE_UNDELETE, "lie: rolled back a delete")                                                   \
    X(LIE_ABSENT, "lie: claimed absence")                                                          \
    X(LIE_REVIVE, "lie: showed an abandoned proposal")                                             \
    X(LIE_FORGE, "lie: showed a forgery")                                                          \
    X(LIE_REFUSE, "lie: refused without cause")                                                    \
    X(LIE_BEHIND, "lie: claimed to be behind")                                                     \
    X(LIE_MISSING, "lie: claimed to miss blocks")                                                  \
    X(LIE_SILENT, "lie: never answered")                                                           \
    X(LIE_STALL, "lie: answered just in time")                                                     \
    X(LIE_GARBLE, "lie: garbled a reply")                                                          \
    X(LIE_CORRUPT, "lie: corrupted a block")                                                       \
    X(FORGED_STRANGER, "forgery: a stranger's key")                                                \
    X(FORGED_TAMPERED, "forgery: an old record in a new turn")                                     \
    X(FORGED_COMMIT, "forgery: an accept as a commit")                                             \
    X(FORGED_PREPARE, "forgery: a prepare as an accept")                                           \
    X(FORGED_FOREIGN, "forgery: another entry's records")                                          \
    X(FORGED_WRITER, "forgery: a revoked writer's key")                                            \
    X(FORGED_ADMIN, "forgery: a revoked admin's key")                                              \
    X(RAID_REPLAY, "raid: replayed a request")                                                     \
    X(RAID_TRANSPLANT, "raid: replayed it on another entry")                                       \
    X(RAID_FORGERY, "raid: sent a forgery")                                                        \
    X(RAID_JAM, "raid: a writer used up the rounds")                                               \
    X(JOBS, "path: jobs")                                                                          \
    X(CREATED, "path: created from a signed draft")                                                \
    X(CREATE_REPEATED, "path: create repeated")                                                    \
    X(DRAFT_RACE, "path: draft plan lost a race")                                                  \
    X(WRITTEN, "path: put took effect")                                                            \
    X(NO_PREPARE, "path: put without a prepare")                                                   \
    X(CONFLICT, "path: put met a conflict")                                                        \
    X(DELETED, "path: deleted")                                                                    \
    X(CHARTER, "path: admins changed")                                                             \
    X(REVOKED, "path: right revoked")                                                              \
    X(RESTAMPED, "path: restamped")                                                                \
    X(STALLED_GET, "path: get waited in vain for a commit")                                        \
    X(DENIED, "path: job denied")                                                                  \
    X(DOUBT, "path: put left in doubt")                                                            \
    X(RESOLVED_YES, "path: doubt resolved as applied")                                             \
    X(RESOLVED_NO, "path: doubt resolved as void")                                                 \
    X(LATE_EFFECT, "path: unacknowledged put took effect")                                         \
    X(REFUSED, "path: accept refused")                                                             \
    X(ADOPTED, "path: found proposal finished")                                                    \
    X(WRITE_BACK, "path: reader wrote back")                                                       \
    X(TAUGHT, "path: honest peer was behind")                                                      \
    X(COPIED, "path: honest peer missed blocks")                                                   \
    X(SHUNNED, "path: value without blocks set aside")                                             \
    X(TREE_READ, "path: tree read")                                                                \
    X(SWEPT, "path: blocks swept")                                                                 \
    X(NO_QUORUM, "path: job failed for want of peers")                                             \
    X(HEALED, "path: laggard healed by reads")                                                     \
    X(SECRET_TRIED, "check: revoked user tried a later value")                                     \
    X(SCANNED, "check: request searched for secrets")                                              \
    X(ROLLED_BACK, "limit: k+1 liars rolled back a fresh client")                                  \
    X(STARVED, "limit: rivals and a stalling liar used up a deadline")                             \
    X(JAMMED, "limit: put blocked by a writer not yet revoked")                                    \
    X(UNDECIDED, "limit: doubt that its writer cannot settle")                                     \
    X(JOINED, "churn: peer joined")                                                                \
    X(REMOVED, "churn: peer removed")                                                              \
    X(REMOVED_DEAD, "churn: peer removed while down")                                              \
    X(K_RAISED, "churn: k raised")                                                                 \
    X(K_LOWERED, "churn: k lowered")                                                               \
    X(SUPERSEDED, "churn: change on top of an unfinished one")                                     \
    X(LEFT_BEHIND, "churn: move ended without a peer")                                             \
    X(WIPED, "churn: disk wiped")                                                                  \
    X(DIED, "churn: peer died for good")                                                           \
    X(ROT, "churn: record or block damaged")                                                       \
    X(LIE_NO_ROWS, "churn lie: vouched for absence")                                               \
    X(LIE_ROWS, "churn lie: showed old, abandoned or forged rows")                                 \
    X(LIE_NO_LIST, "churn lie: listed nothing")                                                    \
    X(LIE_LIST, "churn lie: listed what it lacks")                                                 \
    X(ADOPTED_ROSTER, "churn path: peer took a roster")                                            \
    X(ROSTER_TAUGHT, "churn path: client taught a roster")                                         \
    X(RESTARTED, "churn path: client changed roster with requests out")                            \
    X(NOT_YET, "churn path: peer said that it is catching up")                                     \
    X(HELD_UP, "churn path: catching up fell short")                                               \
    X(CAUGHT_UP, "churn path: peer caught up")                                                     \
    X(REPAIRED, "churn path: repair pulled something")                                             \
    X(SHED, "churn path: old holder dropped entries")                                              \
    X(SCRUBBED, "churn path: scrub found damage")                                                  \
    X(FORCED, "churn limit: a liar and a laggard held up a move until it was forced")              \
    X(ROSTERS_STARVED, "churn limit: four new rosters and a slow peer used up a deadline")         \
    X(MOVE_STARVED, "churn limit: a move and a stalling liar used up a deadline")

enum tally {
#define X(name, text) TALLY_##name,
    TALLIES(X)
#undef X
    TALLY_COUNT
};

void tally(enum tally which);
uint64_t tally_count(enum tally which);
/* Prints the counts, and returns how many are zero of those that such runs are for. */
unsigned tally_print(void);
