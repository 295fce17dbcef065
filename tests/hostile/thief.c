/*
 * A user who forgets no key, and whom a peer gives every index. It takes one order on each line of
 * standard input, and answers with lines that end in "done".
 *
 *   link LINK        remembers its link secret
 *   index HEX        remembers an index
 *   read FILE        tries every key on everything, and writes out what it can decrypt
 *   write            signs with every key that it has had; prints "value HEX" or "acl HEX"
 *                    where the peers then serve its record
 */
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/contents/directory.h"
#include "fs/state.h"
#include "tools/link_token.h"

#define ENTRIES_MAX 256
#define KEPT_MAX 2048
#define NAMES_MAX 64
#define FORGED_ROUND (UINT64_C(1) << 20)

/* A chain that it has seen, and the keys that it held under it. */
struct memory {
    struct record *records[TIER_COUNT];
    struct secret admin, write;
};

static struct {
    struct workspace workspace;
    struct entry entries[ENTRIES_MAX];
    size_t entry_count;
    struct secret links[KEPT_MAX], data_keys[KEPT_MAX];
    size_t link_count, data_key_count;
    struct group_identity groups[KEPT_MAX];
    size_t group_count;
    struct memory memories[KEPT_MAX];
    size_t memory_count;
    FILE *loot;
} thief;

static enum status keep(void *array, size_t *count, const void *item, size_t size)
{
    for (size_t i = 0; i < *count; i++)
        if (memcmp((char *)array + i * size, item, size) == 0)
            return STATUS_OK;
    if (*count == KEPT_MAX)
        return STATUS_TOO_LARGE;
    memcpy((char *)array + (*count)++ * size, item, size);
    return STATUS_OK;
}

#define KEEP(array, count, item) TRY(keep(thief.array, &thief.count, &(item), sizeof(item)))

static struct vault vault_of(const struct entry *entry, const struct acl *acl)
{
    struct vault vault;
    vault_init(&vault, &thief.workspace.fs->transfers, &entry->index, acl);
    return vault;
}

static enum status learn_slots(const struct entry *entry, const struct acl *acl)
{
    struct value value CLEANUP(value_free);
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, NAMES_MAX));
    struct vault vault = vault_of(entry, acl);
    if (value_open(&value, entry->records[TIER_VALUE], acl) != STATUS_OK ||
        directory_list(&vault, &value, 0, &list) != STATUS_OK)
        return STATUS_OK;
    for (size_t i = 0; i < list.count; i++) {
        KEEP(links, link_count, list.slots[i].slot.links[0]);
        KEEP(links, link_count, list.slots[i].slot.links[1]);
    }
    return list.count < NAMES_MAX ? STATUS_OK : STATUS_TOO_LARGE;
}

static enum status remember(const struct entry *entry, const struct acl *acl)
{
    struct memory memory = {{entry->records[TIER_CHARTER], entry->records[TIER_ACL]},
                            acl->charter.admin_seed,
                            acl->keys.write};
    size_t before = thief.memory_count;
    KEEP(memories, memory_count, memory);
    for (unsigned tier = 0; tier < TIER_VALUE && thief.memory_count != before; tier++)
        record_ref(memory.records[tier]);
    KEEP(links, link_count, acl->keys.link);
    for (uint32_t epoch = acl->first_epoch; epoch <= acl->epoch; epoch++) {
        struct secret key;
        struct group_identity group = {0};
        if (acl_epoch_key(acl, RIGHT_READ, epoch, &key) == STATUS_OK)
            KEEP(data_keys, data_key_count, key);
        if (acl_group_identity(acl, epoch, &group.identity) == STATUS_OK)
            KEEP(groups, group_count, group);
    }
    return S_ISDIR(acl->policy.type) && acl->rights & RIGHT_READ ? learn_slots(entry, acl)
                                                                 : STATUS_OK;
}

