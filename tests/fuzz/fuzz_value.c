/* A value's two sections, the extended attributes and locks in it, and POSIX ACL attributes. */
#include <endian.h>
#include <linux/limits.h>
#include <linux/posix_acl.h>

#include "fs/lock_table.h"
#include "fs/posix_acl.h"
#include "fs/state.h"
#include "fs/xattr.h"
#include "tests/fuzz/policies.h"
#include "tests/unit/bench.h"
#include "tests/unit/entries.h"

#define POSIX_HEADER_SIZE 4
#define POSIX_ITEM_SIZE 8

/* The one inode needs no lock and is always fresh. */
enum status skip_lock(struct inode *locked, struct inode **held) STANDS_IN_FOR(inode_lock);
enum status skip_look(struct inode *locked, struct inode **held) STANDS_IN_FOR(inode_lock_to_look);
enum status refresh(struct inode *stale) STANDS_IN_FOR(state_refresh);
enum status require(struct inode *stale, unsigned rights) STANDS_IN_FOR(state_require);
enum status update(struct inode *updated, value_edit *edit, void *context)
    STANDS_IN_FOR(state_update);

static struct fs fs = {.identity = &alice.identity, .uid = 1000};
static struct state state = {.acl = &bench.acl};
static struct inode inode = {.fs = &fs, .state = &state};

enum status skip_lock(struct inode *locked, struct inode **held)
{
    (void)locked;
    *held = NULL;
    return STATUS_OK;
}

enum status skip_look(struct inode *locked, struct inode **held)
{
    return skip_lock(locked, held);
}

enum status refresh(struct inode *stale)
{
    value_free(&stale->state->value);
    return value_copy(&stale->state->value, &bench.value);
}

enum status require(struct inode *stale, unsigned rights)
{
    (void)rights;
    return refresh(stale);
}

enum status update(struct inode *updated, value_edit *edit, void *context)
{
    struct value value CLEANUP(value_free);
    ENSURE_OK(value_copy(&value, &bench.value));
    ENSURE_OK(refresh(updated));
    TRY(edit(updated, &value, context));
    ENSURE_OK(bench_commit(&value));
    return STATUS_OK;
}

static bool use_xattrs(struct bytes new_value)
{
    struct buffer names CLEANUP(buffer_free) = {0};
    struct buffer value CLEANUP(buffer_free) = {0};
    bool sound = xattr_list(&inode, &names) == STATUS_OK;
    const char *name = "user.new";
    for (size_t at = 0; sound && at < names.size; at += strlen(name) + 1) {
        name = (const char *)names.data + at;
        /* A writer must not be able to plant a capability or an ACL. */
        ENSURE(strncmp(name, "user.", strlen("user.")) == 0 && strlen(name) <= XATTR_NAME_MAX);
        ENSURE_OK(xattr_get(&inode, name, &value));
    }
    if (xattr_set(&inode, name, &new_value, 0) != STATUS_OK)
        return false;
    ENSURE_OK(xattr_get(&inode, name, &value));
    ENSURE(bytes_equal(buffer_bytes(&value), new_value));
    ENSURE_OK(xattr_set(&inode, name, NULL, 0));
    ENSURE(xattr_get(&inode, name, &value) == STATUS_NO_ATTRIBUTE);
    return sound;
}

static void use_parents(struct value *value)
{
    uint32_t count = value_link_count(value);
    if (value_add_parent(value, &bench.index) != STATUS_OK)
        return;
    ENSURE(value_has_parent(value, &bench.index) && value_link_count(value) == count + 1);
    ENSURE_OK(bench_commit(value));
    value_remove_parent(value, &bench.index);
    ENSURE(value_link_count(value) == count);
}

static void put_section(struct buffer *payload, struct reader *in, const struct secret *key,
                        const char *purpose)
{
    struct buffer section CLEANUP(buffer_free) = {0};
    put_u32(&section, get_u8(in));
    struct buffer plain CLEANUP(buffer_free) = take_chunk(in);
    cipher_seal(&section, key, bytes_of_text(purpose), buffer_bytes(&plain));
    put_bytes(payload, buffer_bytes(&section));
}

