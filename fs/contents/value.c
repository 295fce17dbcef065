#include "fs/contents/value.h"

#include <string.h>

#define PARENT_TAG_SIZE 16
#define PARENT_SIZE (PARENT_TAG_SIZE + 2)

struct timespec time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

static void value_clear(struct value *value)
{
    /* A directory's head holds link secrets. */
    *value = (struct value){.inline_data.secret = true};
}

uint64_t inode_number_new(void)
{
    /* Never one of the small numbers that tools treat specially; see slot_is_unconfirmed() too. */
    return random_u64() >> 3 | UINT64_C(1) << 61;
}

void value_init(struct value *value, uint32_t epoch)
{
    value_clear(value);
    struct timespec now = time_now();
    value->attributes = (struct attributes){.number = inode_number_new(),
                                            .accessed = now,
                                            .modified = now,
                                            .changed = now,
                                            .oldest_epoch = epoch};
    value->readable = true;
}

void value_free(struct value *value)
{
    buffer_free(&value->parents);
    buffer_free(&value->locks);
    buffer_free(&value->inline_data);
    buffer_free(&value->xattrs);
    buffer_free(&value->sealed);
    value_clear(value);
}

enum status value_copy(struct value *to, const struct value *from)
{
    value_clear(to);
    to->attributes = from->attributes;
    to->tree = from->tree;
    to->readable = from->readable;
    TRY(buffer_assign(&to->parents, buffer_bytes(&from->parents)));
    TRY(buffer_assign(&to->locks, buffer_bytes(&from->locks)));
    TRY(buffer_assign(&to->inline_data, buffer_bytes(&from->inline_data)));
    TRY(buffer_assign(&to->xattrs, buffer_bytes(&from->xattrs)));
    return buffer_assign(&to->sealed, buffer_bytes(&from->sealed));
}

void value_move(struct value *to, struct value *from)
{
    value_free(to);
    *to = *from;
    value_clear(from);
}

static const char *section_purpose(unsigned right)
{
    return right == RIGHT_STAT ? "krac attributes" : "krac contents";
}

/* A section is an epoch, then its padded plaintext under that epoch's key. */
static void section_seal(struct buffer *out, struct buffer *plain, const struct acl *acl,
                         unsigned right)
{
    put_zeros(plain, padded_size(plain->size) - plain->size);
    put_u32(out, (uint32_t)(sizeof(uint32_t) + plain->size + CIPHER_OVERHEAD));
    put_u32(out, acl->epoch);
    cipher_seal(out, right == RIGHT_STAT ? &acl->keys.stat : &acl->keys.data,
                bytes_of_text(section_purpose(right)), buffer_bytes(plain));
    out->failed |= plain->failed;
}

static enum status section_open(struct buffer *plain, struct bytes section, const struct acl *acl,
                                unsigned right)
{
    struct reader in = reader_of(section);
    uint32_t epoch = get_u32(&in);
    TRY(in.status);
    struct secret key CLEANUP(secret_wipe);
    TRY(acl_epoch_key(acl, right, epoch, &key));
    return cipher_open(plain, &key, bytes_of_text(section_purpose(right)), get_span(&in, in.left));
}

static void attributes_write(struct buffer *out, const struct value *value)
{
    const struct attributes *attributes = &value->attributes;
    put_u64(out, attributes->number);
    put_u64(out, attributes->size);
    put_u64(out, attributes->revision);
    put_u64(out, attributes->subdirectories);
    put_time(out, attributes->accessed);
    put_time(out, attributes->modified);
    put_time(out, attributes->changed);
    put_u32(out, attributes->oldest_epoch);
    put_u8(out, attributes->marks);
    put_u8(out, value->tree.height);
    put_u64(out, value->tree.leaf_count);
    put_bytes(out, buffer_bytes(&value->parents));
    put_bytes(out, buffer_bytes(&value->locks));
}

static enum status read_attributes(struct value *value, struct bytes plain)
{
    struct reader in = reader_of(plain);
    struct attributes *attributes = &value->attributes;
    attributes->number = get_u64(&in);
    attributes->size = get_u64(&in);
    attributes->revision = get_u64(&in);
    attributes->subdirectories = get_u64(&in);
    attributes->accessed = get_time(&in);
    attributes->modified = get_time(&in);
    attributes->changed = get_time(&in);
    attributes->oldest_epoch = get_u32(&in);
    attributes->marks = get_u8(&in);
    value->tree.height = get_u8(&in);
    value->tree.leaf_count = get_u64(&in);
    struct bytes parents = get_bytes(&in, (size_t)PARENTS_MAX * PARENT_SIZE);
    struct bytes locks = get_bytes(&in, LOCKS_SIZE_MAX);
    if (!reader_require(
            &in, attributes->size <= FILE_SIZE_MAX && value->tree.height <= TREE_HEIGHT_MAX &&
                     value->tree.leaf_count <= TREE_LEAVES_MAX && parents.size % PARENT_SIZE == 0))
        return in.status;
    TRY(buffer_assign(&value->locks, locks));
    return buffer_assign(&value->parents, parents);
}

