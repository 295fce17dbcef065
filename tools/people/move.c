#include "tools/people/move.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"
#include "fs/unsaved.h"
#include "tools/facl/acl_names.h"
#include "tools/link_token.h"
#include "tools/lock.h"
#include "tools/membership.h"
#include "tools/output.h"
#include "tools/people/contact_watch.h"
#include "tools/people/identity_file.h"
#include "tools/place.h"
#include "tools/quoting.h"
#include "tools/walk.h"

#define NEXT_FILE "identity.next"
#define ASIDE_FILE "contacts.former"
#define UNMOUNT_PATIENCE_MS 2000 /* a mount's process outlives its umount by a moment */

static void move_free(struct move *move)
{
    workspace_free(&move->next);
    workspace_free(&move->old);
    audience_free(&move->strangers);
}

static const struct public_key *key_of(const struct workspace *workspace)
{
    return &workspace->user.identity.signer.public_key;
}

/* STATUS_NOT_FOUND unless an earlier attempt left one that this passphrase opens. */
static enum status load_next(struct user *next, const struct home *home,
                             const struct identity_lock *lock, struct error *error)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    struct identity_file file CLEANUP(identity_file_wipe) = {0};
    TRY(home_read(home, NEXT_FILE, &body, error));
    if (identity_file_read(&file, buffer_bytes(&body)) != STATUS_OK)
        return home_fail_damaged(home, NEXT_FILE, error);
    file.lock.key = lock->key;
    if (identity_file_open(next, &file))
        return STATUS_OK;
    output_note("the passphrase has changed since the last attempt, so this starts afresh");
    return STATUS_NOT_FOUND;
}

static enum status open_next(struct move *move, const struct identity_lock *lock,
                             struct error *error)
{
    struct workspace *next = &move->next;
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    identity_file_write(&body, &next->user, lock);
    TRY(home_write(&move->old.home, NEXT_FILE, &body, error));
    next->home = move->old.home;
    TRY(contacts_start(&next->contacts, &next->user, error));
    return workspace_connect(next, NULL, error);
}

static void name_strangers(const struct move *move, bool dropped)
{
    const struct contacts *contacts = &move->old.contacts;
    for (size_t i = 0; i < audience_size(&move->strangers); i++) {
        struct grantee stranger = audience_at(&move->strangers, i);
        struct buffer name CLEANUP(buffer_free) = {0};
        acl_name_write(&name, &stranger, contacts, false);
        put_u8(&name, 0);
        output_note("%s %s, fingerprint %s, %s", stranger.kind == GRANTEE_GROUP ? "group" : "user",
                    name.failed ? "?" : (char *)name.data, fingerprint_of(&stranger.key).text,
                    dropped ? "has lost their grants"
                            : "has grants, but you never gave that key on this machine");
    }
}

static enum status check_consent(const struct move *move, const struct move_options *options,
                                 unsigned problems, struct error *error)
{
    if (audience_size(&move->strangers) && !options->drops_grants) {
        name_strangers(move, false);
        return fail(error, STATUS_DENIED,
                    "any of those may be the thief; confirm the true ones with 'krac contact "
                    "accept' or 'add', and let --drop-grants leave the rest out");
    }
    if (problems && !options->skips_unreadable)
        return fail(error, STATUS_DENIED,
                    "cannot copy the %u named above; have their owners open them, or let "
                    "--skip-unreadable leave them behind",
                    problems);
    return STATUS_OK;
}

/* A home of its own, from which the old files can be checked and deleted. */
static enum status keep_former(struct home *former, const struct workspace *old,
                               const struct identity_lock *lock, struct error *error)
{
    char name[sizeof("former-xxxx")];
    (void)snprintf(name, sizeof(name), "former-%.4s", fingerprint_of(key_of(old)).text);
    TRY(disk_path(former->path, old->home.path, name, error));
    int held CLEANUP(disk_close) = -1;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_lock(former, &held, error));
    TRY(user_save_locked(&old->user, lock, former, error));
    TRY(contacts_save(&old->contacts, former, error));
    TRY(membership_load(&membership, &old->home, error));
    membership.stage = STAGE_INVITED;
    membership.local = false; /* any local peers stay under the old home */
    return membership_save(&membership, former, error);
}

/* Renames a file in the home, or removes it if `to` is NULL. It need not exist. */
static enum status shift(const struct home *home, const char *from, const char *to,
                         struct error *error)
{
    char source[PATH_MAX];
    char target[PATH_MAX];
    TRY(disk_path(source, home->path, from, error));
    TRY(disk_path(target, home->path, to ? to : from, error));
    if ((to ? rename(source, target) : unlink(source)) != 0 && errno != ENOENT)
        return fail(error, STATUS_IO, "cannot move %s: %s", source, strerror(errno));
    return disk_sync_parent(source, error);
}

static enum status tidy(const struct home *home, struct error *error)
{
    TRY(shift(home, ASIDE_FILE, NULL, error));
    return shift(home, NEXT_FILE, NULL, error);
}

