#include "tools/walk.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/names.h"
#include "tools/output.h"

#define LISTED_AT_ONCE 32

void walk_free(struct walk *walk)
{
    buffer_free(&walk->path);
}

const char *walk_path(struct walk *walk)
{
    put_u8(&walk->path, 0);
    walk->path.size -= !walk->path.failed;
    return walk->path.failed ? "" : (const char *)walk->path.data;
}

bool walk_belongs(struct inode *directory, struct inode *inode)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    return inode_lock(inode, &held) == STATUS_OK && state_refresh(inode) == STATUS_OK &&
           value_has_parent(&inode->state->value, &directory->key.index);
}

static bool may_enter(const struct walk *walk, const struct inode *directory)
{
    for (unsigned i = 0; i < walk->depth; i++)
        if (walk->ancestors[i] == directory)
            return false;
    return walk->depth < WALK_DEPTH_MAX;
}

static enum status visit(struct walk *walk, struct inode *directory, struct inode *inode);

static enum status visit_batch(struct walk *walk, struct inode *directory,
                               const struct slot_list *list)
{
    struct inode *inodes[LISTED_AT_ONCE];
    names_prefetch(directory, list, inodes);
    size_t length = walk->path.size;
    enum status status = STATUS_OK;
    for (size_t i = 0; i < list->count; inode_drop(&inodes[i++])) {
        if (status != STATUS_OK)
            continue;
        walk->slot = &list->slots[i].slot;
        put_u8(&walk->path, '/');
        put_raw(&walk->path, walk->slot->name, strlen(walk->slot->name));
        status = inodes[i] ? visit(walk, directory, inodes[i]) : STATUS_NO_MEMORY;
        walk->path.size = length;
    }
    return status;
}

static enum status visit_children(struct walk *walk, struct inode *directory)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, LISTED_AT_ONCE));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(names_list(directory, from, &list, NULL));
        TRY(visit_batch(walk, directory, &list));
    }
    return STATUS_OK;
}

static enum status descend(struct walk *walk, struct inode *directory)
{
    enum status status = STATUS_MALFORMED;
    if (may_enter(walk, directory)) {
        walk->ancestors[walk->depth++] = directory;
        status = visit_children(walk, directory);
        walk->depth--;
    }
    if (walk->leave && (status == STATUS_OK || is_condition(status)))
        TRY(walk->leave(walk, directory));
    return status;
}

/* Recurses at most WALK_DEPTH_MAX deep. */
static enum status visit(struct walk *walk, struct inode *directory, struct inode *inode)
{
    enum status status = walk->visit(walk, directory, inode);
    if (status == STATUS_OK && walk->recursive && S_ISDIR(inode->key.type))
        status = descend(walk, inode);
    if (!is_condition(status))
        return status;
    output_note("%s: %s", walk_path(walk), status_text(status));
    walk->problems++;
    return STATUS_OK;
}

enum status walk_run(struct walk *walk, struct inode *top, const char *path)
{
    TRY(buffer_assign(&walk->path, bytes_of_text(path)));
    walk->slot = NULL;
    return visit(walk, NULL, top);
}
