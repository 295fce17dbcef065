#include "fs/snapshot.h"

#include <sys/stat.h>

#include "fs/state.h"

/* The kernel serves cached pages unseen, so all that is known of a new reader is when it began. */
#define OPEN_PIN_MS (CACHE_TRUST_MS - 100)
#define STREAMING_PIN_MS 30000
#define LOOKUP_TO_OPEN_MS 100

void snapshot_pin(struct inode *inode, bool streaming)
{
    inode->state->snapshot.pinned_until_ms =
        clock_now_ms() + (streaming ? STREAMING_PIN_MS : OPEN_PIN_MS);
}

bool snapshot_supersede(struct inode *inode, const struct value *newer)
{
    const struct state *state = inode->state;
    const struct attributes *seen = &state->value.attributes;
    /* A ghost has no number, and no bytes to stay on. */
    if (!S_ISREG(inode->key.type) || !seen->number || !(state->open_count || state->edits))
        return false;
    bool only_runs = inode->running_count && !state->writer_count && !state->edits;
    if (newer->attributes.generation == seen->generation &&
        !(only_runs && newer->attributes.revision != seen->revision))
        return false;
    inode->is_superseded = true;
    inode_detach(inode);
    return true;
}

bool snapshot_holds(struct inode *inode, const struct value *newer)
{
    struct state *state = inode->state;
    struct snapshot *snapshot = &state->snapshot;
    bool only_read = state->open_count && !state->writer_count && !state->lease.locks.size;
    snapshot->is_frozen = only_read && clock_now_ms() < snapshot->pinned_until_ms &&
                          newer->attributes.revision != state->value.attributes.revision;
    if (snapshot->is_frozen)
        inode_detach(inode);
    return snapshot->is_frozen;
}

bool snapshot_is_outdated(const struct inode *inode)
{
    const struct snapshot *snapshot = &inode->state->snapshot;
    return snapshot->is_frozen &&
           clock_now_ms() > snapshot->current_until_ms + CACHE_TRUST_MS + LOOKUP_TO_OPEN_MS;
}

void snapshot_keep_blocks(struct inode *inode)
{
    struct state *state = inode->state;
    bool is_current = state->condition == STATUS_OK && !state->snapshot.is_frozen;
    /* A peer forgets the request each time that a new record names the root. */
    uint64_t kept_ms = state->snapshot.was_current && !is_current ? 0 : state->snapshot.kept_ms;
    if (hash_is_zero(&state->value.tree.root) ||
        (kept_ms && clock_now_ms() - kept_ms < STAGED_BLOCK_LIFE_MS / 4))
        return;
    /* A root that is sent again counts as newly staged, and it holds the rest. */
    struct batch root CLEANUP(batch_clear) = {0};
    batch_add(&root, &state->value.tree.root, NULL);
    if (vault_load(&state->vault, &root) == STATUS_OK &&
        session_run(inode->fs->session, &(struct job){.kind = JOB_PUT_BLOCKS,
                                                      .index = inode->key.index,
                                                      .blocks = &root}) == STATUS_OK) {
        state->snapshot.kept_ms = clock_now_ms();
        state->snapshot.was_current = is_current;
    }
}

enum status snapshot_watch(struct inode *inode)
{
    LOCK_INODE(inode);
    const struct state *state = inode->state;
    if (!state || !state->open_count || hash_is_zero(&state->value.tree.root))
        return STATUS_OK;
    enum status status = state->condition == STATUS_DELETED ? STATUS_DELETED : state_refresh(inode);
    /* A program is kept in advance, to outlast a short sleep. For any file that would hold space.
     */
    if (status == STATUS_DELETED || (status == STATUS_OK && inode->running_count))
        snapshot_keep_blocks(inode);
    return status;
}
