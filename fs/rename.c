#include "fs/rename.h"

#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/sharing/relocation.h"
#include "fs/sharing/save.h"
#include "fs/unlink.h"

#define MOVE_PATIENCE_MS 1000
#define MOVE_POLL_MS 20
#define RETRY_PAUSE_MAX_MS 100
#define SETTLE_ATTEMPTS 8
#define SEARCHED_AT_ONCE 256
struct move {
    struct inode *from, *to, *inode;
    const char *new_name;
    bool may_replace;
    struct slot source;
    struct slot replaced; /* type 0 if the new name is free */
    struct move_mark mark;
    enum move_outcome outcome;
    struct inode *blocked_in; /* where an ancestor of the destination is moving too */
    struct slot blocker;
};

static void move_free(struct move *move)
{
    inode_drop(&move->inode);
    slot_wipe(&move->source);
    slot_wipe(&move->replaced);
    inode_drop(&move->blocked_in);
    slot_wipe(&move->blocker);
}

static enum status edit_clear(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    struct vault *vault = &directory->state->vault;
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(vault, value, move->source.name, &slot));
    if (slot.move.id != move->mark.id)
        return STATUS_NOT_FOUND;
    slot.move = (struct move_mark){0};
    if (move->outcome == MOVE_ARRIVED) {
        slot.type = 0;
        names_touch(value);
    }
    return directory_put(vault, value, &slot);
}

/* Only the one who removes the old name takes it off the inode's count. */
static enum status clear_source(struct move *move)
{
    enum status status = names_update(move->from, edit_clear, move);
    if (status == STATUS_OK && move->outcome == MOVE_ARRIVED)
        (void)unlink_disown(move->inode, &move->from->key.index);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

/* A directory that arrived long ago must not be given its old name back as a second one. */
static enum status search_arrival(struct inode *directory, const struct value *value,
                                  struct move *move)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, SEARCHED_AT_ONCE));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(directory_list(&directory->state->vault, value, from, &list));
        for (size_t i = 0; i < list.count; i++)
            if (hash_equal(&list.slots[i].slot.index, &move->source.index))
                move->outcome = MOVE_ARRIVED;
    }
    return STATUS_OK;
}

static enum status edit_refuse(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    TRY(directory_move_outcome(value, move->mark.id, &move->outcome));
    if (move->outcome == MOVE_UNKNOWN && S_ISDIR(move->source.type) && directory != move->from)
        TRY(search_arrival(directory, value, move));
    if (move->outcome != MOVE_UNKNOWN)
        return STATUS_EXISTS;
    move->outcome = MOVE_REFUSED;
    return directory_note_move(value, move->mark.id, MOVE_REFUSED);
}

enum status rename_settle(struct inode *directory, const struct slot *slot)
{
    struct move move CLEANUP(move_free) = {.from = directory, .mark = slot->move};
    for (uint64_t deadline_ms = clock_now_ms() + MOVE_PATIENCE_MS;; sleep_ms(MOVE_POLL_MS)) {
        enum status status = names_find(directory, slot->name, true, &move.source);
        if (status == STATUS_NOT_FOUND ||
            (status == STATUS_OK && move.source.move.id != slot->move.id))
            return STATUS_OK;
        TRY(status);
        if (clock_now_ms() >= deadline_ms)
            break;
    }
    struct inode *destination CLEANUP(inode_drop) = NULL;
    TRY(inode_of_slot(directory->fs, NULL,
                      &(struct slot){.type = S_IFDIR, .index = slot->move.destination},
                      &destination));
    TRY(inode_of_slot(directory->fs, NULL, slot, &move.inode));
    enum status status = names_update(destination, edit_refuse, &move);
    if (status == STATUS_DENIED || !(status == STATUS_EXISTS || is_condition(status)))
        TRY(status);
    if (status != STATUS_EXISTS)
        move.outcome = MOVE_REFUSED;
    return clear_source(&move);
}

enum status rename_unmark(struct inode *directory, const struct slot *slot)
{
    struct move move CLEANUP(move_free) = {
        .from = directory, .source = *slot, .mark = slot->move, .outcome = MOVE_REFUSED};
    return clear_source(&move);
}

