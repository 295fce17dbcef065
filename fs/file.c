#include "fs/file.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/chores.h"
#include "fs/confirm.h"
#include "fs/edits.h"
#include "fs/succession.h"

/* The kernel's parallel reads of one stream may arrive out of order by this much. */
#define SEQUENTIAL_SLACK (512 * KIB)
/* Beyond this much unbroken data, the only hole reported is the end of the file. */
#define SEEK_LEAVES_MAX (UINT64_C(1) << 21)
#define AHEAD_FIRST (256 * KIB)
/* A reader that has come this far in order is likely to want the whole file. */
#define STREAMING_FROM MIB

/* A writer starts from the newest version, so that an older one does not look like a race. */
static enum status refresh_to_write(struct inode *inode, int flags)
{
    bool cached_will_do = flags & O_APPEND || (inode->state && inode->state->edits);
    return cached_will_do ? state_refresh(inode) : state_reload(inode);
}

static enum status open_to_write(struct inode *inode, int flags)
{
    TRY(birth_replace_ghost(inode));
    TRY(state_require(inode, RIGHT_READ | RIGHT_WRITE));
    return flags & O_TRUNC ? edits_truncate(inode, 0) : STATUS_OK;
}

enum status file_open(struct file *file, struct inode *inode, int flags)
{
    if (!S_ISREG(inode->key.type))
        return S_ISDIR(inode->key.type) ? STATUS_IS_DIRECTORY : STATUS_INVALID;
    LOCK_INODE(inode);
    bool writes = (flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC;
    enum status status = writes ? refresh_to_write(inode, flags) : state_require(inode, RIGHT_READ);
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    /* ESTALE makes the kernel look the name up again. */
    if (snapshot_is_outdated(inode))
        return STATUS_DELETED;
    if (writes)
        TRY(open_to_write(inode, flags));
    else if (!inode->state->snapshot.is_frozen)
        snapshot_pin(inode, false);

    struct state *state = inode->state;
    *file = (struct file){.inode = inode_ref(inode),
                          .id = random_u64(),
                          .writes = writes,
                          .keep_pages = !inode->pages_stale,
                          .losses_seen = state->loss_count,
                          .lease_losses_seen = lease_loss_count(inode)};
    inode->pages_stale = false;
    state->open_count++;
    state->writer_count += writes;
    return STATUS_OK;
}

void file_close(struct file *file)
{
    if (!file->inode)
        return;
    struct inode *held = NULL;
    /* Every holder of the lock has a deadline, and the count must not be left wrong. */
    while (inode_lock(file->inode, &held) != STATUS_OK)
        continue;
    struct state *state = file->inode->state;
    (void)locks_release(file->inode, file->id, NULL);
    state->writer_count -= file->writes;
    if (--state->open_count == 0 && (state->edits || state->unlinked))
        chores_schedule(file->inode, 0);
    inode_unlock(&held);
    inode_drop(&file->inode);
}

static void read_ahead(struct file *file, uint64_t offset, size_t size)
{
    struct state *state = file->inode->state;
    uint64_t expected = file->expected_offset;
    bool follows =
        offset == expected || (file->ahead_size && offset + SEQUENTIAL_SLACK >= expected &&
                               offset <= expected + SEQUENTIAL_SLACK);
    file->expected_offset = offset + size;
    bool streams = follows && !file->wandered && offset >= STREAMING_FROM;
    file->wandered |= !follows || offset + size >= state->value.attributes.size;
    if (streams)
        snapshot_pin(file->inode, !file->wandered);
    if (!follows || state->edits) {
        file->ahead_size = file->ahead_until = 0;
        return;
    }
    size_t window = block_cache_window(state->vault.transfers->cache);
    file->ahead_size = file->ahead_size ? 2 * file->ahead_size : AHEAD_FIRST;
    file->ahead_size = file->ahead_size < window ? file->ahead_size : window;

    uint64_t first = offset / LEAF_SIZE;
    uint64_t end = (offset + size + file->ahead_size) / LEAF_SIZE;
    file->ahead_until = file->ahead_until > first ? file->ahead_until : first;
    /* Topping up in quarters keeps the messages large. */
    if (file->ahead_until + file->ahead_size / LEAF_SIZE / 4 <= end)
        file->ahead_until =
            tree_prefetch(&state->vault, &state->value.tree, file->ahead_until, end);
}

static enum status read_bytes(struct state *state, uint64_t offset, size_t size, struct buffer *out)
{
    struct editor stored;
    editor_init(&stored, &state->vault, &state->value);
    const struct editor *editor = state->edits ? &state->edits->editor : &stored;
    if (offset >= editor->size)
        return STATUS_OK;
    size = size < editor->size - offset ? size : (size_t)(editor->size - offset);
    uint8_t *bytes = buffer_extend(out, size);
    return bytes ? editor_read(editor, offset, size, bytes) : STATUS_NO_MEMORY;
}

/* While the blocks are on their way, a reload costs no time. Later it would cost a round trip. */
static void reload_in_passing(struct inode *inode, uint64_t offset, size_t size)
{
    struct state *state = inode->state;
    if (!state_is_ageing(inode) || state->edits || hash_is_zero(&state->value.tree.root))
        return;
    tree_prefetch(&state->vault, &state->value.tree, offset / LEAF_SIZE,
                  (offset + size + LEAF_SIZE - 1) / LEAF_SIZE);
    (void)state_reload(inode);
}

enum status file_read(struct file *file, uint64_t offset, size_t size, struct buffer *out)
{
    LOCK_INODE(file->inode);
    reload_in_passing(file->inode, offset, size);
    enum status status = state_require(file->inode, RIGHT_READ);
    if (status == STATUS_DENIED) {
        /* A rekey may have changed the link secret that this user reads it by. */
        struct succession succession CLEANUP(succession_free);
        TRY(succession_find(&succession, file->inode));
        status = state_require(file->inode, RIGHT_READ);
    }
    if (status == STATUS_DELETED || (status == STATUS_OK && file->inode->state->snapshot.is_frozen))
        snapshot_keep_blocks(file->inode);
    else if (status != STATUS_NOT_FOUND)
        TRY(status);
    /* It would take the next holder's bytes for part of the version that it began to read. */
    if (lease_has_lost(file->inode, file->id))
        return STATUS_LEASE_LOST;
    read_ahead(file, offset, size);
    return read_bytes(file->inode->state, offset, size, out);
}

/* Each writer hears once of each loss. */
static enum status report_loss(struct file *file, enum status status)
{
    const struct state *state = file->inode->state;
    bool unheard = file->losses_seen != state->loss_count;
    file->losses_seen = state->loss_count;
    return status == STATUS_OK && unheard ? state->loss : status;
}

/* A loss stays unheard here, so that close and fsync fail too. A lost lease is for good. */
enum status file_check_writer(const struct file *file)
{
    const struct state *state = file->inode->state;
    if (file->lease_losses_seen != lease_loss_count(file->inode))
        return STATUS_LEASE_LOST;
    return file->losses_seen != state->loss_count ? state->loss : STATUS_OK;
}

enum status file_write(struct file *file, uint64_t offset, struct bytes data, bool append)
{
    LOCK_INODE(file->inode);
    TRY(file_check_writer(file));
    return edits_write(file->inode, offset, data, append);
}

enum status file_sync(struct file *file)
{
    LOCK_INODE(file->inode);
    TRY(report_loss(file, edits_commit(file->inode)));
    struct inode *parent CLEANUP(inode_drop) = inode_parent(file->inode);
    return parent ? confirm_now(parent) : STATUS_OK;
}

enum status file_flush(struct file *file, uint64_t lock_owner)
{
    LOCK_INODE(file->inode);
    /* A child process closes its copy too, and looks at no error, so a loss stays unheard here. */
    enum status status = file->writes ? edits_commit(file->inode) : STATUS_OK;
    if (status == STATUS_OK && file->writes && file->losses_seen != file->inode->state->loss_count)
        status = file->inode->state->loss;
    (void)locks_release(file->inode, file->id, &lock_owner);
    return status;
}

enum status file_allocate(struct file *file, uint64_t start, uint64_t end, bool zeroes,
                          bool extends)
{
    struct inode *inode = file->inode;
    LOCK_INODE(inode);
    TRY(file_check_writer(file));
    if (zeroes)
        TRY(edits_punch(inode, start, end));
    TRY(edits_begin(inode));
    return extends && end > inode->state->edits->editor.size ? edits_truncate(inode, end)
                                                             : STATUS_OK;
}

/* The first leaf from *number on that is present, or absent; TREE_LEAVES_MAX if there is none. */
static enum status seek_leaf(struct state *state, uint64_t *number, bool absent)
{
    const struct value *value = &state->value;
    if (hash_is_zero(&value->tree.root)) {
        bool present = *number == 0 && value->inline_data.size;
        *number = present == absent ? (absent ? 1 : TREE_LEAVES_MAX) : *number;
        return STATUS_OK;
    }
    struct leaf_ref leaves[NODE_FANOUT];
    struct leaf_list list = {leaves, absent ? COUNT(leaves) : 1, 0};
    for (uint64_t end = *number + SEEK_LEAVES_MAX; *number < end;) {
        TRY(tree_list(&state->vault, &value->tree, *number, TREE_LEAVES_MAX, &list));
        if (!absent) {
            *number = list.count ? leaves[0].number : TREE_LEAVES_MAX;
            return STATUS_OK;
        }
        size_t run = 0;
        for (; run < list.count && leaves[run].number == *number; run++)
            ++*number;
        if (run < list.capacity)
            return STATUS_OK;
    }
    *number = TREE_LEAVES_MAX;
    return STATUS_OK;
}

enum status file_seek(struct file *file, uint64_t *offset, bool to_hole)
{
    LOCK_INODE(file->inode);
    TRY(edits_commit(file->inode));
    enum status status = state_require(file->inode, RIGHT_READ);
    TRY(status == STATUS_DELETED || status == STATUS_NOT_FOUND ? STATUS_OK : status);
    uint64_t size = file->inode->state->value.attributes.size;
    if (*offset >= size)
        return STATUS_PAST_END;
    uint64_t number = *offset / LEAF_SIZE;
    TRY(seek_leaf(file->inode->state, &number, to_hole));
    uint64_t found = number * LEAF_SIZE > *offset ? number * LEAF_SIZE : *offset;
    *offset = found < size ? found : size;
    return found < size || to_hole ? STATUS_OK : STATUS_PAST_END;
}

enum status file_read_link(struct inode *inode, struct buffer *target)
{
    if (!S_ISLNK(inode->key.type))
        return STATUS_INVALID;
    LOCK_INODE(inode);
    TRY(state_require(inode, RIGHT_READ));
    TRY(read_bytes(inode->state, 0, PATH_MAX, target));
    if (!target->size || target->size == PATH_MAX || memchr(target->data, 0, target->size))
        return STATUS_MALFORMED;
    put_u8(target, 0);
    return buffer_status(target);
}
