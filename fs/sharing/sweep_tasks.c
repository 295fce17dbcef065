#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/thread.h"
#include "fs/names.h"
#include "fs/sharing/sweep_state.h"

#define PATH_SIZE_MAX (64 * KIB)

void visit_finish(struct visit *visit)
{
    inode_drop(&visit->unfinished);
    free(visit->unfinished_path);
    visit->unfinished_path = NULL;
}

void sweep_clear_tasks(struct sweep *sweep)
{
    while (sweep->count)
        task_free(&sweep->tasks[--sweep->count]);
}

struct visit *sweep_visit(struct sweep *sweep, const struct hash *index)
{
    struct visit *visit = NULL;
    HASH_FIND(hh, sweep->visits, index, sizeof(*index), visit);
    if (visit || !(visit = calloc(1, sizeof(*visit))))
        return visit;
    visit->index = *index;
    HASH_ADD(hh, sweep->visits, index, sizeof(visit->index), visit);
    if (visit->hh.tbl)
        return visit;
    free(visit);
    return NULL;
}

enum status sweep_add_task(struct sweep *sweep, const struct task *task)
{
    size_t position = sweep->count++;
    sweep->tasks[position] = *task;
    struct visit *visit = sweep->visit_of[position] = sweep_visit(sweep, &task->slot.index);
    if (!visit)
        return STATUS_NO_MEMORY;
    sweep->tasks[position].plan = sweep->plan;
    sweep->tasks[position].keys_done = visit->keys_done;
    sweep->tasks[position].contents_done = visit->contents_done;
    sweep->tasks[position].with_contents = sweep->pass >= sweep->last_pass;
    sweep->repeats[position] = visit->pass == sweep->pass && visit->keys_done;
    visit->pass = sweep->pass;
    return STATUS_OK;
}

static void assess_task(void *context, size_t position)
{
    task_assess(((struct task **)context)[position]);
}

static bool is_loaded(struct inode *inode)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    return inode && inode_try_lock(inode, &held) && inode->state &&
           inode->state->condition == STATUS_OK && state_life_ms(inode);
}

/* One round trip loads them all. Only those that may have to wait for more get a thread. */
static void assess_tasks(struct sweep *sweep)
{
    struct inode *inodes[TASKS_AT_ONCE];
    for (size_t i = 0; i < sweep->count; i++)
        inodes[i] = sweep->tasks[i].inode;
    state_prefetch(inodes, sweep->count);
    struct task *waiting[TASKS_AT_ONCE];
    size_t count = 0;
    for (size_t i = 0; i < sweep->count; i++) {
        if (is_loaded(inodes[i]))
            task_assess(&sweep->tasks[i]);
        else
            waiting[count++] = &sweep->tasks[i];
    }
    run_in_parallel(assess_task, waiting, count);
}

/* All the names of one entry get one link secret, and only the first does the work. */
static void share_work(struct sweep *sweep, size_t position)
{
    struct task *task = &sweep->tasks[position];
    struct visit *visit = sweep->visit_of[position];
    if ((task->status != STATUS_OK && !task->relinks) || task->takes_over)
        return;
    if (task->sets && !visit->keys_done) {
        visit->keys_done = true;
        visit->relinked = task->relinks;
        memcpy(visit->links, task->links, sizeof(visit->links));
        return;
    }
    if (task->sets || sweep->repeats[position])
        task->sets = task->reencrypts = task->descends = false;
    task->relinks =
        visit->relinked && task->directory && !secret_equal(&task->slot.links[0], &visit->links[0]);
    memcpy(task->links, visit->links, sizeof(task->links));
}

static enum status edit_relink(struct inode *directory, struct value *value, void *context)
{
    struct sweep *sweep = context;
    for (size_t i = 0; i < sweep->count; i++) {
        struct task *task = &sweep->tasks[i];
        struct slot slot CLEANUP(slot_wipe);
        if (!task->relinks)
            continue;
        enum status status =
            directory_find(&directory->state->vault, value, task->slot.name, &slot);
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
        task->left =
            status != STATUS_OK || !hash_equal(&slot.index, &task->slot.index) || slot.move.id;
        memcpy(slot.links, task->links, sizeof(slot.links));
        if (!task->left)
            TRY(directory_put(&directory->state->vault, value, &slot));
    }
    return STATUS_OK;
}

