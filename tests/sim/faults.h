/* Faults that are no lies. They follow the traffic, so that they strike while work is under way. */
#pragma once

#include "tests/sim/host.h"

enum commit_fault {
    COMMIT_SUCCEEDS,
    COMMIT_FAILS,
    COMMIT_CRASH_BEFORE,
    COMMIT_CRASH_AFTER,
};

void faults_open(void);
uint64_t faults_duration_ms(void);

enum commit_fault faults_at_commit(const struct host *host);
void faults_at_request(const struct host *host, struct link *link);
void faults_at_job(void);
/* Puts each device and flaky peer on one of two sides, for a while. */
void faults_partition(void);

/*
 * Ends all faults, and waits for their effects to pass. Liars turn honest and, without churn, get
 * empty stores.
 */
void faults_heal(void);
