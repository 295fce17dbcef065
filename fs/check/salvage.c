#include "fs/check/salvage.h"

#include <sys/stat.h>

#define NAMES_AT_ONCE 256
/* More than a directory can have, so that a tree of shared nodes cannot keep this busy for ever. */
#define BLOCKS_MAX (UINT64_C(1) << 22)

struct gleaning {
    struct vault *vault;
    struct buffer pages; /* of struct leaf_ref */
    uint64_t blocks;
};

/* STATUS_DAMAGED says that every holder has answered, and none has the block. */
// NOLINTNEXTLINE(misc-no-recursion): at most TREE_HEIGHT_MAX deep
static enum status glean(struct gleaning *gleaning, const struct hash *hash, uint8_t height,
                         uint64_t first)
{
    if (hash_is_zero(hash))
        return STATUS_OK;
    if (++gleaning->blocks > BLOCKS_MAX)
        return STATUS_MALFORMED;
    if (height == 0) {
        struct batch batch CLEANUP(batch_clear) = {0};
        batch_add(&batch, hash, NULL);
        enum status status = vault_load(gleaning->vault, &batch);
        struct leaf_ref page = {first, *hash};
        if (status == STATUS_OK)
            put_fixed(&gleaning->pages, page);
        return status == STATUS_DAMAGED ? STATUS_OK : status;
    }
    struct node node;
    enum status status = vault_load_node(gleaning->vault, hash, height, &node);
    if (status != STATUS_OK)
        return status == STATUS_DAMAGED ? STATUS_OK : status;
    uint8_t below = (uint8_t)(height - 1);
    for (uint64_t i = 0; i < NODE_FANOUT; i++)
        TRY(glean(gleaning, &node.children[i], below, first + (i << (NODE_FANOUT_BITS * below))));
    return STATUS_OK;
}

/* A page that is a hole holds no names, so the tree is built anew from those that are left. */
static enum status drop_lost_pages(struct vault *vault, struct value *value)
{
    struct gleaning gleaning = {.vault = vault};
    enum status status = glean(&gleaning, &value->tree.root, value->tree.height, 0);
    value->tree = (struct tree){0};
    if (status == STATUS_OK)
        status = tree_apply(vault, &value->tree, TREE_LEAVES_MAX, &gleaning.pages);
    buffer_free(&gleaning.pages);
    return status;
}

enum status salvage_open(struct salvage *salvage, struct inode *directory)
{
    LOCK_INODE(directory);
    TRY(state_require(directory, RIGHT_READ));
    salvage->index = directory->key.index;
    vault_init(&salvage->vault, &directory->fs->transfers, &salvage->index, directory->state->acl);
    TRY(value_copy(&salvage->value, &directory->state->value));
    return drop_lost_pages(&salvage->vault, &salvage->value);
}

enum status salvage_list(struct salvage *salvage, struct inode *directory, uint64_t from,
                         struct slot_list *list)
{
    LOCK_INODE(directory);
    TRY(state_require(directory, RIGHT_READ));
    salvage->vault.acl = directory->state->acl;
    return directory_list(&salvage->vault, &salvage->value, from, list);
}

void salvage_free(struct salvage *salvage)
{
    vault_reset(&salvage->vault);
    value_free(&salvage->value);
}

/* Or the directory could never become empty. */
static enum status recount(struct vault *vault, struct value *value)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, NAMES_AT_ONCE));
    list.takes_hidden = true;
    value->attributes.size = value->attributes.subdirectories = 0;
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(directory_list(vault, value, from, &list));
        for (size_t i = 0; i < list.count; i++) {
            value->attributes.size += slot_size(&list.slots[i].slot);
            value->attributes.subdirectories += S_ISDIR(list.slots[i].slot.type);
        }
    }
    return STATUS_OK;
}

static enum status edit_salvage(struct inode *directory, struct value *value, void *context)
{
    (void)context;
    if (!value->readable)
        return STATUS_DENIED;
    names_touch(value);
    TRY(drop_lost_pages(&directory->state->vault, value));
    return recount(&directory->state->vault, value);
}

enum status salvage_commit(struct inode *directory)
{
    return names_update(directory, edit_salvage, NULL);
}
