#include "fs/birth.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "dht/thread.h"
#include "fs/confirm.h"
#include "fs/edits.h"
#include "fs/names.h"
#include "fs/succession.h"

#define BIRTH_POLL_MS 50
/* After so long without another change to its directory, a slot is confirmed by itself. */
#define RUN_PAUSE_MS 5
/* An entry that took longer may have been taken for a ghost. */
#define LATE_BIRTH_MS (BIRTH_WAIT_MS - 500)

void birth_free(struct birth **birth)
{
    if (!*birth)
        return;
    draft_free(&(*birth)->draft);
    records_drop((*birth)->records);
    free(*birth);
    *birth = NULL;
}

bool birth_is_editable(const struct birth *birth)
{
    return birth && !birth->records[TIER_VALUE];
}

static enum status birth_draft(struct birth **birth, struct slot *slot, const struct fs *fs,
                               struct policy *policy)
{
    *birth = calloc(1, sizeof(**birth));
    if (!*birth)
        return STATUS_NO_MEMORY;
    struct salt salt;
    random_fill(&salt, sizeof(salt));
    slot->type = policy->type;
    draft_init(&(*birth)->draft, fs->identity, &salt, policy);
    slot->index = (*birth)->draft.index;
    slot->links[0] = (*birth)->draft.acl.keys.link;
    slot->links[1] = (struct secret){0};
    return STATUS_OK;
}

/* Gives a locked inode without a value its draft, and takes *birth. */
static enum status birth_install(struct inode *inode, struct birth **birth,
                                 const struct hash *directory, uint64_t number)
{
    TRY(state_ensure(inode));
    struct state *state = inode->state;
    state->birth = *birth;
    *birth = NULL;
    state->vault.acl = state->acl = &state->birth->draft.acl;
    state->condition = STATUS_OK;
    value_init(&state->value, 0);
    state->value.attributes.number = number;
    TRY(value_add_parent(&state->value, directory));
    if (S_ISDIR(inode->key.type))
        TRY(directory_init(&state->value));
    return edits_begin(inode);
}

enum status birth_new(struct inode **inode, struct inode **held, struct fs *fs,
                      struct policy *policy, const struct hash *directory, uint64_t number)
{
    struct birth *birth CLEANUP(birth_free) = NULL;
    struct slot slot CLEANUP(slot_wipe) = {.number = number ? number : inode_number_new()};
    TRY(birth_draft(&birth, &slot, fs, policy));
    TRY(inode_of_slot(fs, NULL, &slot, inode));
    TRY(inode_lock(*inode, held));
    return birth_install(*inode, &birth, directory, slot.number);
}

void birth_named(struct inode *inode, uint32_t parent_epoch)
{
    struct birth *birth = inode->state->birth;
    if (birth) {
        birth->parent_epoch = parent_epoch;
        birth->named_ms = clock_now_ms();
    }
}

/* Replaces the slot that has this name, and points at `index`. */
struct replacement {
    struct slot slot;
    struct hash index;
    const uint64_t *created_s; /* what it must still show, or NULL */
};

static void replacement_wipe(struct replacement *replacement)
{
    slot_wipe(&replacement->slot);
}

static enum status edit_replace(struct inode *directory, struct value *value, void *context)
{
    struct replacement *replacement = context;
    struct slot slot CLEANUP(slot_wipe);
    TRY(directory_find(&directory->state->vault, value, replacement->slot.name, &slot));
    if (!hash_equal(&slot.index, &replacement->index))
        return slot.number == replacement->slot.number ? STATUS_EXISTS : STATUS_NOT_FOUND;
    if (replacement->created_s && *replacement->created_s != slot.created_s)
        return STATUS_BUSY;
    slot.index = replacement->slot.index;
    slot.links[0] = replacement->slot.links[0];
    slot.links[1] = (struct secret){0};
    uint64_t now_s = (uint64_t)time_now().tv_sec;
    slot.created_s = now_s == slot.created_s ? now_s + 1 : now_s;
    return directory_put(&directory->state->vault, value, &slot);
}