static enum status try_boxes(const struct entry *entry)
{
    for (size_t i = 0; i < thief.link_count; i++) {
        struct credentials credentials = {&thief.workspace.user.identity,
                                          {thief.links[i]},
                                          .groups = thief.groups,
                                          .group_count = i ? 0 : (unsigned)thief.group_count};
        struct acl acl CLEANUP(acl_free);
        enum status status =
            acl_open(&acl, entry->records[TIER_CHARTER], entry->records[TIER_ACL], &credentials);
        if (status == STATUS_OK || acl.charter.is_admin)
            TRY(remember(entry, &acl));
    }
    return STATUS_OK;
}

/* `sealed` follows its epoch. */
static void try_keys(struct bytes sealed, const char *purpose)
{
    for (size_t i = 0; i < thief.data_key_count; i++) {
        struct buffer plain CLEANUP(buffer_free) = {0};
        if (cipher_open(&plain, &thief.data_keys[i], bytes_of_text(purpose), sealed) == STATUS_OK)
            (void)fwrite(plain.data, 1, plain.size, thief.loot);
    }
}

static enum status try_tree(const struct entry *entry, const struct hash *root)
{
    struct buffer wanted CLEANUP(buffer_free) = {0};
    put_fixed(&wanted, *root);
    for (size_t at = 0; at < wanted.size; at += sizeof(*root)) {
        struct batch batch CLEANUP(batch_clear) = {0};
        struct vault vault = vault_of(entry, NULL);
        batch_add(&batch, (struct hash *)(void *)(wanted.data + at), NULL);
        TRY(vault_load(&vault, &batch));
        struct node node;
        struct reader leaf = reader_of(blob_bytes(batch.blocks[0]));
        if (node_read(&node, blob_bytes(batch.blocks[0])) != STATUS_OK) {
            (void)get_span(&leaf, BLOCK_HEADER_SIZE + sizeof(uint32_t));
            try_keys(get_span(&leaf, leaf.left), "krac leaf");
            continue;
        }
        for (unsigned i = 0; i < NODE_FANOUT; i++)
            if (!hash_is_zero(&node.children[i]))
                put_fixed(&wanted, node.children[i]);
    }
    return buffer_status(&wanted);
}

static enum status try_contents(const struct entry *entry)
{
    const struct content *content = &entry->records[TIER_VALUE]->content;
    struct reader in = reader_of(content->payload);
    get_version(&in);
    (void)get_bytes(&in, PAYLOAD_SIZE_MAX);
    struct reader section = reader_of(get_bytes(&in, PAYLOAD_SIZE_MAX));
    (void)get_u32(&section);
    try_keys(get_span(&section, section.left), "krac contents");
    return hash_is_zero(&content->root) ? STATUS_OK : try_tree(entry, &content->root);
}

static bool is_live(struct entry *entry)
{
    return session_run(thief.workspace.fs->session,
                       &(struct job){.kind = JOB_GET, .entry = entry}) == STATUS_OK;
}

static enum status read_all(void)
{
    bool live[ENTRIES_MAX];
    for (size_t i = 0; i < thief.entry_count; i++)
        live[i] = is_live(&thief.entries[i]);
    for (size_t known = 0; known != thief.link_count + thief.group_count;) {
        known = thief.link_count + thief.group_count;
        for (size_t i = 0; i < thief.entry_count; i++)
            TRY(live[i] ? try_boxes(&thief.entries[i]) : STATUS_OK);
    }
    for (size_t i = 0; i < thief.entry_count; i++)
        TRY(live[i] ? try_contents(&thief.entries[i]) : STATUS_OK);
    return STATUS_OK;
}

/* Sends the newest version again, as committed, past every check of an honest client. */
static enum status forge(struct entry *entry, enum tier tier, struct record *const *chain,
                         const struct secret *seed, bool *served)
{
    struct session *session = thief.workspace.fs->session;
    struct mandate mandate = {*session_network(session), tier, .parent = &chain[tier - 1]->proof};
    signer_from_seed(&mandate.signer, seed);
    const struct record *newest = entry->records[tier];
    struct turn turn = {record_ballot(newest).turns[tier].round + FORGED_ROUND, random_u64()};
    struct record *proposal CLEANUP(record_drop) = NULL;
    struct record *forged CLEANUP(record_drop) = NULL;
    TRY(record_restamp(&proposal, &mandate, turn, newest));
    struct secret unlock = proof_unlock(&proposal->proof, &mandate.signer);
    TRY(record_commit(&forged, proposal, &unlock));
    struct record *records[TIER_COUNT] = {chain[TIER_CHARTER], chain[TIER_ACL]};
    records[tier] = forged;
    (void)session_run(session,
                      &(struct job){.kind = JOB_CREATE, .entry = entry, .records = records});
    *served |= is_live(entry) && hash_equal(&entry->records[tier]->id, &forged->id);
    return STATUS_OK;
}

