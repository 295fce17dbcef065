#include "fs/hidden.h"

#include <sys/stat.h>

#include "acl/numbers.h"
#include "dht/thread.h"
#include "fs/chores.h"
#include "fs/names.h"
#include "fs/unlink.h"

#define SLOTS_AT_ONCE 256
#define DEPTH_MAX 256
/* A mount that cannot delete them spends at most a tenth of its time on looking again. */
#define REST_MIN_MS 1000
#define REST_FACTOR 10

enum fate {
    FATE_UNKNOWN,
    FATE_STAYS, /* this user can do nothing about it */
    FATE_GONE,  /* the slot leads to nothing of this directory's */
    FATE_REVIVED,
    FATE_DELETED,
    FATE_DISOWNED, /* it has other names */
    FATE_ENTERED,  /* a directory with hidden slots of its own */
};

struct suspect {
    struct slot hidden, original;
    uint64_t revision;
    struct inode *inode;
    enum fate fate;
    bool was_removed; /* by this review */
};

/* Each does what the one before does too. */
enum effort {
    EFFORT_REVIVE,
    EFFORT_DELETE,
    EFFORT_FORGET,
};

struct review {
    struct inode *directory;
    enum effort effort;
    bool revived;
    struct slot_list list;
    struct buffer room; /* for the suspects */
    struct suspect *suspects;
    size_t count;
};

enum status hidden_require_empty(struct inode *directory)
{
    struct state *state = directory->state;
    if (!state->value.attributes.size)
        return STATUS_OK;
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, 1));
    enum status status = directory_list(&state->vault, &state->value, 0, &list);
    TRY(is_condition(status) ? STATUS_NOT_EMPTY : status);
    return list.count || !list.met_hidden ? STATUS_NOT_EMPTY : STATUS_OK;
}

static enum fate fate_of(const struct review *review, const struct suspect *suspect,
                         enum status status)
{
    struct inode *inode = suspect->inode;
    if (status != STATUS_OK && !is_condition(status))
        return FATE_UNKNOWN;
    if (status != STATUS_OK)
        return status == STATUS_DELETED || status == STATUS_NOT_FOUND || status == STATUS_DAMAGED
                   ? FATE_GONE
                   : FATE_STAYS;
    const struct value *value = &inode->state->value;
    bool is_writable = inode->state->acl->rights & RIGHT_WRITE;
    if (!value_has_parent(value, &review->directory->key.index))
        return FATE_GONE;
    if (S_ISDIR(inode->key.type) && value->attributes.size) {
        status = hidden_require_empty(inode);
        return status == STATUS_NOT_EMPTY ? FATE_REVIVED
               : status == STATUS_OK      ? FATE_ENTERED
                                          : FATE_UNKNOWN;
    }
    if (!S_ISDIR(inode->key.type) && value_link_count(value) > 1)
        return is_writable ? FATE_DISOWNED : FATE_STAYS;
    if (!S_ISDIR(inode->key.type) && value->attributes.revision != suspect->revision)
        return FATE_REVIVED;
    return is_writable ? FATE_DELETED : FATE_STAYS;
}

struct deletion {
    const struct review *review;
    const struct suspect *suspect;
};

static enum status edit_delete(struct inode *inode, struct value *value, void *context)
{
    const struct deletion *deletion = context;
    (void)inode;
    value->deleted = true;
    return fate_of(deletion->review, deletion->suspect, STATUS_OK) == FATE_DELETED ? STATUS_OK
                                                                                   : STATUS_EXISTS;
}

/* Deleting comes first, as a slot that leads to a tombstone is harmless. */
static void judge(void *context, size_t position)
{
    struct review *review = context;
    struct suspect *suspect = &review->suspects[position];
    struct inode *inode = suspect->inode;
    struct inode *held CLEANUP(inode_unlock) = NULL;
    suspect->fate = FATE_UNKNOWN;
    if (!inode || inode_lock(inode, &held) != STATUS_OK)
        return;
    enum fate fate = fate_of(review, suspect, state_refresh(inode));
    /* The cache may be from before the removal. */
    if (fate == FATE_REVIVED || fate == FATE_GONE)
        fate = fate_of(review, suspect, state_reload(inode));
    if (fate == FATE_DELETED && review->effort != EFFORT_REVIVE) {
        enum status status = state_update(inode, edit_delete, &(struct deletion){review, suspect});
        fate = status == STATUS_OK ? FATE_GONE : fate_of(review, suspect, state_refresh(inode));
    }
    /* It stands for a file that a save has replaced, and says nothing of the entry. */
    suspect->fate = inode->is_superseded ? FATE_UNKNOWN : fate;
}

static enum status revive(struct inode *directory, struct value *value, struct suspect *suspect,
                          const struct slot *hidden)
{
    suspect->original = *hidden;
    (void)slot_unhide(&suspect->original);
    enum status status = S_ISDIR(hidden->type)
                             ? names_require_free(directory, value, suspect->original.name)
                             : STATUS_EXISTS;
    if (status == STATUS_EXISTS)
        conflict_name(&suspect->original);
    else
        TRY(status);
    names_touch(value);
    return directory_put(&directory->state->vault, value, &suspect->original);
}

static bool leaves(const struct review *review, const struct suspect *suspect)
{
    bool is_over = suspect->fate == FATE_GONE || suspect->fate == FATE_DISOWNED;
    return suspect->fate == FATE_REVIVED || (review->effort == EFFORT_DELETE && is_over) ||
           (review->effort == EFFORT_FORGET && suspect->fate != FATE_UNKNOWN);
}

