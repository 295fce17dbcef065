#include "fs/fuse/driver.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/attributes.h"

/* Programs do not expect EINTR from a file, so a signal ends only a wait that is already a fault.
 */
#define INTERRUPT_AFTER_MS (REPLY_DEADLINE_MS + 500)

/* In /proc/PID/stat: the kernel's PF_SIGNALED, and the fields between the name and the flags. */
#define TASK_KILLED 0x400
#define FIELDS_BEFORE_FLAGS 6

/* Such a process closes its files as it dies, and no further signal can interrupt that. */
static bool was_killed(pid_t pid)
{
    char text[256];
    (void)snprintf(text, sizeof(text), "/proc/%d/stat", (int)pid);
    FILE *file = fopen(text, "re");
    if (!file)
        return false;
    text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
    (void)fclose(file);
    const char *field = strrchr(text, ')');
    for (unsigned i = 0; field && i <= FIELDS_BEFORE_FLAGS; i++)
        field = strchr(field + 1, ' ');
    return field && strtoul(field, NULL, 10) & TASK_KILLED;
}

static bool is_interrupted(void *context)
{
    const struct request_scope *scope = context;
    return clock_now_ms() - scope->started_ms >= INTERRUPT_AFTER_MS &&
           fuse_req_interrupted(scope->request);
}

/* A change that is merely slow runs on, so that its outcome is known. */
static bool is_interrupted_in_outage(void *context)
{
    const struct request_scope *scope = context;
    return session_is_stalled(scope->driver->fs->session) &&
           (is_interrupted(context) || was_killed(fuse_req_ctx(scope->request)->pid));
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
