#include "fs/foresight.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/chores.h"
#include "fs/names.h"

/* Listings that follow each other this closely are a program's, not a person's. */
#define WALK_PACE_MS 250
#define SIBLINGS_MAX 512
#define DIRECTORIES_AHEAD 4
#define ENTRIES_OF_EACH 128
#define MISSES_OF_A_WALK 2

void foresight_note_listing(struct inode *directory)
{
    uint64_t now_ms = clock_now_ms();
    if (now_ms - atomic_exchange(&directory->fs->listed_ms, now_ms) > WALK_PACE_MS)
        return;
    directory->wants_foresight = true;
    chores_schedule(directory, 0);
}

static int compare_names(const void *first, const void *second)
{
    return strcmp(((const struct listed_slot *)first)->slot.name,
                  ((const struct listed_slot *)second)->slot.name);
}

static void keep_directories(struct slot_list *list)
{
    size_t count = 0;
    for (size_t i = 0; i < list->count; i++)
        if (S_ISDIR(list->slots[i].slot.type))
            list->slots[count++] = list->slots[i];
    list->count = count;
}

static size_t place_of(const struct slot_list *list, const struct inode *inode)
{
    size_t place = 0;
    while (place < list->count && !hash_equal(&list->slots[place].slot.index, &inode->key.index))
        place++;
    return place;
}

/* find goes in the order of the listing, and ls by name. Returns the directory's place then. */
static size_t sort_as_walked(struct slot_list *siblings, struct inode *parent,
                             const struct inode *directory)
{
    size_t place = place_of(siblings, directory);
    if (place == siblings->count)
        return place;
    uint64_t before = atomic_exchange(&parent->walked_position, siblings->slots[place].position);
    if (place == 0 || siblings->slots[place - 1].position == before)
        return place;
    qsort(siblings->slots, siblings->count, sizeof(*siblings->slots), compare_names);
    return place_of(siblings, directory);
}

/* Appends to `inodes`. */
static void add_entries(struct inode **inodes, size_t *count, struct inode *directory)
{
    struct slot_list list CLEANUP(slot_list_free);
    if (slot_list_init(&list, ENTRIES_OF_EACH) != STATUS_OK ||
        names_list(directory, 0, &list, NULL) != STATUS_OK)
        return;
    names_inodes(directory, &list, inodes + *count);
    *count += list.count;
}

void foresight_note_miss(struct inode *directory)
{
    uint64_t now_ms = clock_now_ms();
    if (now_ms - atomic_exchange(&directory->missed_ms, now_ms) > WALK_PACE_MS)
        directory->misses = 0;
    if (++directory->misses != MISSES_OF_A_WALK)
        return;
    struct inode *inodes[ENTRIES_OF_EACH] = {0};
    size_t count = 0;
    add_entries(inodes, &count, directory);
    /* In a larger one, few of its first names would be those wanted. */
    if (count < ENTRIES_OF_EACH)
        state_prefetch(inodes, count);
    inodes_drop(inodes, count);
}

void foresight_run(struct inode *directory)
{
    struct inode *parent CLEANUP(inode_drop) = inode_parent(directory);
    struct slot_list siblings CLEANUP(slot_list_free);
    if (slot_list_init(&siblings, SIBLINGS_MAX) != STATUS_OK || !parent ||
        names_list(parent, 0, &siblings, NULL) != STATUS_OK)
        return;
    keep_directories(&siblings);
    struct inode *inodes[DIRECTORIES_AHEAD * (1 + ENTRIES_OF_EACH)] = {0};
    size_t ahead = 0;
    for (size_t next = sort_as_walked(&siblings, parent, directory) + 1;
         next < siblings.count && ahead < DIRECTORIES_AHEAD; next++)
        (void)inode_of_slot(parent->fs, parent, &siblings.slots[next].slot, &inodes[ahead++]);
    state_prefetch(inodes, ahead);

    size_t count = ahead;
    for (size_t i = 0; i < ahead; i++)
        if (inodes[i])
            add_entries(inodes, &count, inodes[i]);
    state_prefetch(inodes + ahead, count - ahead);
    inodes_drop(inodes, count);
}
