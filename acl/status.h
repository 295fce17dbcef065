/* Result codes for every layer, and error messages for people. */
#pragma once

enum status {
    STATUS_OK,
    STATUS_NO_MEMORY,
    STATUS_INVALID,      /* the caller asked for something senseless */
    STATUS_MALFORMED,    /* bytes that do not parse */
    STATUS_NEWER_FORMAT, /* bytes from a later release */
    STATUS_FORGED,       /* a signature or hash that does not match */
    STATUS_TOO_LARGE,
    STATUS_DENIED,
    STATUS_NOT_OWNER,
    STATUS_NOT_FOUND,
    STATUS_DELETED,
    STATUS_EXISTS,
    STATUS_CONFLICT, /* a compare-and-swap lost, and changed nothing */
    STATUS_NO_QUORUM,
    STATUS_UNCERTAIN, /* an update that may yet take effect */
    STATUS_DAMAGED,
    STATUS_NO_SPACE,
    STATUS_BUSY,
    STATUS_IO,
    STATUS_CANCELLED,
    STATUS_TOO_MANY_GRANTS,
    STATUS_TOO_MANY_EPOCHS,
    STATUS_NOT_DIRECTORY,
    STATUS_IS_DIRECTORY,
    STATUS_NOT_EMPTY,
    STATUS_NAME_TOO_LONG,
    STATUS_CROSS_DEVICE,
    STATUS_UNSUPPORTED,
    STATUS_NO_ATTRIBUTE,
    STATUS_TOO_MANY_LINKS,
    STATUS_ROLLED_BACK,
    STATUS_TOO_MANY_LOCKS,
    STATUS_LEASE_LOST,
    STATUS_PAST_END,
    STATUS_UNKNOWN_MECHANISM,
    STATUS_WRONG_MECHANISM,
    STATUS_CATCHING_UP,
    STATUS_TOO_MANY_GROUPS,
    STATUS_FOREIGN_GROUP,
    STATUS_QUEUE_FULL,
};

const char *status_text(enum status status);
int status_errno(enum status status);

/* Returns from the calling function unless `call` gives STATUS_OK. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        enum status tried_ = (call);                                                               \
        if (tried_ != STATUS_OK)                                                                   \
            return tried_;                                                                         \
    } while (0)

/* Releases a local variable when it leaves scope. */
#define CLEANUP(release) __attribute__((cleanup(release)))

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* One line that names the cause of a failure and, where there is one, the cure. */
struct error {
    char text[1024];
};

/* Fills `error` and returns `status`. */
enum status fail(struct error *error, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
