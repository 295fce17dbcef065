#include "fs/posix_acl.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdlib.h>
#include <string.h>

#include "fs/attributes.h"
#include "fs/set_id.h"

static const char *const names[] = {
    [ACL_KIND_ACCESS] = "system.posix_acl_access",
    [ACL_KIND_DEFAULT] = "system.posix_acl_default",
};

struct posix_item {
    uint16_t tag, permits;
    uint32_t id;
};

enum acl_kind posix_acl_kind(const char *xattr_name)
{
    for (enum acl_kind kind = ACL_KIND_ACCESS; kind <= ACL_KIND_DEFAULT; kind++)
        if (strcmp(xattr_name, names[kind]) == 0)
            return kind;
    return ACL_KIND_NONE;
}

const char *posix_acl_name(enum acl_kind kind)
{
    return names[kind];
}

bool posix_acl_exists(const struct policy *policy, enum acl_kind kind)
{
    if (kind == ACL_KIND_DEFAULT)
        return policy->has_defaults;
    return policy->access.has_mask && !S_ISLNK(policy->type);
}

static uint16_t tag_of(const struct grantee *grantee)
{
    return grantee->kind == GRANTEE_GROUP || grantee->kind == GRANTEE_LOCAL_GROUP ? ACL_GROUP
                                                                                  : ACL_USER;
}

static uint32_t local_id_of(const struct fs *fs, const struct grantee *grantee)
{
    if (grantee->kind == GRANTEE_GROUP)
        return fs->host.gid_of ? fs->host.gid_of(fs->host.context, &grantee->key)
                               : identity_default_uid(&grantee->key);
    return grantee->kind == GRANTEE_USER ? local_uid_of(fs, &grantee->key) : grantee->local_id;
}

/* False for an item that this machine's kernel must not see. */
static bool to_posix(const struct fs *fs, const struct policy *policy, const struct acl_item *item,
                     struct posix_item *out)
{
    /* Shown with its rights, a withheld item would come back to life on a copy. */
    *out = (struct posix_item){tag_of(&item->grantee), item->withheld ? 0 : item->permits,
                               local_id_of(fs, &item->grantee)};
    return out->id != (uint32_t)ACL_UNDEFINED_ID &&
           (grantee_gets_keys(&item->grantee) || policy_is_mine(fs, policy));
}

/* The kernel does not know the mounter's groups, so what they give is shown as the mounter's own.
 */
static size_t add_group_rights(struct posix_item *items, size_t count, uint32_t uid,
                               const struct policy *policy, const struct credentials *credentials)
{
    uint16_t permits = 0;
    for (unsigned i = 0; i < credentials->group_count; i++) {
        struct grantee group = grantee_of_group(&credentials->groups[i].group.index);
        const struct acl_item *item = acl_list_find(&policy->access, &group);
        permits |= item ? item->permits : 0;
    }
    if (!permits)
        return count;
    size_t at = 0;
    while (at < count && (items[at].tag != ACL_USER || items[at].id != uid))
        at++;
    items[at] = (struct posix_item){ACL_USER, permits | items[at].permits, uid};
    return at == count ? count + 1 : count;
}

static int compare_items(const void *first, const void *second)
{
    const struct posix_item *a = first;
    const struct posix_item *b = second;
    return a->tag != b->tag ? a->tag - b->tag : (a->id > b->id) - (a->id < b->id);
}

enum status posix_acl_write(struct buffer *out, const struct fs *fs, const struct policy *policy,
                            const struct credentials *credentials, enum acl_kind kind)
{
    if (!posix_acl_exists(policy, kind))
        return STATUS_NO_ATTRIBUTE;
    const struct acl_list *list = kind == ACL_KIND_ACCESS ? &policy->access : &policy->defaults;
    const uint32_t none = (uint32_t)ACL_UNDEFINED_ID;
    struct posix_item items[ITEMS_MAX + 5] = {{ACL_USER_OBJ, list->owner, none},
                                              {ACL_GROUP_OBJ, list->group, none},
                                              {ACL_OTHER, list->other, none},
                                              {ACL_MASK, list->mask, none}};
    size_t count = list->has_mask ? 4 : 3;
    for (unsigned i = 0; i < list->count; i++)
        count += to_posix(fs, policy, &list->items[i], &items[count]);
    if (kind == ACL_KIND_ACCESS)
        count = add_group_rights(items, count, fs->uid, policy, credentials);
    qsort(items, count, sizeof(*items), compare_items);

    uint32_t version = htole32(POSIX_ACL_XATTR_VERSION);
    put_fixed(out, version);
    for (size_t i = 0; i < count; i++) {
        struct posix_item item = {htole16(items[i].tag), htole16(items[i].permits),
                                  htole32(items[i].id)};
        if (i == 0 || compare_items(&items[i - 1], &items[i]))
            put_fixed(out, item);
    }
    return buffer_status(out);
}