enum status rename_find_settled(struct inode *directory, const char *name, struct slot *slot)
{
    for (unsigned attempt = 0; attempt < SETTLE_ATTEMPTS; attempt++) {
        TRY(names_find(directory, name, false, slot));
        if (!slot->move.id)
            return STATUS_OK;
        TRY(rename_settle(directory, slot));
    }
    return STATUS_BUSY;
}

/* Reads the slot again. STATUS_CONFLICT if it no longer names what it did, or is moving. */
static enum status recheck(struct inode *directory, const struct value *value, const char *name,
                           struct slot *slot)
{
    struct slot now CLEANUP(slot_wipe);
    enum status status = directory_find(&directory->state->vault, value, name, &now);
    if (status == STATUS_NOT_FOUND)
        return slot->type ? STATUS_CONFLICT : STATUS_OK;
    TRY(status);
    if (!slot->type || !hash_equal(&now.index, &slot->index) || now.move.id)
        return STATUS_CONFLICT;
    *slot = now;
    return STATUS_OK;
}

static enum status put_new_name(struct inode *directory, struct value *value, struct move *move)
{
    TRY(recheck(directory, value, move->new_name, &move->replaced));
    struct slot slot CLEANUP(slot_wipe) = move->source;
    TRY(slot_set_name(&slot, move->new_name));
    names_touch(value);
    return directory_put(&directory->state->vault, value, &slot);
}

static enum status edit_rename(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    TRY(recheck(directory, value, move->source.name, &move->source));
    TRY(put_new_name(directory, value, move));
    return directory_remove(&directory->state->vault, value, move->source.name);
}

static enum status edit_mark(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    TRY(recheck(directory, value, move->source.name, &move->source));
    struct slot slot CLEANUP(slot_wipe) = move->source;
    slot.move = move->mark;
    return directory_put(&directory->state->vault, value, &slot);
}

static enum status edit_arrive(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    enum move_outcome outcome = MOVE_UNKNOWN;
    TRY(directory_move_outcome(value, move->mark.id, &outcome));
    if (outcome != MOVE_UNKNOWN)
        return STATUS_CONFLICT;
    TRY(put_new_name(directory, value, move));
    return directory_note_move(value, move->mark.id, MOVE_ARRIVED);
}

/*
 * With the source marked, no directory above the destination may be the source or be moving itself.
 * Of two moves that would together make a cycle, at least one sees the other's mark.
 */
static enum status check_ancestors(struct move *move)
{
    struct inode *child CLEANUP(inode_drop) = inode_ref(move->to);
    for (unsigned depth = 0; depth < ANCESTORS_MAX && child != move->inode; depth++) {
        if (child->id == ROOT_INODE_ID)
            return STATUS_OK;
        struct slot seen CLEANUP(slot_wipe);
        inode_describe(child, &seen);
        struct inode *parent = inode_parent(child);
        inode_drop(&child);
        child = parent;
        enum status status =
            parent ? names_find(parent, seen.name, true, &move->blocker) : STATUS_NOT_FOUND;
        /* The path that the caller knows is out of date. ESTALE makes the kernel walk it again. */
        if (status == STATUS_NOT_FOUND ||
            (status == STATUS_OK && !hash_equal(&move->blocker.index, &seen.index)))
            return STATUS_DELETED;
        TRY(status);
        if (move->blocker.move.id) {
            move->blocked_in = inode_ref(parent);
            return move->blocker.move.id == move->mark.id ? STATUS_INVALID : STATUS_CONFLICT;
        }
    }
    return STATUS_INVALID;
}

static enum status make_way(const struct move *move)
{
    return S_ISDIR(move->replaced.type) ? unlink_empty_directory(move->to, &move->replaced)
                                        : STATUS_OK;
}

