#include <stdlib.h>

#include "fs/attributes.h"
#include "fs/fuse/driver.h"
#include "fs/names.h"
#include "fs/sync.h"

/* Offsets 1 and 2 follow "." and "..". A slot's is past its position, so it survives any unlink. */
#define FIRST_SLOT_OFFSET 2
#define LISTED_AT_ONCE 128

struct listing {
    struct request_scope *scope;
    bool plus;
    char *bytes;
    size_t size, used;
    uint64_t life_ms;
};

/* False if it did not fit. */
static bool add(struct listing *listing, const char *name, const struct fuse_entry_param *entry,
                uint64_t next)
{
    fuse_req_t request = listing->scope->request;
    char *at = listing->bytes + listing->used;
    size_t room = listing->size - listing->used;
    size_t size = listing->plus
                      ? fuse_add_direntry_plus(request, at, room, name, entry, (off_t)next)
                      : fuse_add_direntry(request, at, room, name, &entry->attr, (off_t)next);
    if (size <= room)
        listing->used += size;
    return size <= room;
}

static bool add_dot(struct listing *listing, const char *name, struct inode *inode, uint64_t next)
{
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    return add(listing, name,
               &(struct fuse_entry_param){.attr = {.st_ino = slot.number, .st_mode = S_IFDIR}},
               next);
}

/* A name without attributes costs the kernel a lookup later, which deals with whatever is odd. */
static bool describe(struct listing *listing, const struct slot *slot, struct inode *inode,
                     struct fuse_entry_param *entry)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    uint64_t life_ms = 0;
    if (!inode || slot->move.id || !inode_try_lock(inode, &held) ||
        !attributes_peek(inode, &entry->attr, &life_ms) ||
        !names_slot_is_genuine(listing->scope->inode, slot, inode))
        return false;
    names_confirm_place(listing->scope->inode, slot, inode);
    entry->ino = inode->id;
    entry->attr_timeout = seconds_of(life_ms);
    uint64_t waited_ms = clock_now_ms() - listing->scope->started_ms;
    uint64_t name_life_ms = listing->life_ms > waited_ms ? listing->life_ms - waited_ms : 0;
    entry->entry_timeout = seconds_of(name_life_ms < life_ms ? name_life_ms : life_ms);
    return true;
}

static enum status add_slots(struct listing *listing, uint64_t from)
{
    struct inode *directory = listing->scope->inode;
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, LISTED_AT_ONCE));
    TRY(names_list(directory, from, &list, &listing->life_ms));
    struct inode *inodes[LISTED_AT_ONCE] = {0};
    if (listing->plus)
        names_prefetch(directory, &list, inodes);
    bool fits = true;
    for (size_t i = 0; i < list.count; i++) {
        const struct slot *slot = &list.slots[i].slot;
        struct fuse_entry_param entry = {0};
        if (!fits || !describe(listing, slot, inodes[i], &entry))
            entry =
                (struct fuse_entry_param){.attr = {.st_ino = slot->number, .st_mode = slot->type}};
        fits = fits &&
               add(listing, slot->name, &entry, FIRST_SLOT_OFFSET + list.slots[i].position + 1);
        /* The kernel counts a lookup for each entry that it gets with an id. */
        if (!fits || !entry.ino)
            inode_drop(&inodes[i]);
    }
    return STATUS_OK;
}

static enum status fill(struct listing *listing, uint64_t offset)
{
    struct inode *directory = listing->scope->inode;
    struct inode *parent CLEANUP(inode_drop) = inode_parent(directory);
    if ((offset < 1 && !add_dot(listing, ".", directory, 1)) ||
        (offset < 2 && !add_dot(listing, "..", parent ? parent : directory, 2)))
        return STATUS_OK;
    return add_slots(listing, offset > FIRST_SLOT_OFFSET ? offset - FIRST_SLOT_OFFSET : 0);
}

static void list(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, bool plus)
{
    BEGIN_REQUEST(scope, request, id);
    scope_allow_interrupts(&scope);
    struct listing listing = {.scope = &scope, .plus = plus, .bytes = malloc(size), .size = size};
    enum status status = listing.bytes ? fill(&listing, (uint64_t)offset) : STATUS_NO_MEMORY;
    if (status == STATUS_OK)
        fuse_reply_buf(request, listing.bytes, listing.used);
    else
        reply_status(request, status);
    free(listing.bytes);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    (void)info;
    list(request, id, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                           struct fuse_file_info *info)
{
    (void)info;
    list(request, id, size, offset, true);
}

static void on_fsyncdir(fuse_req_t request, fuse_ino_t id, int data_only,
                        struct fuse_file_info *info)
{
    (void)data_only;
    (void)info;
    BEGIN_REQUEST(scope, request, id);
    reply_status(request, sync_directory(scope.inode));
}

void listing_handlers(struct fuse_lowlevel_ops *operations)
{
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
    operations->fsyncdir = on_fsyncdir;
}
