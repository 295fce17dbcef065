#include "fs/sharing/sweep.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dht/thread.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/sharing/queue.h"
#include "fs/sharing/task.h"

#define TASKS_AT_ONCE 64
#define PASSES_MAX 4
#define LISTINGS_MAX 4
#define PATH_SIZE_MAX (64 * KIB)

/* An entry that the sweep has met. It may meet it again: by another name, or in a cycle. */
struct visit {
    struct hash index;
    unsigned pass, descended_in;
    bool keys_done, contents_done, failed, relinked;
    /* Set while it has been met and is not safe yet: where that was. */
    struct inode *unfinished;
    char *unfinished_path;
    struct secret links[2];
    UT_hash_handle hh;
};

struct pending_directory {
    struct inode *inode;
    char *path;
    enum reach reach;
    uint32_t epoch; /* as the sweep left it */
    bool only_narrows;
    struct audience above;
    bool has_above;
    struct pending_directory *next;
};

struct sweep {
    const struct sweep_plan *plan;
    struct sweep_result *result;
    /*
     * A rekey takes two passes. The first changes keys, quickly, so that no large file delays the
     * revocation. The second does the contents, and catches what was moved behind the first one's
     * back.
     */
    unsigned pass, last_pass;
    uint64_t steps; /* of this pass */
    struct inode *top;
    struct visit *visits;
    struct pending_directory *pending;
    struct queued queued;
    bool names_changed; /* in the directory at hand, since it was listed */

    struct task tasks[TASKS_AT_ONCE];
    struct visit *visit_of[TASKS_AT_ONCE];
    bool repeats[TASKS_AT_ONCE]; /* only its slot needs the link secret that it has been given */
    size_t count;
};

static void pending_free(struct pending_directory **pending)
{
    if (!*pending)
        return;
    inode_drop(&(*pending)->inode);
    free((*pending)->path);
    audience_free(&(*pending)->above);
    free(*pending);
}

static void note_finished(struct visit *visit)
{
    inode_drop(&visit->unfinished);
    free(visit->unfinished_path);
    visit->unfinished_path = NULL;
}

static void clear_tasks(struct sweep *sweep)
{
    while (sweep->count)
        task_free(&sweep->tasks[--sweep->count]);
}

static void sweep_free(struct sweep *sweep)
{
    clear_tasks(sweep);
    inode_drop(&sweep->top);
    for (struct pending_directory *pending; (pending = sweep->pending); pending_free(&pending))
        sweep->pending = pending->next;
    struct visit *visit = sweep->visits;
    HASH_CLEAR(hh, sweep->visits);
    for (struct visit *next; visit; visit = next) {
        next = visit->hh.next;
        wipe(visit->links, sizeof(visit->links));
        note_finished(visit);
        free(visit);
    }
}

static struct visit *visit_of(struct sweep *sweep, const struct hash *index)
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