static bool use_payload(struct bytes payload, struct reader *in)
{
    struct record record = {.content.payload = payload};
    value_free(&bench.value);
    if (value_open(&bench.value, &record, &bench.acl) != STATUS_OK)
        return false;
    const struct attributes *attributes = &bench.value.attributes;
    ENSURE(attributes->size <= FILE_SIZE_MAX && bench.value.tree.height <= TREE_HEIGHT_MAX);
    ENSURE(attributes->modified.tv_nsec >= 0 && attributes->modified.tv_nsec < 1000000000);
    use_parents(&bench.value);
    struct buffer new_value CLEANUP(buffer_free) = take_chunk(in);
    return use_xattrs(buffer_bytes(&new_value));
}

static bool run_sections(struct reader *in)
{
    struct buffer payload CLEANUP(buffer_free) = {0};
    put_u8(&payload, FORMAT_VERSION);
    put_section(&payload, in, &bench.acl.keys.stat, "krac attributes");
    put_section(&payload, in, &bench.acl.keys.data, "krac contents");
    return use_payload(buffer_bytes(&payload), in);
}

static bool run_payload(struct reader *in)
{
    struct buffer payload CLEANUP(buffer_free) = take_chunk(in);
    return use_payload(buffer_bytes(&payload), in);
}

/* What the kernel insists on: order, no item twice, and a mask if anyone is named. */
static void ensure_kernel_takes(struct bytes xattr)
{
    ENSURE(xattr.size % POSIX_ITEM_SIZE == POSIX_HEADER_SIZE);
    uint64_t previous = 0;
    unsigned tags = 0;
    for (size_t at = POSIX_HEADER_SIZE; at < xattr.size; at += POSIX_ITEM_SIZE) {
        struct {
            uint16_t tag, permits;
            uint32_t id;
        } item;
        memcpy(&item, xattr.data + at, sizeof(item));
        uint16_t tag = le16toh(item.tag);
        uint64_t rank = (uint64_t)tag << 32 | le32toh(item.id);
        ENSURE(rank > previous && le16toh(item.permits) <= PERMIT_ALL);
        ENSURE((item.id != UINT32_MAX) == (tag == ACL_USER || tag == ACL_GROUP));
        previous = rank;
        tags |= tag;
    }
    ENSURE(tags & ACL_USER_OBJ && tags & ACL_GROUP_OBJ && tags & ACL_OTHER);
    ENSURE(tags & ACL_MASK || !(tags & (ACL_USER | ACL_GROUP)));
}

static unsigned count_admins(const struct policy *policy)
{
    unsigned count = 0;
    for (unsigned i = 0; i < policy->access.count; i++)
        count += policy->access.items[i].admin;
    return count;
}

static bool run_posix_acl(struct reader *in)
{
    enum acl_kind kind = get_u8(in) % 2 ? ACL_KIND_DEFAULT : ACL_KIND_ACCESS;
    struct buffer xattr CLEANUP(buffer_free) = take_chunk(in);
    struct policy policy CLEANUP(policy_free);
    policy_read(in, &policy);
    if (in->status != STATUS_OK)
        return false;
    struct buffer shown CLEANUP(buffer_free) = {0};
    if (posix_acl_write(&shown, &fs, &policy, &(struct credentials){0}, kind) == STATUS_OK)
        ensure_kernel_takes(buffer_bytes(&shown));
    unsigned admins = count_admins(&policy);
    struct posix_acl_change change = {.fs = &fs, .kind = kind, .xattr = buffer_bytes(&xattr)};
    if (posix_acl_apply(&policy, &change) != STATUS_OK)
        return false;
    ENSURE(count_admins(&policy) == admins);
    ensure_policy_reads_back(&policy);
    return true;
}

/* The first lock is the one to set, or to clear, in the table of the others. */
static bool run_locks(struct reader *in)
{
    bool clears = get_u8(in) % 2;
    struct lock wanted;
    if (!lock_read(in, &wanted))
        return false;
    wanted.mode = clears ? LOCK_MODE_NONE : wanted.mode;
    struct buffer table CLEANUP(buffer_free) = take_chunk(in);
    if (lock_table_set(&table, &wanted) != STATUS_OK)
        return false;
    unsigned overlapping = 0;
    struct reader result = reader_of(buffer_bytes(&table));
    for (struct lock held; lock_read(&result, &held);) {
        if (held.holder != wanted.holder || held.owner != wanted.owner ||
            held.is_flock != wanted.is_flock || held.last < wanted.first ||
            held.first > wanted.last)
            continue;
        ENSURE(held.mode == wanted.mode && held.first <= wanted.first && held.last >= wanted.last);
        overlapping++;
    }
    ENSURE(reader_finish(&result) == STATUS_OK && table.size <= LOCKS_SIZE_MAX);
    ENSURE(overlapping == !clears);
    return true;
}