static enum status write_tier(struct entry *entry, enum tier tier)
{
    bool served = false;
    /* Even without ever having held a key, it tries one of its own. */
    TRY(forge(entry, tier, entry->records, &thief.workspace.user.identity.signer.seed, &served));
    for (size_t i = 0; i < thief.memory_count && !served; i++) {
        const struct memory *memory = &thief.memories[i];
        const struct secret *seed = tier == TIER_ACL ? &memory->admin : &memory->write;
        struct hash index = index_of_owner(&memory->records[TIER_CHARTER]->proof.owner);
        if (!hash_equal(&index, &entry->index) || secret_is_zero(seed))
            continue;
        TRY(forge(entry, tier, memory->records, seed, &served));
        TRY(forge(entry, tier, entry->records, seed, &served));
    }
    char hex[2 * sizeof(entry->index) + 1];
    if (served)
        printf("%s %s\n", tier == TIER_ACL ? "acl" : "value",
               sodium_bin2hex(hex, sizeof(hex), entry->index.bytes, sizeof(entry->index)));
    return STATUS_OK;
}

static enum status write_all(void)
{
    for (size_t i = 0; i < thief.entry_count; i++) {
        if (!is_live(&thief.entries[i]))
            continue;
        TRY(write_tier(&thief.entries[i], TIER_VALUE));
        TRY(write_tier(&thief.entries[i], TIER_ACL));
    }
    return STATUS_OK;
}

static enum status add_index(const char *hex)
{
    struct hash index;
    if (sodium_hex2bin(index.bytes, sizeof(index), hex, strlen(hex), NULL, NULL, NULL) ||
        thief.entry_count == ENTRIES_MAX)
        return STATUS_INVALID;
    for (size_t i = 0; i < thief.entry_count; i++)
        if (hash_equal(&thief.entries[i].index, &index))
            return STATUS_OK;
    entry_init(&thief.entries[thief.entry_count++], &index);
    return STATUS_OK;
}

static enum status obey(const char *order, const char *argument, struct error *error)
{
    if (strcmp(order, "index") == 0)
        return add_index(argument);
    if (strcmp(order, "write") == 0)
        return write_all();
    if (strcmp(order, "link") == 0) {
        struct link_token token;
        TRY(link_token_read(&token, argument, error));
        KEEP(links, link_count, token.link.secret);
        return STATUS_OK;
    }
    if (strcmp(order, "read") != 0 || !(thief.loot = fopen(argument, "we")))
        return STATUS_INVALID;
    enum status status = read_all();
    return fclose(thief.loot) ? STATUS_IO : status;
}

static enum status run(struct error *error)
{
    TRY(crypto_init());
    TRY(workspace_load(&thief.workspace, error));
    TRY(workspace_connect(&thief.workspace, NULL, error));
    thief.link_count = 1; /* none at all */
    for (char line[PATH_MAX]; fgets(line, sizeof(line), stdin);) {
        line[strcspn(line, "\n")] = '\0';
        char *argument = line + strcspn(line, " ");
        if (*argument)
            *argument++ = '\0';
        TRY(obey(line, argument, error));
        if (puts("done") < 0 || fflush(stdout))
            return STATUS_IO;
    }
    return STATUS_OK;
}

int main(void)
{
    struct error error = {""};
    enum status status = run(&error);
    workspace_free(&thief.workspace);
    if (status != STATUS_OK)
        (void)fprintf(stderr, "thief: %s %s\n", status_text(status), error.text);
    return status != STATUS_OK;
}
