/* Low file descriptors for a library that uses select(), however many the process has open. */
#pragma once

#include <stdbool.h>

/*
 * Gives this thread, and those that it starts, a table of descriptors that holds only standard
 * error. Where a sandbox forbids that, returns whether the shared table has room below FD_SETSIZE.
 */
bool descriptors_make_private(void);