static enum status edit_conclude(struct inode *directory, struct value *value, void *context)
{
    struct review *review = context;
    struct vault *vault = &directory->state->vault;
    for (struct suspect *it = review->suspects; it < review->suspects + review->count; it++) {
        struct slot slot CLEANUP(slot_wipe);
        enum status status = leaves(review, it)
                                 ? directory_find(vault, value, it->hidden.name, &slot)
                                 : STATUS_NOT_FOUND;
        TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
        it->was_removed = status == STATUS_OK && hash_equal(&slot.index, &it->hidden.index);
        if (it->was_removed)
            TRY(directory_remove(vault, value, slot.name));
        if (it->was_removed && it->fate == FATE_REVIVED)
            TRY(revive(directory, value, it, &slot));
    }
    return STATUS_OK;
}

static enum status conclude(struct review *review)
{
    struct suspect *end = review->suspects + review->count;
    bool any = false;
    for (const struct suspect *it = review->suspects; it < end; it++)
        any |= leaves(review, it);
    TRY(any ? names_update(review->directory, edit_conclude, review) : STATUS_OK);
    for (const struct suspect *it = review->suspects; it < end; it++) {
        if (it->was_removed && it->fate == FATE_DISOWNED)
            (void)unlink_disown(it->inode, &review->directory->key.index);
        review->revived |= it->was_removed && it->fate == FATE_REVIVED;
    }
    return STATUS_OK;
}

static void review_clear(struct review *review)
{
    while (review->count) {
        struct suspect *suspect = &review->suspects[--review->count];
        slot_wipe(&suspect->hidden);
        slot_wipe(&suspect->original);
        inode_drop(&suspect->inode);
    }
}

static void review_free(struct review *review)
{
    review_clear(review);
    buffer_free(&review->room);
    slot_list_free(&review->list);
}

static enum status review_init(struct review *review, struct inode *directory, enum effort effort)
{
    *review = (struct review){directory, .effort = effort};
    TRY(names_require_writable(directory));
    TRY(slot_list_init(&review->list, SLOTS_AT_ONCE));
    review->list.takes_hidden = true;
    review->suspects = (void *)buffer_extend(&review->room, SLOTS_AT_ONCE * sizeof(struct suspect));
    return review->suspects ? STATUS_OK : STATUS_NO_MEMORY;
}

static enum status judge_batch(struct review *review, uint64_t from)
{
    struct inode *directory = review->directory;
    review_clear(review);
    TRY(names_list(directory, from, &review->list, NULL));
    struct inode *inodes[SLOTS_AT_ONCE];
    for (size_t i = 0; i < review->list.count; i++) {
        const struct slot *slot = &review->list.slots[i].slot;
        if (!slot_is_hidden(slot))
            continue;
        struct suspect *suspect = &review->suspects[review->count];
        *suspect = (struct suspect){.hidden = *slot, .original = *slot};
        suspect->revision = slot_unhide(&suspect->original);
        (void)inode_of_slot(directory->fs, directory, &suspect->original, &suspect->inode);
        inodes[review->count++] = suspect->inode;
    }
    state_prefetch(inodes, review->count);
    if (review->effort != EFFORT_REVIVE)
        run_in_parallel(judge, review, review->count);
    for (size_t i = 0; review->effort == EFFORT_REVIVE && i < review->count; i++)
        judge(review, i);
    return STATUS_OK;
}

enum status hidden_revive(struct inode *directory, uint64_t from, bool *revived)
{
    struct review review CLEANUP(review_free);
    TRY(review_init(&review, directory, EFFORT_REVIVE));
    TRY(judge_batch(&review, from));
    TRY(conclude(&review));
    *revived = review.revived;
    return STATUS_OK;
}

// NOLINTNEXTLINE(misc-no-recursion): at most DEPTH_MAX deep
static enum status review_below(struct inode *directory, enum effort effort, unsigned depth)
{
    struct review review CLEANUP(review_free);
    TRY(review_init(&review, directory, effort));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&review.list)) {
        if (chores_are_finishing(directory->fs))
            return STATUS_CANCELLED;
        TRY(judge_batch(&review, from));
        for (size_t i = 0; i < review.count && depth < DEPTH_MAX; i++) {
            if (review.suspects[i].fate != FATE_ENTERED)
                continue;
            enum status status = review_below(review.suspects[i].inode, EFFORT_DELETE, depth + 1);
            TRY(is_condition(status) ? STATUS_OK : status);
            judge(&review, i);
        }
        TRY(conclude(&review));
        for (size_t i = 0; i < review.count && effort == EFFORT_FORGET; i++)
            if (review.suspects[i].fate == FATE_UNKNOWN)
                return STATUS_BUSY;
    }
    return STATUS_OK;
}

void hidden_review(struct inode *directory)
{
    (void)review_below(directory, EFFORT_DELETE, 0);
}

enum status hidden_clear(struct inode *directory)
{
    enum status status = review_below(directory, EFFORT_FORGET, 0);
    return is_condition(status) ? STATUS_OK : status;
}

void hidden_review_later(struct inode *directory)
{
    directory->wants_review = true;
    chores_schedule(directory, minus(directory->review_after_ms, clock_now_ms()));
}

void hidden_review_if_due(struct inode *directory)
{
    uint64_t started_ms = clock_now_ms();
    uint64_t after_ms = directory->review_after_ms;
    /* While one runs, the next is a while away. */
    if (started_ms < after_ms ||
        !atomic_compare_exchange_strong(&directory->review_after_ms, &after_ms,
                                        started_ms + REST_FACTOR * REST_MIN_MS)) {
        hidden_review_later(directory);
        return;
    }
    hidden_review(directory);
    uint64_t now_ms = clock_now_ms();
    directory->review_after_ms = now_ms + larger(REST_MIN_MS, REST_FACTOR * (now_ms - started_ms));
}
