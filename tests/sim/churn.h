/* The authority, who changes the roster as 'krac net' does, and the disks that die meanwhile. */
#pragma once

#include "tests/sim/host.h"

/* Makes and signs the first roster, of all but the spare machines. */
void churn_open(void);
/* Once the machines run: plants the named entry, and plans the changes. */
void churn_start(void);
/* A job is about to start. Changes and disasters follow the traffic, to strike in its midst. */
void churn_at_job(void);

/* Ends all faults, lets the changes finish, and checks what peers make of it without a client. */
void churn_heal(void);
/* A sound peer was removed before it had caught up, and so is a fault beside the k. */
bool churn_adds_fault(void);