enum status birth_inherit_again(struct policy *policy, const struct policy *parent)
{
    struct policy fresh CLEANUP(policy_free);
    TRY(policy_inherit(&fresh, parent, &policy->owner, policy_mode(policy), 0));
    for (unsigned i = policy->access.count; i-- > 0;) {
        struct acl_item item = policy->access.items[i];
        const struct acl_item *still = acl_list_find(&fresh.access, &item.grantee);
        if (item.inherited && still)
            policy->access.items[i] = *still;
        else if (item.inherited)
            acl_list_remove(&policy->access, &item.grantee);
    }
    return STATUS_OK;
}

enum status birth_prepare(struct inode *inode)
{
    struct birth *birth = inode->state->birth;
    TRY(guards_check());
    TRY(birth->named_ms ? succession_check_file(inode) : STATUS_OK);
    struct inode *parent CLEANUP(inode_drop) = birth->named_ms ? inode_parent(inode) : NULL;
    if (!parent || !birth_is_editable(birth))
        return STATUS_OK;
    LOCK_INODE(parent);
    enum status status = state_refresh(parent);
    if (status == STATUS_DELETED ||
        (status == STATUS_OK && parent->state->acl->epoch == birth->parent_epoch))
        return STATUS_OK;
    TRY(status);

    /* Someone has lost the directory since, and has seen this name's link secret. */
    struct acl *acl = &birth->draft.acl;
    TRY(birth_inherit_again(&acl->policy, &parent->state->acl->policy));
    secret_random(&acl->keys.link);
    acl->opened_link = acl->keys.link;
    inode_set_link(inode, &acl->keys.link);
    struct replacement replacement CLEANUP(replacement_wipe) = {.index = inode->key.index};
    inode_describe(inode, &replacement.slot);
    uint32_t epoch = parent->state->acl->epoch;
    status = state_update(parent, edit_replace, &replacement);
    TRY(status == STATUS_NOT_FOUND || status == STATUS_EXISTS ? STATUS_OK : status);
    birth->parent_epoch = epoch;
    return STATUS_OK;
}

static enum status edit_confirm(struct inode *directory, struct value *value, void *context)
{
    const struct slot *slot = context;
    return confirm_slot(directory, value, slot->name, &slot->index, NULL);
}

/* From then on nobody takes the name for a ghost's. Whoever did so before has not seen the data. */
static enum status confirm_name(struct inode *inode, bool may_wait)
{
    struct inode *parent CLEANUP(inode_drop) = inode_parent(inode);
    struct slot slot CLEANUP(slot_wipe);
    inode_describe(inode, &slot);
    if (!parent || inode->state->unlinked ||
        (confirm_is_in_run(inode->fs) && may_wait && confirm_later(parent, &slot, RUN_PAUSE_MS)))
        return STATUS_OK;
    enum status status = names_update(parent, edit_confirm, &slot);
    if (status == STATUS_NOT_FOUND || status == STATUS_DELETED)
        return succession_check_file(inode);
    /* A directory that is full, or closed to this user now, must not cost the file its data. */
    return is_passing(status) || status == STATUS_LEASE_LOST ? status : STATUS_OK;
}

enum status birth_finish(struct inode *inode, struct value *value)
{
    struct state *state = inode->state;
    struct birth *birth = state->birth;
    /* Those who may only read must find its name too. */
    struct job jobs[] = {{.kind = JOB_CREATE, .entry = &state->entry, .records = birth->records},
                         {.kind = JOB_DRAIN}};
    TRY(vault_deliver(&state->vault, &jobs[0].blocks));
    if (birth_is_editable(birth)) {
        struct buffer payload CLEANUP(buffer_free) = {0};
        struct content content;
        TRY(value_seal(&content, &payload, value, state->acl));
        records_drop(birth->records);
        TRY(draft_sign(&birth->draft, session_network(inode->fs->session), &content,
                       (struct change){random_u64(), random_u64()}, birth->records));
    }
    TRY(guards_confirm(&(uint64_t){0}));
    session_run_all(inode->fs->session, jobs, birth->named_ms ? COUNT(jobs) : 1);
    TRY(jobs[0].status);
    if (birth->named_ms)
        TRY(confirm_name(inode, jobs[1].status == STATUS_OK &&
                                    clock_now_ms() - birth->named_ms <= LATE_BIRTH_MS));
    state_adopt(inode, value);
    return STATUS_OK;
}