/* A slot gets the new secret before its entry does, and keeps the old, so one always works. */
static enum status relink_slots(struct sweep *sweep)
{
    struct inode *directory = sweep->tasks[0].directory;
    bool any = false;
    for (size_t i = 0; i < sweep->count; i++)
        any |= sweep->tasks[i].relinks;
    enum status status = sweep->tasks[0].settlement.subject.is_nameless ? STATUS_OK : STATUS_DENIED;
    if (any && directory)
        status = names_update(directory, edit_relink, sweep);
    for (size_t i = 0; i < sweep->count; i++) {
        struct task *task = &sweep->tasks[i];
        if (!task->relinks || (status == STATUS_OK && !task->left))
            continue;
        task->relinks = false;
        if (task->sets)
            sweep->visit_of[i]->relinked = false;
        /* Wherever a name has gone within the tree, the sweep has another go at it there. */
        if (task->sets && status == STATUS_OK)
            sweep->visit_of[i]->keys_done = false;
        if (status != STATUS_OK && (!task->is_top || task->must_relink))
            task->status = status;
        if (status != STATUS_OK && task->is_top && task->must_relink)
            task->cause = "its former admin knows its link secret, which carries the \"other\" "
                          "bits; run 'krac rekey' from a mount of the directory above, or "
                          "'chmod o=' on it";
    }
    return is_condition(status) ? STATUS_OK : status;
}

static void run_task(void *context, size_t position)
{
    task_run(&((struct sweep *)context)->tasks[position]);
}

static enum status descend_later(struct sweep *sweep, const struct task *task, const char *path)
{
    struct pending_directory *pending = malloc(sizeof(*pending));
    if (!pending)
        return STATUS_NO_MEMORY;
    const struct setting *setting = task->settlement.setting;
    *pending = (struct pending_directory){inode_ref(task->inode),
                                          strdup(path),
                                          task->below,
                                          task->epoch,
                                          task->settlement.only_narrows,
                                          .has_above = setting->has_directory,
                                          .next = sweep->pending};
    sweep->pending = pending;
    TRY(audience_add_all(&pending->above, &setting->visitors));
    return pending->path ? STATUS_OK : STATUS_NO_MEMORY;
}

void sweep_report(struct sweep *sweep, const char *path, const char *cause)
{
    sweep->result->problems++;
    const struct sweep_listener *listener = &sweep->plan->listener;
    if (listener->problem)
        listener->problem(listener->context, path, cause);
}

bool sweep_must_stop(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN || status == STATUS_NO_MEMORY ||
           status == STATUS_CANCELLED;
}

static void account_for(struct sweep *sweep, const struct task *task, const char *path)
{
    struct sweep_result *result = sweep->result;
    const struct sweep_listener *listener = &sweep->plan->listener;
    bool succeeded = task->status == STATUS_OK;
    result->entries += sweep->pass == sweep->last_pass && task_is_covered(task);
    result->copies += succeeded && task->takes_over;
    result->lingering += task->lingers;
    result->shrank |= task->shrinks;
    result->top_relinked |= succeeded && task->is_top && (task->relinks || task->takes_over);
    result->disturbed |=
        task->status == STATUS_BUSY || (task->restores && task->settlement.only_narrows);
    if (task->lingers && listener->lingers)
        listener->lingers(listener->context, path,
                          "its owner or an admin of it has lost the directory, but keeps its keys; "
                          "run 'krac rekey -R --revoke NAME'");
    if (task->fenced && listener->notice)
        listener->notice(listener->context, path,
                         "its file has not arrived, so an empty one now has the name; if a "
                         "conflict copy turns up beside it, run this again");
    if (succeeded && task->trims && listener->notice)
        listener->notice(listener->context, path,
                         "a grant to someone outside your address book is gone too, as the admin "
                         "who was removed could have made it");
}

static enum status update_visit(struct visit *visit, const struct task *task, const char *path)
{
    visit->failed |= task->status != STATUS_OK;
    visit->contents_done |= task->reencrypts;
    if (task->sets || task->takes_over || task->deferred || task->removes)
        visit_finish(visit);
    if (task->status != STATUS_OK || !(task->deferred || (task->sets && task->left)))
        return STATUS_OK;
    visit->unfinished = inode_ref(task->inode);
    visit->unfinished_path = strdup(path);
    return visit->unfinished_path ? STATUS_OK : STATUS_NO_MEMORY;
}

/* Whether the listener has been told all that there is to say. */
static bool report_closed(struct sweep *sweep, const struct closed_entry *closed, const char *path,
                          bool is_repeat)
{
    const struct sweep_listener *listener = &sweep->plan->listener;
    if (!closed->kind || !listener->closed)
        return false;
    bool is_problem = closed->kind != CLOSED_REMOVED && closed->kind != CLOSED_PRIVATE;
    bool is_news =
        is_problem ? !is_repeat : closed->kind == CLOSED_REMOVED || sweep->pass == sweep->last_pass;
    sweep->result->problems += is_problem && is_news;
    if (is_news)
        listener->closed(listener->context, path, closed);
    return true;
}

static char *path_below(const char *path, const char *name)
{
    char *full = NULL;
    const char *separator = path[strlen(path) - 1] == '/' ? "" : "/";
    return asprintf(&full, "%s%s%s", path, separator, name) < 0 ? NULL : full;
}