/* Takes over the task's inode. */
static enum status add_task(struct sweep *sweep, const struct task *task)
{
    size_t position = sweep->count++;
    sweep->tasks[position] = *task;
    struct visit *visit = sweep->visit_of[position] = visit_of(sweep, &task->slot.index);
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
    task_assess(&((struct sweep *)context)->tasks[position]);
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

static void report(struct sweep *sweep, const char *path, const char *cause)
{
    sweep->result->problems++;
    const struct sweep_listener *listener = &sweep->plan->listener;
    if (listener->problem)
        listener->problem(listener->context, path, cause);
}

static bool stops_sweep(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN || status == STATUS_NO_MEMORY ||
           status == STATUS_CANCELLED;
}

static enum status conclude_task(struct sweep *sweep, size_t position, const char *path)
{
    const struct task *task = &sweep->tasks[position];
    struct visit *visit = sweep->visit_of[position];
    if (stops_sweep(task->status))
        return task->status;
    if (task->status != STATUS_OK && !visit->failed)
        report(sweep, path, task->cause ? task->cause : status_text(task->status));
    visit->failed |= task->status != STATUS_OK;
    sweep->result->shrank |= task->shrinks;
    sweep->result->disturbed |= task->restores && task->settlement.only_narrows;
    sweep->result->disturbed |= task->status == STATUS_BUSY;
    sweep->names_changed |= task->left || task->removes;
    sweep->result->lingering += task->lingers;
    const struct sweep_listener *listener = &sweep->plan->listener;
    if (task->lingers && listener->lingers)
        listener->lingers(listener->context, path,
                          "its owner or an admin of it has lost the directory, but keeps its keys; "
                          "run 'krac rekey -R --revoke NAME'");
    if (task->trims && task->status == STATUS_OK && listener->trimmed)
        listener->trimmed(listener->context, path,
                          "a grant to someone outside your address book is gone too, as the admin "
                          "who was removed could have made it");
    sweep->result->entries += sweep->pass == sweep->last_pass && task_is_covered(task);
    visit->contents_done |= task->reencrypts;
    if (task->sets || task->takes_over || task->deferred || task->removes)
        note_finished(visit);
    if (task->status == STATUS_OK && (task->deferred || (task->sets && task->left))) {
        visit->unfinished = inode_ref(task->inode);
        if (!(visit->unfinished_path = strdup(path)))
            return STATUS_NO_MEMORY;
    }
    sweep->result->top_relinked |=
        task->is_top && task->status == STATUS_OK && (task->relinks || task->takes_over);
    if (task->takes_over && task->status == STATUS_OK) {
        sweep->result->copies++;
        if (!(visit = visit_of(sweep, &task->inode->key.index)))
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
    report(sweep, path, "it is nested too deeply to follow");
    return STATUS_OK;
}

static enum status reload(struct inode *inode, uint32_t *epoch)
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
        TRY(reload(first->directory, &epoch));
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

/* `path` is the tasks' directory, or the top itself. */
static enum status run_tasks(struct sweep *sweep, const char *path)
{
    run_in_parallel(assess_task, sweep, sweep->count);
    for (size_t i = 0; i < sweep->count; i++)
        share_work(sweep, i);
    TRY(confirm_setting(sweep));
    TRY(enqueue_top(sweep));
    TRY(relink_slots(sweep));
    run_in_parallel(run_task, sweep, sweep->count);
    for (size_t i = 0; i < sweep->count; i++) {
        const struct task *task = &sweep->tasks[i];
        const char *separator = task->is_top || path[strlen(path) - 1] == '/' ? "" : "/";
        char *full = NULL;
        if (asprintf(&full, "%s%s%s", path, separator, task->is_top ? "" : task->slot.name) < 0)
            return STATUS_NO_MEMORY;
        enum status status = conclude_task(sweep, i, full);
        free(full);
        TRY(status);
    }
    sweep->steps += sweep->count;
    clear_tasks(sweep);
    const struct sweep_listener *listener = &sweep->plan->listener;
    return !listener->progress || listener->progress(listener->context, sweep->pass, sweep->steps)
               ? STATUS_OK
               : STATUS_CANCELLED;
}

/* Lists a batch, once no move is under way in it. */
static enum status list_settled(struct inode *directory, uint64_t from, struct slot_list *list)
{
    TRY(names_list(directory, from, list, NULL));
    bool moving = false;
    for (size_t i = 0; i < list->count; i++) {
        if (list->slots[i].slot.move.id) {
            moving = true;
            /* A move that nobody can follow must not let a slot keep its link secret. */
            if (rename_settle(directory, &list->slots[i].slot) == STATUS_DENIED)
                (void)rename_unmark(directory, &list->slots[i].slot);
        }
    }
    return moving ? names_list(directory, from, list, NULL) : STATUS_OK;
}

static enum status add_child(struct sweep *sweep, const struct task *model, const struct slot *slot)
{
    struct task task = *model;
    TRY(inode_of_slot(task.directory->fs, task.directory, slot, &task.inode));
    task.slot = *slot;
    enum status status = add_task(sweep, &task);
    slot_wipe(&task.slot);
    return status;
}

/* Appends the slots of the entries that this pass has not met, all from the newest version. */
static enum status find_stragglers(struct sweep *sweep, struct inode *directory,
                                   struct slot_list *list, struct buffer *slots)
{
    LOCK_INODE(directory);
    TRY(state_reload(directory));
    struct state *state = directory->state;
    TRY(state->acl->rights & RIGHT_READ ? STATUS_OK : STATUS_DENIED);
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(list)) {
        TRY(directory_list(&state->vault, &state->value, from, list));
        for (size_t i = 0; i < list->count; i++) {
            const struct visit *visit = visit_of(sweep, &list->slots[i].slot.index);
            if (!visit || visit->pass != sweep->pass)
                put_fixed(slots, list->slots[i].slot);
        }
    }
    return buffer_status(slots);
}

/* A rename can take a name behind a listing's back, and a save can give one to another entry. */
static enum status sweep_stragglers(struct sweep *sweep, const struct task *model, const char *path,
                                    struct slot_list *list)
{
    struct buffer slots CLEANUP(buffer_free) = {.secret = true};
    sweep->names_changed = false;
    TRY(find_stragglers(sweep, model->directory, list, &slots));
    for (struct reader in = reader_of(buffer_bytes(&slots)); in.left;) {
        struct slot slot CLEANUP(slot_wipe);
        get_fixed(&in, slot);
        TRY(add_child(sweep, model, &slot));
        if (!in.left || sweep->count == TASKS_AT_ONCE)
            TRY(run_tasks(sweep, path));
    }
    return STATUS_OK;
}

static enum status sweep_directory(struct sweep *sweep, const struct pending_directory *directory)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, TASKS_AT_ONCE));
    struct setting setting CLEANUP(setting_free) = {0};
    uint32_t epoch = 0;
    TRY(reload(directory->inode, &epoch));
    TRY(setting_within(&setting, directory->inode,
                       directory->has_above ? &directory->above : NULL));
    bool only_narrows = directory->only_narrows || setting.epoch != directory->epoch;
    struct task model = {.directory = directory->inode,
                         .settlement = {&setting, .is_exposed = directory->reach == REACH_SHRINKS,
                                        .only_narrows = only_narrows},
                         .below = directory->reach};
    sweep->result->disturbed |= only_narrows && directory->reach == REACH_GROWS;
    sweep->names_changed = false;
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        sweep->names_changed |= from != 0; /* two batches may be of two versions */
        TRY(list_settled(directory->inode, from, &list));
        for (size_t i = 0; i < list.count; i++)
            TRY(add_child(sweep, &model, &list.slots[i].slot));
        if (list.count)
            TRY(run_tasks(sweep, directory->path));
    }
    for (unsigned i = 0; sweep->names_changed && i < LISTINGS_MAX; i++)
        TRY(sweep_stragglers(sweep, &model, directory->path, &list));
    return STATUS_OK;
}

