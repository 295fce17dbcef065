#include "fs/names.h"

#include <sys/stat.h>

#include "fs/birth.h"
#include "fs/confirm.h"
#include "fs/foresight.h"
#include "fs/hidden.h"
#include "fs/rename.h"
#include "fs/unlink.h"

/* After a listing, lookups tend to follow in the same order, so each miss fetches some neighbours.
 */
#define LISTING_ECHO_MS 10000
#define NEIGHBOURS 64
#define FREEZES_MAX 8
#define LATE_CONFIRMATION_MS 500

static enum status open_directory(struct inode *directory)
{
    if (!S_ISDIR(directory->key.type))
        return STATUS_NOT_DIRECTORY;
    enum status status = state_require(directory, RIGHT_READ);
    /* Without its entry a directory is not empty but lost. */
    return status == STATUS_NOT_FOUND ? STATUS_DAMAGED : status;
}

/* How long the kernel may keep a name that it is about to be told. */
static uint64_t names_life_ms(struct inode *directory)
{
    uint64_t now_ms = clock_now_ms();
    if (now_ms < directory->contended_until_ms)
        return 0;
    uint64_t life_ms = state_life_ms(directory);
    directory->names_cached_until_ms = now_ms + life_ms;
    return life_ms;
}

uint64_t names_new_life_ms(struct inode *directory)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    return inode_try_lock(directory, &held) && directory->state ? names_life_ms(directory) : 0;
}

/*
 * A program that has seen another mount's write expects to find whatever that mount made before it,
 * as git does with a ref and its objects. So "no such name" must be younger than the last such
 * sight.
 */
static bool predates_news(const struct inode *directory)
{
    const struct fs *fs = directory->fs;
    return directory->state->entry.confirmed_ms <= fs->news_ms &&
           fs->news_inode_id != directory->id;
}

struct sighting {
    struct slot slot;
    uint64_t life_ms;
    uint64_t position; /* if the directory was listed lately; else DIRECTORY_END */
};

static void sighting_wipe(struct sighting *sighting)
{
    slot_wipe(&sighting->slot);
}

static enum status find_visible(struct state *state, const char *name, struct slot *slot)
{
    TRY(directory_find(&state->vault, &state->value, name, slot));
    return slot_is_hidden(slot) ? STATUS_NOT_FOUND : STATUS_OK;
}

static enum status sight(struct inode *directory, const char *name, bool reload,
                         struct sighting *sighting)
{
    *sighting = (struct sighting){.position = DIRECTORY_END};
    LOCK_INODE(directory);
    if (reload)
        TRY(state_reload(directory));
    TRY(open_directory(directory));
    struct state *state = directory->state;
    sighting->life_ms = names_life_ms(directory);
    if (directory->listed_ms && clock_now_ms() - directory->listed_ms < LISTING_ECHO_MS)
        TRY(directory_position(&state->value, name, &sighting->position));
    enum status status = find_visible(state, name, &sighting->slot);
    if (status != STATUS_NOT_FOUND || reload || !predates_news(directory))
        return status;
    TRY(state_reload(directory));
    TRY(open_directory(directory));
    return find_visible(state, name, &sighting->slot);
}

enum status names_find(struct inode *directory, const char *name, bool reload, struct slot *slot)
{
    struct sighting sighting CLEANUP(sighting_wipe);
    enum status status = sight(directory, name, reload, &sighting);
    *slot = sighting.slot;
    return status;
}

enum status names_search(struct inode *directory, const struct hash *index, struct slot *slot)
{
    LOCK_INODE(directory);
    enum status status = state_reload(directory);
    TRY(is_condition(status) ? STATUS_OK : status);
    TRY(open_directory(directory));
    return directory_search(&directory->state->vault, &directory->state->value, index, slot);
}

/* Lists what is cached, and lets that expire if it is too old for a program's listing. */
static enum status expire_if_outdated(struct inode *directory, struct slot_list *list)
{
    LOCK_INODE(directory);
    struct state *state = directory->state;
    if (!state || state->condition != STATUS_OK ||
        (state_life_ms(directory) && !predates_news(directory)))
        return STATUS_OK;
    state->entry.confirmed_ms = 0;
    if (directory_list(&state->vault, &state->value, 0, list) != STATUS_OK)
        list->count = 0;
    return STATUS_OK;
}

