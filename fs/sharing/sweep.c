#include "fs/sharing/sweep.h"

#include <stdlib.h>

#include "fs/hidden.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/sharing/sweep_state.h"

#define PASSES_MAX 4
#define LISTINGS_MAX 4

static void pending_free(struct pending_directory **pending)
{
    if (!*pending)
        return;
    inode_drop(&(*pending)->inode);
    free((*pending)->path);
    audience_free(&(*pending)->above);
    free(*pending);
}

static void sweep_free(struct sweep *sweep)
{
    sweep_clear_tasks(sweep);
    inode_drop(&sweep->top);
    for (struct pending_directory *pending; (pending = sweep->pending); pending_free(&pending))
        sweep->pending = pending->next;
    struct visit *visit = sweep->visits;
    HASH_CLEAR(hh, sweep->visits);
    for (struct visit *next; visit; visit = next) {
        next = visit->hh.next;
        wipe(visit->links, sizeof(visit->links));
        visit_finish(visit);
        free(visit);
    }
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
    enum status status = sweep_add_task(sweep, &task);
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
            const struct visit *visit = sweep_visit(sweep, &list->slots[i].slot.index);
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
            TRY(sweep_run_tasks(sweep, path));
    }
    return STATUS_OK;
}

static enum status sweep_directory(struct sweep *sweep, const struct pending_directory *directory)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, TASKS_AT_ONCE));
    struct setting setting CLEANUP(setting_free) = {0};
    uint32_t epoch = 0;
    TRY(sweep_reload(directory->inode, &epoch));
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
            TRY(sweep_run_tasks(sweep, directory->path));
    }
    /* None may come back later with the keys that it has now. */
    if (list.met_hidden && (directory->reach == REACH_SHRINKS || sweep->plan->rekey)) {
        TRY(hidden_clear(directory->inode));
    } else if (list.met_hidden) {
        hidden_review(directory->inode); /* a newcomer is not to read what was deleted */
    }
    sweep->names_changed |= list.met_hidden;
    for (unsigned i = 0; sweep->names_changed && i < LISTINGS_MAX; i++)
        TRY(sweep_stragglers(sweep, &model, directory->path, &list));
    if (sweep->names_changed) {
        sweep->result->disturbed = true;
        sweep_report(sweep, directory->path, "its names change faster than they can be followed");
    }
    return STATUS_OK;
}

static enum status sweep_pass(struct sweep *sweep, struct inode *parent, const char *path)
{
    struct setting setting CLEANUP(setting_free) = {0};
    uint32_t epoch = 0;
    if (parent)
        TRY(sweep_reload(parent, &epoch));
    TRY(setting_of(&setting, sweep->top->fs, parent));
    struct task task = {.directory = parent,
                        .settlement = {&setting, .is_exposed = sweep->plan->top_exposed},
                        .below = sweep->plan->below,
                        .inode = inode_ref(sweep->top),
                        .is_top = true};
    inode_describe(sweep->top, &task.slot);
    enum status status = sweep_add_task(sweep, &task);
    slot_wipe(&task.slot);
    TRY(status);
    sweep->steps = 0;
    TRY(sweep_run_tasks(sweep, path));
    while (sweep->pending) {
        struct pending_directory *directory CLEANUP(pending_free) = sweep->pending;
        sweep->pending = directory->next;
        status = sweep_directory(sweep, directory);
        if (sweep_must_stop(status))
            return status;
        sweep_clear_tasks(sweep);
        if (status != STATUS_OK && status != STATUS_DELETED &&
            (sweep->pass >= sweep->last_pass || !sweep->plan->recursive))
            sweep_report(sweep, directory->path, status_text(status));
    }
    return STATUS_OK;
}

/* Whether an entry that has not been deleted was moved or renamed before its work was done. */
static bool any_unfinished(struct sweep *sweep)
{
    bool any = false;
    for (struct visit *visit = sweep->visits; visit; visit = visit->hh.next) {
        if (visit->unfinished && sweep_reload(visit->unfinished, &(uint32_t){0}) == STATUS_DELETED)
            visit_finish(visit);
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
            sweep_report(&sweep, visit->unfinished_path, "it was moved before its turn came");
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