static enum status sweep_pass(struct sweep *sweep, struct inode *parent, const char *path)
{
    struct setting setting CLEANUP(setting_free) = {0};
    uint32_t epoch = 0;
    if (parent)
        TRY(reload(parent, &epoch));
    TRY(setting_of(&setting, sweep->top->fs, parent));
    struct task task = {.directory = parent,
                        .settlement = {&setting, .is_exposed = sweep->plan->top_exposed},
                        .below = sweep->plan->below,
                        .inode = inode_ref(sweep->top),
                        .is_top = true};
    inode_describe(sweep->top, &task.slot);
    enum status status = add_task(sweep, &task);
    slot_wipe(&task.slot);
    TRY(status);
    sweep->steps = 0;
    TRY(run_tasks(sweep, path));
    while (sweep->pending) {
        struct pending_directory *directory CLEANUP(pending_free) = sweep->pending;
        sweep->pending = directory->next;
        status = sweep_directory(sweep, directory);
        if (stops_sweep(status))
            return status;
        clear_tasks(sweep);
        if (status != STATUS_OK && status != STATUS_DELETED &&
            (sweep->pass >= sweep->last_pass || !sweep->plan->recursive))
            report(sweep, directory->path, status_text(status));
    }
    return STATUS_OK;
}

/* Whether an entry that has not been deleted was moved or renamed before its work was done. */
static bool any_unfinished(struct sweep *sweep)
{
    bool any = false;
    for (struct visit *visit = sweep->visits; visit; visit = visit->hh.next) {
        if (visit->unfinished && reload(visit->unfinished, &(uint32_t){0}) == STATUS_DELETED)
            note_finished(visit);
        any |= visit->unfinished != NULL;
    }
    return any;
}

enum status sweep_run(struct inode *parent, struct inode *top, const char *path,
                      const struct sweep_plan *plan, struct sweep_result *result)
{
    struct sweep sweep CLEANUP(sweep_free) = {
        .plan = plan, .result = result, .top = inode_ref(top), .last_pass = plan->rekey ? 2 : 1};
    for (sweep.pass = 1;
         sweep.pass <= sweep.last_pass || (any_unfinished(&sweep) && sweep.pass <= PASSES_MAX);
         sweep.pass++)
        TRY(sweep_pass(&sweep, parent, path));
    for (const struct visit *visit = sweep.visits; visit; visit = visit->hh.next)
        if (visit->unfinished)
            report(&sweep, visit->unfinished_path, "it was moved before its turn came");
    return sweep.queued.id && !result->disturbed ? queue_remove(top->fs, sweep.queued.id)
                                                 : STATUS_OK;
}

enum status sweep_top(struct inode *parent, struct inode *top, bool exposed)
{
    struct sweep_result result = {0};
    TRY(sweep_run(parent, top, ".", &(struct sweep_plan){.top_exposed = exposed, .top_only = true},
                  &result));
    return result.problems ? STATUS_DENIED : STATUS_OK;
}