enum part {
    PART_SECTIONS,
    PART_PAYLOAD,
    PART_POSIX_ACL,
    PART_LOCKS,
};

static bool run(struct reader *in)
{
    static bool (*const parts[])(struct reader *) = {run_sections, run_payload, run_posix_acl,
                                                     run_locks};
    chance_seed(1); /* the keys that the seeds were sealed with */
    bench_open();
    bool sound = parts[get_u8(in) % COUNT(parts)](in);
    value_free(&state.value);
    bench_close();
    return sound;
}

static void put_opened_section(struct buffer *seed, struct reader *payload,
                               const struct secret *key, const char *purpose)
{
    struct reader section = reader_of(get_bytes(payload, PAYLOAD_SIZE_MAX));
    struct buffer plain = {0};
    put_u8(seed, (uint8_t)get_u32(&section));
    ENSURE_OK(cipher_open(&plain, key, bytes_of_text(purpose), get_span(&section, section.left)));
    move_chunk(seed, &plain);
}

static void seed_values(seed_sink *sink)
{
    struct bytes text = bytes_of_text("some bytes");
    ENSURE_OK(xattr_set(&inode, "user.one", &text, 0));
    ENSURE_OK(xattr_set(&inode, "user.two", &text, 0));
    ENSURE_OK(buffer_assign(&bench.value.inline_data, text));
    ENSURE_OK(value_add_parent(&bench.value, &bench.index));
    struct attributes *attributes = &bench.value.attributes;
    attributes->accessed = attributes->modified = attributes->changed = (struct timespec){1, 2};
    struct buffer payload CLEANUP(buffer_free) = {0};
    struct content content;
    ENSURE_OK(value_seal(&content, &payload, &bench.value, &bench.acl));

    struct buffer seed = {0};
    put_u8(&seed, PART_PAYLOAD);
    put_chunk(&seed, content.payload);
    sink(&seed);
    struct reader in = reader_of(content.payload);
    get_version(&in);
    put_u8(&seed, PART_SECTIONS);
    put_opened_section(&seed, &in, &bench.acl.keys.stat, "krac attributes");
    put_opened_section(&seed, &in, &bench.acl.keys.data, "krac contents");
    put_chunk(&seed, text);
    sink(&seed);
}

static void seed_locks(seed_sink *sink)
{
    struct buffer seed = {0};
    struct buffer table = {0};
    for (uint64_t first = 0; first < 30; first += 10)
        lock_write(&table,
                   &(struct lock){.mode = LOCK_MODE_SHARED, .first = first, .last = first + 5});
    put_u8(&seed, PART_LOCKS);
    put_u8(&seed, false);
    lock_write(&seed, &(struct lock){.mode = LOCK_MODE_EXCLUSIVE, .first = 3, .last = 22});
    move_chunk(&seed, &table);
    sink(&seed);
}

static void seeds(seed_sink *sink)
{
    seed_locks(sink);
    chance_seed(1);
    bench_open();
    seed_values(sink);
    value_free(&state.value);
    bench_close();
    struct policy policy CLEANUP(policy_free) = varied_policy(&alice.key, &bob.key, &carol.key);
    for (enum acl_kind kind = ACL_KIND_ACCESS; kind <= ACL_KIND_DEFAULT; kind++) {
        struct buffer seed = {0};
        struct buffer xattr = {0};
        ENSURE_OK(posix_acl_write(&xattr, &fs, &policy, &(struct credentials){0}, kind));
        put_u8(&seed, PART_POSIX_ACL);
        put_u8(&seed, kind == ACL_KIND_DEFAULT);
        move_chunk(&seed, &xattr);
        policy_write(&seed, &policy);
        sink(&seed);
    }
}

static void setup(void)
{
    users_setup(NULL);
}

const struct target target = {setup, run, seeds};