/* Most likely the directory is unchanged, so its entries are fetched in the same round trip. */
static enum status refresh_for_listing(struct inode *directory)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, NEIGHBOURS));
    TRY(expire_if_outdated(directory, &list));
    if (!list.count)
        return STATUS_OK;
    struct inode *inodes[1 + NEIGHBOURS] = {inode_ref(directory)};
    names_inodes(directory, &list, inodes + 1);
    state_prefetch(inodes, 1 + list.count);
    inodes_drop(inodes, 1 + list.count);
    return STATUS_OK;
}

static enum status list_once(struct inode *directory, uint64_t from, struct slot_list *list,
                             uint64_t *life_ms)
{
    LOCK_INODE(directory);
    TRY(open_directory(directory));
    if (life_ms) {
        directory->listed_ms = clock_now_ms();
        *life_ms = names_life_ms(directory);
    }
    return directory_list(&directory->state->vault, &directory->state->value, from, list);
}

enum status names_list(struct inode *directory, uint64_t from, struct slot_list *list,
                       uint64_t *life_ms)
{
    if (life_ms && from == 0 && S_ISDIR(directory->key.type)) {
        foresight_note_listing(directory);
        TRY(refresh_for_listing(directory));
    }
    TRY(list_once(directory, from, list, life_ms));
    /* Only a mount that may write has a drainer. */
    if (!life_ms || !list->met_hidden || !directory->fs->drainer)
        return STATUS_OK;
    bool revived = false;
    if (hidden_revive(directory, from, &revived) == STATUS_OK)
        hidden_review_later(directory);
    return revived ? list_once(directory, from, list, life_ms) : STATUS_OK;
}

enum status names_find_cycle(struct inode *directory, const struct slot *slot, bool *is_cycle)
{
    struct lineage lineage CLEANUP(lineage_free);
    TRY(lineage_of(&lineage, directory, ANCESTORS_MAX));
    *is_cycle = false;
    for (size_t i = 0; i < lineage.count; i++) {
        struct slot seen CLEANUP(slot_wipe);
        struct slot now CLEANUP(slot_wipe);
        inode_describe(lineage.inodes[i], &seen);
        *is_cycle = hash_equal(&seen.index, &slot->index);
        if (*is_cycle || i + 1 == lineage.count)
            break;
        enum status status = names_find(lineage.inodes[i + 1], seen.name, true, &now);
        if (status != STATUS_OK || !hash_equal(&now.index, &seen.index))
            return is_condition(status) ? STATUS_OK : status;
    }
    return STATUS_OK;
}

/*
 * Another mount may have moved an ancestor below this directory. The kernel takes no inode for its
 * own descendant, so the name then gets a new one.
 */
static enum status inode_of_name(struct inode *directory, const struct slot *slot,
                                 struct inode **inode)
{
    TRY(inode_of_slot(directory->fs, directory, slot, inode));
    bool is_cycle = false;
    if (hash_equal(&(*inode)->key.index, &slot->index) || !S_ISDIR(slot->type))
        return STATUS_OK;
    TRY(names_find_cycle(directory, slot, &is_cycle));
    struct inode *ancestor CLEANUP(inode_drop) = NULL;
    TRY(inode_of_slot(directory->fs, NULL, slot, &ancestor));
    if (is_cycle || ancestor->id == ROOT_INODE_ID)
        return STATUS_OK;
    inode_detach(ancestor);
    inode_drop(inode);
    return inode_of_slot(directory->fs, directory, slot, inode);
}

void names_inodes(struct inode *directory, const struct slot_list *list, struct inode **inodes)
{
    for (size_t i = 0; i < list->count; i++)
        (void)inode_of_slot(directory->fs, directory, &list->slots[i].slot, &inodes[i]);
}

void names_prefetch(struct inode *directory, const struct slot_list *list, struct inode **inodes)
{
    names_inodes(directory, list, inodes);
    state_prefetch(inodes, list->count);
}

static void prefetch_neighbours(struct inode *directory, uint64_t position)
{
    struct slot_list list CLEANUP(slot_list_free);
    struct inode *inodes[NEIGHBOURS];
    if (slot_list_init(&list, NEIGHBOURS) != STATUS_OK ||
        names_list(directory, position, &list, NULL) != STATUS_OK)
        return;
    names_prefetch(directory, &list, inodes);
    inodes_drop(inodes, list.count);
}

