#include <sys/stat.h>

#include "acl/policy.h"

enum {
    ITEM_ADMIN = 8,
    ITEM_INHERITED = 16,
    ITEM_WITHHELD = 32,
    ITEM_KNOWN_BITS = 63,
};

static void list_write(struct buffer *out, const struct acl_list *list)
{
    put_u8(out, list->owner);
    put_u8(out, list->group);
    put_u8(out, list->other);
    put_u8(out, list->has_mask);
    put_u8(out, list->has_mask ? list->mask : 0);
    put_u16(out, list->count);
    for (unsigned i = 0; i < list->count; i++) {
        const struct acl_item *item = &list->items[i];
        put_u8(out, (uint8_t)item->grantee.kind);
        if (grantee_gets_keys(&item->grantee))
            put_fixed(out, item->grantee.key);
        else
            put_u32(out, item->grantee.local_id);
        if (item->grantee.kind == GRANTEE_GROUP) {
            put_fixed(out, item->group.key);
            put_u32(out, item->group.epoch);
        }
        put_u8(out, (uint8_t)(item->permits | (item->admin ? ITEM_ADMIN : 0) |
                              (item->inherited ? ITEM_INHERITED : 0) |
                              (item->withheld ? ITEM_WITHHELD : 0)));
    }
}

static uint8_t permits_read(struct reader *in)
{
    uint8_t permits = get_u8(in);
    reader_require(in, permits <= PERMIT_ALL);
    return permits;
}

static void item_read(struct reader *in, struct acl_item *item)
{
    uint8_t kind = get_u8(in);
    if (!reader_require(in, kind <= GRANTEE_GROUP))
        return;
    item->grantee.kind = kind;
    if (grantee_gets_keys(&item->grantee))
        get_fixed(in, item->grantee.key);
    else
        item->grantee.local_id = get_u32(in);
    if (kind == GRANTEE_GROUP) {
        get_fixed(in, item->group.key);
        item->group.epoch = get_u32(in);
    }
    uint8_t bits = get_u8(in);
    item->permits = bits & PERMIT_ALL;
    item->admin = bits & ITEM_ADMIN;
    item->inherited = bits & ITEM_INHERITED;
    item->withheld = bits & ITEM_WITHHELD;
    reader_require(in, bits <= ITEM_KNOWN_BITS && (kind == GRANTEE_USER || !item->admin));
}

static void list_read(struct reader *in, struct acl_list *list)
{
    list->owner = permits_read(in);
    list->group = permits_read(in);
    list->other = permits_read(in);
    list->has_mask = get_bool(in);
    list->mask = permits_read(in);
    uint16_t count = get_u16(in);
    reader_require(in, count <= ITEMS_MAX && (list->has_mask || (!count && !list->mask)));
    unsigned groups = 0;
    for (unsigned i = 0; i < count && in->status == STATUS_OK; i++) {
        struct acl_item item = {0};
        item_read(in, &item);
        groups += item.grantee.kind == GRANTEE_GROUP;
        if (reader_require(in, !acl_list_find(list, &item.grantee) && groups <= GROUPS_MAX))
            in->status = acl_list_put(list, &item);
    }
}

void policy_write(struct buffer *out, const struct policy *policy)
{
    put_u16(out, (uint16_t)(policy->type | policy->special));
    put_u32(out, policy->uid);
    put_u32(out, policy->gid);
    put_u8(out, policy->is_group);
    put_u64(out, policy->device);
    put_time(out, policy->changed);
    put_fixed(out, policy->owner);
    put_fixed(out, policy->owner_claim);
    list_write(out, &policy->access);
    put_u8(out, policy->has_defaults);
    if (policy->has_defaults)
        list_write(out, &policy->defaults);
}

bool file_type_valid(uint32_t type)
{
    return type == S_IFREG || type == S_IFDIR || type == S_IFLNK || type == S_IFIFO ||
           type == S_IFSOCK || type == S_IFCHR || type == S_IFBLK;
}

void policy_read(struct reader *in, struct policy *policy)
{
    *policy = (struct policy){0};
    uint16_t mode = get_u16(in);
    policy->type = mode & S_IFMT;
    policy->special = mode & (S_ISUID | S_ISGID | S_ISVTX);
    reader_require(in, file_type_valid(policy->type) && !(mode & 0777));
    policy->uid = get_u32(in);
    policy->gid = get_u32(in);
    policy->is_group = get_bool(in);
    policy->device = get_u64(in);
    policy->changed = get_time(in);
    get_fixed(in, policy->owner);
    get_fixed(in, policy->owner_claim);
    list_read(in, &policy->access);
    policy->has_defaults = get_bool(in);
    if (policy->has_defaults && reader_require(in, S_ISDIR(policy->type)))
        list_read(in, &policy->defaults);
}

enum status policies_differ(const struct policy *a, const struct policy *b, bool *differ)
{
    struct buffer first CLEANUP(buffer_free) = {0};
    struct buffer second CLEANUP(buffer_free) = {0};
    policy_write(&first, a);
    policy_write(&second, b);
    *differ = !bytes_equal(buffer_bytes(&first), buffer_bytes(&second));
    TRY(buffer_status(&first));
    return buffer_status(&second);
}
