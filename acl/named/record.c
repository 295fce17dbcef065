#include "acl/named/record.h"

#include <string.h>

/* Room for a box or a name for each item. */
#define LARGE_BOXES_MAX ((size_t)10500)
#define SMALL_BOXES_MAX ((size_t)7300)
#define NAMES_MAX ((size_t)3300)

_Static_assert(1536 + NAMED_ITEMS_MAX * (5 + AUTHENTICATOR_SIZE_MAX) + LARGE_BOXES_MAX +
                       2 * (SMALL_BOXES_MAX + NAMES_MAX) + NAMED_STORED_VALUE_MAX <=
                   NAMED_RECORD_MAX,
               "no grantee can fill a record so that another's change would not fit");

static bool rights_fit(const struct named_acl *acl, unsigned position, uint8_t rights)
{
    if (position == 0)
        return rights == RIGHTS_OWNER;
    if (rights == RIGHTS_ADMIN)
        return rights_include(acl->items[position - 1].rights, RIGHTS_ADMIN);
    return rights >= RIGHTS_WRITE && rights <= (RIGHTS_READ | RIGHTS_WRITE);
}

static void acl_read(struct reader *in, struct named_acl *acl)
{
    uint8_t mechanism = get_u8(in);
    acl->mechanism = mechanism_by_id(mechanism);
    if (!reader_require(in, mechanism > 0))
        return;
    if (!acl->mechanism) {
        in->status = STATUS_NEWER_FORMAT;
        return;
    }
    acl->is_public = get_bool(in);
    get_fixed(in, acl->owner_box_key);
    acl->count = get_u8(in);
    reader_require(in, acl->count >= 1 && acl->count <= NAMED_ITEMS_MAX);
    for (unsigned i = 0; i < acl->count && in->status == STATUS_OK; i++) {
        struct named_item *item = &acl->items[i];
        item->rights = get_u8(in);
        item->authenticator = get_bytes(in, AUTHENTICATOR_SIZE_MAX);
        reader_require(in, rights_fit(acl, i, item->rights) &&
                               acl->mechanism->well_formed(item->authenticator));
    }
    acl->admin_boxes = get_bytes(in, SMALL_BOXES_MAX);
    acl->admin_names = get_bytes(in, NAMES_MAX);
    get_fixed(in, acl->data_key);
    get_fixed(in, acl->data_salt);
    acl->key_boxes = get_bytes(in, SMALL_BOXES_MAX);
    acl->other_boxes = get_bytes(in, LARGE_BOXES_MAX);
    acl->names = get_bytes(in, NAMES_MAX);
}

static void acl_write(struct buffer *out, const struct named_acl *acl)
{
    put_u8(out, (uint8_t)acl->mechanism->id);
    put_u8(out, acl->is_public);
    put_fixed(out, acl->owner_box_key);
    put_u8(out, (uint8_t)acl->count);
    for (unsigned i = 0; i < acl->count; i++) {
        put_u8(out, acl->items[i].rights);
        put_bytes(out, acl->items[i].authenticator);
    }
    put_bytes(out, acl->admin_boxes);
    put_bytes(out, acl->admin_names);
    put_fixed(out, acl->data_key);
    put_fixed(out, acl->data_salt);
    put_bytes(out, acl->key_boxes);
    put_bytes(out, acl->other_boxes);
    put_bytes(out, acl->names);
}

static size_t ancestors_size(uint64_t version)
{
    return (version > NAMED_ANCESTORS_MAX ? NAMED_ANCESTORS_MAX : (size_t)version - 1) *
           NAMED_ANCESTOR_SIZE;
}

enum status named_record_decode(struct named_record *record, struct bytes encoded)
{
    memset(record, 0, sizeof(*record));
    if (!encoded.size)
        return STATUS_OK;
    struct reader in = reader_of(encoded);
    get_version(&in);
    record->version = get_u64(&in);
    if (!reader_require(&in, record->version > 0 && encoded.size <= NAMED_RECORD_MAX))
        return in.status;
    (void)get_u64(&in); /* a nonce, which tells two equal changes apart */
    record->ancestors = get_span(&in, ancestors_size(record->version));
    record->owned = get_bool(&in);
    if (record->owned) {
        acl_read(&in, &record->acl);
        record->has_value = get_bool(&in);
        if (record->has_value)
            record->value =
                get_bytes(&in, record->acl.is_public ? NAMED_VALUE_MAX : NAMED_STORED_VALUE_MAX);
    }
    TRY(reader_finish(&in));
    record->encoded = encoded;
    record->id = hash_of(encoded);
    return STATUS_OK;
}

void named_record_encode(struct buffer *out, const struct named_record *base,
                         const struct named_acl *acl, const struct bytes *value)
{
    put_u8(out, FORMAT_VERSION);
    put_u64(out, base->version + 1);
    put_u64(out, random_u64());
    if (base->version)
        put_raw(out, &base->id, NAMED_ANCESTOR_SIZE);
    if (base->version > 1)
        put_raw(out, base->ancestors.data, ancestors_size(base->version + 1) - NAMED_ANCESTOR_SIZE);
    put_u8(out, acl != NULL);
    if (!acl)
        return;
    acl_write(out, acl);
    put_u8(out, value != NULL);
    if (value)
        put_bytes(out, *value);
}

unsigned named_acl_admins_end(const struct named_acl *acl)
{
    unsigned end = 0;
    while (end < acl->count && rights_include(acl->items[end].rights, RIGHTS_ADMIN))
        end++;
    return end;
}

bool named_record_follows(const struct named_record *record, const struct named_record *base)
{
    if (!record->version || record->version - 1 != base->version)
        return false;
    if (!base->version)
        return true;
    struct bytes older = {record->ancestors.data + NAMED_ANCESTOR_SIZE,
                          record->ancestors.size - NAMED_ANCESTOR_SIZE};
    return named_record_lineage(record, base->version, &base->id) == LINEAGE_INCLUDES &&
           bytes_equal(older, (struct bytes){base->ancestors.data, older.size});
}

enum lineage named_record_lineage(const struct named_record *record, uint64_t version,
                                  const struct hash *id)
{
    if (version > record->version)
        return LINEAGE_EXCLUDES;
    uint64_t distance = record->version - version;
    if (distance > record->ancestors.size / NAMED_ANCESTOR_SIZE)
        return LINEAGE_FORGOTTEN;
    const uint8_t *listed =
        distance ? record->ancestors.data + (distance - 1) * NAMED_ANCESTOR_SIZE : record->id.bytes;
    return memcmp(listed, id, NAMED_ANCESTOR_SIZE) == 0 ? LINEAGE_INCLUDES : LINEAGE_EXCLUDES;
}

enum status kept_record_set(struct kept_record *kept, struct bytes encoded)
{
    struct kept_record made = {0};
    enum status status = buffer_assign(&made.bytes, encoded);
    if (status == STATUS_OK)
        status = named_record_decode(&made.record, buffer_bytes(&made.bytes));
    kept_record_free(status == STATUS_OK ? kept : &made);
    if (status == STATUS_OK)
        *kept = made;
    return status;
}

void kept_record_free(struct kept_record *kept)
{
    buffer_free(&kept->bytes);
    memset(&kept->record, 0, sizeof(kept->record));
}
