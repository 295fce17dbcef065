#include "fs/inode.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "dht/thread.h"
#include "fs/state.h"

#define IDLE_SIZE_MAX (64 * MIB)
#define FLOORS 65536
#define LOCK_DEADLINE_MS (OPERATION_DEADLINE_MS + 2000)
#define LOCK_POLL_MS 100

struct inode_table {
    pthread_mutex_t lock;
    pthread_cond_t unlocked;
    struct inode *by_id, *by_key;
    unsigned lookers; /* threads that would borrow a lock */
    uint64_t last_id;
    struct inode *idle; /* those whose state may be evicted, least recently used first */
    size_t idle_size;
    struct floor floors[FLOORS];
};

struct inode_table *inode_table_new(void)
{
    struct inode_table *table = calloc(1, sizeof(*table));
    if (table) {
        pthread_mutex_init(&table->lock, NULL);
        condition_init(&table->unlocked);
        table->last_id = ROOT_INODE_ID;
    }
    return table;
}

static struct floor *floor_slot(struct inode_table *table, const struct hash *index, uint64_t *tag)
{
    struct reader in = reader_of(BYTES_OF(*index));
    *tag = get_u64(&in);
    return &table->floors[get_u32(&in) % FLOORS];
}

struct floor inode_floor(struct inode *inode)
{
    struct inode_table *table = inode->fs->inodes;
    uint64_t tag = 0;
    pthread_mutex_lock(&table->lock);
    struct floor floor = *floor_slot(table, &inode->key.index, &tag);
    pthread_mutex_unlock(&table->lock);
    return floor.tag == tag ? floor : (struct floor){0};
}

static void leave_idle(struct inode_table *table, struct inode *inode)
{
    if (!inode->idle_size)
        return;
    DL_DELETE(table->idle, inode);
    table->idle_size -= inode->idle_size;
    inode->idle_size = 0;
}

static void leave_keys(struct inode_table *table, struct inode *inode)
{
    if (inode->by_key.tbl)
        HASH_DELETE(by_key, table->by_key, inode);
    inode->by_key.tbl = NULL;
}

static void inode_free(struct inode_table *table, struct inode *inode)
{
    if (inode->by_id.tbl)
        HASH_DELETE(by_id, table->by_id, inode);
    leave_keys(table, inode);
    state_free(&inode->state);
    wipe(inode->links, sizeof(inode->links));
    free(inode->name);
    free(inode);
}

static void evict(struct inode_table *table, struct inode *inode)
{
    leave_idle(table, inode);
    uint64_t tag = 0;
    struct floor *floor = floor_slot(table, &inode->key.index, &tag);
    *floor = state_floor(inode->state);
    floor->tag = tag;
    state_free(&inode->state);
    if (!inode->references)
        inode_free(table, inode);
}

void inode_table_free(struct inode_table *table)
{
    if (!table)
        return;
    while (table->by_id)
        inode_free(table, table->by_id);
    pthread_cond_destroy(&table->unlocked);
    pthread_mutex_destroy(&table->lock);
    free(table);
}

static struct inode *find_key(const struct inode_table *table, const struct inode_key *key)
{
    struct inode *inode = NULL;
    HASH_FIND(by_key, table->by_key, key, sizeof(*key), inode);
    return inode;
}

static struct inode *find_id(const struct inode_table *table, uint64_t id)
{
    struct inode *inode = NULL;
    HASH_FIND(by_id, table->by_id, &id, sizeof(id), inode);
    return inode;
}

static struct inode *inode_new(struct fs *fs, const struct inode_key *key)
{
    struct inode_table *table = fs->inodes;
    struct inode *inode = calloc(1, sizeof(*inode));
    if (!inode)
        return NULL;
    inode->fs = fs;
    inode->id = ++table->last_id;
    inode->key = *key;
    HASH_ADD(by_id, table->by_id, id, sizeof(inode->id), inode);
    if (!inode->by_id.tbl) {
        free(inode);
        return NULL;
    }
    HASH_ADD(by_key, table->by_key, key, sizeof(inode->key), inode);
    if (inode->by_key.tbl)
        return inode;
    inode_free(table, inode);
    return NULL;
}

static void note_slot(struct inode *inode, const struct inode *parent, const struct slot *slot)
{
    if (!secret_is_zero(&slot->links[0]))
        memcpy(inode->links, slot->links, sizeof(inode->links));
    if (!inode->number)
        inode->number = slot->number;
    if (!parent)
        return;
    if (S_ISREG(slot->type) && !slot_may_lack_entry(slot))
        inode->was_committed = true;
    if (!inode->name || strcmp(inode->name, slot->name) != 0) {
        free(inode->name);
        inode->name = strdup(slot->name);
    }
    inode->parent_id = inode->name ? parent->id : 0;
}

