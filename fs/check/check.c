#include "fs/check/check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "fs/check/salvage.h"
#include "fs/unlink.h"

/* A directory that has been met. Any writer can plant a slot for one, so each is entered once. */
struct folder {
    struct hash index;
    UT_hash_handle hh;
    /* Until it has been listed. */
    struct inode *inode;
    char *path;
    bool lacks_pages;
    struct folder *next;
};

struct walk {
    struct fs *fs;
    struct inspector *inspector;
    const struct check_plan *plan;
    struct folder *met, *pending;
    struct diagnosis diagnoses[DIAGNOSES_MAX];
};

/* One name, while it is dealt with. */
struct subject {
    struct inode *parent; /* may be NULL */
    const struct slot *slot;
    struct inode *inode;
    struct finding finding;
};

static void folder_release(struct folder *folder)
{
    inode_drop(&folder->inode);
    free(folder->path);
    folder->path = NULL;
}

static enum status queue_folder(struct walk *walk, const struct subject *subject)
{
    struct folder *folder = NULL;
    HASH_FIND(hh, walk->met, &subject->slot->index, sizeof(struct hash), folder);
    if (folder)
        return STATUS_OK;
    folder = calloc(1, sizeof(*folder));
    if (!folder)
        return STATUS_NO_MEMORY;
    folder->index = subject->slot->index;
    HASH_ADD(hh, walk->met, index, sizeof(struct hash), folder);
    if (!folder->hh.tbl) {
        free(folder);
        return STATUS_NO_MEMORY;
    }
    folder->inode = inode_ref(subject->inode);
    folder->path = strdup(subject->finding.path);
    folder->lacks_pages = subject->finding.verdict == FILE_LOST;
    LL_PREPEND(walk->pending, folder);
    return folder->path ? STATUS_OK : STATUS_NO_MEMORY;
}

/* STATUS_NOT_OWNER if the slot is a plant: it names a directory that lives elsewhere. */
static enum status open_subject(const struct subject *subject)
{
    LOCK_INODE(subject->inode);
    TRY(state_refresh(subject->inode));
    if (!subject->parent || !subject->finding.is_directory ||
        names_slot_is_genuine(subject->parent, subject->slot, subject->inode))
        return STATUS_OK;
    TRY(state_reload(subject->inode)); /* it may just have moved here */
    return names_slot_is_genuine(subject->parent, subject->slot, subject->inode) ? STATUS_OK
                                                                                 : STATUS_NOT_OWNER;
}

/* STATUS_CONFLICT if someone has written the file since it was found lost. */
static enum status check_still_lost(const struct subject *subject)
{
    LOCK_INODE(subject->inode);
    enum status status = state_reload(subject->inode);
    if (status != STATUS_OK && !is_condition(status))
        return status;
    const struct record *now = subject->inode->state->entry.records[TIER_VALUE];
    const struct record *lost = subject->finding.inspection->newest[TIER_VALUE];
    return !now || (lost && hash_equal(&now->content.root, &lost->content.root)) ? STATUS_OK
                                                                                 : STATUS_CONFLICT;
}

static enum status give_up(struct subject *subject)
{
    TRY(check_still_lost(subject));
    if (subject->finding.is_directory && subject->finding.inspection->newest[TIER_VALUE]) {
        TRY(open_subject(subject));
        TRY(salvage_commit(subject->inode));
        subject->finding.verdict = FILE_SALVAGED;
        return STATUS_OK;
    }
    if (!subject->parent)
        return STATUS_UNSUPPORTED;
    TRY(unlink_slot(subject->parent, subject->slot));
    unlink_release(subject->parent, subject->slot, false);
    subject->finding.verdict = FILE_DELETED;
    return STATUS_OK;
}

/* A name that was removed or replaced since the listing leads to nothing that matters. */
static bool is_still_named(const struct subject *subject)
{
    if (!subject->parent)
        return true;
    struct slot now CLEANUP(slot_wipe);
    enum status status = names_find(subject->parent, subject->slot->name, true, &now);
    return status == STATUS_OK ? hash_equal(&now.index, &subject->slot->index)
                               : status != STATUS_NOT_FOUND && status != STATUS_DELETED;
}

static bool is_whole(enum verdict_on_file verdict)
{
    return verdict == FILE_SOUND || verdict == FILE_REPAIRED;
}

