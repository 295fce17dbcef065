#include "fs/confirm.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "acl/numbers.h"
#include "fs/chores.h"
#include "fs/contents/directory.h"

/* So many new files, each within this time of the one before, make a run. */
#define RUN_LENGTH 16
#define RUN_GAP_MS 1000
#define WAITING_MAX 256

struct confirmation {
    uint64_t directory_id, noted_ms, due_ms;
    struct hash index;
    char name[NAME_SIZE_MAX + 1];
    bool is_taken; /* by the update in progress, whose thread may then read it without the lock */
    struct confirmation *prev, *next, *next_taken;
};

struct confirmations {
    pthread_mutex_t lock; /* all below */
    struct confirmation *waiting;
    unsigned count, run_length;
    uint64_t born_ms;
};

struct confirmations *confirmations_new(void)
{
    struct confirmations *confirmations = calloc(1, sizeof(*confirmations));
    if (confirmations)
        pthread_mutex_init(&confirmations->lock, NULL);
    return confirmations;
}

void confirmations_free(struct confirmations *confirmations)
{
    if (!confirmations)
        return;
    for (struct confirmation *it = confirmations->waiting, *next; it; it = next) {
        next = it->next;
        free(it);
    }
    pthread_mutex_destroy(&confirmations->lock);
    free(confirmations);
}

bool confirm_is_in_run(struct fs *fs)
{
    struct confirmations *all = fs->confirmations;
    uint64_t now_ms = clock_now_ms();
    pthread_mutex_lock(&all->lock);
    if (now_ms > all->born_ms + RUN_GAP_MS)
        all->run_length = 0;
    all->born_ms = now_ms;
    bool is_in_run = all->run_length == RUN_LENGTH;
    all->run_length += !is_in_run;
    pthread_mutex_unlock(&all->lock);
    return is_in_run;
}

bool confirm_later(struct inode *directory, const struct slot *slot, uint64_t delay_ms)
{
    struct confirmations *all = directory->fs->confirmations;
    pthread_mutex_lock(&all->lock);
    struct confirmation *it = all->waiting;
    while (it && (it->is_taken || it->directory_id != directory->id ||
                  !hash_equal(&it->index, &slot->index) || strcmp(it->name, slot->name) != 0))
        it = it->next;
    if (!it && all->count < WAITING_MAX && (it = calloc(1, sizeof(*it)))) {
        it->directory_id = directory->id;
        it->noted_ms = clock_now_ms();
        it->index = slot->index;
        memcpy(it->name, slot->name, sizeof(it->name));
        DL_APPEND(all->waiting, it);
        all->count++;
    }
    if (it && (!it->due_ms || clock_now_ms() + delay_ms < it->due_ms))
        it->due_ms = clock_now_ms() + delay_ms;
    bool is_noted = it != NULL;
    pthread_mutex_unlock(&all->lock);
    if (is_noted)
        chores_schedule(directory, delay_ms);
    return is_noted;
}

bool confirm_is_waiting(struct fs *fs, uint64_t until_ms)
{
    struct confirmations *all = fs->confirmations;
    pthread_mutex_lock(&all->lock);
    bool is_waiting = all->waiting && all->waiting->noted_ms <= until_ms;
    pthread_mutex_unlock(&all->lock);
    return is_waiting;
}

enum status confirm_slot(struct inode *directory, struct value *value, const char *name,
                         const struct hash *index, bool *changed)
{
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(&directory->state->vault, value, name, &slot));
    if (!hash_equal(&slot.index, index))
        return STATUS_NOT_FOUND;
    if (!slot.created_s)
        return STATUS_OK;
    if (changed)
        *changed = true;
    slot.created_s = 0;
    return directory_put(&directory->state->vault, value, &slot);
}

struct update {
    value_edit *edit; /* may be NULL */
    void *context;
    struct confirmation *taken;
};

static enum status edit_confirm(struct inode *directory, struct value *value, void *context)
{
    const struct update *update = context;
    bool changed = false;
    for (const struct confirmation *it = update->taken; it; it = it->next_taken) {
        enum status status = confirm_slot(directory, value, it->name, &it->index, &changed);
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    }
    if (update->edit)
        return update->edit(directory, value, update->context);
    return changed ? STATUS_OK : STATUS_EXISTS;
}

static struct confirmation *take(const struct inode *directory)
{
    struct confirmations *all = directory->fs->confirmations;
    struct confirmation *taken = NULL;
    pthread_mutex_lock(&all->lock);
    for (struct confirmation *it = all->waiting; it; it = it->next) {
        if (it->directory_id == directory->id) {
            it->is_taken = true;
            LL_PREPEND2(taken, it, next_taken);
        }
    }
    pthread_mutex_unlock(&all->lock);
    return taken;
}

static void give_back(struct confirmations *all, struct confirmation *taken, bool is_done)
{
    pthread_mutex_lock(&all->lock);
    for (struct confirmation *next; taken; taken = next) {
        next = taken->next_taken;
        taken->is_taken = false;
        if (!is_done)
            continue;
        DL_DELETE(all->waiting, taken); // NOLINT(clang-analyzer-*): it is in the list
        all->count--;
        free(taken);
    }
    pthread_mutex_unlock(&all->lock);
}

enum status confirm_and_update(struct inode *directory, value_edit *edit, void *context)
{
    struct update update = {edit, context, take(directory)};
    if (!edit && !update.taken)
        return STATUS_OK;
    enum status status = state_update(directory, edit_confirm, &update);
    /* What cannot be done now is done by the next writer who looks at the file. */
    bool is_done = edit ? status == STATUS_OK : !is_passing(status);
    give_back(directory->fs->confirmations, update.taken, is_done);
    return status;
}

static enum status flush(struct inode *directory)
{
    enum status status = confirm_and_update(directory, NULL, NULL);
    return is_passing(status) ? status : STATUS_OK;
}

enum status confirm_if_due(struct inode *directory)
{
    struct confirmations *all = directory->fs->confirmations;
    uint64_t due_ms = UINT64_MAX;
    pthread_mutex_lock(&all->lock);
    for (const struct confirmation *it = all->waiting; it; it = it->next)
        if (it->directory_id == directory->id)
            due_ms = smaller(due_ms, it->due_ms);
    pthread_mutex_unlock(&all->lock);
    uint64_t now_ms = clock_now_ms();
    if (due_ms <= now_ms || chores_are_finishing(directory->fs))
        return flush(directory);
    if (due_ms != UINT64_MAX)
        chores_schedule(directory, due_ms - now_ms);
    return STATUS_OK;
}

enum status confirm_now(struct inode *directory)
{
    if (!confirm_is_waiting(directory->fs, UINT64_MAX))
        return STATUS_OK;
    LOCK_INODE(directory);
    return flush(directory);
}
