/* The start of a handler that may change something: it runs under its caller's guards. */
#pragma once

#include "fs/fence.h"
#include "fs/fuse/driver.h"

/* `caller` is a thread. Replies itself, and returns, if it cannot begin. */
#define BEGIN_CHANGE_BY(scope, request, id, caller)                                                \
    BEGIN_REQUEST(scope, request, id);                                                             \
    struct guards *guards_ CLEANUP(guards_drop) = NULL;                                            \
    if (guards_of(&guards_, (scope).driver->fs, caller) != STATUS_OK) {                            \
        reply_status(request, STATUS_NO_MEMORY);                                                   \
        return;                                                                                    \
    }                                                                                              \
    UNDER_GUARDS(guards_)

#define BEGIN_CHANGE(scope, request, id)                                                           \
    BEGIN_CHANGE_BY(scope, request, id, fuse_req_ctx(request)->pid)
