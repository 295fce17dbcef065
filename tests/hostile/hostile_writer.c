/*
 * A fellow writer who goes around the mount and its checks. DIRECTORY, TARGET and FILE are links.
 *
 *   plant DIRECTORY NAME TARGET   names any entry; as a directory if NAME starts with d
 *   mark DIRECTORY NAME TARGET    says that a name is moving to TARGET
 *   abandon DIRECTORY NAME        removes a name, and dies between the accept and the commit
 *   nest DIRECTORY DEPTH          makes a chain of directories
 *   claim FILE                    gives it a parent that nobody can see
 *   disown FILE                   empties its list of parents
 *   hollow DIRECTORY              gives it a size of 0, and leaves its names
 *   inflate FILE                  makes 2^32 leaves out of five blocks
 *   spoil|delete FILE             puts garbage, or a tombstone, as its value
 *
 * And as an admin:
 *   appoint DIRECTORY             marks every user in its policy as an admin
 *   rewind FILE                   prints a line, and at the end of its input puts back the ACL and
 *                                 the value that it saw before
 */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dht/thread.h"
#include "fs/create.h"
#include "fs/names.h"
#include "tools/link_token.h"
#include "tools/text.h"

static enum status plant(struct inode *directory, char **words, struct error *error)
{
    struct link_token target CLEANUP(link_token_wipe);
    TRY(link_token_read(&target, words[1], error));
    struct slot slot = {.type = words[0][0] == 'd' ? S_IFDIR : S_IFREG,
                        .number = inode_number_new(),
                        .index = target.link.index,
                        .links = {target.link.secret}};
    (void)snprintf(slot.name, sizeof(slot.name), "%s", words[0]);
    return names_add(directory, &slot);
}

static enum status edit_put_slot(struct inode *directory, struct value *value, void *slot)
{
    return directory_put(&directory->state->vault, value, slot);
}

static enum status mark(struct inode *directory, char **words, struct error *error)
{
    struct link_token target CLEANUP(link_token_wipe);
    TRY(link_token_read(&target, words[1], error));
    struct slot slot;
    TRY(names_find(directory, words[0], true, &slot));
    slot.move = (struct move_mark){1, target.link.index};
    return names_update(directory, edit_put_slot, &slot);
}

static enum status edit_claim(struct inode *inode, struct value *value, void *context)
{
    (void)context;
    return value_add_parent(value, &inode->key.index);
}

static enum status edit_disown(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    (void)context;
    value->parents.size = 0;
    return STATUS_OK;
}

static enum status edit_hollow(struct inode *inode, struct value *value, void *context)
{
    (void)inode;
    (void)context;
    value->attributes.size = 0;
    return STATUS_OK;
}

static enum status edit_inflate(struct inode *inode, struct value *value, void *context)
{
    (void)context;
    static const uint8_t zeros[LEAF_SIZE];
    struct vault *vault = &inode->state->vault;
    TRY(vault_store_leaf(vault, BYTES_OF(zeros), &value->tree.root));
    for (value->tree.height = 0; value->tree.height < 4;) {
        struct node node = {.height = ++value->tree.height};
        for (unsigned i = 0; i < NODE_FANOUT; i++)
            node.children[i] = value->tree.root;
        TRY(vault_store_node(vault, &node, &value->tree.root));
    }
    return STATUS_OK;
}

static enum status nest(struct inode *top, uint64_t depth)
{
    struct inode *directory CLEANUP(inode_drop) = inode_ref(top);
    for (uint64_t i = 0; i < depth; i++) {
        struct inode *child = NULL;
        TRY(create_in(directory, &(struct creation){.name = "deep", .mode = S_IFDIR | 0777},
                      &child));
        inode_drop(&directory);
        directory = child;
    }
    return STATUS_OK;
}

static void die(struct job *job)
{
    _exit(job->status != STATUS_OK);
}

