/* Small conveniences over pthreads. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "acl/status.h"

/* Starts a thread with every signal blocked: they belong to the program's own threads. */
enum status thread_start(pthread_t *thread, void *(*run)(void *), void *context);

/* A condition whose timeouts ignore changes of the wall clock. */
void condition_init(pthread_cond_t *condition);
/* False if the time ran out. */
bool condition_wait_ms(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t timeout_ms);

/* Calls `run` for each position below `count`, on several threads, and waits for all. */
void run_in_parallel(void (*run)(void *context, size_t position), void *context, size_t count);

void sleep_ms(uint64_t duration_ms);
/* Since 1970. It may be set back. */
uint64_t wall_clock_ms(void);
