#include "fs/root.h"

#include <sys/stat.h>

#include "fs/contents/directory.h"
#include "fs/groups/keyring.h"
#include "fs/state.h"

#define MAKE_ATTEMPTS 8

void link_wipe(struct link *link)
{
    secret_wipe(&link->secret);
}

enum status root_open(struct fs *fs, const struct link *link, struct inode **inode)
{
    /* No slot gives its type and number, so the entry is read once just for those. */
    struct entry entry CLEANUP(entry_free);
    entry_init(&entry, &link->index);
    TRY(session_run(fs->session, &(struct job){.kind = JOB_GET, .entry = &entry}));
    struct credentials credentials CLEANUP(credentials_free) = {.identity = fs->identity,
                                                                .links = {link->secret}};
    struct acl acl CLEANUP(acl_free);
    struct secret guide = link->guide;
    TRY(keyring_open_acl(fs, &acl, entry.records, &credentials, &guide));
    struct value value CLEANUP(value_free);
    TRY(value_open(&value, entry.records[TIER_VALUE], &acl));

    struct slot slot CLEANUP(slot_wipe) = {.type = acl.policy.type,
                                           .number = value.attributes.number,
                                           .index = link->index,
                                           .links = {link->secret}};
    TRY(inode_of_slot(fs, NULL, &slot, inode));
    LOCK_INODE(*inode);
    (*inode)->guide = guide;
    return STATUS_OK;
}

static enum status put_empty_value(struct fs *fs, struct entry *entry,
                                   const struct credentials *credentials)
{
    struct acl acl CLEANUP(acl_free);
    TRY(acl_open(&acl, entry->records[TIER_CHARTER], entry->records[TIER_ACL], credentials));
    struct value value CLEANUP(value_free);
    value_init(&value, acl.epoch);
    if (S_ISDIR(acl.policy.type))
        TRY(directory_init(&value));
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct job job = {
        .kind = JOB_PUT, .entry = entry, .credentials = credentials, .tier = TIER_VALUE};
    TRY(value_seal(&job.content, &payload, &value, &acl));
    return session_run(fs->session, &job);
}

/* Two devices may do this at once, or one may finish what a crash left half done. */
static enum status make_entry(struct fs *fs, struct draft *draft)
{
    struct entry entry CLEANUP(entry_free);
    entry_init(&entry, &draft->index);
    struct credentials credentials = {.identity = fs->identity, .salt = &draft->acl.charter.salt};
    enum status status = STATUS_CONFLICT;
    for (unsigned i = 0; i < MAKE_ATTEMPTS && status == STATUS_CONFLICT; i++) {
        TRY(session_drive(
            fs->session,
            &(struct set_driver){.entry = &entry, .credentials = &credentials, .draft = draft}));
        status = entry.records[TIER_VALUE] ? STATUS_OK : put_empty_value(fs, &entry, &credentials);
    }
    return status;
}

struct salt root_salt(const struct identity *identity, const struct hash *network,
                      const char *purpose)
{
    struct secret derived;
    secret_derive(&derived, &identity->signer.seed, purpose, BYTES_OF(*network));
    struct salt salt;
    struct reader in = reader_of(BYTES_OF(derived));
    get_fixed(&in, salt);
    return salt;
}

static enum status open_own(struct fs *fs, const char *purpose, uint32_t mode, bool makes,
                            struct inode **inode)
{
    struct salt salt = root_salt(fs->identity, session_network(fs->session), purpose);
    struct policy policy CLEANUP(policy_free);
    TRY(policy_inherit(&policy, NULL, &fs->identity->signer.public_key, mode, 0));
    struct draft draft CLEANUP(draft_free);
    draft_init(&draft, fs->identity, &salt, &policy);
    struct link link = {.index = draft.index};
    enum status status = root_open(fs, &link, inode);
    if (status != STATUS_NOT_FOUND || !makes)
        return status;
    TRY(make_entry(fs, &draft));
    return root_open(fs, &link, inode);
}

enum status root_open_home(struct fs *fs, struct inode **inode)
{
    return open_own(fs, ROOT_HOME_PURPOSE, S_IFDIR | S_IRWXU, true, inode);
}

enum status root_open_private(struct fs *fs, const char *purpose, bool makes, struct inode **inode)
{
    return open_own(fs, purpose, S_IFREG | S_IRUSR | S_IWUSR, makes, inode);
}

enum status root_link_of(struct inode *inode, struct link *link)
{
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    const struct acl *acl = inode->state->acl;
    *link = (struct link){inode->key.index,
                          acl->rights & RIGHT_ADMIN ? acl->keys.link : acl->opened_link,
                          acl_guide(&acl->policy)};
    return STATUS_OK;
}

static enum status edit_mark(struct inode *inode, struct value *value, void *mark)
{
    (void)inode;
    value->attributes.marks |= *(uint8_t *)mark;
    return STATUS_OK;
}

enum status root_mark(struct inode *inode, uint8_t mark)
{
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    return inode->state->value.attributes.marks & mark ? STATUS_OK
                                                       : state_update(inode, edit_mark, &mark);
}