static enum status abandon(struct inode *directory, const char *name)
{
    LOCK_INODE(directory);
    TRY(state_refresh(directory));
    struct state *state = directory->state;
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct job job = {.kind = JOB_PUT,
                      .entry = &state->entry,
                      .credentials = &state->credentials,
                      .tier = TIER_VALUE,
                      .done = die};
    TRY(directory_remove(&state->vault, &state->value, name));
    TRY(value_seal(&job.content, &payload, &state->value, state->acl));
    session_submit(directory->fs->session, &job);
    sleep_ms((uint64_t)2 * OPERATION_DEADLINE_MS);
    return STATUS_NO_QUORUM;
}

static enum status put_tier(struct inode *inode, enum tier tier, struct content content)
{
    struct state *state = inode->state;
    return session_run(inode->fs->session, &(struct job){.kind = JOB_PUT,
                                                         .entry = &state->entry,
                                                         .credentials = &state->credentials,
                                                         .tier = tier,
                                                         .content = content});
}

static enum status appoint(struct inode *inode)
{
    struct acl *acl = inode->state->acl;
    for (unsigned i = 0; i < acl->policy.access.count; i++)
        acl->policy.access.items[i].admin = true;
    struct buffer payload CLEANUP(buffer_free) = {0};
    TRY(acl_write(&payload, acl, &inode->key.index));
    struct content content = inode->state->entry.records[TIER_ACL]->content;
    content.payload = buffer_bytes(&payload);
    return put_tier(inode, TIER_ACL, content);
}

static enum status rewind_entry(struct inode *inode)
{
    struct record *acl CLEANUP(record_drop) = record_ref(inode->state->entry.records[TIER_ACL]);
    struct record *value CLEANUP(record_drop) = record_ref(inode->state->entry.records[TIER_VALUE]);
    if (puts("seen") < 0 || fflush(stdout) || getchar() != EOF)
        return STATUS_IO;
    TRY(state_reload(inode));
    TRY(put_tier(inode, TIER_ACL, acl->content));
    return put_tier(inode, TIER_VALUE, value->content);
}

static enum status put(struct inode *inode, const char *action)
{
    static const struct {
        const char *action;
        value_edit *edit;
    } edits[] = {{"claim", edit_claim},
                 {"disown", edit_disown},
                 {"hollow", edit_hollow},
                 {"inflate", edit_inflate}};
    LOCK_INODE(inode);
    for (size_t i = 0; i < COUNT(edits); i++)
        if (strcmp(action, edits[i].action) == 0)
            return state_update(inode, edits[i].edit, NULL);
    TRY(state_refresh(inode));
    if (strcmp(action, "appoint") == 0)
        return appoint(inode);
    if (strcmp(action, "rewind") == 0)
        return rewind_entry(inode);
    struct content content = {.deleted = strcmp(action, "delete") == 0};
    if (!content.deleted)
        content.payload = bytes_of_text("\1garbage");
    return put_tier(inode, TIER_VALUE, content);
}

static enum status run(int count, char **words, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct link_token token CLEANUP(link_token_wipe) = {0};
    struct inode *inode CLEANUP(inode_drop) = NULL;
    TRY(count >= 2 ? crypto_init() : STATUS_INVALID);
    TRY(link_token_read(&token, words[1], error));
    TRY(workspace_load(&workspace, error));
    TRY(workspace_connect(&workspace, NULL, error));
    TRY(link_token_open(&inode, &workspace, &token, error));
    uint64_t depth = 0;
    if (count == 4 && strcmp(words[0], "plant") == 0)
        return plant(inode, words + 2, error);
    if (count == 4 && strcmp(words[0], "mark") == 0)
        return mark(inode, words + 2, error);
    if (count == 3 && strcmp(words[0], "abandon") == 0)
        return abandon(inode, words[2]);
    if (count == 3 && strcmp(words[0], "nest") == 0 && text_to_number(words[2], UINT16_MAX, &depth))
        return nest(inode, depth);
    return count == 2 ? put(inode, words[0]) : STATUS_INVALID;
}

int main(int argc, char **argv)
{
    struct error error = {""};
    enum status status = run(argc - 1, argv + 1, &error);
    if (status != STATUS_OK)
        (void)fprintf(stderr, "hostile_writer: %s %s\n", status_text(status), error.text);
    return status != STATUS_OK;
}
