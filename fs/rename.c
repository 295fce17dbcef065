#include "fs/rename.h"

#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/sharing/relocation.h"
#include "fs/sharing/save.h"
#include "fs/succession.h"
#include "fs/unlink.h"

#define MOVE_PATIENCE_MS 1000
#define MOVE_POLL_MS 20
#define RETRY_PAUSE_MAX_MS 100
struct move {
    struct inode *from, *to, *inode;
    const char *new_name;
    enum rename_mode mode;
    struct slot source;
    struct slot replaced;   /* type 0 if the new name is free */
    struct removal removal; /* of that */
    struct move_mark mark;
    uint64_t marked_ms, last_move; /* when it was set, and the destination's newest move before */
    enum move_outcome outcome;
    struct inode *blocked_in; /* where an ancestor of the destination is moving too */
    struct slot blocker;
};

static void move_free(struct move *move)
{
    inode_drop(&move->inode);
    slot_wipe(&move->source);
    slot_wipe(&move->replaced);
    removal_free(&move->removal);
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

/* What the destination knows of a move. One that arrived long ago has left just its slot there. */
static enum status find_outcome(struct inode *directory, const struct value *value,
                                struct move *move)
{
    TRY(directory_move_outcome(value, move->mark.id, &move->outcome));
    if (move->outcome != MOVE_UNKNOWN || !S_ISDIR(move->source.type) || directory == move->from)
        return STATUS_OK;
    struct slot slot CLEANUP(slot_wipe);
    enum status status =
        directory_search(&directory->state->vault, value, &move->source.index, &slot);
    if (status == STATUS_OK)
        move->outcome = MOVE_ARRIVED;
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

static enum status edit_refuse(struct inode *directory, struct value *value, void *context)
{
    struct move *move = context;
    TRY(find_outcome(directory, value, move));
    if (move->outcome != MOVE_UNKNOWN)
        return STATUS_EXISTS;
    return directory_note_move(value, move->mark.id, MOVE_REFUSED);
}

static enum status read_outcome(struct inode *destination, struct move *move)
{
    LOCK_INODE(destination);
    TRY(state_reload(destination));
    TRY(find_outcome(destination, &destination->state->value, move));
    return move->outcome == MOVE_UNKNOWN ? STATUS_DENIED : STATUS_OK;
}

/*
 * The entry lists the destination from before the mark is set. If the move's id is even, its mover
 * takes that back only once the mark is gone. So an entry that has lost it has been there and left.
 */
static enum status find_departure(struct move *move)
{
    LOCK_INODE(move->inode);
    enum status status = state_reload(move->inode);
    const struct value *value = &move->inode->state->value;
    if (status == STATUS_OK && move->mark.id % 2 == 0 && value_link_count(value) > 1 &&
        !value_has_parent(value, &move->mark.destination))
        move->outcome = MOVE_ARRIVED;
    return is_condition(status) ? STATUS_OK : status;
}

/* Sets the outcome, and if there is none yet makes it a refusal. */
static enum status decide(struct inode *destination, struct move *move)
{
    enum status status = names_update(destination, edit_refuse, move);
    if (status == STATUS_DENIED)
        status = read_outcome(destination, move);
    TRY(status == STATUS_EXISTS || is_condition(status) ? STATUS_OK : status);
    /* A refusal may also stand for an arrival that the destination had forgotten. */
    if (move->outcome != MOVE_ARRIVED)
        TRY(find_departure(move));
    if (move->outcome == MOVE_UNKNOWN && status == STATUS_DENIED)
        return status;
    if (move->outcome == MOVE_UNKNOWN)
        move->outcome = MOVE_REFUSED;
    return STATUS_OK;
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
    TRY(decide(destination, &move));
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
    for (unsigned attempt = 0; attempt < LOST_RACES_MAX; attempt++) {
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
    if (slot_is_hidden(&now))
        return STATUS_EXISTS;
    if (!slot->type || !hash_equal(&now.index, &slot->index) || now.move.id)
        return STATUS_CONFLICT;
    *slot = now;
    return STATUS_OK;
}

static enum status put_new_name(struct inode *directory, struct value *value, struct move *move)
{
    TRY(recheck(directory, value, move->new_name, &move->replaced));
    if (move->replaced.type)
        TRY(removal_edit(&move->removal, directory, value, &move->replaced));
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
    if (move->mode != RENAME_MODE_EXCHANGE)
        return directory_remove(&directory->state->vault, value, move->source.name);
    struct slot other CLEANUP(slot_wipe) = move->replaced;
    TRY(slot_set_name(&other, move->source.name));
    return directory_put(&directory->state->vault, value, &other);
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
    /* A mover that has slept may have been refused so long ago that nothing shows it. */
    bool forgot = false;
    if (clock_now_ms() - move->marked_ms >= MOVE_PATIENCE_MS)
        TRY(directory_forgot_moves(value, move->last_move, &forgot));
    if (outcome != MOVE_UNKNOWN || forgot)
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

static enum status make_way(struct move *move)
{
    return move->replaced.type ? removal_begin(&move->removal, move->to, &move->replaced)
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

static enum status note_last_move(struct move *move)
{
    LOCK_INODE(move->to);
    TRY(state_refresh(move->to));
    return directory_last_move(&move->to->state->value, &move->last_move);
}

static enum status move_across(struct move *move)
{
    TRY(note_last_move(move));
    /* Who cannot write the file cannot tell it where it went. mv then copies it. */
    enum status status = names_claim(move->inode, move->to, move->from);
    TRY(status == STATUS_DENIED || status == STATUS_NOT_FOUND ? STATUS_CROSS_DEVICE : status);
    move->mark = (struct move_mark){random_u64() << 2 | 2, move->to->key.index};
    move->marked_ms = clock_now_ms();
    move->outcome = MOVE_REFUSED;
    status = names_update(move->from, edit_mark, move);
    bool is_marked = status == STATUS_OK || may_take_effect(status);
    if (status == STATUS_OK) {
        status = deliver(move);
        /* If this fails, whoever meets the mark next finishes the move. */
        is_marked = move->outcome == MOVE_UNKNOWN || clear_source(move) != STATUS_OK;
    }
    if (move->outcome == MOVE_REFUSED && !is_marked)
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

static enum status exchange(struct move *move)
{
    struct inode *other CLEANUP(inode_drop) = NULL;
    TRY(inode_of_slot(move->to->fs, move->to, &move->replaced, &other));
    TRY(commit_source(move->inode));
    TRY(commit_source(other));
    TRY(names_update(move->to, edit_rename, move));
    TRY(slot_set_name(&move->replaced, move->source.name));
    inode_place(other, move->to, &move->replaced);
    return place(move);
}

static enum status relocate(struct move *move)
{
    TRY(names_require_writable(move->from));
    TRY(names_require_writable(move->to));
    TRY(succession_check(move->to));
    struct relocation relocation;
    TRY(relocation_begin(&relocation, move->inode, move->from, move->to, move->new_name));
    enum status status = move_across(move);
    return relocation_end(&relocation, status == STATUS_OK ? place(move) : status);
}

static enum status try_rename(struct move *move, const char *name)
{
    TRY(rename_find_settled(move->from, name, &move->source));
    enum status status = rename_find_settled(move->to, move->new_name, &move->replaced);
    if (status == STATUS_NOT_FOUND && move->mode != RENAME_MODE_EXCHANGE)
        move->replaced.type = 0;
    else
        TRY(status);
    if (move->replaced.type && move->mode == RENAME_MODE_KEEP)
        return STATUS_EXISTS;
    if (move->replaced.type && hash_equal(&move->replaced.index, &move->source.index))
        return STATUS_OK;
    TRY(inode_of_slot(move->from->fs, move->from, &move->source, &move->inode));
    if (move->mode == RENAME_MODE_EXCHANGE)
        return exchange(move);
    if (move->replaced.type && S_ISDIR(move->replaced.type) != S_ISDIR(move->source.type))
        return S_ISDIR(move->source.type) ? STATUS_NOT_DIRECTORY : STATUS_IS_DIRECTORY;

    TRY(move->from == move->to ? move_within(move) : relocate(move));
    if (!move->replaced.type)
        return STATUS_OK;
    bool releases = removal_end(&move->removal, move->to);
    if (!save_in_place(move->to, &move->replaced, move->new_name) && releases)
        unlink_release(move->to, &move->replaced, false);
    return STATUS_OK;
}

enum status rename_slot(struct inode *from, const char *name, struct inode *to,
                        const char *new_name, enum rename_mode mode)
{
    if (mode == RENAME_MODE_EXCHANGE && from != to)
        return STATUS_INVALID;
    TRY(slot_set_name(&(struct slot){0}, new_name));
    for (unsigned lost = 0; lost < LOST_RACES_MAX; lost++) {
        struct move move CLEANUP(move_free) = {
            .from = from, .to = to, .new_name = new_name, .mode = mode};
        enum status status = try_rename(&move, name);
        if (status != STATUS_CONFLICT)
            return status;
        sleep_ms(random_u64() % RETRY_PAUSE_MAX_MS);
    }
    return STATUS_BUSY;
}