struct hash index_of_nowhere(const struct hash *index)
{
    return hash_tagged("krac nowhere", BYTES_OF(*index));
}

static bool leads_up(const struct inode_table *table, const struct inode *parent,
                     const struct slot *slot)
{
    const struct inode *target =
        S_ISDIR(slot->type) ? find_key(table, &(struct inode_key){slot->index, slot->type}) : NULL;
    if (!target || !parent)
        return false;
    for (unsigned depth = 0; parent && parent != target && depth < ANCESTORS_MAX; depth++)
        parent = find_id(table, parent->parent_id);
    return parent == target || target->id == ROOT_INODE_ID;
}

enum status inode_of_slot(struct fs *fs, const struct inode *parent, const struct slot *slot,
                          struct inode **inode)
{
    struct inode_key key = {slot->index, slot->type};
    pthread_mutex_lock(&fs->inodes->lock);
    if (leads_up(fs->inodes, parent, slot))
        key.index = index_of_nowhere(&slot->index);
    *inode = find_key(fs->inodes, &key);
    if (!*inode)
        *inode = inode_new(fs, &key);
    if (*inode) {
        (*inode)->references++;
        bool is_news = parent ? !(*inode)->parent_id || (*inode)->parent_id == parent->id
                              : secret_is_zero(&(*inode)->links[0]);
        if (is_news)
            note_slot(*inode, parent, slot);
    }
    pthread_mutex_unlock(&fs->inodes->lock);
    return *inode ? STATUS_OK : STATUS_NO_MEMORY;
}

void inode_place(struct inode *inode, const struct inode *parent, const struct slot *slot)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    if (!leads_up(inode->fs->inodes, parent, slot))
        note_slot(inode, parent, slot);
    pthread_mutex_unlock(&inode->fs->inodes->lock);
}

enum status inode_make_root(struct inode *inode)
{
    struct inode_table *table = inode->fs->inodes;
    HASH_DELETE(by_id, table->by_id, inode);
    inode->id = ROOT_INODE_ID;
    HASH_ADD(by_id, table->by_id, id, sizeof(inode->id), inode);
    return inode->by_id.tbl ? STATUS_OK : STATUS_NO_MEMORY;
}

struct inode *inode_by_id(struct fs *fs, uint64_t id)
{
    pthread_mutex_lock(&fs->inodes->lock);
    struct inode *inode = find_id(fs->inodes, id);
    if (inode)
        inode->references++;
    pthread_mutex_unlock(&fs->inodes->lock);
    return inode;
}

struct inode *inode_ref(struct inode *inode)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    inode->references++;
    pthread_mutex_unlock(&inode->fs->inodes->lock);
    return inode;
}

/* An inode with a state lingers without references, until that is evicted. */
static void release(struct inode_table *table, struct inode *inode, uint64_t references)
{
    inode->references -= references < inode->references ? references : inode->references;
    if (!inode->references && !inode->state)
        inode_free(table, inode);
}

void inode_drop(struct inode **inode)
{
    if (!*inode)
        return;
    struct inode_table *table = (*inode)->fs->inodes;
    pthread_mutex_lock(&table->lock);
    release(table, *inode, 1);
    pthread_mutex_unlock(&table->lock);
    *inode = NULL;
}

void inodes_drop(struct inode **inodes, size_t count)
{
    while (count)
        inode_drop(&inodes[--count]);
}

void inode_forget(struct fs *fs, uint64_t id, uint64_t references)
{
    pthread_mutex_lock(&fs->inodes->lock);
    struct inode *inode = find_id(fs->inodes, id);
    if (inode && id != ROOT_INODE_ID)
        release(fs->inodes, inode, references);
    pthread_mutex_unlock(&fs->inodes->lock);
}

void inode_describe(struct inode *inode, struct slot *slot)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    *slot =
        (struct slot){.type = inode->key.type, .number = inode->number, .index = inode->key.index};
    memcpy(slot->links, inode->links, sizeof(slot->links));
    if (inode->name)
        (void)slot_set_name(slot, inode->name);
    pthread_mutex_unlock(&inode->fs->inodes->lock);
}

struct inode *inode_parent(struct inode *inode)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    uint64_t id = inode->parent_id;
    pthread_mutex_unlock(&inode->fs->inodes->lock);
    return inode_by_id(inode->fs, id);
}