/* With the source marked. The outcome stays unknown if the destination may yet take the move. */
static enum status deliver(struct move *move)
{
    move->outcome = MOVE_REFUSED;
    if (S_ISDIR(move->source.type))
        TRY(check_ancestors(move));
    TRY(make_way(move));
    enum status status = names_update(move->to, edit_arrive, move);
    if (status == STATUS_OK || may_take_effect(status))
        move->outcome = status == STATUS_OK ? MOVE_ARRIVED : MOVE_UNKNOWN;
    return status;
}

static enum status move_across(struct move *move)
{
    /* Who cannot write the file cannot tell it where it went. mv then copies it. */
    enum status status = names_claim(move->inode, move->to, move->from);
    TRY(status == STATUS_DENIED || status == STATUS_NOT_FOUND ? STATUS_CROSS_DEVICE : status);

    move->mark = (struct move_mark){random_u64() | 1, move->to->key.index};
    move->outcome = MOVE_REFUSED;
    status = names_update(move->from, edit_mark, move);
    if (status == STATUS_OK) {
        status = deliver(move);
        /* If this fails, whoever meets the mark next finishes the move. */
        if (move->outcome != MOVE_UNKNOWN)
            (void)clear_source(move);
    }
    if (move->outcome == MOVE_REFUSED)
        (void)unlink_disown(move->inode, &move->to->key.index);
    if (status == STATUS_CONFLICT && move->blocked_in)
        TRY(rename_settle(move->blocked_in, &move->blocker));
    return status;
}

/* A new file's entry is written first, so that no crash leaves a ghost in place of an old file. */
static enum status commit_source(struct inode *inode)
{
    LOCK_INODE(inode);
    return inode->state && inode->state->birth ? edits_commit(inode) : STATUS_OK;
}

static enum status place(struct move *move)
{
    TRY(slot_set_name(&move->source, move->new_name));
    inode_place(move->inode, move->to, &move->source);
    return STATUS_OK;
}

static enum status move_within(struct move *move)
{
    TRY(commit_source(move->inode));
    TRY(names_require_writable(move->to));
    TRY(make_way(move));
    TRY(names_update(move->to, edit_rename, move));
    save_note_rename(move->inode, move->source.name, move->new_name);
    return place(move);
}

static enum status relocate(struct move *move)
{
    TRY(names_require_writable(move->from));
    TRY(names_require_writable(move->to));
    struct relocation relocation;
    TRY(relocation_begin(&relocation, move->inode, move->from, move->to, move->new_name));
    enum status status = move_across(move);
    return relocation_end(&relocation, status == STATUS_OK ? place(move) : status);
}

static enum status try_rename(struct move *move, const char *name)
{
    TRY(rename_find_settled(move->from, name, &move->source));
    enum status status = rename_find_settled(move->to, move->new_name, &move->replaced);
    if (status == STATUS_NOT_FOUND)
        move->replaced.type = 0;
    else
        TRY(status);
    if (move->replaced.type && !move->may_replace)
        return STATUS_EXISTS;
    if (move->replaced.type && hash_equal(&move->replaced.index, &move->source.index))
        return STATUS_OK;
    if (move->replaced.type && S_ISDIR(move->replaced.type) != S_ISDIR(move->source.type))
        return S_ISDIR(move->source.type) ? STATUS_NOT_DIRECTORY : STATUS_IS_DIRECTORY;

    TRY(inode_of_slot(move->from->fs, move->from, &move->source, &move->inode));
    TRY(move->from == move->to ? move_within(move) : relocate(move));
    if (move->replaced.type && !save_in_place(move->to, &move->replaced, move->new_name))
        unlink_release(move->to, &move->replaced);
    return STATUS_OK;
}

enum status rename_slot(struct inode *from, const char *name, struct inode *to,
                        const char *new_name, bool may_replace)
{
    TRY(slot_set_name(&(struct slot){0}, new_name));
    for (unsigned lost = 0; lost < LOST_RACES_MAX; lost++) {
        struct move move CLEANUP(move_free) = {
            .from = from, .to = to, .new_name = new_name, .may_replace = may_replace};
        enum status status = try_rename(&move, name);
        if (status != STATUS_CONFLICT)
            return status;
        sleep_ms(random_u64() % RETRY_PAUSE_MAX_MS);
    }
    return STATUS_BUSY;
}
