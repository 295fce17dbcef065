/* A process tells the one that started it, once and through a pipe, how starting went. */
#pragma once

#include <stdbool.h>

#include "acl/status.h"

/* The text is an error, or on success a warning or nothing. Closes *report, which may be -1. */
void daemon_send_report(int *report, bool started, const char *text);
/* The same as a callback, for a start that went well. */
void daemon_report_ready(void *report);
/* Gives the text in `error`. STATUS_NOT_FOUND, with no text, if the process hung or crashed. */
enum status daemon_await_report(int report, int patience_ms, struct error *error);

/*
 * Forks. The parent returns once the child has reported, with that result. The child gets *report,
 * and leaves the working directory and the standard streams.
 */
enum status daemon_start(int *report, bool *is_parent, bool may_take_long, struct error *error);
/* Whether the parent has gone without the report. False for -1. */
bool daemon_is_orphaned(int report);
/*
 * That child leaves its session and process group, and reports a good start. Not before it has
 * mounted: autofs makes all but its daemon's group wait at the mount point, for that very mount.
 */
void daemon_detach(void *report);
