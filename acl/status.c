#include "acl/status.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const struct {
    int number;
    const char *text;
} meanings[] = {
    [STATUS_OK] = {0, "success"},
    [STATUS_NO_MEMORY] = {ENOMEM, "out of memory"},
    [STATUS_INVALID] = {EINVAL, "invalid argument"},
    [STATUS_MALFORMED] = {EIO, "malformed data"},
    [STATUS_NEWER_FORMAT] = {EIO, "written by a newer release; upgrade krac"},
    [STATUS_FORGED] = {EIO, "a signature or hash does not match"},
    [STATUS_TOO_LARGE] = {EFBIG, "too large"},
    [STATUS_DENIED] = {EACCES, "permission denied"},
    [STATUS_NOT_OWNER] = {EPERM, "only the owner may do that"},
    [STATUS_NOT_FOUND] = {ENOENT, "no such file or directory"},
    [STATUS_DELETED] = {ESTALE, "it has been deleted"},
    [STATUS_EXISTS] = {EEXIST, "it exists already"},
    [STATUS_CONFLICT] = {EAGAIN, "others keep changing it; try again"},
    [STATUS_NO_QUORUM] = {EIO, "too few peers answer; start them or check the network"},
    [STATUS_UNCERTAIN] = {EIO, "too few peers confirmed the change; check them and try again"},
    [STATUS_DAMAGED] = {EIO, "no peer that answers has a sound copy"},
    [STATUS_NO_SPACE] = {ENOSPC, "the peers are out of space"},
    [STATUS_BUSY] = {EBUSY, "busy; try again"},
    [STATUS_IO] = {EIO, "input/output error"},
    [STATUS_CANCELLED] = {EINTR, "interrupted"},
    [STATUS_TOO_MANY_GRANTS] = {E2BIG, "the ACL would name more than 250 users; use a group"},
    [STATUS_TOO_MANY_EPOCHS] = {EOVERFLOW, "it has too many old keys; run 'krac rekey' on it"},
    [STATUS_NOT_DIRECTORY] = {ENOTDIR, "not a directory"},
    [STATUS_IS_DIRECTORY] = {EISDIR, "is a directory"},
    [STATUS_NOT_EMPTY] = {ENOTEMPTY, "directory not empty"},
    [STATUS_NAME_TOO_LONG] = {ENAMETOOLONG, "name too long"},
    [STATUS_CROSS_DEVICE] = {EXDEV, "it cannot be moved there; copy it instead"},
    [STATUS_UNSUPPORTED] = {EOPNOTSUPP, "not supported"},
    [STATUS_NO_ATTRIBUTE] = {ENODATA, "no such attribute"},
    [STATUS_TOO_MANY_LINKS] = {EMLINK, "too many links"},
    [STATUS_ROLLED_BACK] = {EIO, "the peers offer an older version than this client has seen"},
    [STATUS_TOO_MANY_LOCKS] = {ENOLCK, "too many locks"},
    [STATUS_LEASE_LOST] = {EIO, "its lock lapsed while this mount was out of touch"},
    [STATUS_PAST_END] = {ENXIO, "past the end of the file"},
    [STATUS_UNKNOWN_MECHANISM] = {EINVAL, "unknown mechanism; use pk, zkp or oth"},
    [STATUS_WRONG_MECHANISM] = {EINVAL, "the entry uses another mechanism"},
    [STATUS_CATCHING_UP] = {EAGAIN, "the peer is still catching up"},
    [STATUS_TOO_MANY_GROUPS] = {E2BIG, "the ACL would name more than 16 groups"},
    [STATUS_FOREIGN_GROUP] = {EPERM, "only the owner of a group may grant it something new"},
    [STATUS_QUEUE_FULL] = {EBUSY, "too many revocations are pending; see 'krac status'"},
};

const char *status_text(enum status status)
{
    return meanings[status].text;
}

int status_errno(enum status status)
{
    return meanings[status].number;
}

enum status fail(struct error *error, enum status status, const char *format, ...)
{
    /* Formatted aside, so that an argument may be the error's own earlier text. */
    char text[sizeof(error->text)];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    memcpy(error->text, text, strlen(text) + 1);
    return status;
}
