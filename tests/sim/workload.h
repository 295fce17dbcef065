/* One seed's run: its settings, its users and their tasks, all left to chance. */
#pragma once

#include <stdint.h>

/* Leaves the result in `violation`. */
void workload_run(uint64_t seed);
