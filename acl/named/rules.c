#include "acl/named/rules.h"

/* Whether the first `count` items stand, bar the renewal that the author owes. */
static bool items_kept(const struct named_acl *before, const struct named_acl *after,
                       unsigned count, unsigned author)
{
    if (after->count < count)
        return false;
    for (unsigned i = 0; i < count; i++) {
        struct bytes was = before->items[i].authenticator;
        struct bytes is = after->items[i].authenticator;
        bool spent = i == author && before->mechanism->renews;
        if (before->items[i].rights != after->items[i].rights ||
            !(spent ? before->mechanism->renews(was, is) : bytes_equal(was, is)))
            return false;
    }
    return true;
}

static bool owner_may(const struct named_acl *before, const struct named_acl *after,
                      unsigned author)
{
    return before->mechanism == after->mechanism && before->is_public == after->is_public &&
           public_key_equal(&before->owner_box_key, &after->owner_box_key) &&
           items_kept(before, after, 1, author);
}

static bool admin_may(const struct named_acl *before, const struct named_acl *after,
                      unsigned author)
{
    unsigned end = named_acl_admins_end(before);
    return owner_may(before, after, author) && named_acl_admins_end(after) == end &&
           items_kept(before, after, end, author) &&
           bytes_equal(before->admin_boxes, after->admin_boxes) &&
           bytes_equal(before->admin_names, after->admin_names);
}

static bool writer_may(const struct named_acl *before, const struct named_acl *after,
                       unsigned author)
{
    return admin_may(before, after, author) && before->count == after->count &&
           items_kept(before, after, before->count, author) &&
           public_key_equal(&before->data_key, &after->data_key) &&
           bytes_equal(BYTES_OF(before->data_salt), BYTES_OF(after->data_salt)) &&
           bytes_equal(before->key_boxes, after->key_boxes) &&
           bytes_equal(before->other_boxes, after->other_boxes) &&
           bytes_equal(before->names, after->names);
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