bool names_slot_is_genuine(const struct inode *directory, const struct slot *slot,
                           const struct inode *inode)
{
    const struct acl *acl = inode->state->acl;
    /* Following a planted directory would let `rm -r` empty it, so its link secret is not enough.
     */
    return value_has_parent(&inode->state->value, &directory->key.index) ||
           (!S_ISDIR(slot->type) && !secret_is_zero(&acl->opened_link) &&
            (secret_equal(&acl->opened_link, &slot->links[0]) ||
             secret_equal(&acl->opened_link, &slot->links[1])));
}

void names_confirm_place(struct inode *directory, const struct slot *slot, struct inode *inode)
{
    if (!value_has_parent(&inode->state->value, &directory->key.index))
        return;
    inode_place(inode, directory, slot);
    /* Its creator may have crashed before saying so. */
    if (slot_is_unconfirmed(slot) && !inode->state->birth && directory->fs->drainer)
        (void)confirm_later(directory, slot, LATE_CONFIRMATION_MS);
}

static bool is_cached(struct inode *inode)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    return !inode_try_lock(inode, &held) || (inode->state && state_life_ms(inode));
}

static enum status load(struct inode *directory, const struct slot *slot, struct inode *inode,
                        bool *genuine)
{
    LOOK_AT_INODE(inode);
    enum status status = state_refresh(inode);
    if (status == STATUS_DENIED) {
        /* Its old link secret opens nothing, so there is nothing to lose by trying this slot's. */
        inode_place(inode, directory, slot);
        status = state_refresh(inode);
    }
    if (status == STATUS_NOT_FOUND && is_recent(slot->created_s) && !inode->state->awaited) {
        status = birth_await(inode);
        inode->state->awaited = status == STATUS_NOT_FOUND;
    }
    if (status == STATUS_OK && !names_slot_is_genuine(directory, slot, inode))
        status = state_reload(inode); /* it may just have moved here */
    if (inode->is_superseded || (status == STATUS_OK && inode->state->snapshot.is_frozen))
        return STATUS_CONFLICT;
    if (status == STATUS_OK)
        names_confirm_place(directory, slot, inode);
    *genuine = status != STATUS_OK || names_slot_is_genuine(directory, slot, inode);
    return status;
}

static enum status lookup_once(struct inode *directory, struct sighting *sighting, bool is_reloaded,
                               struct inode **inode)
{
    struct slot *slot = &sighting->slot;
    TRY(inode_of_name(directory, slot, inode));
    bool misses = !is_cached(*inode);
    if (misses && sighting->position != DIRECTORY_END)
        prefetch_neighbours(directory, sighting->position);
    else if (misses)
        foresight_note_miss(directory);
    bool genuine = true;
    enum status status = load(directory, slot, *inode, &genuine);
    /* That inode has just frozen for its readers. The name moves on to another. */
    for (unsigned i = 0; status == STATUS_CONFLICT && i < FREEZES_MAX; i++) {
        inode_drop(inode);
        TRY(inode_of_slot(directory->fs, directory, slot, inode));
        status = load(directory, slot, *inode, &genuine);
    }
    if (genuine)
        return status;
    /* Or it has just moved away, and the cached slot is out of date. */
    if (!is_reloaded)
        return STATUS_DENIED;
    /* Someone planted another file's index here. The name gets an inode that leads nowhere. */
    inode_drop(inode);
    slot->index = index_of_nowhere(&slot->index);
    slot->created_s = (uint64_t)time_now().tv_sec; /* no entry was ever there to be lost */
    return inode_of_slot(directory->fs, directory, slot, inode);
}

enum status names_lookup(struct inode *directory, const char *name, struct inode **inode,
                         uint64_t *life_ms)
{
    struct sighting sighting CLEANUP(sighting_wipe);
    enum status status = STATUS_OK;
    for (bool again = false;; again = true) {
        inode_drop(inode);
        status = sight(directory, name, again, &sighting);
        *life_ms = sighting.life_ms;
        TRY(status);
        bool moving = sighting.slot.move.id != 0;
        if (moving && !again) {
            (void)rename_settle(directory, &sighting.slot);
            continue;
        }
        status = lookup_once(directory, &sighting, again, inode);
        /* The cached slot may be what is out of date. */
        if (again || (status != STATUS_DELETED && status != STATUS_DENIED))
            break;
    }
    if (status == STATUS_DELETED && unlink_slot(directory, &sighting.slot) == STATUS_OK)
        status = STATUS_NOT_FOUND;
    else if (is_condition(status))
        return STATUS_OK; /* a name that cannot be opened can still be listed and removed */
    if (status != STATUS_OK)
        inode_drop(inode);
    return status;
}
