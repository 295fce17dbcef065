#include "fs/state.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/birth.h"
#include "fs/edits.h"
#include "fs/groups/keyring.h"

#define PREFETCH_MAX 128
#define COPY_POLL_MS 20
#define AGEING_MS (CACHE_TRUST_MS / 4)

/* A program waits for each change to a directory in turn, so there a round trip counts most. */
static void state_init_entry(struct state *state, const struct hash *index, uint32_t type)
{
    entry_init(&state->entry, index);
    state->entry.is_hasty = S_ISDIR(type);
}

static void lend_lock(void *inode, bool lends)
{
    inode_lend(inode, lends);
}

enum status state_ensure(struct inode *inode)
{
    if (inode->state)
        return STATUS_OK;
    struct state *state = calloc(1, sizeof(*state));
    if (!state)
        return STATUS_NO_MEMORY;
    state_init_entry(state, &inode->key.index, inode->key.type);
    state->credentials.identity = inode->fs->identity;
    state->floor = inode_floor(inode);
    state->distrust_count = inode->fs->distrust_count;
    state->condition = STATUS_NOT_FOUND;
    state->acl = &state->opened;
    vault_init(&state->vault, &inode->fs->transfers, &state->entry.index, state->acl);
    state->vault.waits = S_ISREG(inode->key.type) ? lend_lock : NULL;
    state->vault.context = inode;
    state->vault.upload.is_metadata = S_ISDIR(inode->key.type);
    state->vault.spool_directory = inode->fs->host.home;
    inode->state = state;
    return STATUS_OK;
}

void state_free(struct state **state)
{
    struct state *it = *state;
    if (!it)
        return;
    it->vault.waits = NULL;
    edits_free(&it->edits);
    birth_free(&it->birth);
    vault_reset(&it->vault);
    lease_free(&it->lease);
    value_free(&it->value);
    acl_free(&it->opened);
    records_drop(it->sources);
    entry_free(&it->entry);
    credentials_free(&it->credentials);
    free(it);
    *state = NULL;
}

static size_t record_size(const struct record *record)
{
    return record ? sizeof(*record) + record->body->storage.capacity : 0;
}

size_t state_idle_size(const struct state *state)
{
    if (state->birth || state->edits || state->open_count || state->unlinked || state->lease.term ||
        state->pins)
        return 0;
    size_t size = sizeof(*state) + sizeof(struct inode);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        /* One is here twice, as it came and opened. A deleted file keeps its last good one. */
        size += 2 * record_size(state->sources[tier]);
        if (state->entry.records[tier] != state->sources[tier])
            size += record_size(state->entry.records[tier]);
    }
    return size;
}

void state_let_go(struct inode *inode, uint64_t duration_ms)
{
    struct inode *held = inode;
    inode->state->pins++;
    inode_unlock(&held);
    sleep_ms(duration_ms);
    /* The caller counts on having it, and each holder's steps have deadlines. */
    while (inode_lock(inode, &held) != STATUS_OK)
        continue;
    inode->state->pins--;
}

enum status state_await_copy(struct inode *inode)
{
    while (inode->state->is_copying) {
        if (session_interrupted())
            return STATUS_CANCELLED;
        state_let_go(inode, COPY_POLL_MS);
    }
    return STATUS_OK;
}

static bool is_rolled_back(const struct state *state)
{
    struct ballot acl = record_ballot(state->entry.records[TIER_ACL]);
    struct ballot value = record_ballot(state->entry.records[TIER_VALUE]);
    return ballot_compare(&acl, &state->floor.acl) < 0 ||
           ballot_compare(&value, &state->floor.value) < 0;
}

struct floor state_floor(const struct state *state)
{
    if (is_rolled_back(state))
        return state->floor;
    return (struct floor){0, record_ballot(state->entry.records[TIER_ACL]),
                          record_ballot(state->entry.records[TIER_VALUE])};
}

bool is_condition(enum status status)
{
    return status == STATUS_NOT_FOUND || status == STATUS_DELETED || status == STATUS_DENIED ||
           status == STATUS_MALFORMED || status == STATUS_FORGED || status == STATUS_NEWER_FORMAT ||
           status == STATUS_DAMAGED || status == STATUS_ROLLED_BACK;
}

bool state_take_links(struct inode *inode)
{
    struct credentials *credentials = &inode->state->credentials;
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    bool same = secret_equal(&slot.links[0], &credentials->links[0]) &&
                secret_equal(&slot.links[1], &credentials->links[1]);
    memcpy(credentials->links, slot.links, sizeof(slot.links));
    if (!same)
        record_drop(&inode->state->sources[TIER_ACL]);
    return !same;
}