void birth_end(struct inode *inode)
{
    struct state *state = inode->state;
    if (state->birth && !state->sources[TIER_VALUE])
        value_free(&state->value);
    state->vault.acl = state->acl = &state->opened;
    birth_free(&state->birth);
}

enum status birth_move_to(struct inode *inode, struct inode *copy)
{
    struct state *state = inode->state;
    struct slot slot CLEANUP(slot_wipe);
    struct inode *directory CLEANUP(inode_drop) = inode_parent(copy);
    inode_describe(copy, &slot);
    if (state->entry.records[TIER_VALUE])
        (void)session_run(inode->fs->session, &(struct job){.kind = JOB_PUT,
                                                            .entry = &state->entry,
                                                            .credentials = &state->credentials,
                                                            .tier = TIER_VALUE,
                                                            .content.deleted = true});
    inode_detach(copy);
    TRY(state_rebind(inode, &slot));
    if (directory)
        inode_place(inode, directory, &slot);
    return STATUS_OK;
}

enum status birth_await(struct inode *inode)
{
    uint64_t deadline_ms = clock_now_ms() + BIRTH_WAIT_MS;
    for (;;) {
        bool last = clock_now_ms() >= deadline_ms;
        enum status status = state_reload(inode);
        if (status != STATUS_NOT_FOUND || last)
            return status;
        if (session_interrupted())
            return STATUS_CANCELLED;
        sleep_ms(BIRTH_POLL_MS);
    }
}

static enum status replace_ghost(struct inode *inode, struct inode *parent,
                                 struct replacement *replacement)
{
    LOCK_INODE(parent);
    TRY(state_require(parent, RIGHT_READ | RIGHT_WRITE));
    uint32_t epoch = parent->state->acl->epoch;
    struct policy policy CLEANUP(policy_free);
    TRY(policy_inherit(&policy, &parent->state->acl->policy,
                       &inode->fs->identity->signer.public_key, S_IFREG | 0666, 077));
    struct birth *birth CLEANUP(birth_free) = NULL;
    TRY(birth_draft(&birth, &replacement->slot, inode->fs, &policy));
    TRY(state_update(parent, edit_replace, replacement));

    /* The state stays, for those who have the ghost open. */
    value_free(&inode->state->value);
    TRY(state_rebind(inode, &replacement->slot));
    TRY(birth_install(inode, &birth, &parent->key.index, replacement->slot.number));
    birth_named(inode, epoch);
    return STATUS_OK;
}

enum status birth_replace_ghost(struct inode *inode)
{
    enum status status = state_refresh(inode);
    struct inode *parent CLEANUP(inode_drop) = inode_parent(inode);
    if (status != STATUS_NOT_FOUND || !parent || !S_ISREG(inode->key.type))
        return status;

    /* The slot is read first: a creator who is merely late changes it once the entry is there. */
    struct replacement replacement CLEANUP(replacement_wipe) = {.index = inode->key.index};
    struct slot seen CLEANUP(slot_wipe);
    inode_describe(inode, &replacement.slot);
    TRY(names_find(parent, replacement.slot.name, true, &seen));
    replacement.created_s = &seen.created_s;
    status = birth_await(inode);
    if (status != STATUS_NOT_FOUND)
        return status;
    status = replace_ghost(inode, parent, &replacement);
    if (status == STATUS_BUSY)
        return state_reload(inode);
    return status == STATUS_EXISTS || status == STATUS_NOT_FOUND ? STATUS_DELETED : status;
}