static enum status treat(struct walk *walk, struct subject *subject)
{
    struct finding *finding = &subject->finding;
    if (finding->verdict == FILE_LOST && !is_still_named(subject))
        return STATUS_OK;
    if (finding->verdict == FILE_LOST && walk->plan->delete_lost)
        finding->cause = give_up(subject);
    bool enters = finding->is_directory && finding->verdict != FILE_DELETED &&
                  (finding->verdict != FILE_LOST || finding->inspection->newest[TIER_VALUE]);
    enum status opened = enters || is_whole(finding->verdict) ? open_subject(subject) : STATUS_OK;
    if (is_whole(finding->verdict) && (opened == STATUS_MALFORMED || opened == STATUS_FORGED)) {
        finding->verdict = FILE_MALFORMED;
        finding->cause = opened;
        enters = false;
    }
    walk->plan->found(walk->plan->context, finding);
    return enters && opened != STATUS_NOT_OWNER && opened != STATUS_DELETED
               ? queue_folder(walk, subject)
               : STATUS_OK;
}

/* NULL if memory ran out. */
static char *path_below(const char *directory, const char *name)
{
    char *path = NULL;
    bool has_slash = directory[strlen(directory) - 1] == '/';
    return asprintf(&path, "%s%s%s", directory, has_slash ? "" : "/", name) < 0 ? NULL : path;
}

/* `path` is that of `parent`; for the top, its own. */
static enum status check_slots(struct walk *walk, struct inode *parent,
                               const struct slot_list *list, const char *path, bool is_top)
{
    struct diagnosis *diagnoses = walk->diagnoses;
    for (size_t i = 0; i < list->count; i++)
        diagnoses[i] =
            (struct diagnosis){.index = list->slots[i].slot.index,
                               .is_new = is_recent(list->slots[i].slot.created_s),
                               .is_unconfirmed = slot_is_unconfirmed(&list->slots[i].slot)};
    enum status status = diagnose(walk->inspector, diagnoses, list->count, walk->plan->repair);

    /* Only after the diagnosis, and only the whole ones: reading an entry mends its records. */
    struct inode *inodes[DIAGNOSES_MAX] = {0};
    struct inode *whole[DIAGNOSES_MAX] = {0};
    for (size_t i = 0; status == STATUS_OK && i < list->count; i++) {
        status = inode_of_slot(walk->fs, parent, &list->slots[i].slot, &inodes[i]);
        whole[i] = is_whole(diagnoses[i].verdict) ? inodes[i] : NULL;
    }
    state_prefetch(whole, list->count);
    for (size_t i = 0; status == STATUS_OK && i < list->count; i++) {
        const struct slot *slot = &list->slots[i].slot;
        char *own_path = is_top ? strdup(path) : path_below(path, slot->name);
        struct subject subject = {
            parent,
            slot,
            inodes[i],
            {own_path, S_ISDIR(slot->type), diagnoses[i].verdict, &diagnoses[i].found, STATUS_OK}};
        status = own_path ? treat(walk, &subject) : STATUS_NO_MEMORY;
        free(own_path);
    }
    for (size_t i = 0; i < list->count; i++) {
        inode_drop(&inodes[i]);
        inspection_free(&diagnoses[i].found);
    }
    return status;
}

static enum status check_folder(struct walk *walk, const struct folder *folder)
{
    struct slot_list list CLEANUP(slot_list_free);
    struct salvage salvage CLEANUP(salvage_free) = {0};
    TRY(slot_list_init(&list, DIAGNOSES_MAX));
    enum status listed = folder->lacks_pages ? salvage_open(&salvage, folder->inode) : STATUS_OK;
    for (uint64_t from = 0; listed == STATUS_OK && from < DIRECTORY_END;
         from = slot_list_next(&list)) {
        listed = folder->lacks_pages ? salvage_list(&salvage, folder->inode, from, &list)
                                     : names_list(folder->inode, from, &list, NULL);
        if (listed == STATUS_OK)
            TRY(check_slots(walk, folder->inode, &list, folder->path, false));
    }
    static const struct inspection none;
    if (listed != STATUS_OK && listed != STATUS_DELETED)
        walk->plan->found(walk->plan->context,
                          &(struct finding){folder->path, true, FILE_CLOSED, &none, listed});
    return STATUS_OK;
}

enum status check_tree(struct fs *fs, struct inspector *inspector, struct inode *parent,
                       const struct slot *top, const char *path, const struct check_plan *plan)
{
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, 1));
    list.slots[list.count++].slot = *top;
    struct walk *walk = calloc(1, sizeof(*walk));
    if (!walk)
        return STATUS_NO_MEMORY;
    walk->fs = fs;
    walk->inspector = inspector;
    walk->plan = plan;
    enum status status = check_slots(walk, parent, &list, path, true);
    while (status == STATUS_OK && walk->pending) {
        struct folder *folder = walk->pending;
        walk->pending = folder->next;
        status = check_folder(walk, folder);
        folder_release(folder);
    }
    struct folder *folder = walk->met;
    HASH_CLEAR(hh, walk->met);
    while (folder) {
        struct folder *next = folder->hh.next;
        folder_release(folder);
        free(folder);
        folder = next;
    }
    free(walk);
    return status;
}
