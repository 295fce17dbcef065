/* Counts of what the runs have exercised. With --coverage, a zero fails the test. */
#pragma once

#define COVERAGE(X)                                                                                \
    X(PK, "runs: PK")                                                                              \
    X(ZKP, "runs: ZKP")                                                                            \
    X(OTH, "runs: OTH")                                                                            \
    X(MINORITY, "runs: at most k faulty")                                                          \
    X(OUTAGES, "runs: any number down, none lying")                                                \
    X(UNTIMED, "runs: 3k+1, k lying, any number slow")                                             \
    X(HOST_DOWN, "fault: holder crashed, and missed operations")                                   \
    X(HOST_SLOW, "fault: holder slower than the deadline")                                         \
    X(CRASH_BEFORE_COMMIT, "fault: client crashed before its commit")                              \
    X(CRASH_IN_COMMIT, "fault: client crashed in its commit")                                      \
    X(REPLACED, "roster: holder replaced")                                                         \
    X(RAISED, "roster: k and n raised")                                                            \
    X(LIE_AGREE, "lie: agreed to all")                                                             \
    X(LIE_ABSENT, "lie: claimed absence")                                                          \
    X(LIE_ROLLBACK, "lie: showed an old or a withheld certificate")                                \
    X(LIE_FORGE, "lie: showed a record that only liars signed")                                    \
    X(LIE_REVIVE, "lie: showed an abandoned bid")                                                  \
    X(LIE_REFUSE, "lie: refused without cause")                                                    \
    X(LIE_SILENT, "lie: never answered")                                                           \
    X(LIE_STALL, "lie: answered just in time")                                                     \
    X(LIE_GARBLE, "lie: garbled a reply")                                                          \
    X(REPLAY, "raid: replayed a request")                                                          \
    X(REPLAY_PK, "raid: replayed a signature on another record")                                   \
    X(REPLAY_ZKP, "raid: replayed a ZKP on another record")                                        \
    X(REUSE_OTH, "raid: reused the OTH secret that it was shown")                                  \
    X(RELAY, "raid: relayed another holder's challenge")                                           \
    X(ZEROS, "raid: answered a challenge with zeros")                                              \
    X(FRONT_RUN, "raid: raced a first write without the name")                                     \
    X(ROGUE_WRITE, "rogue: wrote just ahead of the owner")                                         \
    X(ROGUE_HOARD, "rogue: spoilt a bid with a hoarded certificate")                               \
    X(ROGUE_LURK, "rogue: withheld a certificate")                                                 \
    X(ROGUE_LURK_CLAIM, "rogue: withheld a certificate of a first write")                          \
    X(ROGUE_FORK, "rogue: committed one to a single holder")                                       \
    X(ROGUE_USURP, "rogue: tried a change beyond its rights")                                      \
    X(DEEDS, "path: operations")                                                                   \
    X(RACE, "path: rival first writes")                                                            \
    X(FAST, "path: won by coming first everywhere")                                                \
    X(PAXOS, "path: won by Paxos")                                                                 \
    X(ADOPTED, "path: finished another's change")                                                  \
    X(INSISTED, "path: owner or admin insisted")                                                   \
    X(REPEATED, "path: change repeated over a threat")                                             \
    X(TAUGHT, "path: read taught a laggard")                                                       \
    X(REPAIRED, "path: repair taught a laggard")                                                   \
    X(SPARE_KEY, "path: OTH met a holder without a hash")                                          \
    X(DELETED, "path: deleted")                                                                    \
    X(RECLAIMED, "path: claimed after a delete")                                                   \
    X(REVOKED, "path: right revoked")                                                              \
    X(DENIED, "path: denied")                                                                      \
    X(UNCERTAIN, "path: left uncertain")                                                           \
    X(MOVED_UNSETTLED, "roster: changed right after a commit was cut short")                       \
    X(STARVED, "limit: rivals and slow holders used up a deadline")                                \
    X(SECRET_TRIED, "check: former reader tried a later value")

enum coverage {
#define X(name, text) COVER_##name,
    COVERAGE(X)
#undef X
    COVER_COUNT
};

void cover(enum coverage which);