static enum status read_contents(struct value *value, struct bytes plain)
{
    struct reader in = reader_of(plain);
    struct bytes data = get_bytes(&in, INLINE_SIZE_MAX);
    struct bytes xattrs = get_bytes(&in, XATTRS_SIZE_MAX);
    TRY(in.status);
    value->readable = true;
    TRY(buffer_assign(&value->inline_data, data));
    return buffer_assign(&value->xattrs, xattrs);
}

enum status value_open(struct value *value, const struct record *record, const struct acl *acl)
{
    value_clear(value);
    value->tree.root = record->content.root;
    struct reader in = reader_of(record->content.payload);
    get_version(&in);
    struct bytes attributes = get_bytes(&in, PAYLOAD_SIZE_MAX);
    struct bytes contents = get_bytes(&in, PAYLOAD_SIZE_MAX);
    TRY(reader_finish(&in));

    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    TRY(section_open(&plain, attributes, acl, RIGHT_STAT));
    TRY(read_attributes(value, buffer_bytes(&plain)));
    if (!(acl->rights & RIGHT_READ))
        return buffer_assign(&value->sealed, contents);
    plain.size = 0;
    TRY(section_open(&plain, contents, acl, RIGHT_READ));
    return read_contents(value, buffer_bytes(&plain));
}

enum status value_seal(struct content *content, struct buffer *payload, struct value *value,
                       const struct acl *acl)
{
    *content = (struct content){.deleted = true};
    if (value->deleted)
        return STATUS_OK;
    if (value->readable && !(acl->rights & RIGHT_READ))
        return STATUS_DENIED;
    if (value->inline_data.size > INLINE_SIZE_MAX || value->xattrs.size > XATTRS_SIZE_MAX)
        return STATUS_TOO_LARGE;
    if (value->readable && hash_is_zero(&value->tree.root))
        value->attributes.oldest_epoch = acl->epoch;

    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    put_u8(payload, FORMAT_VERSION);
    attributes_write(&plain, value);
    section_seal(payload, &plain, acl, RIGHT_STAT);
    if (value->readable) {
        plain.size = 0;
        put_bytes(&plain, buffer_bytes(&value->inline_data));
        put_bytes(&plain, buffer_bytes(&value->xattrs));
        section_seal(payload, &plain, acl, RIGHT_READ);
    } else {
        put_bytes(payload, buffer_bytes(&value->sealed));
    }
    *content = (struct content){.payload = buffer_bytes(payload), .root = value->tree.root};
    return buffer_status(payload);
}

/* Hashed, so that a file shared alone does not give away its directory's index. */
static struct hash parent_tag(const struct hash *directory)
{
    return hash_tagged("krac parent", BYTES_OF(*directory));
}

static uint8_t *find_parent(const struct value *value, const struct hash *directory)
{
    struct hash tag = parent_tag(directory);
    for (size_t at = 0; at < value->parents.size; at += PARENT_SIZE)
        if (memcmp(value->parents.data + at, tag.bytes, PARENT_TAG_SIZE) == 0)
            return value->parents.data + at;
    return NULL;
}

static unsigned names_in(const uint8_t *parent)
{
    return (unsigned)parent[PARENT_TAG_SIZE] << 8 | parent[PARENT_TAG_SIZE + 1];
}

static void set_names_in(uint8_t *parent, unsigned count)
{
    parent[PARENT_TAG_SIZE] = (uint8_t)(count >> 8);
    parent[PARENT_TAG_SIZE + 1] = (uint8_t)count;
}

uint32_t value_link_count(const struct value *value)
{
    uint32_t count = 0;
    for (size_t at = 0; at < value->parents.size; at += PARENT_SIZE)
        count += names_in(value->parents.data + at);
    return count;
}

size_t value_parent_count(const struct value *value)
{
    return value->parents.size / PARENT_SIZE;
}

bool value_has_parent(const struct value *value, const struct hash *directory)
{
    return find_parent(value, directory) != NULL;
}

enum status value_add_parent(struct value *value, const struct hash *directory)
{
    uint8_t *parent = find_parent(value, directory);
    if (value_link_count(value) >= LINKS_MAX ||
        (!parent && value->parents.size == (size_t)PARENTS_MAX * PARENT_SIZE))
        return STATUS_TOO_MANY_LINKS;
    if (parent) {
        set_names_in(parent, names_in(parent) + 1);
        return STATUS_OK;
    }
    struct hash tag = parent_tag(directory);
    put_raw(&value->parents, tag.bytes, PARENT_TAG_SIZE);
    put_u16(&value->parents, 1);
    return buffer_status(&value->parents);
}

void value_remove_parent(struct value *value, const struct hash *directory)
{
    uint8_t *parent = find_parent(value, directory);
    if (parent && names_in(parent) > 1) {
        set_names_in(parent, names_in(parent) - 1);
    } else if (parent) {
        value->parents.size -= PARENT_SIZE;
        memmove(parent, value->parents.data + value->parents.size, PARENT_SIZE);
    }
}