/* The new identity must never meet the old book, which the thief can edit. */
static enum status switch_identity(const struct move *move, const struct identity_lock *lock,
                                   struct error *error)
{
    const struct home *home = &move->old.home;
    int held CLEANUP(disk_close) = -1;
    TRY(home_lock(home, &held, error));
    TRY(shift(home, HOME_CONTACTS_FILE, ASIDE_FILE, error));
    TRY(user_replace(&move->next.user, lock, home, error));
    TRY(contacts_save(&move->next.contacts, home, error));
    return tidy(home, error);
}

/* One line for each entry with a direct grant: its path, to whom, and its new link. */
static enum status print_share(struct walk *walk, struct inode *directory, struct inode *inode)
{
    (void)directory;
    const struct workspace *workspace = walk->context;
    struct policy policy CLEANUP(policy_free);
    struct buffer line CLEANUP(buffer_free) = {0};
    TRY(place_policy(inode, &policy));
    quoting_put(&line, walk_path(walk), " ");
    size_t bare_size = line.size;
    for (unsigned i = 0; i < policy.access.count; i++) {
        const struct acl_item *item = &policy.access.items[i];
        if (item->inherited || !grantee_gets_keys(&item->grantee))
            continue;
        put_u8(&line, line.size == bare_size ? ' ' : ',');
        put_raw(&line, item->grantee.kind == GRANTEE_GROUP ? "g:" : "u:", 2);
        acl_name_write(&line, &item->grantee, &workspace->contacts, false);
    }
    TRY(buffer_status(&line));
    if (line.size == bare_size)
        return STATUS_OK;
    printf("%.*s ", (int)line.size, (const char *)line.data);
    struct error ignored;
    return link_token_print(workspace, inode, "", false, &ignored);
}

static void report(struct move *move, const struct home *former)
{
    struct inode *home CLEANUP(inode_drop) = NULL;
    struct walk walk CLEANUP(walk_free) = {
        .visit = print_share, .context = &move->next, .recursive = true};
    if (root_open_home(move->next.fs, &home) != STATUS_OK ||
        walk_run(&walk, home, ".") != STATUS_OK)
        output_note("cannot list all the new links; 'krac link PATH' prints each");
    name_strangers(move, true);
    for (size_t i = 1; i < move->old.contacts.count; i++)
        if (!move->old.contacts.people[i].checked)
            output_note("contact %s was not checked on this machine, and is left behind",
                        move->old.contacts.people[i].name);
    output_note(
        "moved to a new identity, with the fingerprint %s; save what 'krac id export' prints "
        "now, and send your contacts the new key and links",
        fingerprint_of(key_of(&move->next)).text);
    output_note("the thief can read the old files until you delete them; mount them with "
                "KRAC_HOME=%s",
                former->path);
}

/* Finishes or undoes a switch_identity() that was interrupted. */
static enum status recover(struct workspace *workspace, bool switched,
                           const struct identity_lock *lock, struct error *error)
{
    const struct home *home = &workspace->home;
    int held CLEANUP(disk_close) = -1;
    TRY(home_lock(home, &held, error));
    TRY(switched ? STATUS_OK : shift(home, ASIDE_FILE, HOME_CONTACTS_FILE, error));
    TRY(home_reseal(home, lock->is_set, error));
    if (switched) {
        output_note("the move was complete; 'krac link PATH' prints the new links");
        return tidy(home, error);
    }
    contacts_free(&workspace->contacts);
    return contacts_load(&workspace->contacts, home, &workspace->user, error);
}

enum status move_identity(const struct move_options *options, struct error *error)
{
    struct move move CLEANUP(move_free) = {0};
    struct identity_lock lock CLEANUP(identity_lock_wipe) = {0};
    int unmounted CLEANUP(disk_close) = -1;
    TRY(workspace_load(&move.old, error));
    user_recall_lock(&lock);
    enum status status = lock_take(&unmounted, move.old.home.path, MOUNTED_LOCK, LOCK_EX,
                                   UNMOUNT_PATIENCE_MS, error);
    if (status == STATUS_BUSY)
        return fail(
            error, status,
            "this identity is mounted, or being moved; unmount it, as what is written there "
            "would stay behind");
    TRY(status);
    TRY(user_check_current(&move.old.user, &move.old.home, error));
    status = load_next(&move.next.user, &move.old.home, &lock, error);
    TRY(status == STATUS_NOT_FOUND ? user_generate(&move.next.user, move.old.user.name, error)
                                   : status);
    bool switched = public_key_equal(key_of(&move.next), key_of(&move.old));
    TRY(recover(&move.old, switched, &lock, error));
    if (switched)
        return STATUS_OK;

    if (unsaved_count(move.old.home.path))
        return fail(error, STATUS_BUSY,
                    "writes are set aside that only this identity can open; run 'krac sync "
                    "--export DIR' first");
    unsigned problems = 0;
    TRY(workspace_connect(&move.old, NULL, error));
    TRY(move_survey_groups(&move, error));
    TRY(move_survey_tree(&move, &problems, error));
    TRY(check_consent(&move, options, problems, error));

    TRY(open_next(&move, &lock, error));
    TRY(move_people(&move, error));
    TRY(move_copy_tree(&move, &problems, error));
    TRY(check_consent(&move, options, problems, error));

    struct home former;
    TRY(keep_former(&former, &move.old, &lock, error));
    TRY(switch_identity(&move, &lock, error));
    report(&move, &former);
    return STATUS_OK;
}