/* An id is whomever the ACL already shows under it, else a contact or group, else just an id. */
static struct grantee grantee_of(const struct fs *fs, const struct policy *policy,
                                 const struct posix_item *item)
{
    const struct acl_list *lists[] = {&policy->access, &policy->defaults};
    for (unsigned i = 0; i < COUNT(lists); i++) {
        for (unsigned j = 0; j < lists[i]->count; j++) {
            const struct grantee *known = &lists[i]->items[j].grantee;
            if (grantee_gets_keys(known) && tag_of(known) == item->tag &&
                local_id_of(fs, known) == item->id)
                return *known;
        }
    }
    bool is_group = item->tag == ACL_GROUP;
    struct grantee grantee = {.kind = is_group ? GRANTEE_GROUP : GRANTEE_USER};
    bool (*find)(void *, uint32_t, struct public_key *) =
        is_group ? fs->host.group_of : fs->host.user_of;
    if (find && find(fs->host.context, item->id, &grantee.key))
        return grantee;
    return (struct grantee){.kind = is_group ? GRANTEE_LOCAL_GROUP : GRANTEE_LOCAL_USER,
                            .local_id = item->id};
}

static enum status add_named(struct acl_list *list, const struct acl_list *old,
                             struct acl_item named)
{
    const struct acl_item *before = acl_list_find(old, &named.grantee);
    struct acl_item item = before ? *before : named;
    if (named.permits || !item.withheld)
        item.permits = named.permits;
    return acl_list_put(list, &item);
}

static enum status list_read(struct acl_list *list, const struct posix_acl_change *change,
                             const struct policy *policy, const struct acl_list *old)
{
    struct reader in = reader_of(change->xattr);
    uint32_t version = 0;
    get_fixed(&in, version);
    bool has_mask = false;
    uint8_t mask = 0;
    while (reader_require(&in, le32toh(version) == POSIX_ACL_XATTR_VERSION) && in.left) {
        struct posix_item item;
        get_fixed(&in, item);
        item = (struct posix_item){le16toh(item.tag), le16toh(item.permits), le32toh(item.id)};
        uint8_t permits = item.permits & PERMIT_ALL;
        if (item.tag == ACL_USER || item.tag == ACL_GROUP)
            TRY(add_named(list, old,
                          (struct acl_item){grantee_of(change->fs, policy, &item), permits,
                                            .inherited = change->is_carried_over}));
        else if (item.tag == ACL_MASK)
            mask = permits;
        else
            *(item.tag == ACL_USER_OBJ    ? &list->owner
              : item.tag == ACL_GROUP_OBJ ? &list->group
                                          : &list->other) = permits;
        has_mask |= item.tag == ACL_MASK;
    }
    list->has_mask |= has_mask;
    list->mask = mask;
    return in.status == STATUS_OK ? STATUS_OK : STATUS_INVALID;
}

enum status posix_acl_apply(struct policy *policy, void *context)
{
    const struct posix_acl_change *change = context;
    struct acl_list *old = change->kind == ACL_KIND_ACCESS ? &policy->access : &policy->defaults;
    if (change->kind == ACL_KIND_DEFAULT && !S_ISDIR(policy->type))
        return change->xattr.size ? STATUS_DENIED : STATUS_OK;
    struct acl_list list CLEANUP(acl_list_free) = {0};
    if (change->xattr.size)
        TRY(list_read(&list, change, policy, old));
    else if (change->kind == ACL_KIND_ACCESS)
        list = (struct acl_list){.owner = old->owner,
                                 .group = old->has_mask ? old->mask : old->group,
                                 .other = old->other};

    if (change->kind == ACL_KIND_DEFAULT)
        policy->has_defaults = change->xattr.size != 0;
    else if (change->xattr.size)
        set_id_check_group(policy, change->fs, change->caller);
    for (unsigned i = 0;
         i < old->count && (change->kind == ACL_KIND_ACCESS || policy->has_defaults); i++)
        if (old->items[i].admin && !acl_list_find(&list, &old->items[i].grantee))
            TRY(acl_list_put(&list, &old->items[i]));
    struct acl_list replaced = *old;
    *old = list;
    list = replaced;
    return STATUS_OK;
}
