#include "acl/named/rules.h"

/* Whether the first `count` items stand, bar the renewal that the author owes. */
static bool items_kept(const struct named_acl *old, const struct named_acl *new, unsigned count,
                       unsigned author)
{
    if (new->count < count)
        return false;
    for (unsigned i = 0; i < count; i++) {
        struct bytes before = old->items[i].authenticator;
        struct bytes after = new->items[i].authenticator;
        bool spent = i == author && old->mechanism->renews;
        if (old->items[i].rights != new->items[i].rights ||
            !(spent ? old->mechanism->renews(before, after) : bytes_equal(before, after)))
            return false;
    }
    return true;
}

static bool owner_may(const struct named_acl *old, const struct named_acl *new, unsigned author)
{
    return old->mechanism == new->mechanism &&
           old->is_public ==
               new->is_public &&public_key_equal(&old->owner_box_key, &new->owner_box_key) &&
           items_kept(old, new, 1, author);
}

static bool admin_may(const struct named_acl *old, const struct named_acl *new, unsigned author)
{
    unsigned end = named_acl_admins_end(old);
    return owner_may(old, new, author) && named_acl_admins_end(new) == end &&
           items_kept(old, new, end, author) && bytes_equal(old->admin_boxes, new->admin_boxes) &&
           bytes_equal(old->admin_names, new->admin_names);
}

static bool writer_may(const struct named_acl *old, const struct named_acl *new, unsigned author)
{
    return admin_may(old, new, author) &&
           old->count == new->count &&items_kept(old, new, old->count, author) &&
           public_key_equal(&old->data_key, &new->data_key) &&
           bytes_equal(BYTES_OF(old->data_salt), BYTES_OF(new->data_salt)) &&
           bytes_equal(old->key_boxes, new->key_boxes) &&
           bytes_equal(old->other_boxes, new->other_boxes) && bytes_equal(old->names, new->names);
}

bool named_change_allowed(const struct named_record *base, const struct named_record *next,
                          unsigned author)
{
    if (!named_record_follows(next, base))
        return false;
    if (!base->owned)
        return true;
    unsigned rights = author < base->acl.count ? base->acl.items[author].rights : RIGHTS_NONE;
    if (rights == RIGHTS_OWNER)
        return !next->owned || owner_may(&base->acl, &next->acl, author);
    if (!next->owned || !rights_include(rights, RIGHTS_WRITE))
        return false;
    return rights == RIGHTS_ADMIN ? admin_may(&base->acl, &next->acl, author)
                                  : writer_may(&base->acl, &next->acl, author);
}
