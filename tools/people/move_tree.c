/* Copies the home directory to entries that the new identity owns. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/clone.h"
#include "fs/groups/group.h"
#include "fs/names.h"
#include "fs/rename.h"
#include "fs/sharing/settle.h"
#include "fs/unlink.h"
#include "tools/people/move.h"
#include "tools/place.h"
#include "tools/walk.h"

#define PROGRESS_EVERY 64

/* The copy of a file that has several names. */
struct linked {
    struct hash original;
    struct inode *copy;
    UT_hash_handle hh;
};

struct copier {
    struct move *move;
    struct walk walk;
    struct inode *home;
    struct inode *directories[WALK_DEPTH_MAX + 1]; /* the copies of the walk's ancestors */
    struct linked *linked;
    uint64_t count;
};

static void copier_free(struct copier *copier)
{
    struct linked *linked = copier->linked;
    HASH_CLEAR(hh, copier->linked);
    while (linked) {
        struct linked *next = linked->hh.next;
        inode_drop(&linked->copy);
        free(linked);
        linked = next;
    }
    for (size_t i = 0; i < COUNT(copier->directories); i++)
        inode_drop(&copier->directories[i]);
    inode_drop(&copier->home);
    walk_free(&copier->walk);
    if (copier->count >= PROGRESS_EVERY && isatty(STDERR_FILENO))
        (void)fputs("\r\033[K", stderr);
}

/* Its policy as if the old identity owned it, without strangers. */
static enum status read_original(struct move *move, struct inode *directory, struct inode *original,
                                 struct policy *policy, struct value *value)
{
    struct policy found CLEANUP(policy_free);
    TRY(place_policy(original, &found));
    if (directory && !walk_belongs(directory, original))
        return STATUS_DENIED;
    TRY(clone_policy(policy, &found, &move->old.user.identity));
    TRY(move_vet_policy(move, policy));
    LOCK_INODE(original);
    TRY(state_require(original, RIGHT_READ));
    return value_copy(value, &original->state->value);
}

static enum status survey(struct walk *walk, struct inode *directory, struct inode *original)
{
    struct policy policy CLEANUP(policy_free) = {0};
    struct value value CLEANUP(value_free) = {0};
    return read_original(walk->context, directory, original, &policy, &value);
}

static enum status walk_old_home(struct move *move, struct walk *walk, unsigned *problems,
                                 struct error *error)
{
    struct inode *home CLEANUP(inode_drop) = NULL;
    enum status status = root_open_home(move->old.fs, &home);
    if (status != STATUS_OK)
        return workspace_fail(&move->old, status, "cannot open your home directory", error);
    status = walk_run(walk, home, ".");
    *problems = walk->problems;
    return status == STATUS_OK ? status
                               : workspace_fail(&move->old, status, walk_path(walk), error);
}

enum status move_survey_tree(struct move *move, unsigned *problems, struct error *error)
{
    struct walk walk CLEANUP(walk_free) = {.visit = survey, .context = move, .recursive = true};
    return walk_old_home(move, &walk, problems, error);
}

/* Gives groups their new keys, and withholds what the original had yet to. */
static enum status settle(struct policy *policy, struct fs *fs, struct inode *directory,
                          const struct value *value)
{
    struct setting setting CLEANUP(setting_free);
    struct policy before CLEANUP(policy_free) = {0};
    TRY(setting_of(&setting, fs, directory));
    TRY(policy_copy(&before, policy));
    struct subject subject = {
        .is_mine = true, .is_nameless = !directory, .has_other_homes = value_link_count(value) > 1};
    return policy_settle(
        policy, &before,
        &(struct settlement){.setting = &setting, .subject = subject, .only_narrows = true});
}

/* Or removing a member would miss it. */
static enum status tell_groups(struct inode *copy, const struct policy *policy)
{
    const struct acl_list *const lists[] = {&policy->access, &policy->defaults};
    for (size_t i = 0; i < COUNT(lists); i++) {
        for (unsigned j = 0; j < lists[i]->count; j++) {
            const struct acl_item *item = &lists[i]->items[j];
            if (item->grantee.kind != GRANTEE_GROUP || item->inherited)
                continue;
            struct link root CLEANUP(link_wipe) = {0};
            TRY(root_link_of(copy, &root));
            secret_wipe(&root.secret);
            TRY(group_add_root(copy->fs, &item->grantee, &root));
        }
    }
    return STATUS_OK;
}

static enum status edit_adopt(struct policy *policy, void *context)
{
    struct policy wanted;
    enum status status = policy_copy(&wanted, context);
    wanted.owner_claim = policy->owner_claim;
    policy_free(policy);
    *policy = wanted;
    return status;
}

/* For the home, and for a directory that an earlier attempt made. */
static enum status update_directory(struct inode *copy, struct policy *policy)
{
    TRY(tell_groups(copy, policy));
    LOCK_INODE(copy);
    return state_set(copy, &(struct set){.edit = edit_adopt, .context = policy});
}

static bool is_up_to_date(struct inode *copy, struct policy *policy, const struct value *value)
{
    struct inode *held CLEANUP(inode_unlock) = NULL;
    if (inode_lock(copy, &held) != STATUS_OK || state_refresh(copy) != STATUS_OK)
        return false;
    const struct value *copied = &copy->state->value;
    struct policy expected = *policy;
    expected.owner_claim = copy->state->acl->policy.owner_claim;
    bool differs = true;
    return policies_differ(&expected, &copy->state->acl->policy, &differs) == STATUS_OK &&
           !differs && copied->attributes.revision == value->attributes.revision &&
           copied->attributes.size == value->attributes.size &&
           copied->attributes.modified.tv_sec == value->attributes.modified.tv_sec &&
           bytes_equal(buffer_bytes(&copied->xattrs), buffer_bytes(&value->xattrs));
}

