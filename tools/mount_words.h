/* Mount options, as they follow -o and stand in fstab. */
#pragma once

#include "fs/fuse/mount.h"

#define MOUNT_WORDS "ro, rw, noexec, exec, hard, soft and allow_other"

/* Takes one word off a list. A comma ends it, unless that is between double quotes. */
struct bytes mount_words_next(struct bytes *rest);

/* STATUS_NOT_FOUND if the word is unknown, and STATUS_INVALID if kracfs cannot do what it asks. */
enum status mount_words_apply(struct mount_options *options, struct bytes word,
                              struct error *error);

/* Whether the word is `name`, or starts with it if that ends in '=' or '-'. */
bool mount_words_match(struct bytes word, const char *name);

/* Whether the word, without its value, is a slip or two away from `name`. */
bool mount_words_resemble(struct bytes word, const char *name);