static enum status report_task(struct sweep *sweep, const struct task *task, const char *path,
                               bool is_repeat)
{
    for (struct reader in = reader_of(buffer_bytes(&task->closed_below)); in.left;) {
        struct closed_entry closed;
        get_fixed(&in, closed);
        char *below = path_below(path, closed.name);
        if (!below)
            return STATUS_NO_MEMORY;
        (void)report_closed(sweep, &closed, below, is_repeat);
        free(below);
    }
    if (!report_closed(sweep, &task->closed, path, is_repeat) && task->status != STATUS_OK &&
        !sweep_must_stop(task->status) && !is_repeat)
        sweep_report(sweep, path, task->cause ? task->cause : status_text(task->status));
    return buffer_status(&task->closed_below);
}

static enum status conclude_task(struct sweep *sweep, size_t position, const char *path)
{
    const struct task *task = &sweep->tasks[position];
    struct visit *visit = sweep->visit_of[position];
    TRY(report_task(sweep, task, path, visit->failed));
    if (sweep_must_stop(task->status))
        return task->status;
    account_for(sweep, task, path);
    TRY(update_visit(visit, task, path));
    sweep->names_changed |= task->left || task->missed || task->removes;
    if (task->missed)
        visit->pass = 0;
    if (task->takes_over && task->status == STATUS_OK) {
        if (!(visit = sweep_visit(sweep, &task->inode->key.index)))
            return STATUS_NO_MEMORY;
        visit->keys_done = visit->contents_done = true;
        visit->pass = sweep->pass;
    }
    if (task->is_top && task->takes_over) {
        inode_drop(&sweep->top);
        sweep->top = inode_ref(task->inode);
    }
    if (!task->descends || visit->descended_in == sweep->pass)
        return STATUS_OK;
    visit->descended_in = sweep->pass;
    if (strlen(path) < PATH_SIZE_MAX)
        return descend_later(sweep, task, path);
    sweep_report(sweep, path, "it is nested too deeply to follow");
    return STATUS_OK;
}

enum status sweep_reload(struct inode *inode, uint32_t *epoch)
{
    LOCK_INODE(inode);
    TRY(state_reload(inode));
    *epoch = inode->state->acl->epoch;
    return STATUS_OK;
}

/*
 * A revocation changes a directory's keys before those of its entries. So if these are unchanged
 * after an entry was read, one that is under way will get to that entry later than this sweep.
 */
static enum status confirm_setting(struct sweep *sweep)
{
    const struct task *first = &sweep->tasks[0];
    bool restores = false;
    for (size_t i = 0; i < sweep->count; i++)
        restores |= sweep->tasks[i].restores;
    uint32_t epoch = first->settlement.setting->epoch;
    if (restores && first->directory)
        TRY(sweep_reload(first->directory, &epoch));
    for (size_t i = 0; i < sweep->count; i++)
        sweep->tasks[i].settlement.only_narrows |= epoch != first->settlement.setting->epoch;
    return STATUS_OK;
}

static enum status enqueue_top(struct sweep *sweep)
{
    const struct task *top = &sweep->tasks[0];
    if (!sweep->plan->queues || !top->is_top || !top->sets || !top->descends ||
        top->below == REACH_SAME)
        return STATUS_OK;
    sweep->queued = (struct queued){.below_exposed = top->below == REACH_SHRINKS,
                                    .acl_version = top->acl_version};
    return queue_add(&sweep->queued, top->directory, NULL, top->inode);
}

enum status sweep_run_tasks(struct sweep *sweep, const char *path)
{
    assess_tasks(sweep);
    for (size_t i = 0; i < sweep->count; i++)
        share_work(sweep, i);
    TRY(confirm_setting(sweep));
    TRY(enqueue_top(sweep));
    TRY(relink_slots(sweep));
    run_in_parallel(run_task, sweep, sweep->count);
    /* Even if one stops the sweep, what the others have removed must be told. */
    enum status status = STATUS_OK;
    for (size_t i = 0; i < sweep->count; i++) {
        const struct task *task = &sweep->tasks[i];
        char *full = task->is_top ? strdup(path) : path_below(path, task->slot.name);
        enum status outcome = full ? conclude_task(sweep, i, full) : STATUS_NO_MEMORY;
        status = status == STATUS_OK ? outcome : status;
        free(full);
    }
    TRY(status);
    sweep->steps += sweep->count;
    sweep_clear_tasks(sweep);
    const struct sweep_listener *listener = &sweep->plan->listener;
    return !listener->progress || listener->progress(listener->context, sweep->pass, sweep->steps)
               ? STATUS_OK
               : STATUS_CANCELLED;
}
