#include "tools/people/contact_sync.h"

#include "dht/disk.h"
#include "fs/contents/editor.h"
#include "fs/root.h"
#include "fs/state.h"
#include "tools/membership.h"
#include "tools/output.h"
#include "tools/supervisor.h"

#define STORED_SIZE_MAX (4 * MIB)

static enum status read_stored(struct book *book, struct inode *inode, const struct value *value)
{
    if (value->attributes.size > STORED_SIZE_MAX)
        return STATUS_TOO_LARGE;
    if (!value->attributes.size)
        return STATUS_OK;
    struct buffer bytes CLEANUP(buffer_free) = {0};
    if (!buffer_extend(&bytes, (size_t)value->attributes.size))
        return STATUS_NO_MEMORY;
    struct editor reader CLEANUP(editor_free);
    editor_init(&reader, &inode->state->vault, value);
    TRY(editor_read(&reader, 0, bytes.size, bytes.data));
    return book_read(book, buffer_bytes(&bytes), false);
}

static enum status edit_merge(struct inode *inode, struct value *value, void *context)
{
    struct book *book = context;
    struct book stored CLEANUP(book_free) = {0};
    bool changed = false;
    TRY(read_stored(&stored, inode, value));
    TRY(book_merge(book, &stored, &changed));
    struct buffer bytes CLEANUP(buffer_free) = {0};
    book_write(&bytes, book, false);
    TRY(buffer_status(&bytes));

    struct editor editor CLEANUP(editor_free);
    editor_init(&editor, &inode->state->vault, &inode->state->value);
    TRY(editor_truncate(&editor, 0));
    TRY(editor_write(&editor, 0, buffer_bytes(&bytes)));
    value->attributes.revision = random_u64();
    return editor_finish(&editor, value);
}

enum status contact_sync_exchange(struct fs *fs, struct book *book)
{
    struct inode *inode CLEANUP(inode_drop) = NULL;
    enum status status = root_open_private(fs, CONTACT_SYNC_PURPOSE, book->count > 0, &inode);
    if (status == STATUS_NOT_FOUND && !book->count)
        return STATUS_OK;
    TRY(status);
    LOCK_INODE(inode);
    TRY(state_reload(inode));
    struct book stored CLEANUP(book_free) = {0};
    bool changed = false;
    TRY(read_stored(&stored, inode, &inode->state->value));
    TRY(book_merge(book, &stored, &changed));
    TRY(book_merge(&stored, book, &changed));
    return changed ? state_update(inode, edit_merge, book) : STATUS_OK;
}

/* The home may have changed while the network was asked, so this merges once more. */
static enum status keep(const struct workspace *workspace, const struct book *book,
                        struct error *error)
{
    int lock CLEANUP(disk_close) = -1;
    struct contacts before CLEANUP(contacts_free) = {0};
    struct contacts after CLEANUP(contacts_free) = {0};
    TRY(home_lock(&workspace->home, &lock, error));
    TRY(user_check_current(&workspace->user, &workspace->home, error));
    TRY(contacts_load(&before, &workspace->home, &workspace->user, error));
    TRY(contacts_load(&after, &workspace->home, &workspace->user, error));
    bool changed = false;
    TRY(book_merge(&after.book, book, &changed));
    TRY(contacts_refresh(&after, error));
    TRY(contacts_save(&after, &workspace->home, error));
    for (size_t i = 1; i < before.count; i++) {
        const char *name = before.people[i].name;
        if (!contacts_by_name(&after, name) && contacts_has_name(&after, false, name))
            output_note("another device gave contact %s another key; see 'krac contact list'",
                        name);
    }
    return STATUS_OK;
}

struct patience {
    uint64_t until_ms;
    const atomic_bool *stopping; /* may be NULL */
};

static bool has_run_out(void *context)
{
    const struct patience *patience = context;
    return clock_now_ms() > patience->until_ms || (patience->stopping && *patience->stopping);
}

enum status contact_sync_files(const struct workspace *workspace, uint64_t patience_ms,
                               const atomic_bool *stopping, struct error *error)
{
    struct patience patience = {clock_now_ms() + patience_ms, stopping};
    struct contacts contacts CLEANUP(contacts_free) = {0};
    struct book merged CLEANUP(book_free) = {0};
    bool changed = false;
    TRY(contacts_load(&contacts, &workspace->home, &workspace->user, error));
    TRY(book_merge(&merged, &contacts.book, &changed));
    session_watch_interrupts(has_run_out, &patience);
    enum status status = contact_sync_exchange(workspace->fs, &merged);
    session_watch_interrupts(NULL, NULL);
    /* What was read is news, even if writing failed. */
    TRY(book_merge(&contacts.book, &merged, &changed));
    if (changed)
        TRY(keep(workspace, &merged, error));
    if (status == STATUS_CANCELLED || status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN) {
        session_describe_outage(workspace->fs->session, error->text, sizeof(error->text));
        return STATUS_NO_QUORUM;
    }
    return status == STATUS_OK ? status : fail(error, status, "%s", status_text(status));
}

enum status contact_sync(struct workspace *workspace, struct error *error)
{
    (void)fail(error, STATUS_NO_MEMORY, "the address book is too large");
    enum status status = contact_sync_files(workspace, CONTACT_SYNC_PATIENCE_MS, NULL, error);
    struct contacts fresh CLEANUP(contacts_free) = {0};
    struct error cause = *error;
    TRY(contacts_load(&fresh, &workspace->home, &workspace->user, error));
    struct contacts stale = workspace->contacts;
    workspace->contacts = fresh;
    fresh = stale;
    return fail(error, status, "%s", status == STATUS_OK ? "" : cause.text);
}

enum status contact_sync_connect(struct workspace *workspace, struct error *error)
{
    TRY(workspace_connect(workspace, NULL, error));
    struct error cause;
    enum status status = contact_sync(workspace, &cause);
    /* An outage is for the command to report, with the peers' names. */
    if (status != STATUS_OK && status != STATUS_NO_QUORUM)
        output_note("cannot compare contacts with your other devices: %s", cause.text);
    return STATUS_OK;
}

void contact_sync_note_delay(const struct error *cause)
{
    output_note("saved on this machine only (%s); a mount or a later command sends it on",
                cause->text);
}

void contact_sync_publish(struct workspace *workspace)
{
    struct error cause;
    if (contact_sync(workspace, &cause) != STATUS_OK)
        contact_sync_note_delay(&cause);
}

static bool peers_may_answer(const struct home *home, struct error *error)
{
    struct membership membership CLEANUP(membership_free) = {0};
    /* To use a draft would end it. */
    if (membership_load(&membership, home, error) != STATUS_OK || membership.stage == STAGE_DRAFT)
        return false;
    int lock CLEANUP(disk_close) = -1;
    bool running = false;
    return !membership.local || (home_lock(home, &lock, error) == STATUS_OK &&
                                 supervisor_hold(home, &running, error) == STATUS_OK && running);
}

bool contact_sync_try_connect(struct workspace *workspace)
{
    struct error ignored;
    return peers_may_answer(&workspace->home, &ignored) &&
           workspace_connect(workspace, NULL, &ignored) == STATUS_OK;
}