void state_announce(struct inode *inode)
{
    inode->pages_stale = true;
    if (inode->fs->changed)
        inode->fs->changed(inode->fs->driver, inode);
}

void state_note_foreign_write(struct inode *inode)
{
    inode->state->was_written_elsewhere |= inode->state->unlinked;
    state_announce(inode);
}

static enum status absorb_acl(struct inode *inode)
{
    struct state *state = inode->state;
    struct record *const *records = state->entry.records;
    bool changed = !record_same_content(records[TIER_CHARTER], state->sources[TIER_CHARTER]) ||
                   !record_same_content(records[TIER_ACL], state->sources[TIER_ACL]);
    /* Joining a group changes nothing in this entry. */
    if (!changed && !(state->opened.rights & RIGHT_ADMIN))
        (void)keyring_equip(inode->fs, &state->credentials, records[TIER_ACL], &inode->guide,
                            &changed);
    if (!changed)
        return STATUS_OK;
    struct acl acl;
    enum status status =
        keyring_open_acl(inode->fs, &acl, records, &state->credentials, &inode->guide);
    if (status == STATUS_OK && acl.policy.type != inode->key.type)
        status = STATUS_MALFORMED;
    if (status != STATUS_OK) {
        acl_free(&acl);
        return status;
    }
    /* With other keys the value opens differently. Without earlier ones it is this user's draft. */
    if (state->opened.rights && acl.rights != state->opened.rights && !state->edits)
        record_drop(&state->sources[TIER_VALUE]);
    acl_free(&state->opened);
    state->opened = acl;
    wipe(&acl, sizeof(acl));
    record_assign(&state->sources[TIER_CHARTER], records[TIER_CHARTER]);
    record_assign(&state->sources[TIER_ACL], records[TIER_ACL]);
    return STATUS_OK;
}

static void note_news(struct inode *inode, const struct value *value)
{
    uint64_t now_ms = clock_now_ms();
    if (inode->revision)
        inode->changed_elsewhere_ms = now_ms;
    if (inode->revision || is_recent((uint64_t)value->attributes.changed.tv_sec)) {
        inode->fs->news_inode_id = inode->id;
        inode->fs->news_ms = now_ms;
    }
}

static enum status absorb_value(struct inode *inode)
{
    struct state *state = inode->state;
    struct record *record = state->entry.records[TIER_VALUE];
    if (record_same_content(record, state->sources[TIER_VALUE])) {
        state->snapshot.current_until_ms = state->entry.confirmed_ms;
        return STATUS_OK;
    }
    struct value value CLEANUP(value_free);
    enum status status = value_open(&value, record, state->acl);
    if (status == STATUS_OK && snapshot_supersede(inode, &value))
        return STATUS_DELETED;
    if (state->edits)
        return STATUS_OK;
    TRY(status);
    if (snapshot_holds(inode, &value))
        return STATUS_OK;
    note_news(inode, &value);
    uint64_t cached_revision = inode->revision;
    state_adopt(inode, &value);
    if (!cached_revision || cached_revision == inode->revision)
        return STATUS_OK;
    if (state->value.attributes.revision == state->sent_revision)
        state_announce(inode);
    else
        state_note_foreign_write(inode);
    return STATUS_OK;
}

static enum status absorb(struct inode *inode)
{
    struct state *state = inode->state;
    const struct record *value = state->entry.records[TIER_VALUE];
    if (is_rolled_back(state))
        return STATUS_ROLLED_BACK;
    if (!value)
        return state->expects_entry ? STATUS_DAMAGED : STATUS_NOT_FOUND;
    if (value->content.deleted || inode->is_superseded)
        return STATUS_DELETED;
    TRY(absorb_acl(inode));
    return absorb_value(inode);
}

enum status state_absorb(struct inode *inode)
{
    state_take_links(inode);
    inode->state->condition = absorb(inode);
    return inode->state->condition;
}

void state_adopt(struct inode *inode, struct value *value)
{
    struct state *state = inode->state;
    value_move(&state->value, value);
    record_assign(&state->sources[TIER_VALUE], state->entry.records[TIER_VALUE]);
    state->snapshot.current_until_ms = state->entry.confirmed_ms;
    state->snapshot.kept_ms = 0;
    inode->revision = state->value.attributes.revision | 1;
}

