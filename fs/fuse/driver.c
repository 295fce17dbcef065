#include "fs/fuse/driver.h"

#include <errno.h>

#include "fs/attributes.h"
#include "fs/process.h"

/* Programs do not expect EINTR from a file, so a signal ends only a wait that is already a fault.
 */
#define INTERRUPT_AFTER_MS (REPLY_DEADLINE_MS + 500)

/* The kernel passes on every signal, and restarts no call. Ctrl-Z must not fail a hard mount's. */
static bool is_interrupted(void *context)
{
    const struct request_scope *scope = context;
    return clock_now_ms() - scope->started_ms >= INTERRUPT_AFTER_MS &&
           fuse_req_interrupted(scope->request) &&
           (!scope->driver->is_hard || process_is_asked_to_end(fuse_req_ctx(scope->request)->pid));
}

/* A change that is merely slow runs on, so that its outcome is known. */
static bool is_interrupted_in_outage(void *context)
{
    const struct request_scope *scope = context;
    return session_is_stalled(scope->driver->fs->session) &&
           (is_interrupted(context) || process_was_killed(fuse_req_ctx(scope->request)->pid));
}

bool scope_begin(struct request_scope *scope, fuse_req_t request, fuse_ino_t id)
{
    struct driver *driver = fuse_req_userdata(request);
    *scope = (struct request_scope){request, driver, inode_by_id(driver->fs, id), clock_now_ms()};
    if (!scope->inode)
        fuse_reply_err(request, ESTALE);
    else if (driver->is_hard)
        session_watch_interrupts(is_interrupted_in_outage, scope);
    return scope->inode != NULL;
}

void scope_end(struct request_scope *scope)
{
    session_watch_interrupts(NULL, NULL);
    inode_drop(&scope->inode);
}

void scope_allow_interrupts(struct request_scope *scope)
{
    session_watch_interrupts(is_interrupted, scope);
}

static bool has_met_outage(void *context)
{
    const struct request_scope *scope = context;
    return session_is_stalled(scope->driver->fs->session) &&
           clock_now_ms() - scope->started_ms >= INTERRUPT_AFTER_MS;
}

void scope_stay_soft(struct request_scope *scope)
{
    if (scope->driver->is_hard)
        session_watch_interrupts(has_met_outage, scope);
}

void reply_status(fuse_req_t request, enum status status)
{
    session_watch_interrupts(NULL, NULL); /* a reply frees its request */
    fuse_reply_err(request, status_errno(status));
}

double seconds_of(uint64_t life_ms)
{
    return (double)life_ms / 1000;
}

enum status entry_describe(struct fuse_entry_param *entry, struct inode *inode, uint64_t life_ms)
{
    uint64_t attribute_life_ms = 0;
    *entry = (struct fuse_entry_param){.ino = inode->id, .entry_timeout = seconds_of(life_ms)};
    TRY(attributes_get(inode, &entry->attr, &attribute_life_ms));
    entry->attr_timeout = seconds_of(attribute_life_ms);
    /* A lookup must come first when the attributes expire, as the name may get a new inode. */
    if (attribute_life_ms < life_ms)
        entry->entry_timeout = entry->attr_timeout;
    return STATUS_OK;
}