enum status lineage_of(struct lineage *lineage, struct inode *directory, size_t count_max)
{
    struct buffer found = {0};
    *lineage = (struct lineage){0};
    struct inode *next CLEANUP(inode_drop) = directory ? inode_ref(directory) : NULL;
    while (next && lineage->count < count_max && buffer_extend(&found, sizeof(struct inode *))) {
        lineage->inodes = (void *)found.data;
        lineage->inodes[lineage->count++] = next;
        next = inode_parent(next);
    }
    return buffer_status(&found);
}

void lineage_free(struct lineage *lineage)
{
    inodes_drop(lineage->inodes, lineage->count);
    free(lineage->inodes);
    *lineage = (struct lineage){0};
}

void inode_set_link(struct inode *inode, const struct secret *link)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    inode->links[1] = inode->links[0];
    inode->links[0] = *link;
    pthread_mutex_unlock(&inode->fs->inodes->lock);
}

enum status inode_rebind(struct inode *inode, const struct slot *slot)
{
    struct inode_table *table = inode->fs->inodes;
    pthread_mutex_lock(&table->lock);
    leave_keys(table, inode);
    inode->key.index = slot->index;
    inode->number = slot->number;
    inode->was_committed = false;
    memcpy(inode->links, slot->links, sizeof(inode->links));
    HASH_ADD(by_key, table->by_key, key, sizeof(inode->key), inode);
    bool added = inode->by_key.tbl != NULL;
    pthread_mutex_unlock(&table->lock);
    return added ? STATUS_OK : STATUS_NO_MEMORY;
}

void inode_detach(struct inode *inode)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    leave_keys(inode->fs->inodes, inode);
    pthread_mutex_unlock(&inode->fs->inodes->lock);
}

static bool take_lock(struct inode *inode, struct inode **held)
{
    if (inode->locked)
        return false;
    inode->locked = true;
    leave_idle(inode->fs->inodes, inode);
    *held = inode;
    return true;
}

bool inode_try_lock(struct inode *inode, struct inode **held)
{
    pthread_mutex_lock(&inode->fs->inodes->lock);
    bool taken = take_lock(inode, held);
    pthread_mutex_unlock(&inode->fs->inodes->lock);
    return taken;
}

static bool borrow_lock(struct inode *inode, struct inode **held)
{
    if (!inode->is_lent || inode->is_borrowed)
        return false;
    inode->is_borrowed = true;
    *held = inode;
    return true;
}

static enum status wait_for_lock(struct inode *inode, struct inode **held, bool looks)
{
    struct inode_table *table = inode->fs->inodes;
    uint64_t started_ms = clock_now_ms();
    enum status status = STATUS_OK;
    pthread_mutex_lock(&table->lock);
    table->lookers += looks;
    while (status == STATUS_OK && !take_lock(inode, held) && !(looks && borrow_lock(inode, held))) {
        if (clock_now_ms() - started_ms >= LOCK_DEADLINE_MS &&
            session_gave_up_since(inode->fs->session, clock_now_ms() - LOCK_DEADLINE_MS))
            status = STATUS_NO_QUORUM;
        else if (!condition_wait_ms(&table->unlocked, &table->lock, LOCK_POLL_MS) &&
                 session_interrupted())
            status = STATUS_CANCELLED;
    }
    table->lookers -= looks;
    pthread_mutex_unlock(&table->lock);
    return status;
}

enum status inode_lock(struct inode *inode, struct inode **held)
{
    return wait_for_lock(inode, held, false);
}

enum status inode_lock_to_look(struct inode *inode, struct inode **held)
{
    return wait_for_lock(inode, held, true);
}

void inode_lend(struct inode *inode, bool lends)
{
    struct inode_table *table = inode->fs->inodes;
    pthread_mutex_lock(&table->lock);
    inode->is_lent = lends;
    if (lends && table->lookers)
        pthread_cond_broadcast(&table->unlocked);
    while (!lends && inode->is_borrowed)
        pthread_cond_wait(&table->unlocked, &table->lock);
    pthread_mutex_unlock(&table->lock);
}

void inode_unlock(struct inode **held)
{
    struct inode *inode = *held;
    if (!inode)
        return;
    *held = NULL;
    struct inode_table *table = inode->fs->inodes;
    size_t idle_size = inode->state && !inode->is_borrowed ? state_idle_size(inode->state) : 0;
    pthread_mutex_lock(&table->lock);
    inode->locked = inode->is_borrowed;
    inode->is_borrowed = false;
    if (idle_size) {
        inode->idle_size = idle_size;
        table->idle_size += idle_size;
        DL_APPEND(table->idle, inode);
    }
    while (table->idle_size > IDLE_SIZE_MAX)
        evict(table, table->idle);
    pthread_cond_broadcast(&table->unlocked);
    pthread_mutex_unlock(&table->lock);
}