uint64_t state_life_ms(const struct inode *inode)
{
    const struct state *state = inode->state;
    if (state->birth)
        return CACHE_TRUST_MS;
    uint64_t now_ms = clock_now_ms();
    bool is_overtaken = state->condition == STATUS_NOT_FOUND && inode->was_committed;
    if (!entry_is_fresh(&state->entry, now_ms) || is_overtaken ||
        state->distrust_count != inode->fs->distrust_count)
        return 0;
    uint64_t until_ms = state->entry.confirmed_ms + CACHE_TRUST_MS;
    if (state->snapshot.is_frozen && state->snapshot.pinned_until_ms < until_ms)
        until_ms = state->snapshot.pinned_until_ms;
    return until_ms > now_ms ? until_ms - now_ms : 0;
}

enum status state_finish_stalled(struct inode *inode)
{
    struct state *state = inode->state;
    /* After a failure reading goes on, as it does for a user who may only read. */
    (void)session_run(inode->fs->session, &(struct job){.kind = JOB_RESTAMP,
                                                        .entry = &state->entry,
                                                        .credentials = &state->credentials,
                                                        .tier = TIER_VALUE});
    return state_absorb(inode);
}

static enum status after_get(struct inode *inode, enum status status, uint64_t distrust_count)
{
    if (status != STATUS_OK && status != STATUS_NOT_FOUND && status != STATUS_DELETED)
        return status;
    struct state *state = inode->state;
    state->distrust_count = distrust_count;
    status = state_absorb(inode);
    return state->entry.is_stalled && state->acl->rights & RIGHT_WRITE ? state_finish_stalled(inode)
                                                                       : status;
}

static struct job get_job(struct inode *inode)
{
    inode->state->expects_entry = inode->was_committed;
    return (struct job){.kind = JOB_GET, .entry = &inode->state->entry};
}

enum status state_reload(struct inode *inode)
{
    TRY(state_ensure(inode));
    if (inode->state->birth)
        return STATUS_OK;
    if (inode->is_borrowed)
        return inode->state->condition;
    uint64_t distrust_count = inode->fs->distrust_count;
    struct job job = get_job(inode);
    return after_get(inode, session_run(inode->fs->session, &job), distrust_count);
}

enum status state_refresh(struct inode *inode)
{
    TRY(state_ensure(inode));
    if (inode->state->birth)
        return STATUS_OK;
    if (inode->is_borrowed)
        return inode->state->condition;
    /* A new link secret may belong to an ACL that is newer than the cached one. */
    bool relinked = state_take_links(inode);
    return relinked || !state_life_ms(inode) ? state_reload(inode) : inode->state->condition;
}

void state_prefetch(struct inode *const *inodes, size_t count)
{
    struct inode *held[PREFETCH_MAX];
    struct job jobs[PREFETCH_MAX];
    for (size_t next = 0; next < count;) {
        size_t taken = 0;
        for (; next < count && taken < PREFETCH_MAX; next++) {
            struct inode *inode = inodes[next];
            if (!inode || !inode_try_lock(inode, &held[taken]))
                continue;
            if (state_ensure(inode) == STATUS_OK && !state_life_ms(inode))
                jobs[taken++] = get_job(inode);
            else
                inode_unlock(&held[taken]);
        }
        if (!taken)
            break;
        uint64_t distrust_count = held[0]->fs->distrust_count;
        session_run_all(held[0]->fs->session, jobs, taken);
        for (size_t i = 0; i < taken; i++) {
            (void)after_get(held[i], jobs[i].status, distrust_count);
            inode_unlock(&held[i]);
        }
    }
}

bool state_is_ageing(const struct inode *inode)
{
    uint64_t life_ms = inode->state ? state_life_ms(inode) : 0;
    return life_ms && life_ms < AGEING_MS && !inode->state->snapshot.is_frozen;
}

enum status state_require(struct inode *inode, unsigned rights)
{
    /* Every change starts from the newest version, so this ends a frozen one. */
    if (rights & RIGHT_WRITE && inode->state)
        inode->state->snapshot.pinned_until_ms = 0;
    TRY(state_refresh(inode));
    return (inode->state->acl->rights & rights) == rights ? STATUS_OK : STATUS_DENIED;
}

enum status state_rebind(struct inode *inode, const struct slot *slot)
{
    struct state *state = inode->state;
    entry_free(&state->entry);
    state_init_entry(state, &slot->index, inode->key.type);
    records_drop(state->sources);
    state->floor = (struct floor){0};
    state->expects_entry = false;
    inode->guide = (struct secret){0};
    return inode_rebind(inode, slot);
}

bool state_is_shared(const struct state *state)
{
    return state->acl->policy.access.count || !state->acl->charter.is_owner;
}

uint64_t state_acl_version(const struct inode *inode)
{
    const struct record *acl = inode->state->entry.records[TIER_ACL];
    return acl ? acl->version + 1 : 0;
}