static enum status clone_version(struct inode **copy, struct inode *original,
                                 struct inode *directory, const struct policy *policy,
                                 struct value *value)
{
    struct policy taken CLEANUP(policy_free);
    TRY(policy_copy(&taken, policy));
    if (S_ISDIR(policy->type))
        TRY(directory_init(value));
    LOCK_INODE(original);
    TRY(state_require(original, RIGHT_READ));
    return clone_create(copy, original, value, &taken, directory, 0);
}

/* A copy gets its name only once it is whole. */
static enum status make_copy(struct inode **copy, struct inode *original, struct inode *directory,
                             const char *name, const struct policy *policy, struct value *value)
{
    TRY(clone_version(copy, original, directory, policy, value));
    TRY(tell_groups(*copy, policy));
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(*copy, &slot);
    TRY(slot_set_name(&slot, name));
    enum status status = names_add(directory, &slot);
    if (status == STATUS_EXISTS)
        unlink_discard(*copy, directory);
    if (status == STATUS_OK)
        inode_place(*copy, directory, &slot);
    return status;
}

static enum status note_linked(struct copier *copier, const struct inode *original,
                               struct inode *copy)
{
    struct linked *linked = calloc(1, sizeof(*linked));
    if (!linked)
        return STATUS_NO_MEMORY;
    linked->original = original->key.index;
    HASH_ADD(hh, copier->linked, original, sizeof(linked->original), linked);
    if (!linked->hh.tbl) {
        free(linked);
        return STATUS_NO_MEMORY;
    }
    linked->copy = inode_ref(copy);
    return STATUS_OK;
}

/* An earlier attempt found a directory under a name that is now a file's. */
static enum status put_aside(struct inode *directory, const char *name)
{
    struct slot aside = {0};
    TRY(slot_set_name(&aside, name));
    conflict_name(&aside);
    return rename_slot(directory, name, directory, aside.name, RENAME_MODE_KEEP);
}

static enum status copy_named(struct copier *copier, struct inode **copy, struct inode *original,
                              struct inode *directory, struct policy *policy, struct value *value)
{
    const char *name = copier->walk.slot->name;
    struct linked *linked = NULL;
    HASH_FIND(hh, copier->linked, &original->key.index, sizeof(struct hash), linked);
    uint64_t life_ms = 0;
    enum status status = names_lookup(directory, name, copy, &life_ms);
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    if (*copy && S_ISDIR((*copy)->key.type) && S_ISDIR(policy->type))
        return update_directory(*copy, policy);
    if (*copy && !(linked ? linked->copy == *copy : is_up_to_date(*copy, policy, value))) {
        TRY(S_ISDIR((*copy)->key.type) ? put_aside(directory, name) : unlink_file(directory, name));
        inode_drop(copy);
    }
    if (linked)
        return *copy ? STATUS_OK : names_link(linked->copy, directory, name);
    if (!*copy)
        TRY(make_copy(copy, original, directory, name, policy, value));
    return !S_ISDIR(policy->type) && value_link_count(value) > 1
               ? note_linked(copier, original, *copy)
               : STATUS_OK;
}

static enum status copy_entry(struct walk *walk, struct inode *from, struct inode *original)
{
    struct copier *copier = walk->context;
    struct inode *directory = from ? copier->directories[walk->depth - 1] : NULL;
    struct inode **copy = &copier->directories[walk->depth];
    struct policy policy CLEANUP(policy_free) = {0};
    struct value value CLEANUP(value_free) = {0};
    inode_drop(copy);
    if (++copier->count % PROGRESS_EVERY == 0 && isatty(STDERR_FILENO))
        (void)fprintf(stderr, "\r\033[Kcopying: %" PRIu64 " files", copier->count);
    TRY(read_original(copier->move, from, original, &policy, &value));
    move_translate_policy(copier->move, &policy);
    TRY(settle(&policy, copier->move->next.fs, directory, &value));
    if (!directory) {
        *copy = inode_ref(copier->home);
        return update_directory(*copy, &policy);
    }
    enum status status = copy_named(copier, copy, original, directory, &policy, &value);
    if (status != STATUS_EXISTS)
        return status;
    /* The last update of an attempt that was killed has only now taken effect. */
    inode_drop(copy);
    return copy_named(copier, copy, original, directory, &policy, &value);
}

static enum status edit_attributes(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    const struct value *original = context;
    value->attributes.accessed = original->attributes.accessed;
    value->attributes.modified = original->attributes.modified;
    return buffer_assign(&value->xattrs, buffer_bytes(&original->xattrs));
}

static enum status update_attributes(struct inode *copy, struct value *original)
{
    LOCK_INODE(copy);
    return state_update(copy, edit_attributes, original);
}

/* Adding its names has changed a directory's times. */
static enum status finish_directory(struct walk *walk, struct inode *original)
{
    struct copier *copier = walk->context;
    LOCK_INODE(original);
    TRY(state_require(original, RIGHT_READ));
    return update_attributes(copier->directories[walk->depth], &original->state->value);
}

enum status move_copy_tree(struct move *move, unsigned *problems, struct error *error)
{
    struct copier copier CLEANUP(copier_free) = {
        .move = move, .walk = {.visit = copy_entry, .leave = finish_directory, .recursive = true}};
    copier.walk.context = &copier;
    enum status status = root_open_home(move->next.fs, &copier.home);
    if (status != STATUS_OK)
        return workspace_fail(&move->next, status, "cannot make the new home directory", error);
    return walk_old_home(move, &copier.walk, problems, error);
}
